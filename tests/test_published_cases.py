"""The published cases against an independent model, and measured data where they lie beside a checkout."""

import numpy as np
import pytest

import gridflock
from tests.fleets import regulation_kw, rms
from tests.support import MADE, SHARED, needs_shared


def run(load, settings=()):
    """`two-area` under a load from a file."""
    grid = {"load": {"file": str(MADE / load), "column": "load_kw"}, "meter_noise_hz": 0.001 * (load != "step.csv")}
    return gridflock.simulate(gridflock.load_scenario("two-area", {"grid": grid, **dict(settings)}))


def test_the_step_response_matches_the_independent_model():
    _, frequency_hz, _, ace_kw = np.loadtxt(MADE / "step-response.csv", delimiter=",", skiprows=1).T
    summary = run("step.csv", {"duration_s": 600, "control.strategy": "none", "stations": {}}).summary
    assert summary["frequency_min_hz"] == pytest.approx(frequency_hz.min(), abs=0.003)
    assert summary["ace_rms_kw"] == pytest.approx(rms(ace_kw), rel=0.05)


def test_proportional_leaves_the_independent_models_share_and_all_500_leave_charged():
    leaving = run("disturbance.csv", {"vehicles.stay_s": 7200}).summary
    assert (leaving["visits"], leaving["visits_below_target"], leaving["limit_violations"]) == (500, 0, 0)
    unregulated_kw = run("disturbance.csv", {"control.strategy": "none", "stations": {}}).summary["ace_rms_kw"]
    assert unregulated_kw == pytest.approx(126, rel=0.02)
    assert 0.65 < run("disturbance.csv").summary["ace_rms_kw"] / unregulated_kw < 0.85


@needs_shared
def test_the_first_hours_of_the_real_day_leave_nobody_short():
    summary = gridflock.simulate(
        gridflock.load_scenario(SHARED / "scenarios/real-day.toml", {"duration_s": 3600})
    ).summary
    assert summary["visits"] > 200
    assert (summary["visits_short"], summary["limit_violations"]) == (0, 0)
    assert any("norway-garages.csv" in note and "skipped" in note.lower() for note in summary["notes"])


def replayed(name, start, duration_s, **source):
    frequency = {"file": str(SHARED / "data/frequency" / name), "start": start, **source}
    settings = {
        "grid": {"model": "replay", "frequency": frequency},
        "control.strategy": "droop",
        "duration_s": duration_s,
    }
    return gridflock.simulate(gridflock.load_scenario("two-area", settings | {"stations": {"cs": {"hold": 20}}}))


@needs_shared
def test_droop_gives_its_whole_reserve_in_the_british_event():
    results = replayed("gb-2019-08-09.csv", "2019-08-09T15:50:00", 400)
    deep = np.flatnonzero(results.timeseries["frequency_hz"] < 49.8)
    assert results.summary["frequency_min_hz"] == pytest.approx(48.889)
    assert results.timeseries["fleet_kw"][deep[5] : deep[100]] == pytest.approx(-20 * 7, rel=0.01)


@needs_shared
def test_droop_rides_through_the_iberian_gaps_and_stands_down_at_40_hz():
    results = replayed("iberia-2025-04-28.csv", "2025-04-28T12:15:00", 1500, column="AnalyzerL1Frequency")
    dead_s = int(np.argmax(results.timeseries["frequency_hz"] < 47.5))
    assert results.timeseries["frequency_hz"][-1] == 40
    first = results.summary["alarms"][0]
    assert "implausible" in first["alarm"]
    assert first["time_s"] == pytest.approx(dead_s, abs=10)
    assert np.abs(regulation_kw(results)[:dead_s]).max() > 10
    assert not regulation_kw(results)[dead_s + 6 :].any()
