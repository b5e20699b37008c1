"""Builds a fleet from a scenario, and runs it in virtual time or live."""
