"""Injected faults: when they act, and what they do to messages and meters."""
