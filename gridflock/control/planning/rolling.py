"""A day on a rolling horizon: plan, carry out the first step, and plan again."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridflock.control.planning.followable import within_limits
from gridflock.control.planning.forecast import Announcements, Forecast, phased_in
from gridflock.control.planning.planner import baseline, plan
from gridflock.control.planning.problem import (
    HOUR_S,
    Balance,
    Cost,
    Floats,
    PlanningError,
    Problem,
    Schedule,
    Solver,
    Visits,
    ratio,
    stored,
)


@dataclass(frozen=True, eq=False)
class Rolled:
    """What a rolling horizon did."""

    schedule: Schedule
    solve_s: Floats
    """The wall time of each step's plan. NaN where there was nothing to plan."""
    failures: dict[int, str]
    """By step, why there was no new plan."""


def roll(
    truth: Problem,
    forecast: Forecast | None,
    announcements: Announcements,
    horizon_steps: int,
    *,
    all_announce: bool = True,
    solve: Solver = plan,
    on_step: Callable[[int], None] = lambda done: None,
) -> Rolled:
    """Run through `truth`. Of it, a plan sees only the EVs that are plugged in and the present step.

    The balance objective needs a `forecast`.
    """
    edges_s = truth.edges_s
    visits = truth.visits.between(edges_s[0], edges_s[-1])
    hours = visits.hours(edges_s)
    power_kw = np.full_like(hours, np.nan)
    solve_s, failures = np.full(len(hours), np.nan), {}
    # With known prices and no limit, nothing that happens later can better a plan that reaches the departure.
    planned_once = np.isinf(truth.limit_kw[visits.station]) & isinstance(truth.objective, Cost)
    last_step = np.maximum(np.searchsorted(edges_s, visits.departure_s) - 1, 0)
    for step, now_s in enumerate(edges_s[:-1]):
        arrived = np.flatnonzero(visits.arrival_s <= now_s)
        plugged = arrived[visits.departure_s[arrived] > now_s]
        plugged = plugged[~(planned_once[plugged] & np.isfinite(power_kw[last_step[plugged], plugged]))]
        if len(plugged):
            window = slice(step, step + horizon_steps)
            expected = announcements.expected(now_s, arrived)
            if isinstance(truth.objective, Cost):  # only a limit makes one EV's cost depend on another
                expected = expected[np.isfinite(truth.limit_kw[expected.station])]
            more_may_come = np.isin(np.arange(len(truth.limit_kw)), expected.station) | (not all_announce)
            problem = replace(
                truth,
                visits=visits[plugged] + expected,
                objective=_as_seen(truth.objective, forecast, window),
                edges_s=edges_s[step : step + horizon_steps + 1],
                limit_reserve=np.where(more_may_come, truth.limit_reserve, 0.0),
            )
            started_s = time.perf_counter()
            try:
                power_kw[window, plugged] = solve(problem).power_kw[:, : len(plugged)]
            except PlanningError as error:
                failures[step] = str(error)
            solve_s[step] = time.perf_counter() - started_s

        here = np.flatnonzero(hours[step])
        planned_kw = power_kw[step, here]
        done_kw = _carry_out(
            replace(truth, visits=visits[here], edges_s=np.unique(edges_s[[step, step + 1, -1]])), planned_kw
        )
        # The rest of a plan is no good to fall back on once the EV has left its path.
        power_kw[step + 1 :, here[~np.isclose(done_kw, planned_kw, rtol=0, atol=1e-6)]] = np.nan
        power_kw[step] = 0
        power_kw[step, here] = done_kw
        gain_kwh = stored(power_kw[step] * hours[step], visits.efficiency)
        running_s = (visits.running_s + hours[step] * HOUR_S) * (power_kw[step] > 0)
        visits = replace(visits, energy_kwh=visits.energy_kwh + gain_kwh, running_s=running_s)
        on_step(step + 1)
    return Rolled(Schedule.of(truth.visits.between(edges_s[0], edges_s[-1]), edges_s, power_kw), solve_s, failures)


def _as_seen(truth: Balance | Cost, forecast: Forecast | None, window: slice) -> Balance | Cost:
    if isinstance(truth, Cost):  # prices are published ahead
        return replace(truth, price=truth.price[window], export_price=truth.export_price[window])
    assert forecast
    surplus_kw = forecast.surplus_kw[window] - phased_in(forecast.margin_kw[window], forecast.phase_in_steps)
    return Balance(np.append(truth.surplus_kw[window.start], surplus_kw[1:]))


def _carry_out(problem: Problem, planned_kw: Floats) -> Floats:
    """The first step's powers: as planned, and the plain baseline for EVs that no plan has covered yet."""
    unplanned = np.isnan(planned_kw)
    if not unplanned.any():
        return planned_kw
    visits: Visits = problem.visits
    power_kw = np.where(unplanned, baseline(problem).power_kw[0], planned_kw)
    stay = (visits.departure_s - np.maximum(visits.arrival_s, problem.edges_s[0])) / HOUR_S
    spare = stay - ratio(visits.target_kwh - visits.energy_kwh, visits.charge_kw * visits.efficiency)
    charge_kw = np.maximum(power_kw, 0)
    return np.minimum(power_kw, within_limits(visits, charge_kw, charge_kw, spare, problem.limit_kw))
