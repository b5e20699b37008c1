"""The station operator."""
