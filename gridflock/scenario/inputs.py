"""Reads the files that a scenario names and draws its visits, so that bad input shows before a run starts."""

from dataclasses import dataclass, replace
from itertools import accumulate
from operator import attrgetter

import numpy as np

from gridflock.datafiles.limits import VISITS
from gridflock.datafiles.series.model import Series
from gridflock.datafiles.series.placing import read_series
from gridflock.datafiles.sources import SeriesSource
from gridflock.datafiles.units import Quantity
from gridflock.datafiles.visits.log import read_visits
from gridflock.errors import InputError
from gridflock.scenario import wind_day
from gridflock.scenario.chargers import ChargerModel
from gridflock.scenario.fleet import Station
from gridflock.scenario.idle_keys import idle_keys
from gridflock.scenario.model import MAX_DURATION_S, Scenario
from gridflock.scenario.visits import (
    PlannedVisit,
    drawn_visits,
    efficiency_at_full_power,
    from_the_start,
    logged_visits,
    with_traits,
)


@dataclass(frozen=True)
class StationInputs:
    """A simulated station."""

    charger: ChargerModel
    efficiency: float
    visits: tuple[PlannedVisit, ...]
    """Those that overlap the run, in order of arrival. Of a car with a habit, only the first."""
    building: Series | None = None

    @property
    def has_traits(self) -> bool:
        """Whether its cars may be other than the papers' ideal ones."""
        return any(visit.traits for visit in self.visits)

    @property
    def chargers(self) -> int:
        """As many as it ever has EVs at once."""
        moves = sorted(move for visit in self.visits for move in ((visit.arrival_s, 1), (visit.frees_charger_s, -1)))
        return max(accumulate(step for _, step in moves), default=0)


@dataclass(frozen=True)
class Inputs:
    """What the plant plays back."""

    load: Series | None
    wind: Series | None
    solar: Series | None
    frequency: Series | None
    voltage: Series | None
    stations: dict[str, StationInputs]
    notes: tuple[str, ...]
    """For the user: rows that were skipped and why, gaps that were bridged."""
    neighbour_load: Series | None = None

    def spelt_out(self, end_s: float) -> "Inputs":
        """With every visit that cars with a habit begin before `end_s`. Raises `InputError` if they are too many."""
        habits = (visit.habit for station in self.stations.values() for visit in station.visits if visit.habit)
        if (count := sum(end_s / habit.every_s for habit in habits)) > VISITS:
            raise InputError(f"every_s makes {count:,.0f} visits, which is more than the limit of {VISITS:,}")
        stations = {}
        for name, station in self.stations.items():
            visits = (each for visit in station.visits for each in visit.all_before(end_s))
            stations[name] = replace(station, visits=tuple(sorted(visits, key=lambda visit: visit.arrival_s)))
        return replace(self, stations=stations)


def read_inputs(scenario: Scenario) -> Inputs:
    notes = [*scenario._notes, *idle_keys(scenario)]

    def series(key: str, quantity: Quantity) -> Series | None:
        if scenario.grid.model == "meter" and quantity == "power":  # a forecast, which the planner reads by its dates
            return None
        found = read_named_series(f"grid.{key}", attrgetter(key)(scenario.grid), quantity, scenario)
        notes.extend(found.notes if found else ())
        return found

    made_s = (scenario.duration_s or MAX_DURATION_S) if scenario.grid.wind_day else None
    return Inputs(
        load=series("load", "power") or (wind_day.load(made_s, scenario.seed) if made_s else None),
        wind=series("wind", "power") or (wind_day.wind(made_s, scenario.seed) if made_s else None),
        solar=series("solar", "power"),
        frequency=series("frequency", "frequency"),
        voltage=series("voltage", "voltage"),
        neighbour_load=series("neighbour.load", "power"),
        stations={
            name: _station(name, scenario, notes)
            for name, station in scenario.all_stations.items()
            if not station.chargers
        },
        notes=tuple(dict.fromkeys(notes)),
    )


def read_named_series(
    key: str, source: SeriesSource | None, quantity: Quantity, scenario: Scenario, missing: float | None = None
) -> Series | None:
    """The series of the scenario's table `key`, which an error then names."""
    if source and quantity == "frequency" and source.nominal_hz is None:
        source = source.model_copy(update={"nominal_hz": scenario.grid.nominal_hz})
    try:
        return read_series(source, quantity, scenario.duration_s, missing) if source else None
    except InputError as error:
        raise InputError(f"[{key}] {error}") from error


def _station(name: str, scenario: Scenario, notes: list[str]) -> StationInputs:
    station, vehicles = scenario.all_stations[name], scenario.vehicles
    charger = station.charger or vehicles.charger
    efficiency = charger.efficiency or vehicles.efficiency
    visits = list(drawn_visits(name, station, vehicles, scenario.seed))
    visits += wind_day.commuter_visits(name, station, vehicles, scenario.seed)
    if station.visits:
        try:
            log = read_visits(station.visits, scenario.duration_s)
        except InputError as error:
            raise InputError(f"[stations.{name}.visits] {error}") from error
        notes.extend(log.notes)
        logged = list(logged_visits(name, station, vehicles, log, efficiency_at_full_power(station, vehicles)))
        assumed_kwh = station.capacity_kwh or vehicles.capacity_kwh
        stated_kwh = (kwh if kwh > 0 else assumed_kwh for kwh in log.capacity_kwh.tolist())
        if refitted := sum(
            abs(visit.capacity_kwh / kwh - 1) > 1e-6 for visit, kwh in zip(logged, stated_kwh, strict=True)
        ):
            notes.append(
                f"{station.visits.file.name}: in {refitted:,} of {len(logged):,} visits the battery's size was fitted "
                "to the logged energy, so that all of it is asked for."
            )
        visits += logged
    end_s = scenario.duration_s or float("inf")
    during = [
        from_the_start(visit, charger.max_kw(visit.vehicle_kw) * efficiency)
        for visit in with_traits(name, visits, vehicles, scenario.seed)
        if visit.frees_charger_s > 0 and visit.arrival_s < end_s
    ]
    in_order = tuple(sorted(during, key=lambda visit: visit.arrival_s))
    return StationInputs(charger, efficiency, in_order, read_building(name, station, scenario, notes))


def read_building(name: str, station: Station, scenario: Scenario, notes: list[str]) -> Series | None:
    if (building := station.building) is None or building.meter:
        return None
    if building.steps:
        time_s, load_kw = np.array([(building.steps[0][0] - 1, 0.0), *building.steps]).T
        return Series(time_s, load_kw, stepwise=True)
    series = read_named_series(f"stations.{name}.building", building, "power", scenario)
    notes.extend(series.notes if series else ())
    return series
