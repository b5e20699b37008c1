"""Small and random planning problems, and a check of schedules that shares no code with the planner."""

import numpy as np

from gridflock.control.planning.problem import Balance, Claim, Cost, Problem, Visits

HOUR = 3600.0


def visit(
    come=0,
    go=4,
    kw=10,
    has=20,
    wants=20,
    *,
    two_way=True,
    eff=1,
    low=0,
    high=50,
    station=0,
    most=None,
    claim=Claim.PROMISED,
):
    """One visit, with its times in hours and its energies in kWh."""
    most = max(has, wants) if most is None else most
    numbers = come * HOUR, go * HOUR, kw, kw * two_way, eff, has, low, high, wants, most, max(wants - has, 0)
    return Visits(np.array([station]), *(np.array([number], float) for number in numbers), np.array([claim]))


def hourly(objective, *visits, limit_kw=(np.inf,), **settings):
    steps = len(objective.surplus_kw if isinstance(objective, Balance) else objective.price)
    fleet = sum(visits[1:], visits[0])
    return Problem(fleet, objective, np.arange(steps + 1) * HOUR, np.array(limit_kw, float), **settings)


def surplus(*kw):
    return Balance(np.array(kw, float))


def prices(*price, export=None, wear=0.0):
    return Cost(np.array(price, float), np.array(price if export is None else export, float), wear)


def random_problem(seed, most_visits=40, steps=24):
    """Awkward: times off the steps (even seeds), SOC out of bounds, hopeless targets, tight limits."""
    rng = np.random.default_rng(seed)
    count, stations = rng.integers(1, most_visits + 1), rng.integers(1, 4)
    end_s = steps * 900.0
    arrival_s = rng.uniform(-0.3, 0.9, count) * end_s
    stay_s = rng.choice([1, 200, end_s / 3, end_s], count, p=[0.03, 0.07, 0.4, 0.5]) * rng.uniform(0.5, 1, count)
    if seed % 2:
        arrival_s, stay_s = arrival_s // 900 * 900, stay_s // 900 * 900
    capacity, kw = rng.choice([16.0, 60.0], count), rng.choice([2.88, 7.0, 22.0], count)
    has = capacity * rng.uniform(0.1, 1, count)
    wants = np.where(rng.random(count) < 0.3, has, capacity * rng.uniform(0.2, 1, count))
    visits = Visits(
        station=rng.integers(0, stations, count),
        arrival_s=arrival_s,
        departure_s=arrival_s + stay_s,
        charge_kw=kw,
        discharge_kw=kw * (rng.random(count) < 0.7),
        efficiency=rng.choice([0.85, 1.0], count),
        energy_kwh=has,
        min_kwh=0.2 * capacity,
        max_kwh=0.95 * capacity,
        target_kwh=wants,
        target_max_kwh=np.where(rng.random(count) < 0.8, np.maximum(has, wants), wants),
        asked_kwh=np.maximum(wants - has, 0),
        claim=rng.choice([Claim.ANNOUNCED, Claim.PROMISED], count),
    )
    price = np.repeat(rng.normal(0.08, 0.15, steps), rng.integers(1, 5))[:steps]
    objective = (
        Balance(count * (rng.normal(0, 3) + rng.normal(0, 1, steps).cumsum()))
        if rng.random() < 0.5
        else Cost(price, price if rng.random() < 0.5 else np.full(steps, 0.05), rng.choice([0, 0.04]))
    )
    limit_kw = count / stations * rng.choice([np.inf, 4, 1.5, 0.3, 0], stations, p=[0.35, 0.3, 0.2, 0.1, 0.05])
    edges_s = np.arange(steps + 1) * 900.0
    return Problem(visits, objective, edges_s, limit_kw, rng.choice([0, 0.2]), rng.choice([0, 0.5]))


def check_limits(problem, schedule, tolerance=1e-5):
    """Assert every hard limit, and return the energy that each visit ends with."""
    visits, power, edges = problem.visits, schedule.power_kw, problem.edges_s
    energy = visits.energy_kwh.copy()
    for step, kw in enumerate(power):
        come, go = np.maximum(visits.arrival_s, edges[step]), np.minimum(visits.departure_s, edges[step + 1])
        hours = np.maximum(go - come, 0) / HOUR
        assert (kw[hours == 0] == 0).all()
        assert (kw <= visits.charge_kw + tolerance).all()
        assert (kw >= -visits.discharge_kw - tolerance).all()
        for station, limit in enumerate(problem.limit_kw):
            here = kw[visits.station == station]
            assert max(here[here > 0].sum(), -here[here < 0].sum()) <= limit + tolerance
        energy += hours * np.where(kw > 0, kw * visits.efficiency, kw / visits.efficiency)
        assert (energy <= np.maximum(visits.max_kwh, visits.energy_kwh) + tolerance).all()
        assert (energy >= np.minimum(visits.min_kwh, visits.energy_kwh) - tolerance).all()
        assert abs(schedule.fleet_kw[step] * (edges[step + 1] - edges[step]) / HOUR - kw @ hours) < tolerance
    return energy
