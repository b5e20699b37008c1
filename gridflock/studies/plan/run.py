"""Plans a scenario's day on a rolling horizon, beside uncontrolled charging and perfect foresight."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridflock.agents.planning.outlook import Demand, Tariff
from gridflock.control.planning.forecast import Forecast, announce
from gridflock.control.planning.planner import uncontrolled
from gridflock.control.planning.problem import (
    HOUR_S,
    Balance,
    Claim,
    Floats,
    PlanningError,
    Problem,
    Schedule,
    Solver,
    Visits,
    full_power_efficiency,
)
from gridflock.control.planning.rolling import roll
from gridflock.errors import InputError
from gridflock.messages.faults import Fault
from gridflock.scenario.inputs import Inputs, StationInputs, read_inputs
from gridflock.scenario.model import Scenario
from gridflock.scenario.planning import MAX_STEPS, Planning, Unit
from gridflock.scenario.visits import PlannedVisit, random_stream
from gridflock.studies.plan.outcome import Day, Outcome, PlannedDay

DAY_S = 86_400.0
MAX_VISIT_STEPS = 20_000_000
"""Visits times steps. A day at this limit takes about 3 GB."""
FORESIGHT_DETAIL = 8.0
"""The yardstick is solved only once, so it can afford a larger program."""
TRAITS_NOTE = (
    "A planned day knows each car's phases, power, taper and true departure, and discharges none that tapers. "
    "Sleep, charge limits and wrong SOCs are played only by simulate and run."
)


def read_day(scenario: Scenario) -> Day:
    """The scenario's day, or its `duration_s`, with the defaults of `[planning]` if it has none."""
    planning, duration_s = scenario.planning or Planning(), scenario.duration_s or DAY_S
    scenario = scenario.model_copy(update={"planning": planning, "duration_s": duration_s})
    steps = math.ceil(duration_s / planning.step_s - 1e-9)
    if steps > MAX_STEPS:
        raise InputError(
            f"duration_s is {steps:,} steps of planning.step_s, more than the limit of {MAX_STEPS:,}. "
            "Shorten the one or lengthen the other."
        )
    _check_size(sum(station.headcount for station in scenario.all_stations.values()), steps)
    inputs, tariff = read_inputs(scenario).spelt_out(duration_s), Tariff.read(scenario, planning)
    stays = tuple(stay for station in inputs.stations.values() for stay in station.visits)
    if not stays:
        raise InputError(f"'{scenario.name}' has no visit to plan: give a station hold, charge, groups or visits")
    _check_size(len(stays), steps)

    edges_s = np.minimum(np.arange(steps + 1) * planning.step_s, duration_s)
    hours = np.diff(edges_s) / HOUR_S
    visits = _visits(scenario, inputs).between(0, duration_s)
    demand = Demand.on(edges_s, inputs.load, inputs.wind, inputs.solar)
    limit_kw = np.array([_limit_kw(scenario, name, station) for name, station in inputs.stations.items()])
    fleet_kwh = uncontrolled(Problem(visits, Balance(-demand.net_kw), edges_s, limit_kw)).fleet_kw @ hours
    notes = [*inputs.notes, *(tariff.notes if tariff else ())]
    notes += [f"The fault {fault} has no effect on a plan." for fault in scenario.faults if not _applies(fault)]
    if any(station.has_traits for station in inputs.stations.values()):
        notes.append(TRAITS_NOTE)
    if any(station.building for station in inputs.stations.values()):
        notes.append("A planned day keeps within what a building's worst load leaves of the limit, all day.")
    if scenario.grid.synthetic:
        notes.append("grid.synthetic is a disturbance for regulation, and is left out of a plan.")

    load_kw = demand.load_kw
    if not planning.units:
        units_kw = np.full(steps, (demand.net_kw @ hours + fleet_kwh) / hours.sum())
    else:
        units_kw = np.sum([_output_kw(unit, edges_s) for unit in planning.units.values()], axis=0)
        if planning.scale_load:
            left_kwh = (units_kw + demand.renewable_kw) @ hours - fleet_kwh
            if left_kwh <= 0 or load_kw @ hours <= 0:
                raise InputError(
                    "planning.scale_load needs a load, and planning.units that give more than the EVs take: "
                    f"these leave {left_kwh:,.0f} kWh for a load of {load_kw @ hours:,.0f} kWh"
                )
            notes.append(f"The load is scaled by {left_kwh / (load_kw @ hours):.4g} to balance the energy.")
            load_kw = load_kw * left_kwh / (load_kw @ hours)
    return Day(
        scenario=scenario,
        planning=planning,
        stations=tuple(inputs.stations),
        limit_kw=limit_kw,
        stays=stays,
        visits=visits,
        edges_s=edges_s,
        units_kw=units_kw,
        renewable_kw=demand.renewable_kw,
        load_kw=load_kw + _load_faults_kw(scenario, edges_s),
        cost=tariff.on(edges_s) if tariff else None,
        notes=tuple(notes),
    )


def problem_of(day: Day) -> Problem:
    """The whole day, as perfect foresight sees it."""
    objective = day.cost if day.cost and day.planning.minimises_cost else Balance(day.surplus_kw)
    return Problem(
        day.visits,
        objective,
        day.edges_s,
        day.limit_kw,
        day.planning.headroom,
        least_run_s=day.scenario.control.least_run_s,
    )


def plan_day(day: Day, solve: Solver, on_step: Callable[[int], None] = lambda done: None) -> PlannedDay:
    scenario, planning, truth = day.scenario, day.planning, problem_of(day)
    foreseeable = Demand(day.edges_s, day.load_kw - _load_faults_kw(scenario, day.edges_s), day.renewable_kw)
    expected = foreseeable.forecast(planning, scenario.seed)
    forecast = Forecast(day.units_kw - expected.net_kw, expected.margin_kw(planning), planning.phase_in_steps)
    announcements = announce(
        day.visits,
        day.capacity_kwh,
        random_stream(scenario.seed, "announcements"),
        share=planning.announced,
        time_error_s=planning.arrival_error_s,
        no_shows=planning.no_shows,
        soc_tolerance=planning.soc_tolerance,
    )
    outages = [fault for fault in scenario.faults if fault.kind == "crash" and _applies(fault)]

    def solve_unless_down(problem: Problem) -> Schedule:
        if any(fault.from_s <= problem.edges_s[0] < fault.end_s for fault in outages):
            raise PlanningError("the planner has crashed")
        return solve(problem)

    rolled = roll(
        replace(truth, limit_reserve=planning.limit_reserve),
        forecast,
        announcements,
        planning.horizon_steps,
        all_announce=planning.announced == 1,
        solve=solve_unless_down,
        on_step=on_step,
    )
    try:
        foresight = Outcome(day, solve(replace(truth, detail=FORESIGHT_DETAIL)))
    except PlanningError as error:
        foresight, day = None, replace(day, notes=(*day.notes, f"Perfect foresight is left out: {error}."))
    rolling = Outcome(day, rolled.schedule)
    return PlannedDay(day, rolled, rolling, Outcome(day, uncontrolled(truth)), foresight)


def _check_size(visits: int, steps: int) -> None:
    if visits * steps > MAX_VISIT_STEPS:
        raise InputError(
            f"{visits:,} visits in {steps:,} steps are more than the limit of {MAX_VISIT_STEPS:,} for their "
            "product. Plan fewer stations at a time, or lengthen planning.step_s."
        )


def _visits(scenario: Scenario, inputs: Inputs) -> Visits:
    rows = [
        (
            *(index, stay.arrival_s, stay.departure_s, stay.capacity_kwh, stay.soc_arrival, stay.soc_target),
            *(_most_kw(station, stay), stay.two_way and station.charger.two_way and not _taper(stay), _taper(stay)),
            *(station.efficiency, station.charger.loss_kw, station.charger.gap_kw * _part(station, stay)),
        )
        for index, station in enumerate(inputs.stations.values())
        for stay in station.visits
    ]
    station, arrival_s, departure_s, kwh, soc, target, kw, two_way, taper, efficiency, loss_kw, gap_kw = np.array(
        rows
    ).T
    return Visits(
        station=station.astype(np.intp),
        arrival_s=arrival_s,
        departure_s=departure_s,
        charge_kw=kw,
        discharge_kw=kw * two_way,
        efficiency=full_power_efficiency(efficiency, loss_kw, kw),
        energy_kwh=soc * kwh,
        min_kwh=scenario.vehicles.soc_min * kwh,
        max_kwh=np.maximum(scenario.vehicles.soc_max, target) * kwh,
        target_kwh=target * kwh,
        target_max_kwh=target * kwh,
        asked_kwh=(target - soc) * kwh,
        claim=np.full(len(rows), Claim.PROMISED),
        gap_kw=np.minimum(gap_kw, kw),
        taper_kwh=taper * kwh,
        full_kwh=kwh,
    )


def _part(station: StationInputs, stay: PlannedVisit) -> float:
    """Of its charger's phases, the part that the car uses."""
    one_phase = stay.traits and stay.traits.phases == 1 and station.charger.model == "ac"
    return 1 / station.charger.phases if one_phase else 1.0


def _most_kw(station: StationInputs, stay: PlannedVisit) -> float:
    own_kw = (stay.traits and stay.traits.own_max_kw) or math.inf
    return min(station.charger.max_kw(stay.vehicle_kw) * _part(station, stay), own_kw)


def _taper(stay: PlannedVisit) -> float:
    """The share of the battery in which the car tapers."""
    return 0.0 if stay.traits is None or stay.traits.taper_from_soc is None else 1 - stay.traits.taper_from_soc


def _limit_kw(scenario: Scenario, name: str, inputs: StationInputs) -> float:
    """One limit on the sum that keeps every phase within its own, wherever the one-phase cars are."""
    station = scenario.all_stations[name]
    total_kw, phase_kw = station.limits_kw(scenario.vehicles)
    worst_kw = station.building.worst_phases_kw(inputs.building) if station.building else (0.0,)
    balanced = inputs.charger.wired_phases == 3 and all(_part(inputs, stay) == 1 for stay in inputs.visits)
    return max(min(total_kw - sum(worst_kw), (3 if balanced else 1) * (phase_kw - max(worst_kw))), 0.0)


def _output_kw(unit: Unit, edges_s: Floats) -> Floats:
    on_s = unit.until_s - unit.from_s + DAY_S * (unit.until_s < unit.from_s)
    days, into_s = np.divmod(edges_s - unit.from_s, DAY_S)
    output_kw: Floats = unit.power_kw * np.diff(days * on_s + np.minimum(into_s, on_s)) / np.diff(edges_s)
    return output_kw


def _applies(fault: Fault) -> bool:
    """A day's plan has no messages or meters to spoil: only a load, and one planner for all stations."""
    whole_planner = fault.role in ("operator", "station") and fault.station is None and fault.agent is None
    return fault.kind == "load" or (fault.kind == "crash" and whole_planner)


def _load_faults_kw(scenario: Scenario, edges_s: Floats) -> Floats:
    steps_kw = np.zeros(len(edges_s) - 1)
    for fault in scenario.faults:
        if fault.step_kw:
            steps_kw += fault.step_kw * np.diff(np.clip(edges_s, fault.from_s, fault.end_s)) / np.diff(edges_s)
    return steps_kw
