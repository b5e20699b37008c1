"""Values in time."""

from dataclasses import dataclass

import numpy as np

from gridflock.datafiles.cells.column import Floats


@dataclass(frozen=True, eq=False)
class Series:
    """Values on the run's clock, in kW, Hz, V, price per kWh or plain numbers."""

    time_s: Floats
    """Sorted."""
    values: Floats
    """A NaN marks a gap that was too long to bridge; only frequency and voltage have such."""
    notes: tuple[str, ...] = ()
    """What the user should know: rows skipped, gaps bridged."""
    stepwise: bool = False
    """Whether a value holds until the next, as prices do."""
    outside: float | None = None
    """The value outside the data; by default the nearest."""
    hold_s: float = 0.0
    """For how long the last value holds before `outside` applies."""
    zero_unix_s: float | None = None
    """The moment that its second 0 stands for, if the file has dates in a known zone."""

    def at(self, time_s: Floats) -> Floats:
        """The values at these times, joined by straight lines unless `stepwise`."""
        if self.stepwise:
            values = self.values[np.maximum(np.searchsorted(self.time_s, time_s, side="right") - 1, 0)]
        else:
            values = np.interp(time_s, self.time_s, self.values)
        if self.outside is None:
            return values
        last_s = self.time_s[-1]
        inside = (time_s >= self.time_s[0]) & ((time_s <= last_s) | (time_s < last_s + self.hold_s))
        return np.where(inside, values, self.outside)
