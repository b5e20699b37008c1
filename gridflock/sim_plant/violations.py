"""Counts what should never happen to a battery or a charger, from the truth alone.

The simulated chargers enforce only their shares, so SOC limits, consent and ratings are kept
by the agents or not at all.
"""

import numpy as np

from gridflock.messages.chargers import Roster
from gridflock.messages.columns import Array

POWER_TOLERANCE_KW = 0.001
SOC_TOLERANCE = 1e-4


class ViolationCounter:
    """A violation counts once, when it begins."""

    def __init__(self) -> None:
        self._offending: np.ndarray | None = None
        self.violations = 0

    def follow_roster(self, roster: Roster) -> None:
        # An EV that arrives outside its limits has done nothing wrong unless it goes further out.
        self._soc_low = np.minimum(roster.soc_min, roster.soc_arrival) - SOC_TOLERANCE
        self._soc_high = np.maximum(roster.soc_max, roster.soc_arrival) + SOC_TOLERANCE
        self._high_kw = roster.max_kw + POWER_TOLERANCE_KW
        self._low_kw = -roster.max_kw * roster.two_way - POWER_TOLERANCE_KW

    def check(self, soc: Array, asked_kw: Array) -> None:
        offending = (
            (soc < self._soc_low) | (soc > self._soc_high) | (asked_kw < self._low_kw) | (asked_kw > self._high_kw)
        )
        if np.count_nonzero(offending):
            self.violations += int(
                np.count_nonzero(offending if self._offending is None else offending & ~self._offending)
            )
            self._offending = offending
        else:
            self._offending = None
