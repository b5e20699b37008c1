"""The EV: offers what it can, takes its part of a task, and has the last word on its battery.

EVs that share a process share one object, with a row each, because arrays are what makes a large fleet
affordable. Each EV offers on a topic of its own, and a group of one is an EV alone. No row depends on another,
except that a group agrees on who rounds up where chargers work in steps.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gridflock.agent import Agent, Outputs, beat_at
from gridflock.agents.ev.offers import SentOffers
from gridflock.agents.roster import RosterChanges
from gridflock.agents.timing import OVERDUE_CYCLES
from gridflock.control.ev.bands import Band, BandSelector
from gridflock.control.ev.ev2g import Ev2g
from gridflock.control.ev.guard import Envelope, Guard
from gridflock.control.ev.levels import Levels
from gridflock.control.frequency import FrequencyCheck
from gridflock.control.strategies.registry import make_local_law
from gridflock.control.task_split import weights
from gridflock.messages.base import Message
from gridflock.messages.chargers import ChargerCommands, ChargerReadings
from gridflock.messages.columns import Array, Mask
from gridflock.messages.grid import GridMeasurement
from gridflock.messages.planning import Plan
from gridflock.messages.regulation import EvTask
from gridflock.messages.subscription import Subscription
from gridflock.scenario.control import Control


@dataclass(frozen=True, slots=True)
class _State:
    """What the EVs made of their last readings."""

    readings: ChargerReadings
    envelope: Envelope


class EvGroup(Agent):
    """The EVs of one station for which `is_mine(row, name)` holds: by default, all."""

    def __init__(
        self,
        name: str,
        station: str,
        control: Control,
        nominal_hz: float = 50,
        nominal_v: float = 220,
        is_mine: Callable[[int, str], bool] = lambda row, ev: True,
    ) -> None:
        self._name, self._station, self._control, self._is_mine = name, station, control, is_mine
        self._law = make_local_law(control, nominal_hz)
        self._frequency = FrequencyCheck(control, nominal_hz)
        self._bands = control.bands and BandSelector(control.bands, nominal_hz, nominal_v)
        self._band = Band.NORMAL
        self._roster = RosterChanges()
        self._state: _State | None = None
        self._task: EvTask | None = None
        self._plan: Plan | None = None
        self._commanded_s = -math.inf
        self._local_cycle = -1

    def subscriptions(self) -> Sequence[Subscription]:
        own = [Subscription(kind, station=self._station) for kind in (ChargerReadings, EvTask, Plan)]
        return [*own, Subscription(GridMeasurement)] if self._law or self._bands else own

    def on_message(self, message: Message, now_s: float) -> Outputs:
        if isinstance(message, ChargerReadings):
            return self._on_readings(message, now_s)
        if isinstance(message, EvTask):
            return self._on_task(message, now_s)
        if isinstance(message, Plan):
            self._plan = message
        elif isinstance(message, GridMeasurement):
            self._frequency.hear(message)
            cycle = beat_at(message.time_s, self._control.cycle_s)
            if self._law and cycle != self._local_cycle:
                self._local_cycle = cycle
                return self._command(now_s, decided_s=message.sent_s)
        return ()

    def _on_readings(self, readings: ChargerReadings, now_s: float) -> Outputs:
        if (newcomers := self._roster.newcomers(readings)) is not None:
            self._seat(readings, newcomers)
        band_before = self._band
        if self._bands:
            self._band = self._bands.update(self._frequency.deviation_hz(now_s), self._voltage(readings, now_s), now_s)
        self._levels.learn(readings)
        planned_baseline_kw = self._planned_baseline_kw(readings, now_s)
        envelope = self._guard.envelope(
            readings.soc, readings.share_kw, readings.time_s, planned_baseline_kw, self._band
        )
        offer = np.empty((4, len(readings.soc)))
        np.subtract(envelope.baseline_kw, envelope.floor_kw, out=offer[0])
        np.subtract(envelope.ceiling_kw, envelope.baseline_kw, out=offer[1])
        offer[2:] = self._ev2g.power_kw(readings.soc, envelope.baseline_kw)
        np.maximum(np.minimum(offer[2:], offer[:2]), 0.0, out=offer[2:])
        self._state = _State(readings, envelope)

        # Tasks set the pace. Without them, readings do, so that the chargers stay on the baseline.
        overdue = abs(now_s - self._commanded_s) > OVERDUE_CYCLES * self._control.cycle_s
        commands = self._command(now_s) if overdue or self._band != band_before else []
        due = self._offers.due(offer, self._mine, now_s)
        return [*commands, *self._offers.send(due, offer, readings.roster.ev, now_s)]

    def _on_task(self, task: EvTask, now_s: float) -> Outputs:
        restarted = self._task is not None and task.boot != self._task.boot
        self._task = task
        if self._state is None:
            return ()
        # Offers follow the next readings, so that they hold up no command.
        if restarted:
            self._offers.call(self._rows, math.inf)
        elif task.roll_call:
            self._offers.call(np.intersect1d(self._rows, task.roll_call), now_s - 2 * self._control.cycle_s)
        return () if self._law else self._command(now_s, task.decided_s)

    def _seat(self, readings: ChargerReadings, newcomers: Mask) -> None:
        roster, control = readings.roster, self._control
        if self._state is None or len(self._mine) != len(roster.ev):
            self._offers = SentOffers(self._station, len(roster.ev), control.heartbeat_s)
            self._levels = Levels(len(roster.ev))
        self._offers.reset(newcomers)
        self._mine: Mask = np.array([bool(ev) and self._is_mine(row, ev) for row, ev in enumerate(roster.ev)], bool)
        self._rows = np.flatnonzero(self._mine)
        make_up_losses = control.make_up_losses and control.strategy in ("droop", "follow")
        self._guard = Guard(roster, control.cycle_s, control.lifetime_s, make_up_losses)
        self._ev2g = Ev2g(roster)
        self._rest_kw = self._law.rest_kw(roster) if self._law else None

    def _voltage(self, readings: ChargerReadings, now_s: float) -> float | None:
        grid = self._frequency.latest
        if readings.voltage_v is None and grid is not None and now_s <= grid.expires_s:
            return grid.voltage_v
        return readings.voltage_v

    def _planned_baseline_kw(self, readings: ChargerReadings, now_s: float) -> Array | None:
        if self._rest_kw is None and self._plan is not None:
            return self._plan.power_for(readings.roster, now_s)
        return self._rest_kw

    def _command(self, now_s: float, decided_s: float | None = None) -> list[Message]:
        state, ttl_s = self._state, self._control.lifetime_s
        if state is None or not len(self._rows) or now_s > state.readings.expires_s:
            return []
        self._commanded_s = now_s
        envelope, readings = state.envelope, state.readings
        requested_kw = self._wanted_kw(state, now_s)
        power_kw = np.minimum(np.maximum(requested_kw, envelope.floor_kw), envelope.ceiling_kw)
        rows = slice(None) if len(self._rows) == len(power_kw) else self._rows
        setpoint_kw = self._levels.setpoints(power_kw, envelope.floor_kw, readings.roster, readings.time_s, self._mine)
        command = ChargerCommands(
            ttl_s=ttl_s,
            station=self._station,
            group=self._name,
            based_on_s=readings.time_s,
            decided_s=decided_s,
            row=self._rows,
            power_kw=setpoint_kw[rows],
            baseline_kw=envelope.baseline_kw[rows],
            fallback_kw=envelope.fallback_kw[rows],
            cause=self._guard.causes(envelope, requested_kw, power_kw)[rows],
        )
        return [command]

    def _wanted_kw(self, state: _State, now_s: float) -> Array:
        baseline_kw, task = state.envelope.baseline_kw, self._task
        if self._law:
            deviation_hz, self.alarm = self._frequency.deviation_hz(now_s), self._frequency.alarm(now_s)
            if deviation_hz is None:
                return baseline_kw
            return self._law.power_kw(deviation_hz, state.envelope, state.readings.roster)
        if task is None or task.ratio == 0 or now_s > task.expires_s:
            return baseline_kw
        way = int(task.ratio > 0)
        return baseline_kw + task.ratio * weights(self._offers.offered[2 + way], self._offers.offered[way])
