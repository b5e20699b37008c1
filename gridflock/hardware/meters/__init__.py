"""Real meters. A new kind is one `Source`, chosen in `feed.MeterFeed`."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

LOWEST_HZ, HIGHEST_HZ = 30.0, 90.0
"""Outside these a meter is showing "no value" in a way of its own, or the scale is wrong."""


@dataclass(frozen=True, slots=True)
class Reading:
    frequency_hz: float
    voltage_v: float | None = None
    export_kw: float | None = None

    @classmethod
    def checked(cls, hz: float, voltage_v: float | None, export_kw: float | None, tie: bool) -> "Reading":
        """Raises ValueError. Where a tie line is metered, half a reading would give a false ACE."""
        if not LOWEST_HZ <= hz <= HIGHEST_HZ:
            raise ValueError(f"it gave a frequency of {hz:g} Hz")
        if tie and (export_kw is None or abs(export_kw) > 1e9):
            raise ValueError("it gave no power for the tie line")
        return cls(hz, voltage_v if voltage_v and 0 < voltage_v < 1e6 else None, export_kw if tie else None)


Hear = Callable[[Reading | str], None]
"""Takes a reading, or why there is none."""
Source = Callable[[Hear], Awaitable[None]]
"""Listens or polls until it is cancelled."""
