"""Decides whether a measured frequency may be acted on."""

import math

from gridflock.messages.grid import GridMeasurement
from gridflock.scenario.control import Control


class FrequencyCheck:
    def __init__(self, control: Control, nominal_hz: float) -> None:
        self._control, self._nominal_hz = control, nominal_hz
        self.latest: GridMeasurement | None = None
        self._moved_s, self._asked_s = 0.0, math.inf

    def hear(self, measurement: GridMeasurement) -> None:
        if self.latest is None or measurement.frequency_hz != self.latest.frequency_hz:
            self._moved_s = measurement.time_s
        self.latest = measurement

    def problem(self, now_s: float) -> str | None:
        """Why there is no frequency to act on, if there is none."""
        latest, control = self.latest, self._control
        if latest is None or latest.frequency_hz is None:
            return "the frequency is missing"
        if now_s > latest.time_s + latest.ttl_s:
            return "the frequency is stale"
        if abs(latest.frequency_hz - self._nominal_hz) > control.plausible_hz:
            return "the frequency is implausible"
        if control.stuck_s is not None and latest.time_s - self._moved_s >= control.stuck_s:
            return "the frequency meter is stuck"
        return None

    def alarm(self, now_s: float) -> str | None:
        """The problem as an alarm. A meter is given a moment to be heard for the first time."""
        self._asked_s = min(self._asked_s, now_s)
        if self.latest is None and now_s - self._asked_s < self._control.lifetime_s:
            return None
        problem = self.problem(now_s)
        return problem and f"{problem}: regulation has stopped"

    def deviation_hz(self, now_s: float) -> float | None:
        """From nominal, or None if there is a problem."""
        if self.latest is None or self.latest.frequency_hz is None or self.problem(now_s):
            return None
        return self.latest.frequency_hz - self._nominal_hz
