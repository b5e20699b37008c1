"""Hosts agents, in virtual time or live."""
