"""The laws of a station."""
