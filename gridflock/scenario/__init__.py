"""The scenario model and the built-in scenarios."""
