"""Logs of charging visits."""
