import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridflock
from tests.fleets import regulation_kw, small


def test_the_same_scenario_and_seed_give_the_same_bytes_in_another_process(launch, tmp_path):
    words = ("simulate", "--set", "duration_s=200", "--set", "vehicles.charger=chademo", "--fault", "drop,rate=0.2")
    runs = {
        name: launch(*words, "--out", name, *more, env={"PYTHONHASHSEED": str(index)})
        for index, (name, more) in enumerate({"a": (), "b": (), "c": ("--set", "seed=2")}.items())
    }
    for run in runs.values():
        run.succeeds()
    a, b, c = ((tmp_path / name / "timeseries.csv").read_bytes() for name in runs)
    assert a == b != c
    again = gridflock.simulate(tmp_path / "a" / "scenario.toml", out=tmp_path / "again")
    assert (again.folder / "timeseries.csv").read_bytes() == a


@pytest.mark.parametrize("charger", ["ideal", "ebox", "chademo", "ac"])
def test_a_run_starts_in_balance(charger):
    calm = {"grid.synthetic.sd_kw": 0, "grid.meter_noise_hz": 0, "vehicles.charger": charger, "duration_s": 60}
    series = gridflock.simulate(small(calm)).timeseries
    assert series["fleet_kw"][0] == series["baseline_kw"][0] > 50
    assert np.abs(series["ace_kw"]).max() < (0.01 if charger in ("ideal", "ebox") else 10)


def test_proportional_lowers_ace():
    ace_kw = [
        gridflock.simulate(gridflock.load_scenario("two-area", {"duration_s": 1200, "control.strategy": name})).summary[
            "ace_rms_kw"
        ]
        for name in ("proportional", "none")
    ]
    assert 0.6 < ace_kw[0] / ace_kw[1] < 0.9


@settings(max_examples=6)
@given(st.integers(0, 1000), st.integers(5, 120), st.sampled_from([-900, 900]))
def test_energy_balances_and_no_station_passes_its_limit(seed, limit_kw, step_kw):
    groups = [
        {"count": 8, "goal": goal, "arrival_s": 150, "stay_s": 300, "spread_s": 60} for goal in ("hold", "charge")
    ]
    station = {"hold": 6, "charge": 6, "groups": groups, "limit_kw": limit_kw}
    settings = {"seed": seed, "stations": {"cs": station}, "duration_s": 700, "vehicles.stay_s": 700}
    results = gridflock.simulate(small(settings, [f"load,step_kw={step_kw}"]))
    visits, fleet_kw = results.visits, results.timeseries["fleet_kw"]
    assert np.abs(fleet_kw).max() <= limit_kw + 0.001
    stored_kwh = 0.92 * visits["charged_kwh"] - visits["discharged_kwh"] / 0.92
    assert (visits["soc_departure"] - visits["soc_arrival"]) * 16 == pytest.approx(stored_kwh, abs=1e-4)
    assert fleet_kw.sum() / 3600 == pytest.approx(
        visits["charged_kwh"].sum() - visits["discharged_kwh"].sum(), abs=0.01
    )
    assert (results.summary["causes"].get("control"), results.summary["limit_violations"]) == (None, 0)


@pytest.mark.parametrize("faults", [(), ("drop,rate=1",), ("drop,rate=1,from_s=900",)])
def test_a_limit_with_room_for_everybodys_need_gets_everybody_to_the_target(faults):
    # 20 EVs need 2.1 kW each. Even shares of the limit, over all 50, would give them 1 kW.
    fleet = {"vehicles.soc_arrival": 0.4, "vehicles.soc_target": 0.46, "vehicles.stay_s": 1800, "duration_s": 1800}
    results = gridflock.simulate(small(fleet | {"stations.cs-1.limit_kw": 50}, ["load,step_kw=3000", *faults]))
    assert (results.visits["soc_departure"] >= results.visits["soc_target"] - 0.002).all()
    assert results.summary["limit_violations"] == 0


def test_a_visit_that_ends_with_the_run_has_left_and_a_later_one_has_not():
    groups = [{"count": 1, "stay_s": 60}, {"count": 1, "stay_s": 61}, {"count": 1, "arrival_s": 90}]
    results = gridflock.simulate(small({"stations": {"cs": {"groups": groups}}, "duration_s": 60}))
    assert results.summary["visits"] == 2
    assert results.visits["departure_s"] == pytest.approx([60, np.nan], nan_ok=True)
    assert np.isnan(results.visits["soc_departure"]).tolist() == [False, True]
    assert results.timeseries["time_s"].tolist() == list(range(60))


@pytest.mark.parametrize("strategy", ["proportional", "observer", "droop"])
def test_a_deficit_that_outgrows_the_generators_leaves_nobody_short(strategy):
    steps = [[time_s, 250] for time_s in range(0, 3000, 60)]
    settings = {
        "control.strategy": strategy,
        "grid.synthetic.steps": steps,
        "vehicles.stay_s": 3000,
        "duration_s": 3000,
    }
    results = gridflock.simulate(small(settings))
    assert regulation_kw(results).min() < -100
    assert (results.summary["visits_short"], results.summary["limit_violations"]) == (0, 0)


def test_mixed_chargers_deliver_the_task_more_finely_than_one_of_them_could():
    settings = {"stations.cs-1.charger": "chademo", "stations.cs-2.charger": "ac", "control.strategy": "droop"}
    settings |= {"control.curve": [[-9, -0.2], [9, -0.2]], "control.reserve_kw": 100}
    delivered_kw = regulation_kw(gridflock.simulate(small(settings)))[60:]
    # Uncorrected, the bias alone would be 15 kW.
    assert abs(delivered_kw.mean() + 20) < 1
    assert np.abs(delivered_kw + 20).max() < 4


@pytest.mark.parametrize("step_kw", [-3000, 3000])
def test_a_fast_charger_reaches_a_target_at_the_batterys_limit(step_kw):
    vehicles = {"max_kw": 170, "capacity_kwh": 40, "soc_arrival": 0.35, "soc_target": 0.98, "stay_s": 600}
    settings = {"vehicles": vehicles, "stations": {"cs": {"charge": 2}}, "duration_s": 600}
    summary = gridflock.simulate(small(settings, [f"load,step_kw={step_kw}"])).summary
    assert (summary["visits_below_target"], summary["limit_violations"]) == (0, 0)
