"""Notices when a station's roster changes, so that what derives from it is worked out only then."""

import numpy as np

from gridflock.messages.chargers import ChargerReadings, Roster
from gridflock.messages.columns import Mask


class RosterChanges:
    def __init__(self) -> None:
        self._version: tuple[int, int, int] | None = None
        self._roster: Roster | None = None

    def newcomers(self, readings: ChargerReadings) -> Mask | None:
        """None if the roster is as it was; else the rows whose visit is not the one before."""
        version = readings.boot, readings.roster.revision, len(readings.soc)
        if version == self._version:
            return None
        old, new = self._roster, readings.roster
        self._version, self._roster = version, new
        changed = np.ones(len(new.ev), dtype=bool)
        if old is not None and (known := len(old.ev)) <= len(new.ev):  # a gateway may add chargers at the end
            changed[:known] = [a != b for a, b in zip(old.ev, new.ev, strict=False)]
            changed[:known] |= old.arrival_s != new.arrival_s[:known]
        return changed
