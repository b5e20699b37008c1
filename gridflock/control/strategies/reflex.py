"""The strategy `reflex` (ours): the observer, and beneath it a loop in each charger that has no message in it.

Each charger adds its part of G·Δf from its own meter. With a delay τ that loop turns unstable at the angular frequency
ω = π/2τ, once G passes M·ω − K/ω. The gain keeps a margin to that, for a tie as stiff as any that is likely. As the
true delay may be longer than believed, the loop begins within narrow bounds, and is switched off if the fleet swings.
"""

import math
from collections import deque

import numpy as np

from gridflock.control.curves import counted_for_s
from gridflock.control.strategies.base import Cycle, Sample
from gridflock.control.strategies.observer import FAST_BELOW_S, SLOW_WEIGHTS, Observer
from gridflock.control.strategies.swing import SwingDetector
from gridflock.messages.curves import CurveRatio
from gridflock.messages.regulation import Capacity
from gridflock.scenario.control import Control

MARGIN = 0.65
STIFFEST_PER_S2 = 3.0
"""K/M of the stiffest tie that the gain allows for."""
SAMPLING_S, SHORTEST_DELAY_S = 0.05, 0.2
"""Sampling adds the first to any delay. No charger is trusted to be faster than the second."""
SATURATES_HZ = 0.03
"""The gain never uses up the chargers' room within less than this."""
FIRST_BOUND_HZ_PER_S, DOUBLING_S = 0.008, 30.0
"""At first the fleet may move by this times the inertia. The bound then widens."""
WEIGHTS, WEIGHTS_FROM_PER_S = np.array([0.45, 0.26, -0.07, -0.19, 0.2, 0.14, 0.03, -0.07, 0.15, 0.1]), 2.0
"""The observer's weights, fitted anew for a swing that the reflex damps, and the G/M from which they are used."""
RINGING_S, CALM_S = 90.0, 300.0
FIRST_REST_S, LONGEST_REST_S = 60.0, 6 * 3600.0


def safe_gain_kw_per_hz(inertia_kw_s_per_hz: float, delay_s: float) -> float:
    omega = math.pi / 2 / (max(delay_s, SHORTEST_DELAY_S) + SAMPLING_S)
    return max(MARGIN * inertia_kw_s_per_hz * (omega - STIFFEST_PER_S2 / omega), 0.0)


class Reflex(Observer):
    def __init__(self, control: Control) -> None:
        super().__init__(control)
        self._gain = self._bound_kw = self._delay_s = 0.0
        self._rooms_kw: deque[tuple[float, float]] = deque(
            maxlen=math.ceil(2 * counted_for_s(control) / control.cycle_s)
        )
        self._swing, self._rest_s = SwingDetector(control), FIRST_REST_S
        self._on_from_s, self._tripped_s, self._off_until_s = math.inf, -math.inf, -math.inf

    def task_kw(self, cycle: Cycle) -> float:
        control, task_kw = self.control, super().task_kw(cycle)
        up_kw, down_kw = self._count_room(cycle.capacity)
        if self._swing.is_swinging(self._gain, self._bound_kw, cycle):
            self._trip(cycle.time_s)
        if cycle.time_s < self._off_until_s:
            self._gain, self.alarm = 0.0, "the reflex was oscillating, and is off: check the chargers' local_delay_s"
        else:
            self._gain = self._most(up_kw, down_kw)
        self._on_from_s = min(self._on_from_s, cycle.time_s) if self._gain else math.inf
        first_kw = FIRST_BOUND_HZ_PER_S * control.inertia_kw_s_per_hz
        widened_kw = self._bound_kw * 2 ** (control.cycle_s / DOUBLING_S)
        self._bound_kw = min(max(widened_kw, first_kw), self._gain * control.plausible_hz)
        if control.cycle_s >= FAST_BELOW_S:
            self._weights = WEIGHTS if self._gain > WEIGHTS_FROM_PER_S * control.inertia_kw_s_per_hz else SLOW_WEIGHTS
        # A side with little room takes less than the whole gain.
        up, down = (self._gain / max(room_kw, (up_kw + down_kw) / 4, 0.001) for room_kw in (up_kw, down_kw))
        self._curve = CurveRatio(up=up, down=down, within=self._bound_kw / (self._gain or 1.0))
        return task_kw

    def _trip(self, now_s: float) -> None:
        """A loop that has long been calm, or is losing messages, has more likely met an accident than a wrong delay."""
        is_accident = now_s - self._on_from_s > CALM_S or self._swing.has_gaps
        self._tripped_s, self._off_until_s = now_s, now_s + (self._rest_s if is_accident else LONGEST_REST_S)
        self._rest_s = min(2 * self._rest_s, LONGEST_REST_S)

    def _most(self, room_up_kw: float, room_down_kw: float) -> float:
        control = self.control
        cap = math.inf if control.max_gain_kw_per_hz is None else control.max_gain_kw_per_hz
        by_room = (room_up_kw + room_down_kw) / 2 / SATURATES_HZ
        return min(safe_gain_kw_per_hz(control.inertia_kw_s_per_hz, self._delay_s), by_room, cap)

    def _count_room(self, capacity: Capacity) -> tuple[float, float]:
        """The most of late, as chargers whose offers were lost still follow."""
        up_kw, down_kw = capacity.curve_up_kw or 0.0, capacity.curve_down_kw or 0.0
        if up_kw + down_kw:
            self._delay_s = (capacity.curve_delay_kws or 0.0) / (up_kw + down_kw)
        self._rooms_kw.append((up_kw, down_kw))
        return max(up_kw for up_kw, _ in self._rooms_kw), max(down_kw for _, down_kw in self._rooms_kw)

    def _oscillates(self, task_kw: float, time_s: float) -> bool:
        """What the reflex has stirred up is not the observer's fault."""
        return time_s > self._tripped_s + RINGING_S and super()._oscillates(task_kw, time_s)

    def _integrate(self, sample: Sample, offered_kw: float) -> None:
        super()._integrate(sample, offered_kw)
        self._swing.add(sample, self._integral[-1][1], is_first=len(self._integral) < 2)
