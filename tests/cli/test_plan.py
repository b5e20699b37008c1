"""`gridflock plan`, from the command line to its folder."""

import numpy as np
import pytest

from gridflock.cli import main
from gridflock.recording.results import load_results, read_table
from tests.support import SHARED, needs_shared, summary_of

# Two EVs need 8 kWh each in four hours, and the station carries 10 kW.
SMALL = """
duration_s = 14400
vehicles = { stay_s = 14400, soc_arrival = 0.4, soc_target = 0.9, efficiency = 1, two_way = false }
stations."+yard" = { charge = 2, limit_kw = 10 }
planning = { step_s = 1800, price = { file = "prices.csv", unit = "EUR/MWh", step_s = 3600 } }
"""
NORWAY = f"""
vehicles = {{ capacity_kwh = 60, max_kw = 7 }}
planning = {{ step_s = 900, price.file = '{SHARED}/data/prices/entsoe-poland-2022.csv' }}
[stations.garages.visits]
file = '{SHARED}/data/sessions/norway-garages.csv'
arrival = "Start_plugin"
departure = "End_plugout"
energy = "El_kWh"
zone = "Europe/Oslo"
"""


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "prices.csv").write_text("300\n100\n400\n-200\n")
    (tmp_path / "small.toml").write_text(SMALL)
    (tmp_path / "norway.toml").write_text(NORWAY)

    def plan(scenario, *settings, faults=(), out="out", code=0):
        words = [f"--set={setting}" for setting in settings] + [f"--fault={fault}" for fault in faults]
        assert main(["plan", scenario, "--out", out, *words]) == code
        return tmp_path / out

    return plan


def test_a_small_day_costs_what_was_worked_out_by_hand_and_its_files_agree(plan):
    folder = plan("small.toml")
    results, ledger, schedule = load_results(folder), *(read_table(folder / f"{n}.csv") for n in ("ledger", "schedule"))
    # 10 kWh at −0.20 and 6 kWh at 0.10, against 10 kWh at 0.30 and 6 kWh at 0.10.
    costs = [results.summary[key] for key in ("cost", "foresight_cost", "uncontrolled_cost")]
    assert costs == pytest.approx([-1.4, -1.4, 3.6], abs=1e-3)
    assert ledger["bill"].sum() == pytest.approx(-1.4, abs=1e-3)
    assert results.visits["soc_departure"] == pytest.approx([0.9, 0.9], abs=1e-4)
    assert len(results.timeseries["time_s"]) == 14400
    assert results.timeseries["fleet_kw"].sum() / 3600 == pytest.approx(16, abs=0.01)
    assert schedule["power_kw"] @ (schedule["end_s"] - schedule["start_s"]) / 3600 == pytest.approx(16, abs=0.01)
    assert (folder / "schedule.csv").read_text().splitlines()[1].startswith("'+yard-1,'+yard,0,1800,")
    assert "Perfect foresight" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_plans_own_scenario_gives_the_same_schedules_again(plan):
    first = plan("small.toml")
    assert (plan("out", out="again") / "schedule.csv").read_text() == (first / "schedule.csv").read_text()


def test_those_who_are_short_are_named_and_miss_the_same(plan, capsys):
    folder = plan("small.toml", 'stations."+yard".limit_kw=3')
    assert "+yard-1, +yard-2" in capsys.readouterr().out
    assert summary_of(folder)["visits_short"] == 2
    assert read_table(folder / "visits.csv")["charged_kwh"] == pytest.approx([6, 6], abs=0.01)
    assert "left under their targets" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_crashed_planner_leaves_no_visit_short_and_other_faults_are_noted(plan):
    summary = summary_of(plan("small.toml", faults=["crash,role=station", "drop,rate=0.5"]))
    assert (summary["plans_failed"], summary["visits_short"], summary["limit_violations"]) == (8, 0, 0)
    assert "The fault drop,rate=0.5 has no effect on a plan." in summary["notes"]


def test_a_scenario_without_planning_is_balanced_and_meets_a_load_that_nobody_foresaw(plan):
    folder = plan("two-area", "duration_s=1800", faults=["load,step_kw=500,from_s=600,until_s=900"])
    fleet_kw = read_table(folder / "plan.csv")["fleet_kw"]
    assert fleet_kw[1] - fleet_kw[2] > 100
    assert np.isnan(read_table(folder / "visits.csv")["departure_s"]).all()


def test_wind_day_wins_most_of_what_foresight_wins(plan):
    summary = summary_of(plan("wind-day", "seed=4", "planning.step_s=1800"))
    worst, got, best = (summary[f"{way}imbalance_rms_kw"] for way in ("uncontrolled_", "", "foresight_"))
    assert 0.8 * (worst - best) <= worst - got <= worst - best
    assert (summary["visits"], summary["visits_below_target"], summary["plans_failed"]) == (1260, 0, 0)


@needs_shared
@pytest.mark.parametrize(
    ("prices_on", "visits_on", "hours"), [("2022-03-27", "2019-03-31", 23), ("2022-10-30", "2019-10-27", 25)]
)
def test_least_cost_beats_charging_on_arrival_on_the_days_that_the_clocks_change(plan, prices_on, visits_on, hours):
    days = f"planning.price.start={prices_on}", f"stations.garages.visits.start={visits_on}"
    folder = plan("norway.toml", *days, f"duration_s={hours * 3600}")
    summary, bills = summary_of(folder), read_table(folder / "ledger.csv")["bill"]
    assert bills.sum() - 1e-4 <= summary["cost"] < 0.98 * summary["uncontrolled_cost"]
    assert summary["visits_short"] == 0


@pytest.mark.parametrize(
    ("scenario", "setting", "cause"),
    [
        ("wind-day", "planning.objective=cost", "costs need a `price`"),
        ("wind-day", "planning.price=dear", "planning.price: should be a price per kWh"),
        ("wind-day", "planning.step_s=1", "`horizon_s` must be"),
        ("wind-day", "duration_s=3e7", "more than the limit of 2,016"),
        ("wind-day", "stations.town.copies=1000", "more than the limit of 20,000,000"),
        ("wind-day", "stations.town.commuters=0", "has no visit to plan"),
        ("small.toml", "duration_s=86400", "[planning.price]"),
    ],
)
def test_bad_input_is_refused_before_a_folder_is_made(plan, capsys, scenario, setting, cause):
    assert not plan(scenario, setting, code=2).exists()
    assert cause in capsys.readouterr().err
