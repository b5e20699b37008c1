"""Lays a scenario out as services, each with an account of its own, and writes the files that run them."""
