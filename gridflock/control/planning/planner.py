"""One plan, from its stages."""

from dataclasses import replace

import numpy as np

from gridflock.control.planning.blocks import block_starts, solve_in_blocks
from gridflock.control.planning.corridor import corridor, with_headroom, within_reach
from gridflock.control.planning.dispatch import dispatch
from gridflock.control.planning.followable import followable
from gridflock.control.planning.limits import by_urgency, split_limit, station_loads
from gridflock.control.planning.pools import pools, summed
from gridflock.control.planning.problem import (
    HOUR_S,
    Balance,
    Cost,
    Floats,
    Ints,
    Problem,
    Schedule,
    Visits,
    ratio,
)
from gridflock.control.planning.program import Program

POOLS = 24
"""Visits are pooled into this many batteries when there are too many to solve one by one."""
POOLS_PER_LIMIT = 8
EXACT_CELLS = 4000
"""Up to this many steps of single visits are solved as they are, which gives the exact optimum."""


def plan(problem: Problem) -> Schedule:
    """The best schedule that keeps every limit. Raises PlanningError if the solver fails."""
    whole, visits = _in_window(problem)
    hours = visits.hours(problem.edges_s)
    rated_kw = np.where(hours > 0, np.maximum(visits.charge_kw, visits.discharge_kw), 0.0)
    preferred_kw = np.tile(problem.limit_kw * (1 - problem.headroom), (len(hours), 1))
    preferred_kw[1:] *= 1 - problem.limit_reserve
    binds = (station_loads(visits.station, rated_kw, len(problem.limit_kw)) - preferred_kw).max(axis=0) > 0
    preferred_kw[:, ~binds] = np.inf

    # Only the balance objective and a limit that can bind tie visits to each other.
    part = np.where(binds[visits.station], visits.station, -1)
    if isinstance(problem.objective, Balance):
        part[:] = 0
    movable = rated_kw.max(axis=0) > 0
    power_kw = np.zeros_like(hours)
    for each in np.unique(part[movable]):
        inside = movable & (part == each)
        smaller = replace(problem, visits=visits[inside])
        power_kw[:, inside] = _powers(smaller, hours[:, inside], preferred_kw)
    return _schedule(problem, whole, hours, power_kw)


def baseline(problem: Problem) -> Schedule:
    """Steady charging that reaches each target at departure, within the limits. It needs no solver."""
    whole, visits = _in_window(problem)
    hours = visits.hours(problem.edges_s)
    steady_kw = np.minimum(ratio(visits.need_kwh, hours.sum(axis=0) * visits.efficiency), visits.charge_kw)
    # Behind a limit, waiting risks that the limit is taken when the energy is needed.
    rate_kw = np.where(np.isfinite(problem.limit_kw[visits.station]), visits.charge_kw, steady_kw)
    return _schedule(problem, whole, hours, by_urgency(visits, hours, visits.need_kwh, rate_kw, problem.limit_kw))


def uncontrolled(problem: Problem) -> Schedule:
    """Full power from arrival until the target is reached, within the limits."""
    visits = problem.visits.between(problem.edges_s[0], problem.edges_s[-1])
    hours = visits.hours(problem.edges_s)
    power_kw = by_urgency(visits, hours, visits.need_kwh, visits.charge_kw, problem.limit_kw)
    return _schedule(problem, visits, hours, power_kw)


def _in_window(problem: Problem) -> tuple[Visits, Visits]:
    """The visits, and the same with time set aside for their tapers."""
    visits = problem.visits.between(problem.edges_s[0], problem.edges_s[-1])
    return visits, visits.with_time_to_taper(np.diff(problem.edges_s).max())


def _schedule(problem: Problem, visits: Visits, hours: Floats, power_kw: Floats) -> Schedule:
    """`power_kw` was planned for `hours` of each step, which may be less than the visits stay."""
    if visits.gap_kw.any() or visits.taper_kwh.any():
        plugged = visits.hours(problem.edges_s)
        power_kw = followable(problem, visits, plugged, power_kw * ratio(hours, plugged))
    return Schedule.of(visits, problem.edges_s, power_kw)


def _powers(problem: Problem, hours: Floats, allowed_kw: Floats) -> Floats:
    visits, objective = problem.visits, problem.objective
    limited = np.isfinite(allowed_kw[0, visits.station])
    allotment = split_limit(problem, hours, allowed_kw) if limited.any() else None
    if allotment:
        visits, allowed_kw = allotment.visits, allotment.allowed_kw
    else:
        visits = within_reach(with_headroom(visits, problem.headroom))
    own = corridor(visits, hours)

    starts = block_starts(objective, allowed_kw[:, np.unique(visits.station)], hours[:, limited])
    # Under a price and no limit, each EV is a small program of its own, which pooling would only blur.
    separable = isinstance(objective, Cost) and not allotment
    exact = separable or np.count_nonzero(np.add.reduceat(hours, starts)) <= EXACT_CELLS * problem.detail
    if exact:
        pool, pooled = np.arange(len(visits)), own
    else:
        if allotment:
            own = replace(own, floor_kwh=np.maximum(own.floor_kwh, allotment.floor_kwh))
        pool = _pooled(visits, np.where(limited, visits.station, -1), problem.detail)
        pooled = summed(own, pool)

    member = np.unique(pool, return_index=True)[1]
    plugged_hours = np.zeros_like(pooled.charge_kwh)
    np.maximum.at(plugged_hours.T, pool[limited], hours.T[limited])
    efficiency, station = visits.efficiency[member], visits.station[member]
    step_hours = np.diff(problem.edges_s) / HOUR_S
    program = Program(pooled, efficiency, station, plugged_hours, allowed_kw, step_hours, objective)
    make_up = isinstance(objective, Balance) and not exact
    return dispatch(visits, hours, own, pool, pooled, solve_in_blocks(program, starts), allowed_kw, make_up)


def _pooled(visits: Visits, limited_station: Ints, detail: float) -> Ints:
    facts = np.column_stack([limited_station, visits.efficiency, visits.discharge_kw > 0])
    kind = np.unique(facts, axis=0, return_inverse=True)[1]
    limits = len(np.unique(limited_station[limited_station >= 0]))
    return pools(visits, kind, round(detail * max(POOLS, POOLS_PER_LIMIT * limits)))
