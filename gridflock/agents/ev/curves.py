"""An EV's part of a frequency curve, and the bounds and lifetime that it gives its charger with it."""

import math
from typing import NamedTuple

import numpy as np

from gridflock.control.battery import Parked
from gridflock.control.curves import charger_shape, takes_part
from gridflock.control.elementwise import Flags, Values, clip, is_known, maximum, minimum, negate, where
from gridflock.control.ev.guard import Envelope, Guard
from gridflock.control.task_split import Offers
from gridflock.messages.chargers import CarReadings
from gridflock.messages.columns import Rows
from gridflock.messages.curves import Curves, Points
from gridflock.messages.ev import EvCar
from gridflock.messages.regulation import EvTask
from gridflock.scenario.control import Control

SURE_PART = 0.5
"""A curve holds for this part of the time that battery and target would bear it (ours)."""


class Curve(NamedTuple):
    """The fields of `Curves`, for one EV or a column of them."""

    points: Points
    up_kw: Values
    down_kw: Values
    floor_kw: Values
    ceiling_kw: Values
    holds_s: Values

    def payload(self, taken: Rows | slice = slice(None)) -> Curves:
        columns = (column[taken] for column in np.broadcast_arrays(*map(np.atleast_1d, self[1:])))
        return Curves(points=self.points, **dict(zip(self._fields[1:], columns, strict=True)))


class CurveLaw:
    def __init__(self, control: Control) -> None:
        self._control, self._shape = control, charger_shape(control)
        self._longest_s = 0.0 if control.strategy == "reflex" else control.curve_lifetime_s
        self._up: Values = 0.0
        self._down: Values = 0.0
        self._within: Values = math.inf
        self._until_s: Values = -math.inf
        self._readings: tuple[Values, float, CarReadings | EvCar | None, bool] = 0.0, 0.0, None, False

    def hear_task(self, task: EvTask, heard: Flags) -> None:
        """A station that is cut off sends no curve. Then the last one goes on for its lifetime."""
        if (ratio := task.curve) is not None:
            self._up, self._down = where(heard, ratio.up, self._up), where(heard, ratio.down, self._down)
            self._within = where(heard, math.inf if ratio.within is None else ratio.within, self._within)
            self._until_s = where(heard, max(task.expires_s, task.sent_s + self._longest_s), self._until_s)

    def hear_readings(self, soc: Values, time_s: float, car: CarReadings | EvCar | None, is_tight: bool) -> None:
        self._readings = soc, time_s, car, is_tight

    def by_setpoint_kw(self, deviation_hz: Values, offers: Offers, roster: Parked, now_s: float) -> Values:
        """The part of those whose chargers cannot follow a curve, at the frequency that they last heard."""
        up_kw, down_kw = self._sizes_kw(offers, roster, now_s)
        share = self._shape(where(is_known(deviation_hz), deviation_hz, math.inf))
        return share * where(share < 0, up_kw, down_kw) * negate(_follows(roster))

    def curve(self, power_kw: Values, envelope: Envelope, offers: Offers, guard: Guard, now_s: float) -> Curve:
        """Around `power_kw`, within the guard's range and the room that was offered."""
        roster, shape, (soc, time_s, car, is_tight) = guard.roster, self._shape, self._readings
        up_kw, down_kw = (size_kw * _follows(roster) for size_kw in self._sizes_kw(offers, roster, now_s))
        floor_kw = maximum(
            envelope.baseline_kw - offers.up.room_kw, power_kw + maximum(shape.lowest, -self._within) * up_kw
        )
        ceiling_kw = minimum(
            envelope.baseline_kw + offers.down.room_kw, power_kw + minimum(shape.highest, self._within) * down_kw
        )
        floor_kw, ceiling_kw = (
            clip(floor_kw, envelope.floor_kw, power_kw),
            clip(ceiling_kw, power_kw, envelope.ceiling_kw),
        )
        holds_s: Values = 0.0
        if self._longest_s and not is_tight:  # an allowance ends long before a curve would
            holds_s = SURE_PART * guard.survives_s(soc, floor_kw, ceiling_kw, time_s, car) - roster.delay_s
            holds_s = maximum(minimum(holds_s, self._until_s - time_s), 0.0) * (up_kw + down_kw > 0)
            holds_s = minimum(holds_s, self._longest_s)
        return Curve(shape.points, up_kw, down_kw, floor_kw, ceiling_kw, holds_s)

    def fallback_kw(self, curve: Curve, envelope: Envelope, guard: Guard) -> Values:
        if not self._longest_s:
            return envelope.fallback_kw
        soc, time_s, *_ = self._readings
        return maximum(envelope.fallback_kw, guard.fallback_after_kw(soc, curve.floor_kw, curve.holds_s, time_s))

    def _sizes_kw(self, offers: Offers, roster: Parked, now_s: float) -> tuple[Values, Values]:
        holds = (now_s <= self._until_s) & takes_part(self._control, roster)
        return self._up * offers.up.room_kw * holds, self._down * offers.down.room_kw * holds


def _follows(roster: Parked) -> Flags:
    return roster.follows_curves is not None and roster.follows_curves
