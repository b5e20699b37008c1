"""A frequency curve as a real charger gets it: plain points of frequency and power."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from gridflock.messages.curves import Points

FOLLOWING = "following a frequency curve"
"""Under this name the gateway remembers a charger that was seen not to."""
MOST_POINTS = 20
"""OCPP's limit."""


@dataclass(frozen=True, slots=True)
class PowerCurve:
    points: Points
    """Of frequency in Hz and power in kW."""
    until_s: float = 0.0
    """How long its EV lets it hold, if that is longer than a set-point."""

    @classmethod
    def around(
        cls, power_kw: float, shape: Points, up_kw: float, down_kw: float, nominal_hz: float, until_s: float
    ) -> Self:
        corners = _with_crossings(shape, 0.0)
        points = ((nominal_hz + hz, power_kw + share * (up_kw if share < 0 else down_kw)) for hz, share in corners)
        return cls(tuple(points), until_s)

    def within(self, floor_kw: float, ceiling_kw: float) -> Self:
        """Cut off at these, with no more points than it needs, and to a tenth of a millihertz."""
        corners = _with_crossings(_with_crossings(self.points, floor_kw), ceiling_kw)
        cut = list({round(hz, 4): round(min(max(kw, floor_kw), ceiling_kw), 6) for hz, kw in corners}.items())
        bends = [b for a, b, c in zip(cut, cut[1:], cut[2:], strict=False) if not a[1] == b[1] == c[1]]
        return type(self)((cut[0], *bends, cut[-1]), self.until_s)

    def at(self, frequency_hz: float) -> float:
        return float(np.interp(frequency_hz, *np.array(self.points).T))

    def farthest_kw(self, other: "PowerCurve") -> float:
        """How far apart the two are, at most."""
        return max(abs(self.at(hz) - other.at(hz)) for hz, _ in self.points + other.points)

    @property
    def lowest_kw(self) -> float:
        return min(kw for _, kw in self.points)

    @property
    def highest_kw(self) -> float:
        return max(kw for _, kw in self.points)


def _with_crossings(points: Points, level: float) -> Points:
    found = [points[0]]
    for (x0, y0), (x1, y1) in pairwise(points):
        if (y0 - level) * (y1 - level) < 0:
            found.append((x0 + (x1 - x0) * (level - y0) / (y1 - y0), level))
        found.append((x1, y1))
    return tuple(found)
