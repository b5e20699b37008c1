from functools import cache

import pytest

import gridflock
from tests.fleets import rms

# Ten chargers of 350 kW stand for the published 500 of 7 kW, and run much faster.
FLEET = {
    "stations": {},
    "stations.cs.hold": 10,
    "vehicles.max_kw": 350,
    "vehicles.capacity_kwh": 800,
    "duration_s": 1800,
}


def run(settings, faults=()):
    return gridflock.simulate(gridflock.load_scenario("two-area", FLEET | {"stations": {}} | settings, faults))


def observed(settings, faults=()):
    return run({"control.strategy": "observer"} | settings, faults)


@cache
def unregulated_kw(**grid):
    return run({"control.strategy": "none"} | {f"grid.{key}": value for key, value in grid.items()}).summary[
        "ace_rms_kw"
    ]


@pytest.mark.parametrize(
    ("grid", "settings", "faults", "share"),
    [
        ({}, {}, [], 0.40),
        ({"inertia_kw_s_per_hz": 12_240}, {}, [], 0.45),
        ({"inertia_kw_s_per_hz": 20_400}, {}, [], 0.45),
        ({"tie_kw_per_hz_s": 10_000}, {"control.cycle_s": 1}, [], 0.35),
        ({"tie_kw_per_hz_s": 35_000}, {"control.cycle_s": 1}, [], 0.35),
        ({}, {}, ["drop,rate=0.3"], 0.50),
        ({}, {"stations.cs.hold": 500, "vehicles.max_kw": 7, "vehicles.capacity_kwh": 16, "vehicles.charger": "chademo"}, [], 0.65),
    ],
)  # fmt: skip
def test_the_observer_leaves_at_most_its_share_of_ace(grid, settings, faults, share):
    summary = observed({f"grid.{key}": value for key, value in grid.items()} | settings, faults).summary
    assert summary["ace_rms_kw"] <= share * unregulated_kw(**grid)
    assert not any("oscillating" in (entry["alarm"] or "") for entry in summary["alarms"])


@pytest.mark.parametrize(("cycle_s", "believed"), [(1, 60_000), (1, 3000), (4, 100_000)])
def test_a_far_wrong_inertia_makes_it_fall_back_and_return_with_a_better_one(cycle_s, believed):
    results = observed({"control.cycle_s": cycle_s, "control.inertia_kw_s_per_hz": believed, "duration_s": 900})
    raised, cleared = results.summary["alarms"]
    assert ("oscillating" in raised["alarm"], cleared["alarm"]) == (True, None)
    assert rms(results.timeseries["ace_kw"][600:]) < 0.5 * unregulated_kw()


def test_a_load_step_is_not_taken_for_an_oscillation():
    results = observed({"duration_s": 400}, ["load,step_kw=1500,from_s=100,until_s=130"])
    assert results.summary["alarms"] == []


def test_a_station_that_is_cut_off_and_empties_leaves_no_lasting_error():
    settings = {"stations.far.groups": [{"count": 2, "stay_s": 300}], "grid.synthetic.sd_kw": 0, "duration_s": 1200}
    series = observed(settings, ["partition,station=far,from_s=100"]).timeseries
    assert series["fleet_kw"][200] > 600
    assert abs(series["ace_kw"][1000:].mean()) < 20
