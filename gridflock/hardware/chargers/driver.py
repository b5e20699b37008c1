"""The interface of a charger protocol. A protocol is one subclass of `Driver`, named in the gateway's `PROTOCOLS`.

Users write the simpler `ChargerProtocol`, which one such driver runs.

A driver is made with its `Charger`. It tells that and the connectors what it hears, and carries out three writes.
What to write and when, and whom to trust, is decided above it. Times are Unix seconds.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from gridflock.hardware.chargers.connector import Connector
from gridflock.hardware.chargers.curve import PowerCurve


class WriteError(Exception):
    """A write failed, and may or may not have taken effect. The text completes "the charger …"."""


class RefusedError(WriteError):
    """The charger said no, so what it held before still holds."""


class TooOftenError(RefusedError):
    """The charger wants fewer writes."""


@dataclass(frozen=True, slots=True)
class Setpoint:
    power_kw: float
    until_s: float
    """The charger itself must end it then. 0 if it is no more than the safe power."""
    safe_kw: float
    """What follows, for the rest of the visit. It is the default, unless the driver is `per_visit`."""
    must_expire: bool = False
    """It would do harm if it stayed, so it may go only in a form that has been seen to expire."""
    curve: PowerCurve | None = None
    """Only for a driver that `takes_curves`. The charger follows it in place of `power_kw`."""

    def at(self, now_s: float, frequency_hz: float | None = None) -> float:
        if now_s >= self.until_s:
            return self.safe_kw
        return self.curve.at(frequency_hz) if self.curve and frequency_hz else self.power_kw

    @property
    def range_kw(self) -> tuple[float, float]:
        return (self.curve.lowest_kw, self.curve.highest_kw) if self.curve else (self.power_kw, self.power_kw)


class Driver(ABC):
    """Each write returns once the charger has confirmed it, or raises `WriteError`. One runs at a time."""

    expires = True
    """False if the charger cannot end a set-point by itself."""
    needs_proof = False
    """True if that is believed only once the meter has shown it."""
    per_visit = False
    """True if it can keep a safe power for one visit, and forgets that when the car leaves."""

    def way(self, connector: Connector) -> str | None:
        """How the next set-point would end, in words that complete "by …". None if every way has failed."""
        return "its own timer"

    def takes_curves(self, connector: Connector) -> bool:
        """Whether the next set-point may be a frequency curve."""
        return False

    def write_interval_s(self, connector: Connector) -> float:
        """The least time between set-points, unless the scenario says."""
        return 1.0

    @abstractmethod
    async def run(self) -> None:
        """Listen or poll until cancelled. Call `charger.connect()` once writes can begin."""

    @abstractmethod
    async def set_default(self, connector: Connector, power_kw: float) -> None:
        """The most that any car may draw when no set-point holds."""

    @abstractmethod
    async def set_point(self, connector: Connector, setpoint: Setpoint) -> None:
        """For the visit under way."""

    @abstractmethod
    async def release(self, connector: Connector) -> None:
        """Remove the set-point, which leaves the default."""
