"""Makes a fleet finer and truer than any one of its chargers (ours).

Each EV learns from its own meter how far its charger's power lies from the set-point, and picks one of the
two levels around the power that it wants. Each rounds up at a different threshold, spread evenly over the
station, so the errors cancel in the sum without any message about it. EVs that share a process also agree on
how many of them round up, which makes their sum true to a step.
"""

import numpy as np

from gridflock.messages.chargers import ChargerReadings, Roster
from gridflock.messages.columns import Array, Mask

GOLDEN = 0.6180339887498949
"""Multiples of this fall evenly over the unit interval, whichever run of rows is taken."""
TURN_S = 1200.0
"""The thresholds go round once in this time, so that no battery is always the one that rounds down."""
LEARNING = 0.2
LARGEST_BIAS = 0.2
"""Of the rating. A larger error is a ramp, a car's own limit or a fault, not a bias."""
STEADY = 0.01
"""Of the rating. An error that has moved by more since the last reading is the end of a ramp."""


class Levels:
    def __init__(self, rows: int) -> None:
        self._phase = np.arange(rows) * GOLDEN % 1
        self._bias_kw = np.zeros((2, rows))  # charging, discharging
        self._gain = np.ones((2, rows))
        self._error_kw: Array = np.full(rows, np.nan)
        self._biased = self._stepped = False

    def learn(self, readings: ChargerReadings) -> None:
        roster, setpoint_kw, power_kw = readings.roster, readings.setpoint_kw, readings.power_kw
        self._stepped = bool(np.count_nonzero(roster.step_kw))
        error_kw = power_kw - setpoint_kw
        if not self._biased and not np.count_nonzero(np.abs(error_kw) > 1e-4):
            return
        unclipped = np.abs(power_kw) < np.minimum(roster.max_kw, readings.share_kw) - 0.05
        moved, self._error_kw = np.abs(error_kw - self._error_kw) > STEADY * roster.max_kw, error_kw
        telling = ~moved & unclipped & (np.abs(error_kw) < LARGEST_BIAS * roster.max_kw) & (roster.gap_kw == 0)
        seen = np.stack([setpoint_kw > 0, setpoint_kw < 0]) & telling
        self._bias_kw += seen * self._gain * (error_kw - self._bias_kw)
        self._gain[seen] = np.maximum(self._gain[seen] / (1 + self._gain[seen]), LEARNING)  # a mean, at first
        self._biased = bool(np.count_nonzero(np.abs(self._bias_kw) > 1e-4))

    def setpoints(self, power_kw: Array, floor_kw: Array, roster: Roster, now_s: float, mine: Mask) -> Array:
        """Set-points whose power is `power_kw`, on average over the station and over time.

        No rounding makes an EV discharge unless its `floor_kw` allows that.
        """
        if not (self._biased or self._stepped):
            return power_kw
        step_kw = np.maximum(roster.step_kw, 1e-4)
        threshold = (self._phase + now_s / TURN_S) % 1
        charging = power_kw > roster.idle_kw
        sign = np.where(charging, 1.0, -1.0)
        bias_kw = np.where(charging, self._bias_kw[0], self._bias_kw[1])
        steps = sign * (power_kw - bias_kw) / step_kw
        # Between idle and the first step lies a wider interval, as the bias sets in only off zero.
        first_kw = np.maximum(sign * (sign * step_kw + bias_kw - roster.idle_kw), step_kw)
        steps = np.where(steps < 1, sign * (power_kw - roster.idle_kw) / first_kw, steps)
        whole = np.floor(steps + 1e-4)
        part, width_kw = steps - whole, np.where(whole < 1, first_kw, step_kw)
        for way in (charging, ~charging):
            if len(rows := np.flatnonzero(way & mine & (part > 1e-4))):
                keenest = rows[np.argsort((1 - threshold[rows]) / part[rows], kind="stable")]
                missing_kw, gained_kw = part[rows] @ width_kw[rows], width_kw[keenest]
                whole[keenest[gained_kw.cumsum() - threshold[rows[0]] * gained_kw <= missing_kw]] += 1
        setpoint_kw = sign * whole * step_kw
        # Flat out, an EV cannot make up later for rounding down.
        setpoint_kw = np.where(power_kw >= roster.max_kw - 1e-9, roster.max_kw, setpoint_kw)
        return setpoint_kw.clip(-roster.max_kw * (floor_kw < 0), roster.max_kw) + 0.0
