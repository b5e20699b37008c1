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
from gridflock.scenario.inputs import Inputs, read_inputs
from gridflock.scenario.model import Scenario
from gridflock.scenario.planning import MAX_STEPS, Planning, Unit
from gridflock.scenario.visits import random_stream
from gridflock.studies.plan.outcome import Day, Outcome, PlannedDay

DAY_S = 86_400.0
MAX_VISIT_STEPS = 20_000_000
"""Visits times steps. A day at this limit takes about 3 GB."""
FORESIGHT_DETAIL = 8.0
"""The yardstick is solved only once, so it can afford a larger program."""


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
    inputs, tariff = read_inputs(scenario), Tariff.read(scenario, planning)
    stays = tuple(stay for station in inputs.stations.values() for stay in station.visits)
    if not stays:
        raise InputError(f"'{scenario.name}' has no visit to plan: give a station hold, charge, groups or visits")
    _check_size(len(stays), steps)

    edges_s = np.minimum(np.arange(steps + 1) * planning.step_s, duration_s)
    hours = np.diff(edges_s) / HOUR_S
    visits = _visits(scenario, inputs).between(0, duration_s)
    demand = Demand.on(edges_s, inputs.load, inputs.wind, inputs.solar)
    limits = (scenario.all_stations[name].limit_kw for name in inputs.stations)
    limit_kw = np.array([math.inf if kw is None else kw for kw in limits])
    fleet_kwh = uncontrolled(Problem(visits, Balance(-demand.net_kw), edges_s, limit_kw)).fleet_kw @ hours
    notes = [*inputs.notes, *(tariff.notes if tariff else ())]
    notes += [f"The fault {fault} has no effect on a plan." for fault in scenario.faults if not _applies(fault)]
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
    return Problem(day.visits, objective, day.edges_s, day.limit_kw, day.planning.headroom)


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
            *(station.charger.max_kw(stay.vehicle_kw), stay.two_way and station.charger.two_way),
            *(station.efficiency, station.charger.loss_kw),
        )
        for index, station in enumerate(inputs.stations.values())
        for stay in station.visits
    ]
    station, arrival_s, departure_s, kwh, soc, target, kw, two_way, efficiency, loss_kw = np.array(rows).T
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
    )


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
