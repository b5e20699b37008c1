"""A count that can fail: who left under target, and why."""

import numpy as np
import pytest

import gridflock
from gridflock.agents.planning.outlook import Tariff
from gridflock.cli import main
from gridflock.control.shortfall import Shortfall
from gridflock.recording.results import read_table
from gridflock.scenario.control import Control
from gridflock.scenario.inputs import read_inputs
from tests.sites import CASES, QUICK, car, case, lot


@pytest.mark.parametrize(
    ("known", "reachable", "cause"),
    [
        ({"soc": 0.795, "flat_out": 2}, 0.8, None),
        ({"soc": 0.6, "flat_out": 0.6}, 0.6, "stay"),
        ({"soc": 0.6, "flat_out": 0.7, "unused": 0.1}, 0.7, "control"),  # it asked too much, and did not even get that
        ({"soc": 0.6, "flat_out": 0.7, "time_cut": 0.3}, 0.7, "left_early"),
        ({"soc": 0.4, "flat_out": 0.7, "time_cut": 0.9, "refused": 0.3, "taken": 0}, 0.4, "car"),
        ({"soc": 0.5, "flat_out": 1, "refused": 0.5}, 0.5, "car"),
        ({"soc": 0.5, "flat_out": 1, "misjudged": 0.3}, 0.8, "unknown_soc"),
        ({"soc": 0.5, "flat_out": 1, "misjudged": 0.1, "unused": 0.2}, 0.8, "control"),
        ({"soc": 0.5, "flat_out": 1, "slept": 0.3}, 0.8, "car"),
        ({"soc": 0.6, "flat_out": 2, "refused": 1, "unused": 0.2}, 0.8, "control"),  # its own limit was far above
        ({"soc": 0.5, "flat_out": 1, "unused": 0.009}, 0.8, "limit"),
        ({"soc": 0.5, "flat_out": 1, "unused": 0.011}, 0.8, "control"),
    ],
)
def test_the_cause_is_the_first_that_explains_what_is_missing(known, reachable, cause):
    shortfall = Shortfall(**{"target": 0.8, "unused": 0} | known)
    assert (shortfall.reachable, shortfall.cause) == (pytest.approx(reachable), cause)


def test_a_driver_whom_a_crashed_station_fails_is_short_and_the_limit_is_not_blamed():
    results = case("station-down.toml")
    assert (results.summary["visits_judged"], results.summary["visits_short"]) == (4, 1)
    assert results.summary["causes"] == {"control": 1}
    assert results.visits["soc_reachable"][results.visits["cause"] == "control"] == [0.45]


def test_cars_that_fill_the_connection_are_short_by_the_limit():
    results = gridflock.simulate(lot(car(0.3, 0.6), car(0.3, 0.6), limit_kw=11))
    assert sorted(results.visits["cause"]) == ["", "limit"]  # there is room for one
    assert results.visits["soc_reachable"].tolist() == [0.6, 0.6]
    assert results.summary["visits_short"] == 1


@pytest.mark.parametrize(("station", "reached"), [({}, 0.3 + 0.92 * 11 / 30), ({"limit_kw": 5}, 0.3 + 0.92 * 5 / 30)])
def test_a_car_that_asks_for_more_than_it_could_draw_alone_is_under_target_and_not_short(station, reached):
    results = gridflock.simulate(lot(car(0.3, 0.9), **station))
    assert (results.visits["cause"].tolist(), results.summary["visits_short"]) == (["stay"], 0)
    assert results.visits["soc_reachable"] == pytest.approx([reached], abs=1e-4)


def test_the_closing_lines_and_the_report_lead_with_the_visits_judged(tmp_path, capsys):
    words = ["simulate", "--set", "duration_s=100", "--set", "stations={cs={hold=2,groups=[{count=3,stay_s=60}]}}"]
    assert main([*words, "--out", str(tmp_path / "some")]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.strip() for line in lines[:2]] == [
        "Visits     3 of 5 judged: 3 under target, 0 short",
        "3 stay: asked for more than the stay allowed",
    ]
    page = (tmp_path / "some/report.html").read_text(encoding="utf-8")
    assert page.index("Visits judged") < page.index("ACE, RMS") < page.index("3 stay: asked")
    assert main([*words, "--set", "duration_s=20", "--out", str(tmp_path / "none")]) == 0
    assert capsys.readouterr().out.startswith("Visits     5; none has left, so none is judged\n")


def test_logged_energy_is_delivered_in_full_as_metered_and_a_note_says_how():
    results = case("big-sessions.toml", **{"control.cycle_s": 60})
    assert sorted(results.visits["charged_kwh"]) == pytest.approx([8, 25, 40], abs=0.02)
    assert [note for note in results.summary["notes"] if "in 2 of 3 visits the battery's size was fitted" in note]


@pytest.mark.parametrize(
    "columns",
    [{"soc_arrival": 0.7}, {"soc_arrival": 1.0}, {"soc_departure": 0.3}, {"soc_departure": 1.0}, {"soc_arrival": 0.2, "soc_departure": 0.4},
     {"soc_arrival": 0.5, "soc_departure": 0.5}, {"capacity_kwh": 10}],
    ids=str,
)  # fmt: skip
def test_whatever_else_a_log_says_a_visit_asks_for_its_energy(columns, tmp_path):
    header, row = ",".join(columns), ",".join(map(str, columns.values()))
    (tmp_path / "log.csv").write_text(
        f"arrival,departure,energy_kwh,{header}\n2026-03-02 00:00,2026-03-02 08:00,30,{row}\n"
    )
    scenario = gridflock.load_scenario(
        "two-area", {"stations": {"lot": {"visits": {"file": str(tmp_path / "log.csv")}}}}
    )
    (visit,) = read_inputs(scenario).stations["lot"].visits
    assert (visit.soc_target - visit.soc_arrival) * visit.capacity_kwh == pytest.approx(30 * 0.92)
    assert 0 <= visit.soc_arrival < visit.soc_target <= 1


@pytest.mark.parametrize("charger", ["ideal", "chademo"])
def test_a_target_above_the_everyday_ceiling_is_honoured(charger):
    scenario = lot(car(0.85, 1.0), charger=charger)
    scenario = scenario.model_copy(
        update={"vehicles": scenario.vehicles.model_copy(update={"soc_max": 0.9}), "control": Control(strategy="none")}
    )
    results = gridflock.simulate(scenario)
    assert results.visits["soc_target"] == [1]
    assert results.visits["soc_departure"] >= [0.99]
    assert results.summary["limit_violations"] == 0


def test_a_planned_day_names_causes_too(tmp_path, capsys):
    settings = [
        "duration_s=1500",
        "planning.price=0.2",
        "vehicles.capacity_kwh=10",
        "vehicles.max_kw=11",
        "planning.limit_reserve=0",
    ]
    cars = "{count=2,stay_s=1200,soc_arrival=0.3,soc_target=0.6}"
    settings.append(
        f"stations={{lot={{limit_kw=11,groups=[{cars}]}},other={{groups=[{{count=1,stay_s=300,soc_arrival=0.3,soc_target=0.9}}]}}}}"
    )
    assert (
        main(["plan", "two-area", *(f"--set={setting}" for setting in settings), "--out", str(tmp_path / "plan")]) == 0
    )
    assert "3 of 3 judged: 3 under target, 2 short" in capsys.readouterr().out
    assert gridflock.load_results(tmp_path / "plan").visits["cause"].tolist() == ["limit", "limit", "stay"]


def test_the_bill_follows_the_tariff_after_the_planner_has_died(tmp_path):
    scenario = gridflock.load_scenario(CASES / "planner-down-bill.toml", QUICK | {"control.cycle_s": 60})
    results = gridflock.simulate(scenario, out=tmp_path / "run")
    price = Tariff.read(scenario, scenario.planning).price.at(results.timeseries["time_s"])
    (bill,) = read_table(tmp_path / "run/ledger.csv")["bill"]
    assert bill == pytest.approx(np.sum(price * results.timeseries["fleet_kw"]) / 3600, abs=0.05)
    assert bill < 0
