"""Cars that come again without end, as in the demo."""

import numpy as np
import pytest

import gridflock
from gridflock.messages.chargers import ChargerReadings
from gridflock.scenario.inputs import read_inputs
from gridflock.sim_plant.parking import Parking
from tests.fleets import heard_in

GROUP = {
    "count": 6,
    "stay_s": 200,
    "every_s": 400,
    "staggered": True,
    "soc_arrival": {"mean": 0.5, "sd": 0.002},
    "soc_target": 0.51,
}


@pytest.mark.parametrize("agents", ["batched", "each"])
def test_each_visit_of_a_car_that_comes_again_is_served_and_booked(agents):
    settings = {"stations": {"lot": {"groups": [GROUP]}}, "duration_s": 1210, "vehicles.agents": agents}
    results = gridflock.simulate(gridflock.load_scenario("two-area", settings))
    first = results.visits["ev"] == "lot-1"
    assert results.visits["arrival_s"][first].tolist() == [0, 400, 800, 1200]
    assert len(set(results.visits["soc_arrival"][first])) == 4
    assert results.summary["visits_judged"] == np.isfinite(results.ledger["departure_s"]).sum() == 18
    assert (results.summary["visits_below_target"], results.summary["messages_rejected"]) == (0, {})
    assert results.timeseries["frc_up_kw"][1100] > 10


def test_the_demo_is_as_lively_after_a_year_with_no_more_in_memory():
    scenario = gridflock.load_scenario("demo")
    inputs = read_inputs(scenario).stations["cs-1"]

    def parked_after(*times_s):
        parking = Parking("cs-1", inputs, scenario.vehicles, None, np.random.default_rng(1))
        for time_s in times_s:
            parking.move(time_s)
        assert len(parking._moves) <= 600
        return {visit.ev: visit for visit in parking.visits if visit}

    year_s = 365 * 86_400
    for now_s in (0, year_s):
        now, later = parked_after(now_s), parked_after(now_s, now_s + 600)
        assert 240 < len(now) < 260
        assert all(visit.departure_s - now_s < 3 * 3600 for visit in now.values())
        assert len(now.keys() - later.keys()) > 10 < len(later.keys() - now.keys())
    assert parked_after(*range(0, 30_001, 500)) == parked_after(30_000)  # so a restarted plant finds the same cars


def test_a_car_keeps_its_charger():
    scenario = gridflock.load_scenario("two-area", {"stations": {"lot": {"groups": [GROUP]}}, "duration_s": 900})
    rosters = [readings.roster.ev for readings in heard_in(scenario).of(ChargerReadings)]
    assert [len(set(names) - {""}) for names in zip(*rosters, strict=True)] == [1] * 6


def test_a_plan_sees_every_visit():
    scenario = gridflock.load_scenario("two-area", {"stations": {"lot": {"groups": [GROUP | {"staggered": False}]}}})
    assert len(read_inputs(scenario).spelt_out(1000).stations["lot"].visits) == 18


def test_it_must_have_left_before_it_comes_again():
    with pytest.raises(gridflock.InputError, match="every_s needs a stay_s that is at least 120 s shorter"):
        gridflock.load_scenario("two-area", {"stations": {"lot": {"groups": [GROUP | {"every_s": 250}]}}})
