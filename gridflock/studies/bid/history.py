"""The visits that the bids rest on: the stations' logs, and the ledger of the real stations. Times are Unix times."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from gridflock.datafiles.table.file import Table
from gridflock.datafiles.visits.columns import choose_visit_columns
from gridflock.datafiles.visits.log import VisitLog, WholeLog, read_whole_log
from gridflock.datafiles.wording import naming, some
from gridflock.errors import InputError
from gridflock.messages.chargers import Roster
from gridflock.messages.columns import Array
from gridflock.recording.store import Store
from gridflock.runtime.state import ledger_file
from gridflock.scenario.cars import Traits
from gridflock.scenario.fleet import Station
from gridflock.scenario.inputs import read_building
from gridflock.scenario.model import Scenario
from gridflock.scenario.visits import PlannedVisit, efficiency_at_full_power, logged_visits

_OF_VISITS = ("arrival_s", "departure_s", "soc_arrival", "soc_target", "capacity_kwh")


@dataclass(frozen=True, eq=False)
class CarPark:
    name: str
    cars: Roster
    """A row for each visit."""
    limit_kw: float
    """What the connection leaves for all its chargers together, beside the building's worst load."""
    newcomer_load: float
    copies: int
    chargers: int | None
    """Where they are known."""
    open_s: Array | None
    """The arrivals of its log's rows without a departure. None for a ledger, which lists only finished visits."""


@dataclass(eq=False)
class History:
    zone: ZoneInfo
    parks: list[CarPark] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def span_s(self) -> tuple[float, float]:
        """From the first departure to the last. A log knows a visit only once it has ended."""
        ends_s = np.concatenate([park.cars.departure_s for park in self.parks])
        return float(ends_s.min()), float(ends_s.max())


def read_history(scenario: Scenario, ledger: Path | None) -> History:
    """Raises `InputError`."""
    stations = scenario.stations
    logged = {name: station for name, station in stations.items() if station.visits}
    real = {name: station for name, station in stations.items() if station.chargers or (ledger and not station.visits)}
    if not logged and not real:
        raise InputError(
            f"{scenario.name}: bids need a history. Give a station a log of visits, as in [stations.NAME.visits], or "
            "use a real site with its ledger. To try it on made-up data, run: gridflock bid garages"
        )
    named = next((s.visits.zone for s in logged.values() if s.visits and s.visits.zone), None)
    zone = scenario.zone or named or (scenario.zone_name if scenario.has_hardware else None)
    history = History(ZoneInfo(zone or "UTC"))
    for name, station in logged.items():
        log = _read_log(name, station, zone, history.notes)
        if zone is None and log.timeline.zone in available_timezones():
            history.zone = ZoneInfo(zone := log.timeline.zone or "")
        history.parks.append(_park(name, scenario, _simulated(name, scenario, log.visits), log.open_s, history.notes))
    if zone is None:
        history.notes.append('No time zone is given, so days are those of UTC. Set zone, such as zone = "Europe/Oslo".')
    for name, station in real.items():
        if rows := _ledger_rows(ledger or ledger_file(scenario.site), name):
            columns = _real(name, scenario, rows) if station.chargers else _simulated(name, scenario, _as_log(rows))
            history.parks.append(_park(name, scenario, columns, None, history.notes))
        else:
            history.notes.append(f"The ledger has no visit at the station {name}.")
    if not history.parks:
        raise InputError(f"{ledger or ledger_file(scenario.site)}: has no visit at {some(list(real))}")
    if drawn := [name for name, station in stations.items() if station.headcount]:
        history.notes.append(f"Only logged visits count, so the drawn cars of {some(drawn)} are left out.")
    if scenario.vehicles.traits != Traits() or scenario.vehicles.mix or "policy" in " ".join(scenario.own_classes):
        history.notes.append("The cars are taken to be ideal: their traits and policies are left out of the capacity.")
    return history


def _read_log(name: str, station: Station, zone: str | None, notes: list[str]) -> WholeLog:
    assert station.visits is not None
    source = station.visits.model_copy(update={"zone": station.visits.zone or zone})
    try:
        with naming(source.file):
            table = Table(source)
            whole = read_whole_log(table, source, choose_visit_columns(table, source))
            if whole.timeline.kind != "dated":
                raise InputError("has no dates, and bids need them.")
    except InputError as error:
        raise InputError(f"[stations.{name}.visits] {error}") from error
    notes += [f"{source.file.name}: {note}" for note in table.notes]
    return whole


def _ledger_rows(path: Path, station: str) -> list[dict[str, Any]]:
    if not path.is_file():
        raise InputError(f"there is no ledger at {path}. Set GRIDFLOCK_STATE as the site has it, or give --ledger FILE")
    return Store(path).visits("", "~", station, None)


def _as_log(rows: list[dict[str, Any]]) -> VisitLog:
    """A SOC that was only estimated is left out."""
    times_s = ([datetime.fromisoformat(row[key]).timestamp() for row in rows] for key in ("arrival", "departure"))
    energy_kwh = [max(row["charged_kwh"] - row["discharged_kwh"], 0.0) for row in rows]
    socs = ([None if row["estimated"] else row[key] for row in rows] for key in ("soc_arrival", "soc_departure"))
    columns = (np.array(column, dtype=float) for column in (*times_s, energy_kwh, *socs, [None] * len(rows)))
    arrival_s, departure_s, kwh, soc_arrival, soc_departure, capacity_kwh = columns
    return VisitLog(np.arange(len(rows)), arrival_s, departure_s, kwh, soc_arrival, soc_departure, capacity_kwh)


def _columns(visits: list[PlannedVisit]) -> dict[str, Any]:
    return {key: np.array([getattr(visit, key) for visit in visits]) for key in (*_OF_VISITS, "two_way")}


def _simulated(name: str, scenario: Scenario, log: VisitLog) -> dict[str, Any]:
    station, vehicles = scenario.stations[name], scenario.vehicles
    model = station.charger or vehicles.charger
    columns = _columns(list(logged_visits(name, station, vehicles, log, efficiency_at_full_power(station, vehicles))))
    return columns | {
        "two_way": columns["two_way"] & model.two_way,
        "max_kw": model.max_kw(station.max_kw or vehicles.max_kw),
        "efficiency": model.efficiency or vehicles.efficiency,
        "delay_s": float(np.max(model.delay_s)),
        **{"gap_kw": model.gap_kw, "step_kw": model.resolution_kw, "loss_kw": model.loss_kw, "idle_kw": model.idle_kw},
    }


def _real(name: str, scenario: Scenario, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """A car counts as two-way if its charger's drivers all consent, or if it did discharge."""
    station, vehicles, chargers = scenario.stations[name], scenario.vehicles, scenario.stations[name].chargers
    weakest = min(chargers.values(), key=lambda charger: charger.max_kw)
    used = [chargers.get(key := row["charger"] or "") or chargers.get(key.rpartition("/")[0], weakest) for row in rows]
    log = _as_log(rows)
    log.capacity_kwh[:] = [charger.capacity_kwh for charger in used]
    two_way = np.array(
        [c.two_way or (c.two_way is None and r["discharged_kwh"] > 0.01) for c, r in zip(used, rows, strict=True)]
    )
    stepped = np.array([charger.is_ac for charger in used]) & ~two_way
    return _columns(list(logged_visits(name, station, vehicles, log, vehicles.efficiency))) | {
        "two_way": two_way,
        "max_kw": np.array([charger.max_kw for charger in used], dtype=float),
        "gap_kw": stepped * np.array([charger.min_a * charger.kw_per_a for charger in used]),
        "step_kw": stepped * np.array([charger.step_a * charger.kw_per_a for charger in used]),
        "delay_s": np.array([(c.lifetime_s or scenario.control.lifetime_s) + c.response_s for c in used]),
        **{"efficiency": vehicles.efficiency, "loss_kw": 0.0, "idle_kw": 0.0},
    }


def _park(name: str, scenario: Scenario, columns: dict[str, Any], open_s: Array | None, notes: list[str]) -> CarPark:
    station, vehicles, count = scenario.stations[name], scenario.vehicles, len(columns["arrival_s"])
    columns |= {
        "hold": False,
        "soc_min": vehicles.soc_min,
        "soc_max": np.maximum(columns["soc_target"], vehicles.soc_max),
    }
    columns = {key: np.broadcast_to(value, count) for key, value in columns.items()}
    cars = Roster.model_construct(None, **columns)
    chargers = len(station.connector_names) or None
    return CarPark(
        name, cars, _limit_kw(name, scenario, notes), station.expected_load(True), station.copies, chargers, open_s
    )


def _limit_kw(name: str, scenario: Scenario, notes: list[str]) -> float:
    """One-phase chargers whose wiring is not spread evenly over the phases count as all on one."""
    station = scenario.stations[name]
    building_kw: tuple[float, ...] = (0.0,)
    if not station.is_limited:
        return math.inf
    if station.building:
        whole = scenario.model_copy(update={"duration_s": None})
        building_kw = station.building.worst_phases_kw(read_building(name, station, whole, notes))
    total_kw, phase_kw = station.limits_kw(scenario.vehicles)
    wired = [c.wired_phases if c.is_ac else 3 for c in station.chargers.values()]
    is_spread = isinstance(station.wiring, tuple) and sorted(station.wiring) == ["L1", "L2", "L3"]
    phases = 3 if is_spread else min(wired or [(station.charger or scenario.vehicles.charger).wired_phases])
    return max(min(total_kw - sum(building_kw), phases * (phase_kw - max(building_kw))), 0.0)
