"""A station of real chargers on the plant's topics: a row for each connector."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from gridflock.agent import ForeignMessageError
from gridflock.control.station.connection import used_part
from gridflock.hardware.chargers.charger import Charger, Site
from gridflock.hardware.chargers.connector import Command, Connector
from gridflock.hardware.chargers.curve import PowerCurve
from gridflock.hardware.chargers.visit import Needs, RealVisit
from gridflock.hardware.chargers.writer import Writer
from gridflock.hardware.gateway.cars import RealCars
from gridflock.hardware.gateway.limit import RealLimit, holding_kw
from gridflock.hardware.gateway.roster import RosterMaker
from gridflock.hardware.gateway.state import ConnectorState, StationState
from gridflock.hardware.meters.building import BuildingFeed
from gridflock.messages.chargers import CarReadings, ChargerCommands, ChargerReadings, ChargerShares, Roster
from gridflock.messages.columns import Array
from gridflock.messages.curves import LONGEST_CURVE_S
from gridflock.messages.needs import DriverNeeds
from gridflock.messages.records import Outbox, StationTruth, VisitRecord
from gridflock.plant_side.departures import Departures

log = logging.getLogger(__name__)

_LEFT_S = 60.0


class RealStation:
    def __init__(
        self, name: str, site: Site, chargers: Sequence[Charger], saved: StationState, building: BuildingFeed | None
    ) -> None:
        self.name, self._site, self.chargers = name, site, chargers
        self.building = building
        self.rows: list[tuple[Charger, Writer]] = []
        is_limited = site.scenario.stations[name].is_limited
        self._limit = RealLimit(name, site.scenario, self.rows, building) if is_limited else None
        self._cars = RealCars(site.scenario.control.assumed_taper_soc)
        self.finished: Outbox[VisitRecord] = Outbox()
        self.departures = Departures(_LEFT_S)
        self._requests: dict[str, str | None] = {}
        self._rosters = RosterMaker(site.scenario.control.uses_curves)
        self._last_roster: Roster | None = None
        self._earlier_violations = self._earlier_changes = 0
        for charger in chargers:
            charger.on_connector = partial(self._add_row, charger)
            for number in range(charger.config.connectors):
                charger.connector(number + 1)
        self._saved = saved
        self._restore(saved)

    def begin(self, shift_s: float) -> None:
        """`shift_s` is how much later this run began than the one whose state was saved."""
        for visit in self._saved.finished:
            self.finished.add(visit.shifted(shift_s))
        for visit in self._saved.finished if self._saved.unbilled is None else self._saved.unbilled:
            self.departures.add(visit.shifted(shift_s))
        if not shift_s:
            self._earlier_violations, self._earlier_changes = self._saved.limit_violations, self._saved.setpoint_changes

    def command(self, command: ChargerCommands, now_s: float) -> None:
        lifetime_s, epoch_s = self._site.scenario.control.lifetime_s, self._site.context.epoch_unix_s
        if command.based_on_s > now_s + lifetime_s:
            raise ForeignMessageError("based_on_s: it is based on readings yet to come")
        based_on_s = epoch_s + command.based_on_s
        until_s = min(based_on_s, epoch_s + now_s) + command.ttl_s
        columns = (command.row, command.power_kw, command.baseline_kw, command.fallback_kw)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        for index, (row, power_kw, baseline_kw, fallback_kw) in enumerate(rows):
            charger, writer = self.rows[row]
            visit = writer.connector.visit
            if visit is not None and visit.arrival_s <= based_on_s + 0.001 and until_s > epoch_s + now_s:
                curve = self._curve(command, index, until_s - command.ttl_s) if writer.follows_curves else None
                last_s = max(until_s, curve.until_s) if curve else until_s
                writer.connector.command = Command(power_kw, baseline_kw, fallback_kw, last_s, curve)
                charger.wake()

    def _curve(self, command: ChargerCommands, index: int, from_s: float) -> PowerCurve | None:
        if (curves := command.curves) is None:
            return None
        columns = command.power_kw, curves.up_kw, curves.down_kw, curves.floor_kw, curves.ceiling_kw, curves.holds_s
        power_kw, up_kw, down_kw, floor_kw, ceiling_kw, holds_s = (float(column[index]) for column in columns)
        nominal_hz, until_s = self._site.scenario.grid.nominal_hz, from_s + min(holds_s, LONGEST_CURVE_S)
        curve = PowerCurve.around(power_kw, curves.points, up_kw, down_kw, nominal_hz, until_s)
        return curve.within(floor_kw, ceiling_kw) if up_kw or down_kw else None

    def grant(self, shares: ChargerShares, now_s: float) -> None:
        if len(shares.share_kw) != len(self.rows):
            raise ForeignMessageError("the shares are for another set of chargers")
        if self._limit is not None:
            roster, unix_s = self._roster(), self._site.now_s()
            self._limit.take(shares, roster, self._soc(), self._cars.readings(self.connectors, roster, unix_s), now_s)
            self._share_out(self._limit, roster, now_s, unix_s)

    def set_needs(self, message: DriverNeeds) -> None:
        connector = next((c for c in self.connectors if c.name == message.charger), None)
        if connector is None or connector.visit is None or message.ev not in (None, connector.visit.ev):
            raise ForeignMessageError("there is no such visit")
        if message.request is not None and self._requests.get(connector.name) == message.request:
            return
        self._requests[connector.name] = message.request
        self._rosters.revision += 1  # which is the sender's receipt, even if no value changes
        said = message.model_dump(include={"energy_kwh", "soc_target", "capacity_kwh", "two_way", "charge_now"})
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
        roster, online = self._roster(), [not charger.offline for charger, _ in self.rows]
        self._cars.learn([writer for _, writer in self.rows], online, roster, unix_s)
        cars = self._cars.readings(connectors, roster, unix_s)
        if self._limit is not None:
            self._limit.measure(now_s, unix_s)
            self._share_out(self._limit, roster, now_s, unix_s)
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
            roster=roster,
            power_kw=np.array([c.power_kw for c in connectors]),
            setpoint_kw=np.array([w.in_force_kw(unix_s) if w.connector.visit else 0.0 for _, w in self.rows]),
            baseline_kw=np.array(baselines_kw),
            soc=self._soc(),
            following=np.array(following),
            charged_kwh=np.array([c.visit.charged.kwh if c.visit else 0.0 for c in connectors]),
            discharged_kwh=np.array([c.visit.discharged.kwh if c.visit else 0.0 for c in connectors]),
            left=self.departures.listed(now_s),
            voltage_v=min(voltages_v, default=None),
            notes=notes,
            **self._limit_readings(roster, cars, now_s, unix_s),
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
                share_kw=_held_kw(writer, unix_s),
                visits=writer.connector.visits,
                visit=writer.connector.visit,
            )
            for charger, writer in self.rows
        )
        return StationState(
            connectors=connectors,
            chargers={charger.name: charger.memory for charger in self.chargers},
            finished=self.finished.all(),
            unbilled=tuple(self.departures.unbilled.values()),
            limit_violations=self._violations,
            setpoint_changes=self._changes,
        )

    @property
    def _violations(self) -> int:
        return self._earlier_violations + (self._limit.overloads.count if self._limit else 0)

    @property
    def _changes(self) -> int:
        return self._earlier_changes + sum(writer.changes for _, writer in self.rows)

    def _add_row(self, charger: Charger, writer: Writer) -> None:
        if writer.connector.number > charger.config.connectors:
            log.warning("%s has a connector %d: set its `connectors`", charger.name, writer.connector.number)
        writer.connector.on_leave = partial(self._leave, writer.connector.name)
        if self._limit is not None:
            writer.connector.granted_kw = writer.connector.lasting_kw = 0.0
        self.rows.append((charger, writer))
        self._last_roster = None

    def _restore(self, saved: StationState) -> None:
        by_name, held_kw = {charger.name: charger for charger in self.chargers}, dict[Connector, float]()
        for kept in saved.connectors:
            if (charger := by_name.get(kept.charger)) is not None:
                charger.device, connector = kept.device, charger.connector(kept.number)
                connector.restore(kept.commissioned, kept.visits, kept.visit)
                if kept.commissioned:
                    held_kw[connector] = kept.share_kw
        if self._limit is not None:
            self._limit.restore(held_kw)
            return
        for _, writer in self.rows:
            writer.assume(held_kw.get(writer.connector, writer.connector.granted_kw))

    def _leave(self, charger: str, visit: RealVisit, unix_s: float) -> None:
        record = visit.record(self._site.context.epoch_unix_s, unix_s)
        record = record.model_copy(update={"charger": charger, "label": visit.label or visit.ev})
        self.finished.add(record)
        self.departures.add(record)

    def _share_out(self, limit: RealLimit, roster: Roster, now_s: float, unix_s: float) -> None:
        if self._site.standing_down:
            limit.shares.end_allowance()
        limit.share_out(roster, self._soc(), now_s, unix_s)
        for charger in self.chargers:
            charger.wake()

    def _limit_readings(self, roster: Roster, cars: CarReadings, now_s: float, unix_s: float) -> dict[str, Any]:
        part, limit = used_part(roster), self._limit
        share_kw = np.array([_held_kw(writer, unix_s) for _, writer in self.rows]) * part
        if limit is None:
            return {"share_kw": share_kw, "share_token": np.zeros(len(part), dtype=np.int64), "cars": cars}
        allowing = limit.shares.most_kw(now_s) is not None
        columns = {"share_token": limit.shares.token, "building": limit.building(unix_s), "may_freeze": True}
        if not allowing:
            return columns | {"share_kw": share_kw, "cars": cars}
        return columns | {
            "share_kw": limit.shares.wired_kw * part,
            "most_kw": np.array([c.granted_kw for c in self.connectors]) * part,
            "least_kw": np.array([c.least_kw for c in self.connectors]),
            "cars": cars.model_copy(update={"usable_kw": cars.usable_kw * ~limit.out_of_hand()}),
        }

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
        if (why := connector.why_alone(unix_s)) or connector.visit is None:
            return why
        return connector.why_unproven(unix_s) or writer.fail_safe.note

    def _soc(self) -> Array:
        return np.array([c.visit.soc if c.visit else 0.0 for c in self.connectors])

    def _roster(self) -> Roster:
        self._last_roster = self._rosters.make([writer for _, writer in self.rows], self._site.context)
        return self._last_roster


def _held_kw(writer: Writer, unix_s: float) -> float:
    return max(writer.connector.granted_kw, holding_kw(writer, unix_s))
