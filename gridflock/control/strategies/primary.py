"""Primary frequency control: laws that need nothing but the frequency, and so can run at each EV."""

from typing import Protocol

from gridflock.control.battery import Parked
from gridflock.control.curves import droop_shape
from gridflock.control.elementwise import Flags, Values, clip, maximum, rounded, where
from gridflock.control.ev.guard import Envelope
from gridflock.control.strategies.base import Cycle, Strategy
from gridflock.messages.curves import CurveRatio
from gridflock.scenario.control import Control


class LocalLaw(Protocol):
    def rest_kw(self, roster: Parked) -> Values | None:
        """The baseline that the law needs, or None for the usual one."""

    def power_kw(self, deviation_hz: Values, envelope: Envelope, roster: Parked, acting: Flags = True) -> Values:
        """The power that each EV asks its guard for. Only those who are `acting` remember it."""


class Droop(Strategy):
    """A share of the reserve that follows the frequency along a curve, at the operator, each EV or each charger."""

    def __init__(self, control: Control) -> None:
        super().__init__(control)
        self.needs_frequency = not control.uses_curves  # chargers have meters of their own
        self.share = droop_shape(control)

    def task_kw(self, cycle: Cycle) -> float:
        capacity, reserve_kw = cycle.capacity, self._sold_kw(cycle)
        up_kw, down_kw = (capacity.room_up_kw, capacity.room_down_kw) if reserve_kw is None else (reserve_kw,) * 2
        return self._respond(cycle, up_kw, down_kw)

    def _respond(self, cycle: Cycle, up_kw: float, down_kw: float) -> float:
        """By the task, or by the chargers' curves."""
        if self.control.uses_curves:
            room_up_kw, room_down_kw = cycle.capacity.curve_up_kw or 0.0, cycle.capacity.curve_down_kw or 0.0
            ratio = CurveRatio(up=min(up_kw / (room_up_kw or 1.0), 1.0), down=min(down_kw / (room_down_kw or 1.0), 1.0))
            self._curve = ratio if room_up_kw or room_down_kw else None
            return 0.0
        share: float = self.share(cycle.deviation_hz)
        return share * (down_kw if share > 0 else up_kw)

    def rest_kw(self, roster: Parked) -> None:
        return None

    def power_kw(self, deviation_hz: Values, envelope: Envelope, roster: Parked, acting: Flags = True) -> Values:
        share = self.share(deviation_hz)
        end_kw = where(share > 0, envelope.ceiling_kw, envelope.floor_kw)
        return envelope.baseline_kw + abs(share) * (end_kw - envelope.baseline_kw)


class FastPrimaryControl:
    """Droop on the current of one-way chargers, about the middle of their range (Zecchino et al., 2016)."""

    def __init__(self, control: Control, nominal_hz: float) -> None:
        self._control, self._nominal_hz = control, nominal_hz
        self._steps: Values = None
        self._direction: Values = 0.0

    def rest_kw(self, roster: Parked) -> Values:
        return (roster.gap_kw + roster.max_kw) / 2

    def power_kw(self, deviation_hz: Values, envelope: Envelope, roster: Parked, acting: Flags = True) -> Values:
        span_kw = roster.max_kw - roster.gap_kw
        power_kw = self.rest_kw(roster) + span_kw * (deviation_hz / self._nominal_hz / self._control.droop)
        step_kw = maximum(roster.step_kw, 1e-6)
        steps = rounded(clip(power_kw, roster.gap_kw, roster.max_kw) / step_kw)
        change = 0.0 if self._steps is None else steps - self._steps
        taken = acting & (change != 0)
        if self._control.stabilizer:
            taken = taken & (change != -self._direction)
        self._direction = where(taken, where(change > 0, 1.0, -1.0), self._direction)
        self._steps = steps if self._steps is None else where(taken, steps, self._steps)
        return self._steps * step_kw
