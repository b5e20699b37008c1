"""Simulates every combination of strategies, settings, faults and seeds, and compares them."""
