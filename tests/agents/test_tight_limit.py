"""Behind a tight limit, beside yardsticks that share no code with the product."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridflock
from benchmarks.yardsticks import hindsight, least_laxity_first
from gridflock.control.station.connection import Connection
from gridflock.control.station.least_laxity import Queue, charge_now_kw
from tests.fleets import regulation_kw, roster
from tests.sites import AC, alarms, car, case, lot


@pytest.mark.parametrize("name", ["two-cars.toml", "workplace.toml"])
@pytest.mark.parametrize("way", [{}, {"vehicles.charger": AC}, {"planning.price": 0.2}], ids=["ideal", "ac", "plan"])
def test_every_target_is_met_where_least_laxity_first_meets_them(name, way):
    summary = case(name, **{"control.cycle_s": 60} | way).summary
    assert (summary["visits_judged"], summary["visits_below_target"], summary["limit_violations"]) == (
        summary["visits"],
        0,
        0,
    )


def test_the_yardsticks_agree_with_a_case_worked_by_hand():
    # Three cars need an hour each at 10 kW, within two hours, and the line carries 10 kW.
    visits = np.zeros(3), np.full(3, 7200.0), np.full(3, 10.0), 10, 10
    assert least_laxity_first(*visits) == pytest.approx([20 / 3] * 3, abs=0.06)
    assert hindsight(*visits).sum() == pytest.approx(20)


@pytest.mark.parametrize(("seed", "charger", "least"), [(1, "ideal", 0.99), (2, "ideal", 0.99), (3, AC, 0.97)], ids=str)
def test_an_overloaded_car_park_gets_the_energy_of_least_laxity_first_and_fewer_are_under_target(seed, charger, least):
    rng = np.random.default_rng(seed)
    arrival_s, stay_s = rng.integers(1, 2400, 12), rng.integers(900, 3600, 12)
    rise = np.minimum(rng.uniform(0.1, 0.5, 12), stay_s / 4000).round(3)
    cars = [car(0.3, 0.3 + r, int(s), arrival_s=int(a)) for a, s, r in zip(arrival_s, stay_s, rise, strict=True)]
    regulating = {"duration_s": 6000, "control.cycle_s": 10, "control.strategy": "observer", "grid": {"synthetic": {}}}
    results = gridflock.simulate(lot(*cars, charger=charger, limit_kw=22.08, settings=regulating))
    missing = np.maximum(results.visits["soc_target"] - results.visits["soc_departure"], 0)
    theirs = least_laxity_first(arrival_s, arrival_s + stay_s, rise * 10 / 0.92, 11.04, 22.08, step_s=5) * 0.92 / 10
    assert rise.sum() - missing.sum() >= least * theirs.sum()
    assert 0 < results.summary["visits_below_target"] <= np.count_nonzero(theirs < rise - 0.01)
    assert (results.summary["causes"].keys(), results.summary["limit_violations"]) == ({"limit"}, 0)
    assert "(limit)" in alarms(results)[0][1]


def test_a_share_that_a_full_car_does_not_use_goes_to_the_next():
    full, needy = car(0.3, 0.6, stops_at_soc=0.3), car(0.3, 0.55, 1000, arrival_s=100)
    results = gridflock.simulate(lot(full, needy, charger=AC, limit_kw=11.04, settings={"control.cycle_s": 4}))
    assert results.timeseries["fleet_kw"][110] > 4
    assert sorted(results.visits["cause"]) == ["", "car"]


@pytest.mark.parametrize(("newcomer_load", "regulates"), [(0.5, False), (0, True)])
def test_room_kept_for_newcomers_comes_before_regulation_unless_none_is_expected(newcomer_load, regulates):
    later = car(0.3, 0.3, 10, count=3, arrival_s=1200)
    holding_back = {"control.strategy": "droop", "control.curve": [[-9, -1], [9, -1]]}
    results = gridflock.simulate(
        lot(car(0.3, 0.6, 9000), later, limit_kw=15, newcomer_load=newcomer_load, settings=holding_back)
    )
    assert (regulation_kw(results)[60:200].mean() < -1) == regulates


def test_when_the_station_dies_each_keeps_the_steady_need_that_its_share_covers():
    cars = car(0.3, 0.4, count=3), car(0.3, 0.3, 10, count=2, arrival_s=1190)
    results = gridflock.simulate(lot(*cars, limit_kw=11, faults=["drop,rate=1,from_s=100"]))
    assert (results.summary["visits_below_target"], results.summary["limit_violations"]) == (0, 0)


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.floats(0, 15))
def test_no_phase_is_overfilled_and_none_is_left_with_room_for_a_waiting_car(seed, phase_kw):
    rng, rows = np.random.default_rng(seed), 9
    phases = rng.choice([1, 3], rows)
    steps = {"gap_kw": 1.38 * phases, "step_kw": 0.23 * phases, "max_kw": 3.68 * phases}
    parked, connection = roster(rows, departure_s=rng.uniform(100, 20_000, rows), **steps), Connection(np.inf, phase_kw)
    loads = connection.loads(phases, np.where(phases == 1, rng.choice([1, 2, 4, 7], rows), 7))
    running, nobody = rng.random(rows) < 0.5, np.zeros(rows, dtype=bool)
    queue = Queue(parked, parked.soc_arrival, None, running * parked.max_kw, running, nobody, np.zeros(rows))
    power_kw = charge_now_kw(connection.limits_kw, loads, queue, 0.0, 4.0)
    left_kw = connection.limits_kw - loads @ power_kw
    assert (left_kw >= -1e-6).all()
    assert ((power_kw == 0) | (power_kw >= parked.gap_kw - 1e-6)).all()
    next_kw = np.where(power_kw > 0, parked.step_kw, parked.gap_kw)
    assert ((loads * next_kw > left_kw[:, None] - 1e-6).any(axis=0) | (power_kw > parked.max_kw - 1e-6)).all()
