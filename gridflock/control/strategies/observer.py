"""The strategy `observer` (ours): estimate the area's imbalance, and have the fleet cancel it.

Feedback on ACE can remove only part of it. The swing equation gives the cause instead: over any interval,

    M·dΔf/dt + D·Δf + P_tie + P_fleet

is the power that the fleet should have drawn for the area to be in balance.
"""

import math
from collections import deque

import numpy as np

from gridflock.control.strategies.base import Cycle, Proportional, Sample, Strategy
from gridflock.control.strategies.oscillation import OscillationDetector
from gridflock.scenario.control import Control

# Weights of the last seconds' imbalances, newest first. They were fitted to the least ACE over seeded
# disturbances, with the inertia 25 % off either way, tie stiffness from 10,000 to 35,000 and delays of 1 to
# 7 s, all at once. They lean forward to make up for the delay, and pass little of the tie line's swing.
SLOW_WEIGHTS = np.array([0.41, 0.28, 0.14, 0.01, -0.01, -0.06, -0.03, 0.06, 0.14, 0.05])
FAST_WEIGHTS = np.array([0.55, -0.12, 0.58, -0.14, 0.27, -0.09, 0.05, -0.12])
FAST_BELOW_S = 3.0
"""A cycle shorter than this is quick enough to excite the swing, and takes the more careful weights."""
HANDOVER = 0.25
OSCILLATING = "the observer was oscillating: fell back to proportional"
LONGEST_GAP_S = 6.0
UNACCOUNTED_S = 40.0
"""The time constant of the estimate of chargers that the meter sees and no offer tells of."""


class _InertiaFit:
    """The inertia at which the estimated imbalance is smoothest.

    In quiet times meter noise spoils this. An oscillation drowns the noise, so it is asked only then: the
    observer comes back from its fallback with a better model than the one that failed.
    """

    MEMORY_S = 20.0

    def __init__(self) -> None:
        self._last: tuple[float, float] | None = None
        self._product = self._square = 0.0

    def add(self, rocof_hz_per_s: float, power_kw: float, dt: float) -> None:
        if self._last is not None:
            x, y, kept = rocof_hz_per_s - self._last[0], power_kw - self._last[1], math.exp(-dt / self.MEMORY_S)
            self._product, self._square = kept * self._product - x * y, kept * self._square + x * x
        self._last = rocof_hz_per_s, power_kw

    def inertia(self) -> float | None:
        return self._product / self._square if self._product > 0 and self._square > 0 else None


class Observer(Strategy):
    def __init__(self, control: Control) -> None:
        super().__init__(control)
        self._weights = FAST_WEIGHTS if control.cycle_s < FAST_BELOW_S else SLOW_WEIGHTS
        self._fallback, self._oscillation = Proportional(control), OscillationDetector(control)
        # The time, and the imbalance's integral until then. An integral bridges lost measurements.
        self._integral: deque[tuple[float, float]] = deque(maxlen=math.ceil(len(self._weights) / control.meter_s) + 1)
        self._last: Sample | None = None
        self._unaccounted_kw, self._has_fallen_back = 0.0, False
        self._inertia, self._fit = control.inertia_kw_s_per_hz, _InertiaFit()

    def task_kw(self, cycle: Cycle) -> float:
        for sample in cycle.samples:
            self._integrate(sample, cycle.capacity.power_kw)
        self._account(cycle)
        if not cycle.capacity.evs or len(self._integral) < 2:
            return 0.0
        task_kw = self._surplus_kw(cycle.capacity.baseline_kw + self._unaccounted_kw)
        if self._oscillates(task_kw, cycle.time_s):
            if not self._has_fallen_back:
                self._inertia = self._fit.inertia() or self._inertia
            self.handover, self.alarm, self._has_fallen_back = 0.0, OSCILLATING, True
            return self._fallback.task_kw(cycle)
        self.handover, self.alarm, self._has_fallen_back = HANDOVER, None, False
        return task_kw

    def _oscillates(self, task_kw: float, time_s: float) -> bool:
        return self._oscillation.is_tripped(task_kw, time_s)

    def _integrate(self, sample: Sample, offered_kw: float) -> None:
        last, self._last = self._last, sample
        if last is None or not 0 < (dt := sample.time_s - last.time_s) <= LONGEST_GAP_S:
            self._integral.clear()
            self._integral.append((sample.time_s, 0.0))
            return
        control = self.control
        mean_kw = (
            control.damping_kw_per_hz * (sample.deviation_hz + last.deviation_hz) / 2
            + (sample.tie_kw + last.tie_kw) / 2
            + (offered_kw if sample.fleet_kw is None else sample.fleet_kw)
        )
        change_hz = sample.deviation_hz - last.deviation_hz
        self._fit.add(change_hz / dt, mean_kw, dt)
        self._integral.append((sample.time_s, self._integral[-1][1] + self._inertia * change_hz + mean_kw * dt))

    def _account(self, cycle: Cycle) -> None:
        """The chargers of a station that is cut off must not be taken for an imbalance that never ends."""
        cycle_s = self.control.cycle_s
        metered = [
            s.fleet_kw for s in cycle.samples if s.fleet_kw is not None and s.time_s > cycle.time_s - cycle_s / 2
        ]
        if metered and cycle.capacity.evs:
            # The offers were measured in the middle of the cycle, and so was this.
            error_kw = metered[0] - cycle.capacity.power_kw - self._unaccounted_kw
            self._unaccounted_kw += error_kw * (1 - math.exp(-cycle_s / UNACCOUNTED_S))

    def _surplus_kw(self, baseline_kw: float) -> float:
        time_s, integral = np.array(self._integral).T
        span_s = time_s[-1] - time_s[0]
        if span_s < len(self._weights) - 1e-6:
            # Too short for the weights. A mean over less than 4 s is mostly noise, so it counts for less.
            return float((integral[-1] - integral[0] - baseline_kw * span_s) / max(span_s, 4.0))
        each_second_kw = -np.diff(np.interp(time_s[-1] - np.arange(len(self._weights) + 1), time_s, integral))
        return float(self._weights @ (each_second_kw - baseline_kw))
