"""A station of real chargers on the plant's topics: a row for each connector."""

import logging
from collections import deque
from collections.abc import Sequence
from functools import partial

import numpy as np

from gridflock.agent import ForeignMessageError
from gridflock.control.station.limit_split import KEPT_MARGIN, promised_kw
from gridflock.hardware.chargers.charger import Charger, Site
from gridflock.hardware.chargers.connector import Command, Connector
from gridflock.hardware.chargers.visit import Needs, RealVisit
from gridflock.hardware.chargers.writer import Writer
from gridflock.hardware.gateway.divide import divide
from gridflock.hardware.gateway.roster import RosterMaker
from gridflock.hardware.gateway.state import ConnectorState, StationState
from gridflock.messages.chargers import ChargerCommands, ChargerReadings, ChargerShares, Roster
from gridflock.messages.columns import MAX_ROWS, Array
from gridflock.messages.needs import DriverNeeds
from gridflock.messages.records import Outbox, StationTruth, VisitRecord

log = logging.getLogger(__name__)

METER_TOLERANCE = 1.02
"""A measured sum counts as a violation past this multiple of the limit (class A meters are good to 2 %)."""
_LEFT_S = 60.0


class RealStation:
    def __init__(self, name: str, site: Site, chargers: Sequence[Charger], saved: StationState) -> None:
        self.name, self._site, self.chargers = name, site, chargers
        self._limit_kw = site.scenario.stations[name].limit_kw
        self.rows: list[tuple[Charger, Writer]] = []
        self.finished: Outbox[VisitRecord] = Outbox()
        self._left: deque[VisitRecord] = deque(maxlen=MAX_ROWS)
        self._tokens: list[int] = []
        self._requests: dict[str, str | None] = {}
        self._rosters = RosterMaker()
        self._last_roster: Roster | None = None
        self._violations = self._earlier_changes = 0
        self._over_limit = False
        for charger in chargers:
            charger.on_connector = partial(self._add_row, charger)
            for number in range(charger.config.connectors):
                charger.connector(number + 1)
        self._saved = saved
        self._restore(saved)

    def begin(self, shift_s: float) -> None:
        """`shift_s` is how much later this run began than the one whose state was saved."""
        for visit in self._saved.finished:
            times = {"arrival_s": visit.arrival_s, "departure_s": visit.departure_s or 0.0}
            self._finish(visit.model_copy(update={key: round(time_s - shift_s, 3) for key, time_s in times.items()}))
        if not shift_s:
            self._violations, self._earlier_changes = self._saved.limit_violations, self._saved.setpoint_changes

    def command(self, command: ChargerCommands, now_s: float) -> None:
        lifetime_s, epoch_s = self._site.scenario.control.lifetime_s, self._site.context.epoch_unix_s
        if command.based_on_s > now_s + lifetime_s:
            raise ForeignMessageError("based_on_s: it is based on readings yet to come")
        based_on_s = epoch_s + command.based_on_s
        until_s = min(based_on_s, epoch_s + now_s) + command.ttl_s
        columns = (command.row, command.power_kw, command.baseline_kw, command.fallback_kw)
        for row, power_kw, baseline_kw, fallback_kw in zip(*(column.tolist() for column in columns), strict=True):
            charger, writer = self.rows[row]
            visit = writer.connector.visit
            if visit is not None and visit.arrival_s <= based_on_s + 0.001 and until_s > epoch_s + now_s:
                writer.connector.command = Command(power_kw, baseline_kw, fallback_kw, until_s)
                charger.wake()

    def grant(self, shares: ChargerShares, now_s: float) -> None:
        if len(shares.share_kw) != len(self.rows):
            raise ForeignMessageError("the shares are for another set of chargers")
        if self._limit_kw is None:
            return
        needed_kw = promised_kw(self._roster(), self._soc(), now_s, KEPT_MARGIN).tolist()
        unix_s = self._site.now_s()
        room_kw = self._limit_kw - sum(self._share_kw(writer, unix_s) for _, writer in self.rows)
        for row, (charger, writer) in enumerate(self.rows):
            if shares.replaces[row] != self._tokens[row]:
                continue
            connector, held_kw = writer.connector, self._share_kw(writer, unix_s)
            # A car on one phase keeps the least current on all, or the default for the next would be zero.
            kept_kw = max(needed_kw[row], connector.wired.gap_kw if connector.supply.part < 1 else 0.0)
            offered_kw = max(float(shares.share_kw[row]), min(connector.granted_kw, kept_kw))
            # The station keeps the sum within the limit. With real fuses at stake, it is checked again here.
            connector.granted_kw = min(offered_kw, held_kw + max(room_kw, 0.0), connector.config.max_kw)
            room_kw -= max(connector.granted_kw - held_kw, 0.0)
            self._tokens[row] = shares.token
            charger.wake()
        self._make_room(unix_s)

    def set_needs(self, message: DriverNeeds) -> None:
        connector = next((c for c in self.connectors if c.name == message.charger), None)
        if connector is None or connector.visit is None or message.ev not in (None, connector.visit.ev):
            raise ForeignMessageError("there is no such visit")
        if message.request is not None and self._requests.get(connector.name) == message.request:
            return
        self._requests[connector.name] = message.request
        self._rosters.revision += 1  # which is the sender's receipt, even if no value changes
        said = message.model_dump(include={"energy_kwh", "soc_target", "capacity_kwh", "two_way"})
        if message.departure_s is not None:
            said["departure_s"] = min(max(self._site.context.epoch_unix_s + message.departure_s, 1.0), 1e11)
        connector.visit.hear_driver(Needs(**said))
        if message.soc is not None:
            connector.visit.hear_soc(message.soc, from_driver=True)

    @property
    def connectors(self) -> list[Connector]:
        return [writer.connector for _, writer in self.rows]

    @property
    def last_roster(self) -> Roster:
        return self._last_roster or self._roster()

    def readings(self, now_s: float) -> ChargerReadings:
        unix_s, connectors = self._site.context.epoch_unix_s + now_s, self.connectors
        for connector in connectors:
            connector.advance(unix_s)
        self._make_room(unix_s)
        self._judge_limit(unix_s)
        while self._left and (self._left[0].departure_s or 0.0) < now_s - _LEFT_S:
            self._left.popleft()
        notes = {row: note[:500] for row in range(len(self.rows)) if (note := self._note(row, unix_s))}
        following = [c.visit is not None and row not in notes for row, c in enumerate(connectors)]
        baselines_kw = [
            c.command.baseline_kw if c.command and counts else c.power_kw
            for c, counts in zip(connectors, following, strict=True)
        ]
        voltages_v = [c.supply.voltage_v for c in connectors if c.supply.voltage_v and not c.is_quiet(unix_s)]
        return ChargerReadings(
            ttl_s=self._site.scenario.control.lifetime_s,
            station=self.name,
            time_s=now_s,
            roster=self._roster(),
            power_kw=np.array([c.power_kw for c in connectors]),
            setpoint_kw=np.array([w.in_force_kw(unix_s) if w.connector.visit else 0.0 for _, w in self.rows]),
            baseline_kw=np.array(baselines_kw),
            soc=self._soc(),
            following=np.array(following),
            share_kw=np.array([self._share_kw(writer, unix_s) for _, writer in self.rows]),
            share_token=np.array(self._tokens, dtype=np.int64),
            charged_kwh=np.array([c.visit.charged.kwh if c.visit else 0.0 for c in connectors]),
            discharged_kwh=np.array([c.visit.discharged.kwh if c.visit else 0.0 for c in connectors]),
            left=tuple(self._left),
            voltage_v=min(voltages_v, default=None),
            notes=notes,
        )

    def truth(self, finished: tuple[VisitRecord, ...], final: bool) -> StationTruth:
        epoch_s = self._site.context.epoch_unix_s
        return StationTruth(
            ttl_s=86_400,
            station=self.name,
            finished=finished,
            parked=tuple(c.visit.record(epoch_s) for c in self.connectors if c.visit),
            limit_violations=self._violations,
            setpoint_changes=self._changes,
            final=final,
        )

    def state(self) -> StationState:
        unix_s = self._site.now_s()
        connectors = tuple(
            ConnectorState(
                charger=charger.name,
                device=charger.device,
                number=writer.connector.number,
                commissioned=writer.connector.commissioned,
                share_kw=self._share_kw(writer, unix_s),
                visits=writer.connector.visits,
                visit=writer.connector.visit,
            )
            for charger, writer in self.rows
        )
        return StationState(
            connectors=connectors,
            finished=self.finished.all(),
            limit_violations=self._violations,
            setpoint_changes=self._changes,
        )

    @property
    def _changes(self) -> int:
        return self._earlier_changes + sum(writer.changes for _, writer in self.rows)

    def _add_row(self, charger: Charger, writer: Writer) -> None:
        if writer.connector.number > charger.config.connectors:
            log.warning("%s has a connector %d: set its `connectors`", charger.name, writer.connector.number)
        writer.connector.on_leave = self._leave
        if self._limit_kw is not None:
            writer.connector.granted_kw, writer.connector.limit_kw = 0.0, self._limit_kw
        self.rows.append((charger, writer))
        self._tokens.append(0)
        self._last_roster = None

    def _restore(self, saved: StationState) -> None:
        by_name, held_kw = {charger.name: charger for charger in self.chargers}, dict[Connector, float]()
        for kept in saved.connectors:
            if (charger := by_name.get(kept.charger)) is not None:
                charger.device, connector = kept.device, charger.connector(kept.number)
                connector.restore(kept.commissioned, kept.visits, kept.visit)
                if kept.commissioned:
                    held_kw[connector] = kept.share_kw
        connectors = self.connectors
        if self._limit_kw is not None:
            known = held_kw if sum(held_kw.values()) <= self._limit_kw + 1e-6 else {}
            for connector, share_kw in known.items():
                connector.granted_kw = share_kw
            others = [connector for connector in connectors if connector not in known]
            divide(self._limit_kw - sum(known.values()), others, [c.config.max_kw for c in others])
        for _, writer in self.rows:
            writer.assume(held_kw.get(writer.connector, writer.connector.granted_kw))

    def _leave(self, visit: RealVisit, unix_s: float) -> None:
        self._finish(visit.record(self._site.context.epoch_unix_s, unix_s))

    def _finish(self, record: VisitRecord) -> None:
        self.finished.add(record)
        self._left.append(record)

    def _share_kw(self, writer: Writer, unix_s: float) -> float:
        connector = writer.connector
        overdrawn_kw = abs(connector.power_kw) if connector.obedience.overdraws else 0.0
        return max(connector.granted_kw, writer.bound_kw(unix_s), overdrawn_kw)

    def _make_room(self, unix_s: float) -> None:
        """The limit outranks the drivers: what a charger takes beyond its share, those that obey give up."""
        if self._limit_kw is None:
            return
        rogues = [w for _, w in self.rows if w.unbounded or w.connector.obedience.overdraws]
        if not rogues:
            return
        fixed = [w for charger, w in self.rows if charger.offline or w in rogues]
        others = [w.connector for _, w in self.rows if w not in fixed]
        room_kw = self._limit_kw - sum(self._share_kw(writer, unix_s) for writer in fixed)
        if sum(connector.granted_kw for connector in others) > room_kw + 1e-6:
            others.sort(key=lambda connector: connector.visit is None)
            divide(max(room_kw, 0.0), others, [connector.granted_kw for connector in others])

    def _judge_limit(self, unix_s: float) -> None:
        total_kw = sum(c.power_kw for c in self.connectors if not c.is_quiet(unix_s))
        over_limit = self._limit_kw is not None and abs(total_kw) > METER_TOLERANCE * self._limit_kw + 0.001
        if over_limit and not self._over_limit:
            self._violations += 1
            log.warning("%s: its chargers measure %.1f kW, past the limit", self.name, total_kw)
        self._over_limit = over_limit
        for connector in self.connectors:
            connector.room_kw = max(connector.limit_kw - total_kw, 0.0)

    def _note(self, row: int, unix_s: float) -> str | None:
        """Why a row is out of the reserve, or would be with a car."""
        charger, writer = self.rows[row]
        connector = writer.connector
        if charger.offline:
            return charger.offline
        if self._site.scenario.gateway.dry_run:
            wish = f": it would be asked for {connector.command.power_kw:.1f} kW" if connector.command else ""
            return connector.fault or f"dry run{wish}"
        if self._site.standing_down:
            return "the fleet is standing down"
        if writer.failure or writer.default_kw is None:
            return writer.failure or "its safe default is not in place yet"
        return connector.why_alone(unix_s) or (connector.why_unproven(unix_s) if connector.visit else None)

    def _soc(self) -> Array:
        return np.array([c.visit.soc if c.visit else 0.0 for c in self.connectors])

    def _roster(self) -> Roster:
        self._last_roster = self._rosters.make([writer for _, writer in self.rows], self._site.context)
        return self._last_roster
