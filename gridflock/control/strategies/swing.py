"""Notices chargers whose reflex feeds a swing in place of damping it (ours).

It compares the fleet's moves from second to second with all that could rightly cause them: the area's imbalance, the
operator's own task, and the frequency at that very moment, which is how a neighbour's disturbance shows.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from gridflock.control.strategies.base import Cycle, Sample
from gridflock.messages.columns import Array
from gridflock.scenario.control import Control

STEPS = 8
SWING_HZ, LEAST_HZ_PER_S = 0.004, 0.002
"""A swing is larger than the first times the gain, unless it is bounded, and than the second times the inertia."""
RINGING_HZ_PER_S2, RINGING_S = 0.012, 30.0
INERTIA_ERROR = 0.4
GAP_MEMORY_S = 120.0


class _Window(NamedTuple):
    step_s: int
    hz: Array
    moves_kw: Array
    """From each step's mean to the next."""
    imbalance_kw: Array
    """Likewise."""


class SwingDetector:
    def __init__(self, control: Control) -> None:
        self._inertia, self._meter_s = control.inertia_kw_s_per_hz, control.meter_s
        self._samples: deque[tuple[float, float, float, float]] = deque(maxlen=round(2 * (STEPS + 2) / control.meter_s))
        """The time, the deviation, and the integrals of the fleet's power and of the imbalance."""
        self._tasks_kw: deque[float] = deque(maxlen=round(2 * STEPS / control.cycle_s) + 2)
        self._calm_s, self._heard_s, self._gap_s = math.inf, 0.0, -math.inf

    def add(self, sample: Sample, imbalance_kws: float, is_first: bool) -> None:
        if self._heard_s and sample.time_s - self._heard_s > 1.5 * self._meter_s:
            self._gap_s = sample.time_s
        self._heard_s = sample.time_s
        if is_first:
            self._samples.clear()
        last_s, _, fleet_kws, _ = self._samples[-1] if self._samples else (sample.time_s, 0, 0.0, 0)
        fleet_kws += (sample.fleet_kw or 0.0) * (sample.time_s - last_s)
        self._samples.append((sample.time_s, sample.deviation_hz, fleet_kws, imbalance_kws))

    @property
    def has_gaps(self) -> bool:
        """Whether messages were lost of late. Curves that come and go then move the fleet too."""
        return self._heard_s - self._gap_s < GAP_MEMORY_S

    def is_swinging(self, gain_kw_per_hz: float, bound_kw: float, cycle: Cycle) -> bool:
        """Call it once a cycle."""
        self._tasks_kw.append(cycle.last_task_kw)
        if not cycle.capacity.evs:  # what the chargers did meanwhile is not known
            self._samples.clear()
            self._calm_s = math.inf
        if not gain_kw_per_hz or (fast := self._window(1)) is None:
            return False
        # A weak reflex hardly moves the fleet, but may keep the grid ringing for longer than any step would.
        is_ringing = _both_ways(np.diff(fast.hz, 2)) > RINGING_HZ_PER_S2
        self._calm_s = min(self._calm_s, cycle.time_s) if is_ringing else cycle.time_s
        windows = filter(None, (fast, self._window(2)))
        is_astray = any(self._is_astray(window, gain_kw_per_hz, bound_kw) for window in windows)
        return is_astray or cycle.time_s - self._calm_s > RINGING_S

    def _window(self, step_s: int) -> _Window | None:
        """Short steps show a fast swing, and longer ones a slow swing."""
        if not self._samples or self._samples[-1][0] - self._samples[0][0] < step_s * (STEPS + 1):
            return None
        time_s, *columns = np.array(self._samples).T
        moments_s = time_s[-1] - step_s * np.arange(STEPS + 1, -1, -1)
        hz, fleet_kws, imbalance_kws = (np.interp(moments_s, time_s, column) for column in columns)
        return _Window(step_s, hz, np.diff(fleet_kws, 2) / step_s, np.diff(imbalance_kws, 2) / step_s)

    def _is_astray(self, window: _Window, gain_kw_per_hz: float, bound_kw: float) -> bool:
        step_s, hz, moves_kw, imbalance_kw = window
        # With a wrong inertia the swing itself shows as imbalance.
        bends, most = np.diff(hz, 2) / step_s, INERTIA_ERROR * self._inertia
        error = np.clip(float(imbalance_kw @ bends) / max(float(bends @ bends), 1e-12), -most, most)
        caused_kw = 2 * _size(imbalance_kw - error * bends) + _size(np.diff(self._tasks_kw)) / 2
        out_of_step_kw = moves_kw - gain_kw_per_hz * (hz[2:] - hz[:-2]) / 2
        return (
            _both_ways(moves_kw) > max(min(SWING_HZ * gain_kw_per_hz, bound_kw / 2), LEAST_HZ_PER_S * self._inertia)
            and _size(moves_kw) > caused_kw
            and _size(out_of_step_kw) > 0.6 * _size(moves_kw)
        )


def _both_ways(values: Array) -> float:
    return float(min(values.max(), -values.min()))


def _size(values: Array) -> float:
    return float(np.linalg.norm(values))
