"""Counts the times that a line of a station's connection carries more than its limit."""

import math

import numpy as np

from gridflock.messages.columns import Array

_FLOWING_KW = 0.001


class Overloads:
    """An overload counts once, when it begins, and only if the chargers add to it. Lines that go over together
    count as one.

    It counts at once, except beside a building: that one's step cannot be foreseen, so an overload counts when it
    outlasts two cycles and the chargers' response.
    """

    def __init__(self, limits_kw: Array, cycle_s: float, response_s: float, has_building: bool) -> None:
        self._limits_kw, self._has_building, self.grace_s = limits_kw, has_building, 2 * cycle_s + response_s
        self._since_s, self._counted = np.full(len(limits_kw), math.inf), np.zeros(len(limits_kw), dtype=bool)
        self._any_over = False
        self.count = 0

    def check(self, chargers_kw: Array, building_kw: Array, now_s: float) -> list[int]:
        """The loads on each line from now on. Returns the lines that are newly counted."""
        total_kw = chargers_kw + building_kw
        over = (np.abs(total_kw) > self._limits_kw) & (chargers_kw * np.sign(total_kw) > _FLOWING_KW)
        if not self._any_over and not over.any():
            return []
        new = (now_s - self._since_s > self.grace_s + 1e-6 if self._has_building else over) & ~self._counted
        self._counted, self._any_over = (self._counted | new) & over, bool(over.any())
        self._since_s = np.where(over, np.minimum(self._since_s, now_s), math.inf)
        self.count += bool(new.any())
        lines: list[int] = np.flatnonzero(new).tolist()
        return lines
