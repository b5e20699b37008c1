"""Runs agents in virtual time."""
