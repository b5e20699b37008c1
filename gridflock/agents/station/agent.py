"""The station operator: adds up its EVs' offers, shares its task and its limit, and keeps the ledger."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from gridflock.agent import Agent, Job, Outputs, next_beat
from gridflock.agents.roster import RosterChanges
from gridflock.agents.station.ledger import LedgerStore, StationLedger
from gridflock.agents.station.limit import StationLimit
from gridflock.agents.station.miss_alarm import MissAlarm
from gridflock.agents.station.offers import HeardOffers
from gridflock.agents.station.reserve import Outlook, reserve_sums
from gridflock.agents.timing import OVERDUE_CYCLES, STATION_PHASE
from gridflock.control.station.connection import Connection
from gridflock.control.station.sharing import CheckedSharing, Offering
from gridflock.control.task_split import Reserve, fill_ratio
from gridflock.messages.base import Message
from gridflock.messages.chargers import ChargerReadings, occupied
from gridflock.messages.columns import Array, Mask, Rows
from gridflock.messages.planning import Plan
from gridflock.messages.records import Ledger, VisitReceipt
from gridflock.messages.regulation import Capacity, EvOffer, EvTask, StationOffer, StationTask
from gridflock.messages.subscription import Subscription
from gridflock.scenario.model import Scenario

CORRECTION_SHOWN_S, STORE_S = 60.0, 10.0


def _total(power_kw: Array) -> float:
    """The sum over a station's chargers, within what a message can carry."""
    total_kw: float = np.add.accumulate(power_kw).item(-1) if len(power_kw) else 0.0
    return total_kw if abs(total_kw) < 1e11 else math.copysign(1e11, total_kw)


class StationOperator(Agent):
    """The charging station operator of Iqbal et al. (2020).

    Each cycle it adds up its EVs' frequency regulation capacity (Eq. 2 and 12) and their EV2G power (Eq. 13), and
    reports the sums to its aggregator. SOC stops here. It splits the task that comes back among its EVs by
    its sharing rule. The paper's is in proportion to their EV2G power (Eq. 10 and 11), which is one ratio for them all.

    It also keeps the ledger of visits (sections 3 and 4), divides its limit among its chargers, and raises an
    alarm for a car that is going to miss its target (ours).
    """

    wake_s = 0.0

    def __init__(
        self,
        name: str,
        scenario: Scenario,
        boot: int = 1,
        ledger: StationLedger | None = None,
        store: LedgerStore | None = None,
    ) -> None:
        station, control = scenario.all_stations[name], scenario.control
        self._name, self._aggregator = name, station.aggregator
        self._cycle_s, self._ttl_s = control.cycle_s, control.lifetime_s
        self._control, self._outlook = control, Outlook(control) if control.bids else None
        self._limit: StationLimit | None = None
        if station.is_limited:
            connection = Connection(*station.limits_kw(scenario.vehicles))
            self._limit = StationLimit(name, connection, station.expected_load(bool(control.bids)), control, boot)
        self._sharing = CheckedSharing(name, station.sharing, control)
        self._correction, self._corrected_s = "", -math.inf
        self._misses = MissAlarm(self._limit)
        self._roster, self._heard, self._ledger = RosterChanges(), HeardOffers(), ledger or StationLedger()
        self._store, self._stored_s, self._is_real = store, -math.inf, bool(station.chargers)
        if store is not None and (state := store.load()) is not None:
            self._ledger.restore(state)
        self._readings: ChargerReadings | None = None
        self._plan: Plan | None = None
        self._task: StationTask | None = None
        self._occupied = np.zeros(0, dtype=bool)
        self._offers = self._heard.of(self._occupied)
        self._roll_call: tuple[int, ...] = ()
        self._tasked_s, self._started_s = -math.inf, math.inf

    def subscriptions(self) -> Sequence[Subscription]:
        own = [Subscription(kind, station=self._name) for kind in (ChargerReadings, EvOffer, Plan, VisitReceipt)]
        return [*own, Subscription(StationTask, aggregator=self._aggregator, station=self._name)]

    def on_message(self, message: Message, now_s: float) -> Outputs:
        if isinstance(message, EvOffer):
            self._heard.hear(message)
        elif isinstance(message, StationTask):
            self._task = message
            return [self._ev_task(now_s, message.decided_s)]
        elif isinstance(message, ChargerReadings):
            return self._on_readings(message, now_s)
        elif isinstance(message, Plan):
            self._plan = message
            if not self._is_real:  # real bills come from the tariff alone
                self._ledger.set_prices(message)
        elif isinstance(message, VisitReceipt):
            self._ledger.finished.confirm(message.ledger)
        return ()

    def ev_rows(self, message: Message) -> Rows | None:
        return message.bundle.row if isinstance(message, EvOffer) and message.bundle else None

    def on_message_for(self, message: Message, heard: Mask, now_s: float) -> Outputs:
        assert isinstance(message, EvOffer)
        self._heard.hear(message, heard)
        return ()

    def on_wake(self, now_s: float) -> Outputs:
        self.wake_s = next_beat(now_s, self._cycle_s, STATION_PHASE * self._cycle_s)
        capacity = self._add_up(now_s)
        outputs: list[Message | Job] = []
        if capacity is not None:
            outputs.append(
                StationOffer(ttl_s=self._ttl_s, aggregator=self._aggregator, station=self._name, capacity=capacity)
            )
        if abs(now_s - self._tasked_s) > OVERDUE_CYCLES * self._cycle_s:
            # Cut off from above, or just started: its EVs must still hear of it, and of the roll call.
            outputs.append(self._ev_task(now_s))
        if finished := self._ledger.finished.due(now_s):
            outputs.append(Ledger(ttl_s=60, station=self._name, finished=finished))
        if self._store is not None and (finished or now_s >= self._stored_s + STORE_S):
            self._stored_s = now_s
            outputs.append(Job(partial(self._store.save, self._ledger.state()), lambda _outcome, _now_s: ()))
        return outputs

    def on_stop(self, now_s: float) -> Outputs:
        ledger = self._ledger
        if self._store is not None:
            self._store.save(ledger.state())
        return [
            Ledger(
                ttl_s=60,
                station=self._name,
                finished=ledger.finished.all(),
                parked=ledger.parked(),
                final=True,
            )
        ]

    def _on_readings(self, readings: ChargerReadings, now_s: float) -> Outputs:
        self._readings = readings
        if (newcomers := self._roster.newcomers(readings)) is not None:
            self._occupied, self._names = occupied(readings.roster), np.array(readings.roster.ev, dtype=str)
            self._heard.follow_roster(readings.roster.ev, newcomers)
            if self._limit is not None:
                self._limit.follow_roster(readings.roster, newcomers)
        self._ledger.update(readings, newcomers)
        shares = None
        if self._limit is not None:
            shares = self._limit.grant(readings, self._plan.power_for(readings.roster, now_s) if self._plan else None)
        self._misses.update(readings, newcomers is not None)
        return [shares] if shares else ()

    def _add_up(self, now_s: float) -> Capacity | None:
        """Fix the offers that the next task is shared by. None if the chargers have not been heard yet."""
        readings = self._readings
        self._started_s = min(self._started_s, now_s)
        silent = now_s > (readings.expires_s if readings else self._started_s + self._ttl_s)
        correction = self._correction if now_s - self._corrected_s < CORRECTION_SHOWN_S else None
        troubles = ("the chargers are silent",) if silent else (correction, self._misses.text)
        self.alarm = "; ".join(filter(None, (*troubles, self._store.problem if self._store else None))) or None
        if readings is None:
            return None
        holding = self._heard.holding(now_s)
        self._roll_call = tuple(np.flatnonzero(self._occupied & ~holding).tolist())
        active = holding & readings.following & (not silent)
        up, down = self._offers = self._heard.of(active)
        room_up_kw, room_down_kw = _total(up.room_kw), _total(down.room_kw)
        regulation_kw = _total((readings.power_kw - readings.baseline_kw) * active)
        return Capacity(
            **reserve_sums(self._control, readings, self._offers, self._occupied & ~active),
            outlook_kw=self._outlook.look(readings, self._occupied & (not silent)) if self._outlook else None,
            evs=np.count_nonzero(self._occupied),
            power_kw=_total(readings.power_kw),
            baseline_kw=_total(readings.baseline_kw),
            frc_up_kw=max(room_up_kw + regulation_kw, 0.0),
            frc_down_kw=max(room_down_kw - regulation_kw, 0.0),
            room_up_kw=room_up_kw,
            room_down_kw=room_down_kw,
            ev2g_up_kw=_total(up.ev2g_kw),
            ev2g_down_kw=_total(down.ev2g_kw),
        )

    def _ev_task(self, now_s: float, decided_s: float | None = None) -> EvTask:
        self._tasked_s = now_s
        task = self._task if self._task is not None and now_s < self._task.expires_s else None
        task_kw = task.task_kw if task else 0.0
        reserve = self._offers.toward(task_kw)
        ratio = fill_ratio(abs(task_kw), reserve.weight, reserve.room_kw)
        return EvTask(
            curve=task.curve if task else None,
            steady=task.steady if task else None,
            ttl_s=task.remaining_s(now_s) if task else self._ttl_s,
            station=self._name,
            task_kw=task_kw,
            ratio=math.copysign(ratio, task_kw),
            decided_s=decided_s,
            roll_call=self._roll_call,
            parts_kw=self._parts_kw(task_kw, reserve, ratio, now_s),
        )

    def _parts_kw(self, task_kw: float, reserve: Reserve, ratio: float, now_s: float) -> Array | None:
        """Each row's part by the station's rule. None where `ratio` says the same, in one number."""
        readings, rows = self._readings, np.flatnonzero(reserve.room_kw)
        if readings is None or not task_kw or not len(rows):
            return None
        roster, room_kw = readings.roster, reserve.room_kw[rows]
        by_ratio_kw = np.minimum(ratio * reserve.weight[rows], room_kw)
        columns = reserve.ev2g_kw, readings.soc, roster.soc_target, roster.capacity_kwh, roster.departure_s
        evs = Offering(now_s, self._names[rows], room_kw, *(column[rows] for column in columns))
        sizes_kw, correction = self._sharing.sizes_kw(math.copysign(min(abs(task_kw), room_kw.sum()), task_kw), evs)
        if correction:
            self._correction, self._corrected_s = correction, now_s
        if np.abs(sizes_kw - by_ratio_kw).max() < 1e-6:
            return None
        parts_kw = np.zeros(len(reserve.room_kw))
        parts_kw[rows] = np.copysign(sizes_kw, task_kw)
        return parts_kw
