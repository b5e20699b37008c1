"""Keeps real chargers within their station's limit while shares and allowances move power between them.

Real chargers take a write late or not at all. So one is raised only with what the others are known to have given up,
whatever the station has asked for. All powers here are for a car on all of a charger's phases.
"""

import logging
import math
from collections.abc import Mapping, Sequence

import numpy as np

from gridflock.control.station.connection import Connection, fill_lines, most_within, spread
from gridflock.hardware.chargers.charger import Charger
from gridflock.hardware.chargers.connector import Connector
from gridflock.hardware.chargers.writer import Writer
from gridflock.hardware.gateway.roster import loaded_by
from gridflock.hardware.meters.building import BuildingFeed
from gridflock.messages.chargers import BuildingReading, CarReadings, ChargerShares, Roster
from gridflock.messages.columns import Array, Mask
from gridflock.plant_side.building import ExpectedLoad
from gridflock.plant_side.overload import Overloads
from gridflock.plant_side.shares import HeldShares
from gridflock.scenario.model import Scenario

log = logging.getLogger(__name__)

METER_TOLERANCE = 1.02
"""A measured sum counts as a violation past this multiple of the limit (class A meters are good to 2 %)."""
_EPS = 1e-6


class RealLimit:
    def __init__(
        self, name: str, scenario: Scenario, rows: Sequence[tuple[Charger, Writer]], building: BuildingFeed | None
    ) -> None:
        """`rows` is the station's own list, which may grow."""
        station, control = scenario.stations[name], scenario.control
        self._name, self._rows, self._building, self._cycle_s = name, rows, building, control.cycle_s
        self._connection = Connection(*station.limits_kw(scenario.vehicles))
        response_s = max(charger.response_s for charger in station.chargers.values())
        self.overloads = Overloads(
            METER_TOLERANCE * self._connection.limits_kw + 0.001, control.cycle_s, response_s, bool(building)
        )
        self.shares = HeldShares(control.lifetime_s)
        report_s = min(scenario.vehicles.report_s or control.cycle_s, control.cycle_s)
        worst_kw = building.worst_kw if building else np.zeros(3)
        self._expected = ExpectedLoad(worst_kw, self.overloads.grace_s / report_s)
        self._beside = self._expected.reading(None)
        self._lasting_room_kw = self._connection.room_kw(worst_kw)

    def restore(self, held_kw: Mapping[Connector, float]) -> None:
        """What each held before a restart is its share again, if that still fits. The others divide the rest."""
        connectors = self._connectors
        loads = self._loads([c.config.wired_phases for c in connectors])
        known = np.array([c in held_kw for c in connectors])
        known_kw = np.array([held_kw.get(c, 0.0) for c in connectors])
        fits = bool((loads @ known_kw <= self._lasting_room_kw + _EPS).all())
        rated_kw = self._rated_kw * ~(known & fits)
        self._first_kw = known_kw * fits + self._divide(
            self._lasting_room_kw - loads @ known_kw * fits, loads, rated_kw
        )
        for (_, writer), share_kw in zip(self._rows, self._first_kw.tolist(), strict=True):
            connector = writer.connector
            writer.assume(held_kw.get(connector, share_kw))
            connector.granted_kw = connector.lasting_kw = min(share_kw, held_kw.get(connector, share_kw))

    def take(self, shares: ChargerShares, roster: Roster, soc: Array, cars: CarReadings, now_s: float) -> None:
        """The station keeps the sum within the limit. With real fuses at stake, it is checked again here."""
        self._follow(roster, now_s)
        held, loads = self.shares, self._connection.wired_loads(roster)
        before_kw = held.wired_kw
        held.take(shares, roster, soc, cars, now_s)
        held.wired_kw = _raised(self._lasting_room_kw, loads, np.minimum(held.wired_kw, self._rated_kw), before_kw, 0.0)
        if shares.allowance is not None:
            held.allow(shares.allowance, now_s)

    def measure(self, now_s: float, unix_s: float) -> None:
        """Once for each reading: read the building's meter, and count what is over the limit."""
        connection, connectors = self._connection, self._connectors
        building_kw = self._building.load_kw(now_s) if self._building else np.zeros(3)
        self._beside = self._expected.reading(building_kw)
        beside_kw = connection.on_lines(np.zeros(3) if building_kw is None else building_kw)
        loads = self._loads([c.supply.seen_phases or c.supply.phases for c in connectors])
        chargers_kw = loads @ np.array([0.0 if c.is_quiet(unix_s) else c.power_kw for c in connectors])
        for line in self.overloads.check(chargers_kw, beside_kw, now_s):
            total_kw = (chargers_kw + beside_kw)[line]
            log.warning("%s: %s carries %.1f kW, past the limit", self._name, connection.names[line], total_kw)
        alone_kw, spare_kw = (
            most_within(np.maximum(connection.limits_kw - taken_kw, 0.0), loads).tolist()
            for taken_kw in (beside_kw, beside_kw + chargers_kw)
        )
        for connector, limit_kw, room_kw in zip(connectors, alone_kw, spare_kw, strict=True):
            connector.limit_kw, connector.room_kw = limit_kw, room_kw

    def share_out(self, roster: Roster, soc: Array, now_s: float, unix_s: float) -> None:
        """Lower at once whoever is to have less, and raise the others as far as there is room by now."""
        self._follow(roster, now_s)
        shares, connectors, room_kw = self.shares, self._connectors, self._connection.room_kw(self._beside.now_kw)
        loads, wired = self._connection.car_loads(roster) * shares.part, self._connection.wired_loads(roster)
        # A set-point loads only the phases of this car. A default loads the others too, as it holds for the next.
        others = np.maximum(wired - loads, 0.0)
        held_kw, lasts_kw, fixed = self._bounds(unix_s)
        allowed_kw = shares.most_kw(now_s)
        wanted_kw = np.minimum(shares.wired_kw if allowed_kw is None else allowed_kw, self._rated_kw)

        # The limit outranks the drivers: what a building or a wayward charger takes, those that obey give up.
        free_kw = np.maximum(room_kw - loads @ (held_kw * fixed) - others @ (lasts_kw * fixed), 0.0)
        if (loads @ (wanted_kw * ~fixed) > free_kw + _EPS).any():
            wanted_kw = np.where(fixed, wanted_kw, self._divide(free_kw, loads, wanted_kw * ~fixed))
        both, both_kw = (
            np.vstack([wired, others]),
            np.concatenate([self._lasting_room_kw, free_kw - loads @ (wanted_kw * ~fixed)]),
        )
        lasting_kw = wanted_kw
        if allowed_kw is not None and (both @ wanted_kw > both_kw + _EPS).any():
            lasting_kw = self._divide(np.maximum(both_kw, 0.0), both, wanted_kw)

        granted_kw, kept_kw = np.array([(c.granted_kw, c.lasting_kw) for c in connectors], dtype=float).T
        lasts_kw = np.maximum(lasts_kw, np.minimum(kept_kw, lasting_kw))
        granted_kw = _raised(room_kw - others @ lasts_kw, loads, wanted_kw, granted_kw, held_kw)
        both_kw = np.concatenate([self._lasting_room_kw, room_kw - loads @ np.maximum(granted_kw, held_kw)])
        lasting_kw = _raised(both_kw, both, np.minimum(lasting_kw, granted_kw), kept_kw, lasts_kw)

        least_kw = shares.least_kw(roster, soc, now_s, self._cycle_s)
        waiting = (
            least_kw is not None
            and (
                (least_kw > 0) & (granted_kw * shares.part < roster.gap_kw + _EPS) & (granted_kw < wanted_kw - _EPS)
            ).any()
        )
        must_yield = bool(waiting or (loads @ held_kw > room_kw + _EPS).any())
        for row, (_, writer) in enumerate(self._rows):
            connector = writer.connector
            connector.lasting_kw, connector.must_yield = lasting_kw.item(row), must_yield
            connector.granted_kw = granted_kw.item(row) if writer.expires else connector.lasting_kw
            connector.least_kw = 0.0 if least_kw is None else min(least_kw.item(row), connector.top_kw)

    def building(self, unix_s: float) -> BuildingReading | None:
        held_kw, _, fixed = self._bounds(unix_s)
        if not fixed.any():
            return self._beside if self._building else None
        loads = self._loads([c.config.wired_phases for c in self._connectors], Connection(math.inf, 1.0))
        return self._beside.model_copy(update={"held_kw": tuple((loads @ (held_kw * fixed)).tolist())})

    def out_of_hand(self) -> Mask:
        return np.array([bool(c.offline) or w.unbounded or w.connector.obedience.overdraws for c, w in self._rows])

    @property
    def _connectors(self) -> list[Connector]:
        return [writer.connector for _, writer in self._rows]

    @property
    def _rated_kw(self) -> Array:
        return np.array([c.config.max_kw for c in self._connectors], dtype=float)

    def _follow(self, roster: Roster, now_s: float) -> None:
        first = not len(self.shares.part)
        self.shares.follow_roster(roster, now_s)
        if first:
            self.shares.wired_kw[: len(self._first_kw)] = self._first_kw

    def _loads(self, phases: Sequence[int], connection: Connection | None = None) -> Array:
        loaded = [loaded_by(connector, count) for connector, count in zip(self._connectors, phases, strict=True)]
        return (connection or self._connection).loads(np.array(phases), np.array(loaded))

    def _bounds(self, unix_s: float) -> tuple[Array, Array, Mask]:
        held_kw, lasts_kw = np.array(
            [(holding_kw(w, unix_s), w.lasting_bound_kw) for _, w in self._rows], dtype=float
        ).T
        return held_kw, lasts_kw, self.out_of_hand()

    def _divide(self, room_kw: Array, loads: Array, most_kw: Array) -> Array:
        """Whole gaps first, to those that must charge and then to those with a car. The rest in proportion."""
        connectors = self._connectors
        order = sorted(
            range(len(connectors)), key=lambda row: (not connectors[row].least_kw, not connectors[row].visit)
        )
        gap_kw = np.array([c.wired.gap_kw for c in connectors])
        return spread(room_kw, loads, 0 * most_kw, gap_kw, most_kw, np.array(order))


def holding_kw(writer: Writer, unix_s: float) -> float:
    """The most that a charger may be drawing: by any write that it may hold, or by its meter if it does not obey."""
    connector = writer.connector
    overdrawn_kw = abs(connector.power_kw) / connector.supply.part if connector.obedience.overdraws else 0.0
    return max(writer.bound_kw(unix_s), overdrawn_kw)


def _raised(room_kw: Array, loads: Array, wanted_kw: Array, granted_kw: Array, held_kw: Array | float) -> Array:
    """From `granted_kw` towards `wanted_kw`, as far as there is room beside what each may still hold."""
    bound_kw = np.maximum(np.minimum(granted_kw, wanted_kw), held_kw)
    raise_kw = np.maximum(wanted_kw - bound_kw, 0.0)
    return np.minimum(wanted_kw, bound_kw) + fill_lines(room_kw - loads @ bound_kw + 1e-9, loads, raise_kw, raise_kw)
