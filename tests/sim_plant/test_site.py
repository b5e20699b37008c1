"""Phases, wiring and a building on the same connection."""

import numpy as np
import pytest

import gridflock
from gridflock.control.station.connection import Connection
from gridflock.errors import InputError
from gridflock.plant_side.building import ExpectedLoad
from tests.sites import AC, ROTATED, car, lot

HURRIED = car(0.2, 0.9, count=6, phases=1)
FAST = {"control.cycle_s": 4, "duration_s": 400}


@pytest.mark.parametrize(
    ("station", "amps"),
    [({"limit_kw": 22.08}, 32), ({"limit_a": 32}, 32), ({"limit_a": 32, "wiring": "L2"}, 32), ({"limit_a": 32, "wiring": ROTATED}, 96),
     ({"limit_a": 32, "limit_kw": 13.8, "wiring": ROTATED}, 60)],
    ids=str,
)  # fmt: skip
def test_one_phase_cars_fill_their_phases_and_no_more(station, amps):
    results = gridflock.simulate(lot(HURRIED, charger=AC, settings=FAST, **station))
    assert results.timeseries["fleet_kw"].max() == pytest.approx(amps * 0.23)
    assert results.summary["limit_violations"] == 0


def test_a_station_that_took_one_phase_cars_for_balanced_would_be_counted(monkeypatch):
    true_loads = Connection.car_loads

    def balanced(self, roster):
        is_truth = roster.gap_kw[0] > 4
        return true_loads(self, roster) if is_truth else np.full((3, len(roster.ev)), 1 / 3)

    monkeypatch.setattr(Connection, "car_loads", balanced)
    assert gridflock.simulate(lot(HURRIED, charger=AC, settings=FAST, limit_kw=22)).summary["limit_violations"] > 0


def beside(building, faults=(), duration_s=400):
    scenario = lot(
        car(0.2, 0.9, count=3),
        limit_kw=30,
        building=building,
        settings=FAST | {"duration_s": duration_s},
        faults=faults,
    )
    results = gridflock.simulate(scenario)
    return results.timeseries["fleet_kw"], results.summary["limit_violations"]


def test_the_chargers_take_what_the_building_leaves_and_its_worst_while_its_meter_is_silent():
    fleet_kw, violations = beside({"steps": [[0, 5], [100, 15], [200, -2]], "worst_kw": 24, "silent_s": [[300, 350]]})
    assert (fleet_kw[[90, 190, 290, 340, 390]], violations) == (pytest.approx([25, 15, 32, 6, 32]), 0)


def test_with_every_link_dead_the_chargers_fit_beside_the_worst_load_in_time():
    fleet_kw, violations = beside({"steps": [[0, 0], [103, 24]]}, ["drop,rate=1,from_s=102.5"])
    assert (fleet_kw[102], fleet_kw[112:].max(), violations) == (pytest.approx(30), pytest.approx(6), 0)


def test_a_building_past_its_stated_worst_is_answered_but_counts_when_the_links_are_dead():
    building = {"steps": [[0, 0], [100, 24]], "worst_kw": 10}
    assert [beside(building, faults)[1] for faults in ((), ["drop,rate=1,from_s=50"])] == [0, 1]


@pytest.mark.parametrize("shape", ["ramp", "noise", "walk"])
def test_a_load_from_a_file_that_never_rests_causes_no_violation(shape, tmp_path):
    noise = np.random.default_rng(1).normal(size=1000)
    load_kw = {"ramp": np.arange(1000) % 400 / 20, "noise": 10 + noise, "walk": 10 + 0.2 * noise.cumsum()}[shape]
    (file := tmp_path / "load.csv").write_text(
        "time_s,load_kw\n" + "\n".join(f"{s},{kw:.3f}" for s, kw in enumerate(load_kw))
    )
    fleet_kw, violations = beside({"file": str(file)}, duration_s=990)
    assert violations == 0
    assert fleet_kw.mean() > 0.8 * (30 - load_kw.mean())


def test_one_step_of_a_building_leaves_no_lasting_margin():
    expected = ExpectedLoad(np.full(3, 20.0), cycles_ahead=2)
    assert [expected.reading(np.full(3, kw)).now_kw[0] for kw in (2.0, 2.0, 5.0, 5.0)] == [2, 2, 11, 5]


@pytest.mark.parametrize(
    ("station", "message"),
    [
        ({"building": {"steps": [[0, 1]]}}, "give limit_kw or limit_a"),
        ({"limit_a": 32, "building": {"worst_kw": 3}}, "one of file, steps and meter"),
        ({"limit_a": 32, "building": {"steps": [[0, 1]], "unit": "W"}}, "unit says how to read a file"),
        ({"limit_a": 32, "building": {"steps": [[5, 1], [2, 1]]}}, "must rise"),
        ({"limit_a": 32, "building": {"steps": [[0, 1]], "phase_shares": [1, 1, 1]}}, "add up to 3"),
        ({"limit_a": 32, "building": {"meter": {"topic": "m", "fields": ["p"]}}}, "needs worst_kw"),
        (
            {"limit_a": 32, "building": {"meter": {"topic": "m", "fields": ["p"]}, "worst_kw": 3}},
            "beside real chargers",
        ),
        ({"limit_a": 32, "building": {"file": "none.csv"}}, r"stations.lot.building.*none.csv"),
        ({"wiring": ["L1", "L4"]}, "stations.lot.wiring"),
    ],
    ids=str,
)
def test_a_site_that_makes_no_sense_is_refused_with_its_cause(station, message):
    with pytest.raises(InputError, match=message):
        gridflock.simulate(lot(car(0.2, 0.9), **station))
