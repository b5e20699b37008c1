"""Cars that are not ideal: what they do, and how the agents cope without being told."""

import math

import numpy as np
import pytest

import gridflock
from gridflock.messages.chargers import ChargerReadings
from gridflock.messages.codec import Codec
from gridflock.scenario.inputs import read_inputs
from tests.fleets import heard_in, small
from tests.sites import AC, alarms, car, case, lot, starts

DRAINING = {"control.strategy": "droop", "control.curve": [[-9, -1], [9, -1]], "control.cycle_s": 4}


def test_a_taper_falls_in_a_straight_line_to_a_tenth_at_full():
    results = gridflock.simulate(lot(car(0.8, 1.0, taper_from_soc=0.8), settings={"control.cycle_s": 4}))
    # dSOC/dt = r (0.1 + 4.5 (1 − SOC)), which decays by 4.5 r.
    decay = math.exp(-4.5 * 11 * 0.92 / 10 * 1200 / 3600)
    assert results.visits["soc_reachable"] == pytest.approx([1 - (decay - 0.1) / 4.5], abs=0.001)
    assert results.timeseries["fleet_kw"][1190] == pytest.approx(11 * decay, rel=0.02)
    assert (results.visits["cause"].tolist(), results.summary["visits_short"]) == (["stay"], 0)


@pytest.mark.parametrize("knee", [0.8, 0.6])
def test_a_cost_plan_leaves_tapering_cars_the_time_that_they_need(knee):
    results = case("taper.toml", **{"vehicles.taper_from_soc": knee, "control.cycle_s": 60})
    assert (results.visits["soc_departure"] >= results.visits["soc_target"] - 0.002).all()
    assert results.timeseries["fleet_kw"][10_800:].sum() > 1.5 * results.timeseries["fleet_kw"][:10_800].sum()


def test_nothing_on_the_wire_tells_the_truth_about_a_car_before_its_meter_does():
    def first_readings(**traits):
        tap = heard_in(lot(car(0.3, 0.5, **traits), charger=AC, settings={"duration_s": 11}))
        return Codec("default").encode(tap.of(ChargerReadings)[0])

    assert first_readings(taper_from_soc=0.9) == first_readings(
        taper_from_soc=0.5, stops_at_soc=0.4, overstay_s=-600, sleeps_after_s=60, wakes=False
    )


@pytest.mark.parametrize(
    "traits",
    [{"phases": 1}, {"own_max_kw": 3}, {"believed_kwh": 6}, {"sleeps_after_s": 0}, {"soc_report": "stale"}, {"soc_report": "coarse"},
     {"soc_report": "absent"}, {"soc_report": "stuck"}, {"overstay_s": 60}],
    ids=str,
)  # fmt: skip
@pytest.mark.parametrize("charger", [AC, "ideal"], ids=["ac", "ideal"])
def test_a_car_reaches_its_target_although_the_fleet_is_told_to_hold_back(traits, charger):
    results = gridflock.simulate(
        lot(car(0.34, 0.41, **traits), charger=charger, settings=DRAINING | {"control.cycle_s": 10})
    )
    assert (results.summary["visits_judged"], results.summary["visits_below_target"]) == (1, 0)
    assert results.summary["limit_violations"] == 0


@pytest.mark.parametrize(
    ("traits", "cause", "alarm_by_s"),
    [
        ({"sleeps_after_s": 0, "wakes": False}, "car", 150),
        ({"stops_at_soc": 0.35}, "car", 450),
        ({"own_max_kw": 2}, "car", 60),
        ({"phases": 1}, "stay", 100),
        ({"overstay_s": -900}, "left_early", None),
        ({"soc_report": "stuck", "believed_kwh": 5}, "unknown_soc", None),
    ],
    ids=str,
)
def test_a_miss_gets_its_true_cause_and_an_alarm_as_soon_as_it_can_be_seen(traits, cause, alarm_by_s):
    results = gridflock.simulate(lot(car(0.3, 0.5, **traits), charger=AC))
    assert results.visits["cause"].tolist() == [cause]
    if alarm_by_s:
        assert min(time_s for time_s, text in alarms(results) if f"lot-1 ({cause})" in text) < alarm_by_s


def test_a_car_that_will_make_it_raises_no_alarm():
    assert alarms(gridflock.simulate(lot(car(0.3, 0.5, sleeps_after_s=0), charger=AC))) == []


@pytest.mark.parametrize(
    "traits", [{"soc_report": "stuck"}, {"soc_report": "stuck", "believed_kwh": 20}, {"soc_report": "stale"}], ids=str
)
def test_discharge_stops_at_the_lowest_soc_whatever_is_reported(traits):
    results = gridflock.simulate(lot(car(0.4, 0.4, 90_000, goal="hold", **traits), settings=DRAINING))
    assert 0.2 <= results.visits["soc_lowest"][0] < 0.33
    assert results.summary["limit_violations"] == 0
    assert "its metered energy does not bear out" in alarms(results, "plant")[0][1]


def test_a_battery_far_smaller_than_believed_with_a_stuck_soc_is_counted_as_a_violation():
    stuck = car(0.4, 0.4, 90_000, goal="hold", soc_report="stuck", believed_kwh=30)
    assert gridflock.simulate(lot(stuck, settings=DRAINING)).summary["limit_violations"] == 1


def test_least_run_s_bounds_the_restarts():
    counts = [
        starts(case("quarter-hours.toml", **{"control.least_run_s": s, "control.cycle_s": 60})) for s in (0, 7200)
    ]
    assert counts[0] >= 6
    assert counts[1] <= 2


def test_a_mix_is_seeded_and_a_groups_own_keys_come_first():
    def visits(seed):
        mix = [{"share": 0.3, "phases": 1}, {"share": 1, "taper_from_soc": 0.7}]
        stations = {"cs": {"charge": 300, "groups": [{"count": 1, "taper_from_soc": 0.9}]}}
        scenario = small({"seed": seed, "stations": stations, "vehicles.mix": mix, "vehicles.overstay_spread_s": 600})
        return read_inputs(scenario).stations["cs"].visits

    drawn = visits(1)
    assert drawn == visits(1) != visits(2)
    assert np.mean([visit.traits.phases == 1 for visit in drawn]) == pytest.approx(0.3, abs=0.07)
    assert np.std([visit.departure_s for visit in drawn]) == pytest.approx(600, rel=0.15)
    assert [visit.traits.taper_from_soc for visit in drawn[-2:]] == [0.7, 0.9]


def test_the_built_in_car_park_shows_every_cause_that_is_not_gridflocks():
    summary = gridflock.simulate(
        gridflock.load_scenario("car-park", {"control.cycle_s": 60, "grid": {"model": "replay"}})
    ).summary
    assert summary["causes"].keys() - {"limit"} == {"stay", "left_early", "car", "unknown_soc"}
    assert (summary["visits_judged"], summary["limit_violations"]) == (24, 0)
