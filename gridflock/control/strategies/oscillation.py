"""Notices a task that swings by itself, as it does when a controller's model is far from the truth (ours)."""

import math
from itertools import pairwise

from gridflock.scenario.control import Control

SWINGS = 6
"""This many large swings in a row, each the other way, are an oscillation. A load step makes one or two."""
GROWING_SWINGS, GROWTH = 3, 1.25
"""So are this many, if each is that much larger than the one before."""
LARGE = 4.0
"""A swing is large at this multiple of the usual one."""
USUAL_HZ = 0.01
"""The usual swing is at least the frequency bias times this."""
LEARNING_S = 300.0
FIRST_REST_S, LONGEST_REST_S = 300.0, 4800.0


class OscillationDetector:
    """Once tripped it stays so for a while, and twice as long each time."""

    def __init__(self, control: Control) -> None:
        self._cycle_s = control.cycle_s
        self._trend_s = max(10.0, 3 * control.cycle_s)
        self._least_kw = self._usual_kw = max(USUAL_HZ * control.bias_kw_per_hz, 0.01)
        self._trend_kw: float | None = None
        self._swings_kw: list[float] = []
        self._swung_s = -math.inf
        self._until_s, self._rest_s = -math.inf, FIRST_REST_S

    def is_tripped(self, task_kw: float, time_s: float) -> bool:
        """Call it once a cycle."""
        if self._trend_kw is None:
            self._trend_kw = task_kw
        swing_kw = task_kw - self._trend_kw
        self._trend_kw += swing_kw * (1 - math.exp(-self._cycle_s / self._trend_s))
        # It follows the median by small steps, so a growing oscillation cannot drag it along.
        step = math.copysign(self._cycle_s / LEARNING_S, abs(swing_kw) - self._usual_kw)
        self._usual_kw = max(self._usual_kw * math.exp(step), self._least_kw)
        if time_s < self._until_s:
            return True
        if abs(swing_kw) > LARGE * self._usual_kw and self._oscillates(swing_kw, time_s):
            self._swings_kw, self._until_s = [], time_s + self._rest_s
            self._rest_s = min(2 * self._rest_s, LONGEST_REST_S)
        return time_s < self._until_s

    def _oscillates(self, swing_kw: float, time_s: float) -> bool:
        swings_kw = self._swings_kw
        if time_s - self._swung_s > 3 * self._trend_s:
            swings_kw.clear()
        if swings_kw and swing_kw * swings_kw[-1] > 0:
            swings_kw[-1] = max(swings_kw[-1], swing_kw, key=abs)
        else:
            swings_kw.append(swing_kw)
            self._swung_s = time_s
        last_kw = [abs(kw) for kw in swings_kw[-GROWING_SWINGS:]]
        growing = len(last_kw) == GROWING_SWINGS and all(b > GROWTH * a for a, b in pairwise(last_kw))
        return growing or len(swings_kw) >= SWINGS
