"""What holds for every fleet, solved visit by visit and in pools."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from gridflock.control.planning.planner import baseline, plan, uncontrolled
from gridflock.control.planning.problem import Balance
from tests.control.planning.fleets import HOUR, check_limits, random_problem

seeds = given(st.integers(0, 2**32))
quick = settings(derandomize=True, deadline=None, max_examples=25, database=None)
exact_and_pooled = pytest.mark.parametrize("detail", [100, 0.001], ids=["exact", "pooled"])


def deliverable_kwh(visits, edges_s, limit_kw):
    """The most grid energy that charging alone can put towards these visits' targets, by another solver."""
    hours = visits.hours(edges_s)
    steps, count = hours.shape
    need = np.maximum(np.minimum(visits.target_kwh, visits.max_kwh) - visits.energy_kwh, 0) / visits.efficiency
    rows = np.vstack([np.kron(np.eye(steps), np.ones(count)), np.tile(np.eye(count), steps) * hours.ravel()])
    most = np.append(np.full(steps, min(limit_kw, 1e6)), need)
    bounds = [(0, kw) for kw in np.tile(visits.charge_kw, steps)]
    return -linprog(-hours.ravel(), rows, most, bounds=bounds).fun, need


@exact_and_pooled
@quick
@seeds
def test_a_plan_keeps_every_limit_and_delivers_all_that_can_be_delivered(detail, seed):
    problem = random_problem(seed)
    schedule = plan(replace(problem, detail=detail))
    energy = check_limits(problem, schedule)
    visits = problem.visits.between(0, problem.edges_s[-1])
    lacks = np.maximum(visits.target_kwh - energy, 0)
    assert schedule.short_kwh == pytest.approx(lacks, abs=1.1e-3)
    assert (energy >= np.minimum(visits.target_kwh, visits.energy_kwh) - 1e-4).all()
    for station in np.unique(visits.station):
        here = visits.station == station
        most, need = deliverable_kwh(visits[here], problem.edges_s, problem.limit_kw[station])
        delivered = np.clip((energy - visits.energy_kwh)[here] / visits.efficiency[here], 0, need)
        # Part of a step takes a whole step of the limit, so there fairness may cost some energy.
        if seed % 2 or most > need.sum() - 1e-6 or np.isinf(problem.limit_kw[station]):
            assert delivered.sum() == pytest.approx(most, abs=5e-3)


@exact_and_pooled
@quick
@seeds
def test_an_ev_that_came_to_charge_leaves_with_no_more_than_its_target(detail, seed):
    problem = random_problem(seed)
    visits = problem.visits.between(0, problem.edges_s[-1])
    energy = check_limits(problem, plan(replace(problem, detail=detail)))
    assert (energy <= np.maximum(visits.target_max_kwh, visits.energy_kwh) + 0.01)[
        np.isinf(problem.limit_kw[visits.station])
    ].all()


@pytest.mark.parametrize("method", [baseline, uncontrolled])
@quick
@seeds
def test_the_plain_methods_keep_every_limit_and_reach_every_reachable_target(method, seed):
    problem = random_problem(seed)
    energy = check_limits(problem, method(problem))
    visits = problem.visits.between(0, problem.edges_s[-1])
    stay = (visits.departure_s - visits.arrival_s) / HOUR
    flat_out = np.minimum(visits.energy_kwh + stay * visits.charge_kw * visits.efficiency, visits.max_kwh)
    free = np.isinf(problem.limit_kw[visits.station])
    assert (energy >= np.minimum(visits.target_kwh, flat_out) - 1e-6)[free].all()


@quick
@seeds
def test_an_exact_plan_is_never_worse_than_charging_on_arrival(seed):
    problem = random_problem(seed)
    visits = replace(problem.visits, target_max_kwh=np.maximum(problem.visits.target_kwh, problem.visits.energy_kwh))
    visits = replace(visits, efficiency=np.ones(len(visits)))
    problem = replace(problem, visits=visits, headroom=0, limit_kw=problem.limit_kw + np.inf)
    objective = problem.objective

    def score(schedule):
        if isinstance(objective, Balance):
            return np.sqrt(np.mean((objective.surplus_kw - schedule.fleet_kw) ** 2))
        kwh = schedule.power_kw * visits.hours(problem.edges_s)
        sold = objective.export_price - objective.wear_per_kwh
        return (objective.price @ np.maximum(kwh, 0) + sold @ np.minimum(kwh, 0)).sum()

    assert score(plan(replace(problem, detail=100))) <= score(uncontrolled(problem)) + 1e-3
