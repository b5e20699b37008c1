"""The chargers of one simulated station: what they do with commands and shares, and without them."""

import heapq
import math
from collections import deque
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from gridflock.agent import ForeignMessageError
from gridflock.control.battery import level_above, level_below, need_kw
from gridflock.control.station.limit_split import KEPT_MARGIN, promised_kw, split_limit
from gridflock.messages.chargers import ChargerCommands, ChargerReadings, ChargerShares, Roster
from gridflock.messages.columns import MAX_ROWS, Array, Rows
from gridflock.messages.records import Outbox, VisitRecord
from gridflock.scenario.inputs import StationInputs
from gridflock.scenario.model import Scenario
from gridflock.scenario.visits import PlannedVisit, random_stream
from gridflock.sim_plant.batteries import Batteries
from gridflock.sim_plant.checkpoint import BankSnapshot
from gridflock.sim_plant.converters import Converters
from gridflock.sim_plant.parking import Parking
from gridflock.sim_plant.violations import POWER_TOLERANCE_KW, ViolationCounter

OWN_CONTROL_S = 2.0
"""How often a charger with no command looks at its battery."""
SLOTS_PER_S = 20
"""Commands take effect on a grid this fine, so that those of a large fleet are worked out together."""

Baseline = Callable[[Roster, Array, Array], Array]
"""The EVs' baseline at the start, from the roster, the SOCs and the shares."""
_Index = Rows | slice | int


class _HeldCommand(NamedTuple):
    """The command in force at each charger."""

    power_kw: Array
    baseline_kw: Array
    fallback_kw: Array

    def clear(self, rows: _Index) -> None:
        for column in self:
            column[rows] = 0.0


class ChargerBank:
    """Nothing changes between events, so call `update` at `next_s` and `total_kw` holds until the next."""

    next_s: float
    _setpoint_kw: Array

    def __init__(self, name: str, inputs: StationInputs, scenario: Scenario, baseline: Baseline) -> None:
        self._name, self._limit_kw = name, scenario.all_stations[name].limit_kw
        self._lifetime_s = scenario.control.lifetime_s
        rng = random_stream(scenario.seed, "chargers", name)
        self._parking = Parking(name, inputs, scenario.vehicles, rng)
        rows = len(self._parking.visits)
        self._converters, self._batteries = Converters(inputs.charger, rows, rng), Batteries(rows)
        self._delays_s: list[float] = sorted(set(self._parking.roster.delay_s.tolist()))
        self._all_rows = np.arange(rows).tobytes()
        self._command = _HeldCommand(*np.zeros((3, rows)))
        # When the command in force ends, and when the newest that was heard does.
        self._until_s, self._heard_until_s = np.full(rows, -1.0), np.full(rows, -1.0)
        self._share_kw, self._token = self._parking.roster.max_kw, np.zeros(rows, dtype=np.int64)
        self._pending: list[tuple[float, int, ChargerShares | tuple[ChargerCommands, float]]] = []
        self._serial = count()
        self._left: deque[VisitRecord] = deque()
        self.counter = ViolationCounter(self._limit_kw)
        self.finished: Outbox[VisitRecord] = Outbox()
        self.setpoint_changes = 0
        self._start(baseline)

    @property
    def roster(self) -> Roster:
        return self._parking.roster

    def command(self, command: ChargerCommands, now_s: float) -> None:
        if command.based_on_s > now_s + self._lifetime_s:
            raise ForeignMessageError("based_on_s: it is based on readings yet to come")
        if (until_s := command.based_on_s + command.ttl_s) > now_s:
            self._heard_until_s[self._addressed(command)[0]] = until_s
            for delay_s in self._delays_s:
                self._queue(now_s + delay_s, (command, delay_s))

    def grant(self, shares: ChargerShares, now_s: float) -> None:
        if len(shares.share_kw) != len(self._share_kw):
            raise ForeignMessageError("the shares are for another set of chargers")
        self._queue(now_s, shares)

    def update(self, now_s: float) -> None:
        self._batteries.advance(now_s)
        self._time_s = now_s
        if self._parking.next_move_s <= now_s:
            self._move(now_s)
        while self._pending and self._pending[0][0] <= now_s:
            item = heapq.heappop(self._pending)[2]
            if isinstance(item, ChargerShares):
                self._take_shares(item, now_s)
            else:
                self._take_command(*item)

        occupied = self._parking.occupied
        alone = (self._until_s <= now_s) & occupied
        any_alone = np.count_nonzero(alone)
        asked_kw = (
            np.where(alone, self._own_kw(now_s), self._command.power_kw) if any_alone else self._command.power_kw.copy()
        )
        accepted_kw = self._converters.accepted_kw(asked_kw)
        self.setpoint_changes += int(np.count_nonzero(np.abs(accepted_kw - self._setpoint_kw) > POWER_TOLERANCE_KW))
        self._setpoint_kw = accepted_kw
        power_kw = self._converters.power_kw(accepted_kw, self._top_kw, now_s)
        self._flow(
            power_kw,
            np.where(alone, power_kw, self._command.baseline_kw) if any_alone else self._command.baseline_kw.copy(),
        )
        self.counter.check(self._batteries.soc, asked_kw, self.total_kw)
        expiry_s = float(np.minimum.reduce(self._until_s, where=occupied ^ alone, initial=math.inf))
        self._plan_next(min(expiry_s, round(now_s + OWN_CONTROL_S, 6)) if any_alone else expiry_s)

    def readings(self, now_s: float, voltage_v: float | None) -> ChargerReadings:
        if self._converters.is_noisy and now_s > max(self._time_s, 0):
            self.update(now_s)
        self._batteries.advance(now_s)
        while self._left and (self._left[0].departure_s or 0.0) < now_s - max(60.0, 2 * self._lifetime_s):
            self._left.popleft()
        soc, charged_kwh, discharged_kwh = self._batteries.meters()
        return ChargerReadings(
            ttl_s=self._lifetime_s,
            station=self._name,
            time_s=now_s,
            roster=self._parking.roster,
            power_kw=self._power_kw,
            setpoint_kw=self._setpoint_kw,
            baseline_kw=self._baseline_kw,
            soc=soc,
            following=self._heard_until_s > now_s,
            share_kw=self._share_kw,
            share_token=self._token,
            charged_kwh=charged_kwh,
            discharged_kwh=discharged_kwh,
            left=tuple(self._left)[-MAX_ROWS:],
            voltage_v=voltage_v,
        )

    def parked(self, now_s: float) -> tuple[VisitRecord, ...]:
        self._batteries.advance(now_s)
        return tuple(self._record(row, v, False) for row, v in enumerate(self._parking.visits) if v)

    def has_ev_since(self, time_s: float) -> bool:
        return bool((self._parking.occupied & (self._parking.roster.arrival_s <= time_s)).any())

    def stand_down(self, now_s: float) -> None:
        """Forget every command."""
        self._pending = sorted(item for item in self._pending if isinstance(item[2], ChargerShares))
        self._until_s[:] = self._heard_until_s[:] = -1.0
        self.next_s = min(self.next_s, max(now_s, self._time_s))

    def snapshot(self, now_s: float) -> BankSnapshot:
        self._batteries.advance(now_s)
        return BankSnapshot(
            batteries=self._batteries.snapshot(),
            share_kw=self._share_kw,
            token=self._token,
            finished=self.finished.all(),
            violations=self.counter.violations,
            setpoint_changes=self.setpoint_changes,
        )

    def restore(self, time_s: float, snapshot: BankSnapshot) -> None:
        self._parking.move(time_s)
        self._batteries.restore(time_s, snapshot.batteries)
        self._share_kw, self._token = snapshot.share_kw, snapshot.token
        self.counter.violations, self.setpoint_changes = snapshot.violations, snapshot.setpoint_changes
        for visit in snapshot.finished:
            self.finished.add(visit)
        self._command.clear(slice(None))
        self._until_s[:] = -1.0
        self._follow_roster()
        self.update(time_s)

    def _start(self, baseline: Baseline) -> None:
        """As if the station had been running all along: shares allotted, and everybody on the baseline."""
        self._time_s = 0.0
        self._setpoint_kw = np.zeros(len(self._until_s))
        self._move(0.0)
        roster, soc = self._parking.roster, self._batteries.soc
        if self._limit_kw is not None:
            self._share_kw = split_limit(self._limit_kw, roster, soc, np.zeros(len(soc)), 0.0)
            self._follow_roster()
        power_kw = baseline(roster, soc, self._share_kw) * self._parking.occupied
        self._command.power_kw[:], self._command.baseline_kw[:] = self._converters.setpoint_for(power_kw), power_kw
        self._setpoint_kw = self._converters.accepted_kw(self._command.power_kw.copy())
        self._until_s = roster.delay_s + self._lifetime_s
        self._converters.start_at(power_kw, 0.0)
        self._flow(power_kw, power_kw)
        self._plan_next(float(self._until_s.min(initial=math.inf)))

    def _flow(self, power_kw: Array, baseline_kw: Array) -> None:
        self._power_kw, self._baseline_kw = power_kw, baseline_kw
        self.total_kw, self.baseline_kw = float(np.add.reduce(power_kw)), float(np.add.reduce(baseline_kw))
        roster = self._parking.roster
        self._batteries.draw(power_kw, roster)
        if self._limit_kw is not None:
            room_kw = max(self._limit_kw - self.total_kw, 0.0)
            self._batteries.leave_unused(level_below(np.minimum(power_kw + room_kw, self._alone_kw), roster), roster)

    def _flat_out_kw(self) -> Array:
        """The most that each car could draw if it were alone at the station."""
        roster, limit_kw = self._parking.roster, math.inf if self._limit_kw is None else self._limit_kw
        alone_kw: Array = level_below(np.minimum(roster.max_kw, limit_kw), roster) * self._parking.occupied
        return alone_kw

    def _record(self, row: int, visit: PlannedVisit, departed: bool) -> VisitRecord:
        return self._batteries.record(row, visit, departed, has_limit=self._limit_kw is not None)

    def _plan_next(self, latest_s: float) -> None:
        pending_s = self._pending[0][0] if self._pending else math.inf
        self.next_s = min(latest_s, pending_s, self._parking.next_move_s, self._converters.next_s)

    def _queue(self, due_s: float, item: ChargerShares | tuple[ChargerCommands, float]) -> None:
        due_s = max(round(due_s * SLOTS_PER_S) / SLOTS_PER_S, self._time_s)
        heapq.heappush(self._pending, (due_s, next(self._serial), item))
        self.next_s = min(self.next_s, due_s)

    def _addressed(self, command: ChargerCommands, delay_s: float | None = None) -> tuple[_Index, _Index]:
        """The chargers that `command` is meant for, and its rows for them."""
        roster, rows = self._parking.roster, command.row
        if len(rows) == 1:  # one EV's own command, of which there are too many to spend arrays on
            row = rows.item()
            arrived = self._parking.visits[row] is not None and roster.arrival_s.item(row) <= command.based_on_s
            return (row, 0) if arrived and delay_s in (None, roster.delay_s.item(row)) else (slice(0), slice(0))
        by_delay = delay_s is not None and len(self._delays_s) > 1
        if command.based_on_s >= self._moved_s and not by_delay and rows.tobytes() == self._occupied_rows:
            return (slice(None) if self._occupied_rows == self._all_rows else rows), slice(None)
        meant = self._parking.occupied[rows] & (roster.arrival_s[rows] <= command.based_on_s)
        if by_delay:
            meant &= roster.delay_s[rows] == delay_s
        return rows[meant], np.flatnonzero(meant)

    def _take_command(self, command: ChargerCommands, delay_s: float) -> None:
        chargers, rows = self._addressed(command, delay_s)
        held = self._command
        held.power_kw[chargers] = command.power_kw[rows]
        held.baseline_kw[chargers] = command.baseline_kw[rows]
        held.fallback_kw[chargers] = command.fallback_kw[rows]
        self._until_s[chargers] = round(command.based_on_s + command.ttl_s + delay_s, 6)

    def _take_shares(self, shares: ChargerShares, now_s: float) -> None:
        needed_kw = promised_kw(self._parking.roster, self._batteries.soc, now_s, KEPT_MARGIN)
        taken = shares.replaces == self._token
        offered_kw = np.maximum(shares.share_kw, np.minimum(self._share_kw, needed_kw))
        self._share_kw = np.where(taken, offered_kw, self._share_kw)
        self._token = np.where(taken, shares.token, self._token)
        self._follow_roster()

    def _own_kw(self, now_s: float) -> Array:
        """With no command: the fallback, or more if the driver's target needs it, and nothing at the target."""
        roster = self._parking.roster
        # Seen as a little fuller near the battery's limit, a charger that works in steps stops short of it.
        soc = self._batteries.soc + np.maximum(roster.soc_target - (roster.soc_max - 0.002), 0.0)
        wanted_kw = np.maximum(need_kw(roster, soc, now_s, OWN_CONTROL_S), self._command.fallback_kw)
        missing_kw = (roster.soc_target - soc) * roster.capacity_kwh * 3600 / OWN_CONTROL_S
        finish_kw = np.where(missing_kw > 1e-3, missing_kw / roster.efficiency + roster.loss_kw, 0.0)
        own_kw: Array = level_above(np.minimum(wanted_kw, finish_kw), roster)
        return np.minimum(own_kw, level_above(self._top_kw, roster), out=own_kw)

    def _move(self, now_s: float) -> None:
        self._moved_s = now_s
        for row, visit, arriving in self._parking.move(now_s):
            if not arriving:
                record = self._record(row, visit, True)
                self.finished.add(record)
                self._left.append(record)
            self._batteries.plug(row, visit.soc_arrival if arriving else 0.0)
            self._command.clear(row)
            self._until_s[row] = self._heard_until_s[row] = -1.0
        self._follow_roster()

    def _follow_roster(self) -> None:
        roster, occupied = self._parking.roster, self._parking.occupied
        if self._limit_kw is None:
            self._share_kw = roster.max_kw
        self._occupied_rows = np.flatnonzero(occupied).tobytes()
        self._top_kw = level_below(np.minimum(roster.max_kw, self._share_kw), roster) * occupied
        self._alone_kw = self._flat_out_kw()
        self._batteries.follow_flat_out(self._alone_kw, roster)
        self.counter.follow_roster(roster)
