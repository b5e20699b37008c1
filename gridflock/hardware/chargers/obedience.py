"""Judges from measured power whether a charger does what it accepted."""

import math
from collections import deque

OFF_SAMPLES = 2
"""One stray reading proves nothing."""
PARDON_S = 300.0
"""A charger that has had no chance to prove itself is trusted again after matching for this long."""


class Obedience:
    """For one visit. A charger that fails is trusted again once its power has moved with a set-point."""

    def __init__(self, response_s: float) -> None:
        self._response_s = response_s
        self._allowed: deque[tuple[float, float]] = deque()
        self._off, self._last_kw = 0, 0.0
        self._stuck_kw, self._off_s = 0.0, -math.inf
        self.problem: str | None = None
        self.overdraws = False
        """It was last seen to take more than it may."""
        self._takes_less = False

    @property
    def car_binds(self) -> bool:
        """Whether it was last seen to take less than it was offered: asleep, full, or at a limit of its own."""
        return self.problem is not None and self._takes_less

    def expect(self, power_kw: float, now_s: float) -> None:
        """What is in force from now on."""
        if not self._allowed or self._allowed[-1][1] != power_kw:
            self._allowed.append((now_s, power_kw))
        while len(self._allowed) > 1 and self._allowed[1][0] < now_s - self._response_s:
            self._allowed.popleft()

    def judge(self, power_kw: float, tolerance_kw: float, now_s: float) -> None:
        last_kw, self._last_kw = self._last_kw, power_kw
        if not self._allowed or now_s - self._allowed[0][0] < self._response_s:
            return
        recent_kw = [kw for _, kw in self._allowed]
        asked_kw = recent_kw[-1]
        under, over = power_kw < min(recent_kw) - tolerance_kw, power_kw > max(recent_kw) + tolerance_kw
        if under or over:
            ramping = abs(last_kw - asked_kw) - abs(power_kw - asked_kw) > tolerance_kw
            self._off = 0 if ramping else self._off + 1
            if self._off >= OFF_SAMPLES:
                self._fail(power_kw, asked_kw, tolerance_kw, now_s)
        else:
            self._off = 0
            if abs(power_kw - asked_kw) <= tolerance_kw:
                self.overdraws = False
                if abs(power_kw - self._stuck_kw) > tolerance_kw or now_s - self._off_s > PARDON_S:
                    self.problem = None

    def _fail(self, power_kw: float, asked_kw: float, tolerance_kw: float, now_s: float) -> None:
        self._stuck_kw, self._off_s = power_kw, now_s
        self.overdraws, self._takes_less = abs(power_kw) > abs(asked_kw), -tolerance_kw <= power_kw < asked_kw
        if asked_kw > 0 and abs(power_kw) <= tolerance_kw:
            self.problem = "the car takes no power: it is full, asleep or on a timer"
        elif 0 < power_kw < asked_kw:
            self.problem = f"it draws {power_kw:.1f} kW of the {asked_kw:.1f} kW asked: the car or another limit binds"
        else:
            self.problem = f"it accepted {asked_kw:.1f} kW and does not obey: its meter shows {power_kw:.1f} kW"
