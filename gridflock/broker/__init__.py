"""Transports, the embedded broker, faults and permissions."""
