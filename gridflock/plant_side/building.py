"""The load to expect of a building until its meter is read again."""

from collections import deque

import numpy as np

from gridflock.messages.chargers import BuildingReading
from gridflock.messages.columns import Array

KEPT_READINGS = 12
ROUGHNESS = 1.5
"""The margin is this many times the second largest recent rise: one rise is a step, but two are a pattern (ours)."""


class ExpectedLoad:
    """Loads are on L1, L2 and L3. `cycles_ahead` is how long an answer to a reading holds, in readings."""

    def __init__(self, worst_kw: Array, cycles_ahead: float) -> None:
        self.worst_kw, self._cycles_ahead = worst_kw, cycles_ahead
        self._recent: deque[Array] = deque(maxlen=KEPT_READINGS)

    def reading(self, measured_kw: Array | None) -> BuildingReading:
        """Call it once for each reading. None stands for a silent meter."""
        expected_kw = self.worst_kw
        if measured_kw is None:
            self._recent.clear()
        else:
            self._recent.append(measured_kw)
            rises_kw = np.maximum(np.diff(np.array([self._recent[0]] * 2 + list(self._recent)), axis=0), 0.0)
            margin_kw = np.maximum(self._cycles_ahead * rises_kw[-1], ROUGHNESS * np.sort(rises_kw, axis=0)[-2])
            expected_kw = np.minimum(
                measured_kw + margin_kw, np.where(measured_kw > self.worst_kw + 1e-9, np.inf, self.worst_kw)
            )
        return BuildingReading(now_kw=tuple(expected_kw.tolist()), worst_kw=tuple(self.worst_kw.tolist()))
