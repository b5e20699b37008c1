"""Real chargers and meters in a scenario."""

from gridflock.scenario.section import Positive, Section


class Meter(Section):
    """A real frequency meter."""

    topic: str
    """The MQTT topic on which it publishes JSON."""
    field: str = "frequency"
    """The key of the frequency."""


class Gateway(Section):
    """The gateway to real equipment."""

    listen: str = "127.0.0.1:9000"
    """Where chargers connect."""


class RealCharger(Section):
    """A real charger."""

    protocol: str
    """How to reach it."""
    password_env: str | None = None
    """The environment variable that holds its password."""
    max_kw: Positive = 11
    """Its rating."""
