"""The chargers of one simulated station: what they do with commands and shares, and without them."""

import heapq
import math
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from gridflock.agent import ForeignMessageError
from gridflock.control.battery import level_above, level_below, need_kw
from gridflock.control.station.limit_split import promised_kw, split_limit
from gridflock.messages.chargers import Allowance, CarReadings, ChargerCommands, ChargerReadings, ChargerShares, Roster
from gridflock.messages.columns import Array, Rows
from gridflock.messages.curves import LONGEST_CURVE_S
from gridflock.messages.records import Outbox, VisitRecord
from gridflock.plant_side.departures import Departures
from gridflock.plant_side.known_cars import doubt_alarm
from gridflock.plant_side.shares import HeldShares
from gridflock.scenario.inputs import StationInputs
from gridflock.scenario.model import Scenario
from gridflock.scenario.visits import random_stream
from gridflock.sim_plant.bays import Bays
from gridflock.sim_plant.charger_meters import ChargerMeters
from gridflock.sim_plant.checkpoint import BankSnapshot
from gridflock.sim_plant.converters import Converters
from gridflock.sim_plant.curves import HeldCurves
from gridflock.sim_plant.parking import Parking
from gridflock.sim_plant.site import Site
from gridflock.sim_plant.violations import POWER_TOLERANCE_KW

OWN_CONTROL_S = 2.0
"""How often a charger with no command looks at its battery."""
SLOTS_PER_S = 20
"""Commands take effect on a grid this fine, so that those of a large fleet are worked out together."""

Baseline = Callable[[Roster, Array, Array], Array]
"""The EVs' baseline at the start, from the roster, the SOCs and the shares."""
_Index = Rows | slice | int
_Order = ChargerShares | Allowance | tuple[ChargerCommands, float]
"""A command comes with the delay of the chargers that it is due at."""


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
    _counted_kw: Array
    """The set-points as they count for `setpoint_changes`: a curve that is followed is no new one."""

    def __init__(self, name: str, inputs: StationInputs, scenario: Scenario, baseline: Baseline) -> None:
        station, model, control = scenario.all_stations[name], inputs.charger, scenario.control
        self._name, self._lifetime_s = name, control.lifetime_s
        self._look_s = max(control.cycle_s / 2, OWN_CONTROL_S)
        rng = random_stream(scenario.seed, "chargers", name)
        self._parking = Parking(name, inputs, scenario.vehicles, station.wiring, rng, control.uses_curves)
        rows = len(self._parking.visits)
        self._converters = Converters(model, rows, rng)
        self._curves: HeldCurves | None = None
        if control.uses_curves and model.follows_curves:
            noise_hz = 0.0 if scenario.grid.model in ("replay", "meter") else scenario.grid.meter_noise_hz
            self._curves = HeldCurves(rows, model.local_delay_s, noise_hz, random_stream(scenario.seed, "meters", name))
        self._delays_s: list[float] = sorted(set(self._parking.roster.delay_s.tolist()))
        response_s = max(self._delays_s, default=0.0) + model.settling_s
        self._site = Site(station, scenario, inputs.building, response_s) if station.is_limited else None
        self._bays = Bays(self._parking, self._site, inputs.has_traits)
        self._meters = ChargerMeters(model, control, rows) if inputs.has_traits else None
        self._cars: CarReadings | None = None
        self._all_rows = np.arange(rows).tobytes()
        self._command = _HeldCommand(*np.zeros((3, rows)))
        # When the command in force ends, and when the newest that was heard does.
        self._until_s, self._heard_until_s = np.full(rows, -1.0), np.full(rows, -1.0)
        self._shares = HeldShares(self._lifetime_s)
        self._most_kw: Array | None = None
        self._least_kw: Array | None = None
        self._pending: list[tuple[float, int, _Order]] = []
        self._serial = count()
        self.departures = Departures(max(60.0, 2 * scenario.control.lifetime_s))
        self.finished: Outbox[VisitRecord] = Outbox()
        self.setpoint_changes = 0
        self.alarm: str | None = None
        self._start(baseline)

    @property
    def violations(self) -> int:
        return self._bays.violations

    @property
    def roster(self) -> Roster:
        return self._parking.roster

    def command(self, command: ChargerCommands, now_s: float) -> None:
        if command.based_on_s > now_s + self._lifetime_s:
            raise ForeignMessageError("based_on_s: it is based on readings yet to come")
        if command.based_on_s + command.ttl_s > now_s:
            chargers, rows = self._addressed(command)
            self._heard_until_s[chargers] = command.based_on_s + self._lifetimes_s(command, rows)
            for delay_s in self._delays_s:
                self._queue(now_s + delay_s, (command, delay_s))

    def grant(self, shares: ChargerShares, now_s: float, standing_down: bool = False) -> None:
        if len(shares.share_kw) != len(self._until_s):
            raise ForeignMessageError("the shares are for another set of chargers")
        if self._site is None:
            return
        self._queue(now_s, shares)
        if shares.allowance is not None and not standing_down:
            # All chargers change over together, so the slowest sets the moment.
            self._queue(now_s + max(self._delays_s, default=0.0), shares.allowance)

    def update(self, now_s: float) -> None:
        self._bays.batteries.advance(now_s)
        self._time_s = now_s
        if self._site is not None:
            self._site.advance(now_s)
        if self._parking.next_move_s <= now_s:
            self._move(now_s)
        while self._pending and self._pending[0][0] <= now_s:
            self._take(heapq.heappop(self._pending)[2], now_s)

        occupied, soc = self._parking.occupied, self._soc()
        if self._site is not None:
            self._follow_shares(soc, now_s)
        alone = (self._until_s <= now_s) & occupied
        any_alone = np.count_nonzero(alone)
        asked_kw = self._command.power_kw.copy()
        if any_alone:
            asked_kw = np.where(alone, self._own_kw(soc, now_s), asked_kw)
        self._commanded_kw, self._alone = asked_kw, alone
        if self._curves is not None:
            self._curves.clear(alone | ~occupied)
        self._deliver(soc, now_s)
        counted_kw = (
            self._setpoint_kw if self._curves is None else np.where(self._curves.rows, asked_kw, self._setpoint_kw)
        )
        self.setpoint_changes += int(np.count_nonzero(np.abs(counted_kw - self._counted_kw) > POWER_TOLERANCE_KW))
        self._counted_kw = counted_kw
        expiry_s = float(np.minimum.reduce(self._until_s, where=occupied ^ alone, initial=math.inf))
        self._plan_next(min(expiry_s, round(now_s + OWN_CONTROL_S, 6)) if any_alone else expiry_s)

    def sample(self, deviation_hz: float, now_s: float) -> None:
        """The chargers' own meters measure the frequency. Call it every 0.1 s, and before an `update` that is due."""
        if self._curves is None:
            return
        self._curves.measure(deviation_hz)
        if now_s < self.next_s and np.count_nonzero(self._curves.rows):
            self._bays.batteries.advance(now_s)
            self._time_s = now_s
            self._deliver(self._soc(), now_s)
            self.next_s = min(self.next_s, self._converters.next_s)

    def readings(self, now_s: float, voltage_v: float | None) -> ChargerReadings:
        changing = self._meters is not None or (self._site is not None and self._site.has_building)
        if (changing or self._converters.is_noisy) and now_s > max(self._time_s, 0):
            self.update(now_s)
        self._bays.batteries.advance(now_s)
        soc, charged_kwh, discharged_kwh = self._bays.batteries.meters()
        following = self._heard_until_s > now_s
        if self._meters is not None:
            self._learn(self._meters, discharged_kwh, now_s)
            soc = self._soc()
            self._bays.note_belief(soc >= self.roster.soc_target, now_s)
            waking_kw = self._meters.waking_kw(self.roster, soc, now_s)
            following &= np.isnan(waking_kw) | (np.minimum(self._power_kw, self._command.power_kw) > waking_kw)
        part = self._shares.part
        return ChargerReadings(
            ttl_s=self._lifetime_s,
            station=self._name,
            time_s=now_s,
            roster=self.roster,
            power_kw=self._power_kw,
            setpoint_kw=self._setpoint_kw,
            baseline_kw=self._baseline_kw,
            soc=soc,
            following=following,
            share_kw=self.roster.max_kw if self._site is None else self._shares.wired_kw * part,
            share_token=self._shares.token,
            charged_kwh=charged_kwh,
            discharged_kwh=discharged_kwh,
            left=self.departures.listed(now_s),
            voltage_v=voltage_v,
            most_kw=None if self._most_kw is None else self._most_kw * part,
            least_kw=self._least_kw,
            cars=self._cars,
            building=self._site.reading() if self._site else None,
        )

    def parked(self, now_s: float) -> tuple[VisitRecord, ...]:
        self._bays.batteries.advance(now_s)
        return tuple(self._bays.record(row, v, False) for row, v in enumerate(self._parking.visits) if v)

    def has_ev_since(self, time_s: float) -> bool:
        return bool((self._parking.occupied & (self._parking.roster.arrival_s <= time_s)).any())

    def stand_down(self, now_s: float) -> None:
        """Forget every command and allowance."""
        self._pending = sorted(item for item in self._pending if isinstance(item[2], ChargerShares))
        self._until_s[:] = self._heard_until_s[:] = -1.0
        self._shares.end_allowance()
        self.next_s = min(self.next_s, max(now_s, self._time_s))

    def snapshot(self, now_s: float) -> BankSnapshot:
        self._bays.batteries.advance(now_s)
        return BankSnapshot(
            batteries=self._bays.batteries.snapshot(),
            share_kw=self._shares.wired_kw,
            token=self._shares.token,
            finished=self.finished.all(),
            violations=self.violations,
            setpoint_changes=self.setpoint_changes,
        )

    def restore(self, time_s: float, snapshot: BankSnapshot) -> None:
        """What was learnt of the cars is learnt anew."""
        self._seat(self._parking.move(time_s), time_s)
        self._bays.batteries.restore(time_s, snapshot.batteries)
        self._shares.wired_kw, self._shares.token = snapshot.share_kw, snapshot.token
        self._bays.restore_violations(snapshot.violations)
        self.setpoint_changes = snapshot.setpoint_changes
        for visit in snapshot.finished:
            self.finished.add(visit)
        self._command.clear(slice(None))
        self._until_s[:] = -1.0
        self.update(time_s)

    def _start(self, baseline: Baseline) -> None:
        """As if the station had been running all along: shares allotted, and everybody on the baseline."""
        self._time_s = 0.0
        self._move(0.0)
        roster, soc = self.roster, self._soc()
        share_kw = roster.max_kw
        if (site := self._site) is not None:
            loads, needed_kw = site.connection.wired_loads(roster), promised_kw(roster, soc, 0.0, self._cars)
            share_kw = self._shares.wired_kw = split_limit(site.lasting_kw, loads, roster, needed_kw, 0 * soc, 0.0)
            self._follow_shares(soc, 0.0)
        power_kw = baseline(roster, soc, share_kw) * self._parking.occupied
        self._command.power_kw[:], self._command.baseline_kw[:] = self._converters.setpoint_for(power_kw), power_kw
        self._setpoint_kw = self._counted_kw = self._converters.accepted_kw(self._command.power_kw.copy())
        self._until_s = roster.delay_s + self._lifetime_s
        self._converters.start_at(power_kw, 0.0)
        power_kw = self._bays.flow(power_kw, 0 * power_kw, 0.0)
        self._add_up(power_kw, power_kw)
        self._plan_next(float(self._until_s.min(initial=math.inf)))

    def _soc(self) -> Array:
        """As the chargers know it."""
        return (
            self._bays.batteries.soc if self._meters is None else self._meters.soc(self.roster, self._bays.stored_kwh)
        )

    def _learn(self, meters: ChargerMeters, discharged_kwh: Array, now_s: float) -> None:
        bays, stored_kwh = self._bays, self._bays.stored_kwh
        assert bays.cars is not None
        meters.hear_reports(
            self.roster, bays.cars.reported_soc(bays.batteries.soc, now_s), stored_kwh, discharged_kwh > 0
        )
        fewer = (bays.part < self._shares.part) & (self._power_kw != 0)
        offered_kw = np.minimum(self._setpoint_kw, self._top_kw)
        meters.learn(
            self.roster, stored_kwh, self._parking.occupied & ~fewer, offered_kw, self._power_kw, self._top_kw, now_s
        )
        if (sure := meters.on_fewer_phases(self._power_kw, fewer, now_s)).any():
            for column in self._command:
                column[sure] *= bays.part[sure]
            if self._curves is not None:
                self._curves.clear(sure)
            self._parking.tell_phases(sure)
            self._follow_roster(now_s)
        if sure.any() or (meters.waking_kw(self.roster, self._soc(), now_s) == 0).any():
            self.update(now_s)
        self._cars = meters.readings(self.roster, stored_kwh, now_s)
        doubted = np.flatnonzero(meters.doubted(self._soc()) & self._parking.occupied)
        self.alarm = doubt_alarm(f"{self._name}/{self.roster.charger[doubted[0]]}") if len(doubted) else None

    def _deliver(self, soc: Array, now_s: float) -> None:
        """From what each charger is to do, to the power that flows."""
        commanded_kw = self._commanded_kw if self._curves is None else self._curves.followed_kw(self._commanded_kw)
        asked_kw, part = self._overruled_kw(commanded_kw, soc, now_s), self._shares.part
        accepted_kw = self._converters.accepted_kw(asked_kw / part)
        offered_kw = self._converters.power_kw(accepted_kw, self._top_kw / part, now_s)
        self._setpoint_kw = accepted_kw * part
        power_kw = self._bays.flow(offered_kw, asked_kw, now_s)
        unsteered = self._alone if asked_kw is commanded_kw else self._alone | (asked_kw != commanded_kw)
        baseline_kw = np.where(unsteered, power_kw, self._command.baseline_kw)
        self._add_up(power_kw, baseline_kw if self._most_kw is None else np.minimum(baseline_kw, self._top_kw))

    def _overruled_kw(self, asked_kw: Array, soc: Array, now_s: float) -> Array:
        """An allowance's least power, and an attempt to wake a car, come before its command."""
        if (least_kw := self._least_kw) is not None:
            asked_kw = np.where((least_kw > 0) & (asked_kw < least_kw), level_above(least_kw, self.roster), asked_kw)
        if self._meters is not None:
            waking_kw = self._meters.waking_kw(self.roster, soc, now_s)
            asked_kw = np.where(waking_kw == 0, 0.0, np.fmax(asked_kw, waking_kw))
        return asked_kw

    def _add_up(self, power_kw: Array, baseline_kw: Array) -> None:
        self._power_kw, self._baseline_kw = power_kw, baseline_kw
        self.total_kw, self.baseline_kw = float(np.add.reduce(power_kw)), float(np.add.reduce(baseline_kw))

    def _plan_next(self, latest_s: float) -> None:
        if self._most_kw is not None:
            latest_s = min(latest_s, self._shares.until_s, round(self._time_s + self._look_s, 6))
        pending_s, site_s = (
            self._pending[0][0] if self._pending else math.inf,
            self._site.next_s if self._site else math.inf,
        )
        self.next_s = min(latest_s, pending_s, site_s, self._parking.next_move_s, self._converters.next_s)

    def _queue(self, due_s: float, item: _Order) -> None:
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

    def _take(self, order: _Order, now_s: float) -> None:
        if isinstance(order, ChargerShares):
            self._shares.take(order, self.roster, self._soc(), self._cars, now_s)
        elif isinstance(order, Allowance):
            self._shares.allow(order, now_s, max(self._delays_s))
        else:
            self._take_command(*order)

    def _take_command(self, command: ChargerCommands, delay_s: float) -> None:
        chargers, rows = self._addressed(command, delay_s)
        held = self._command
        held.power_kw[chargers] = command.power_kw[rows]
        held.baseline_kw[chargers] = command.baseline_kw[rows]
        held.fallback_kw[chargers] = command.fallback_kw[rows]
        until_s = command.based_on_s + self._lifetimes_s(command, rows) + delay_s
        self._until_s[chargers] = round(until_s, 6) if isinstance(until_s, float) else until_s.round(6)
        if self._curves is not None:
            self._curves.take(command.curves, chargers, rows)

    def _lifetimes_s(self, command: ChargerCommands, rows: _Index) -> Array | float:
        if self._curves is None or command.curves is None:
            return command.ttl_s
        return np.maximum(np.minimum(command.curves.holds_s[rows], LONGEST_CURVE_S), command.ttl_s)

    def _own_kw(self, soc: Array, now_s: float) -> Array:
        """With no command: the fallback, or more if the driver's target needs it, and nothing at the target."""
        roster, from_s = self.roster, now_s if self._cars is None else now_s + self._cars.reserve_s
        # Seen as a little fuller near the battery's limit, a charger that works in steps stops short of it.
        soc = soc + np.maximum(roster.soc_target - (roster.soc_max - 0.002), 0.0)
        wanted_kw = np.maximum(need_kw(roster, soc, from_s, OWN_CONTROL_S), self._command.fallback_kw)
        missing_kw = (roster.soc_target - soc) * roster.capacity_kwh * 3600 / OWN_CONTROL_S
        finish_kw = np.where(missing_kw > 1e-3, missing_kw / roster.efficiency + roster.loss_kw, 0.0)
        own_kw: Array = level_above(np.minimum(wanted_kw, finish_kw), roster)
        return np.minimum(own_kw, level_above(self._top_kw, roster), out=own_kw)

    def _move(self, now_s: float) -> None:
        roster, soc = self.roster, self._soc()
        for row, visit in self._parking.leaving(now_s):
            missing_kwh = (roster.soc_target[row] - soc[row]) * roster.capacity_kwh[row]
            record = self._bays.record(row, visit, True, float(missing_kwh))
            self.finished.add(record)
            self.departures.add(record)
        self._seat(self._parking.move(now_s), now_s)

    def _seat(self, rows: list[int], now_s: float) -> None:
        self._moved_s = now_s
        for row in rows:
            visit = self._parking.visits[row]
            self._bays.plug(row, visit, now_s)
            if self._meters is not None:
                self._meters.plug(
                    row, self.roster.soc_arrival[row], bool(visit and not (visit.asks_energy or visit.hold))
                )
            self._command.clear(row)
            self._until_s[row] = self._heard_until_s[row] = -1.0
        self._follow_roster(now_s)

    def _follow_roster(self, now_s: float) -> None:
        roster, occupied = self.roster, self._parking.occupied
        self._shares.follow_roster(roster, now_s)
        self._bays.follow_roster()
        self._occupied_rows = np.flatnonzero(occupied).tobytes()
        self._top_kw: Array = level_below(roster.max_kw, roster) * occupied
        self._topped_by: Array | None = None
        if self._meters is not None:
            self._cars = self._meters.readings(roster, self._bays.stored_kwh, now_s)

    def _follow_shares(self, soc: Array, now_s: float) -> None:
        roster, shares = self.roster, self._shares
        self._most_kw, self._least_kw = shares.most_kw(now_s), shares.least_kw(roster, soc, now_s, self._look_s)
        if (wired_kw := shares.wired_kw if self._most_kw is None else self._most_kw) is not self._topped_by:
            self._topped_by = wired_kw
            self._top_kw = (
                level_below(np.minimum(roster.max_kw, wired_kw * shares.part), roster) * self._parking.occupied
            )
