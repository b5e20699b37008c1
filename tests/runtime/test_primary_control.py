"""Primary control, reserves and bands through the whole hierarchy."""

import numpy as np
import pytest

import gridflock
from tests.fleets import regulation_kw, small


def series_file(folder, name, points):
    path = folder / f"{name}.csv"
    path.write_text(f"time_s,{name}\n" + "".join(f"{time_s},{value}\n" for time_s, value in points))
    return str(path)


def replay(folder, frequency_hz, settings, faults=()):
    """A second for each of `frequency_hz`, against 20 EVs."""
    grid = {"model": "replay", "frequency": {"file": series_file(folder, "frequency_hz", enumerate(frequency_hz))}}
    fleet = {"grid": grid, "stations": {"cs": {"hold": 10, "charge": 10}}, "duration_s": len(frequency_hz) - 1}
    return gridflock.simulate(small(fleet | {"control.strategy": "droop"} | settings, faults))


def test_the_island_gives_the_papers_frequency_and_the_stabilizer_saves_most_switching():
    plain, stabilized = (
        gridflock.simulate(gridflock.load_scenario("island", {"duration_s": 200, "control.stabilizer": on})).summary
        for on in (False, True)
    )
    assert plain["frequency_min_hz"] == pytest.approx(49.64, abs=0.07)
    assert stabilized["frequency_min_hz"] == pytest.approx(49.63, abs=0.07)
    assert stabilized["setpoint_changes"] < 0.4 * plain["setpoint_changes"]


@pytest.mark.parametrize("nominal_hz", [50, 60])
@pytest.mark.parametrize("local", [False, True])
def test_droop_gives_half_and_then_all_of_its_reserve(tmp_path, nominal_hz, local):
    deviations_hz = np.repeat([0.01, -0.11, -0.3, 0.3], 20)
    results = replay(tmp_path, nominal_hz + deviations_hz, {"grid.nominal_hz": nominal_hz, "control.local": local})
    fleet_kw, baseline_kw = results.timeseries["fleet_kw"], results.timeseries["baseline_kw"]
    assert fleet_kw[[18, 38, 58, 78]] == pytest.approx([baseline_kw[18], (baseline_kw[38] - 140) / 2, -140, 140], abs=2)


@pytest.mark.parametrize(("local", "fleet_kw"), [(True, -140), (False, None)])
def test_only_local_droop_goes_on_without_the_aggregator(tmp_path, local, fleet_kw):
    series = replay(tmp_path, [49.7] * 60, {"control.local": local}, ["crash,role=aggregator"]).timeseries
    assert series["fleet_kw"][50] == pytest.approx(fleet_kw or series["baseline_kw"][50])


@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize(
    ("fault", "problem"), [("stuck,value_hz=40", "implausible"), ("drop,rate=1,link=plant-to-operator", "stale")]
)
def test_a_bad_frequency_stops_regulation_and_raises_an_alarm(tmp_path, local, fault, problem):
    faults = [f"{fault},from_s=30,until_s=70".replace("operator", "ev" if local else "operator")]
    results = replay(tmp_path, [49.7] * 100, {"control.local": local}, faults)
    assert regulation_kw(results)[[25, 90]].max() < -140
    assert not regulation_kw(results)[52:70].any()
    assert any(problem in (entry["alarm"] or "") for entry in results.summary["alarms"])


@pytest.mark.parametrize(("make_up", "lowest", "highest"), [(True, 0, 0.04), (False, 0.05, 1)])
def test_the_baseline_makes_up_for_losses_unless_told_not_to(tmp_path, make_up, lowest, highest):
    settings = {"stations": {"cs": {"hold": 1}}, "vehicles.charger": "ebox", "vehicles.stay_s": 1e6}
    settings |= {"vehicles.soc_arrival": 0.85, "control.make_up_losses": make_up, "control.cycle_s": 10}
    visits = replay(tmp_path, np.tile(np.repeat([49.85, 50.15], 30), 120), settings).visits
    assert lowest < 0.85 - visits["soc_lowest"][0] < highest


def test_follow_tracks_a_file(tmp_path):
    signal = {"file": series_file(tmp_path, "signal", ((s, np.sin(s / 30)) for s in range(0, 202, 2)))}
    settings = {"control.strategy": "follow", "control.signal": signal, "control.reserve_kw": 100, "control.cycle_s": 2}
    results = replay(tmp_path, [50] * 201, settings)
    assert regulation_kw(results)[11::2] == pytest.approx(-100 * np.sin(np.arange(10, 200, 2) / 30), abs=3)


def test_frequency_bands_override_any_strategy_but_not_consent(tmp_path):
    settings = {"control.strategy": "none", "control.bands": True, "stations.lab": {"charge": 5, "two_way": False}}
    fleet_kw = replay(tmp_path, np.repeat([50, 49.9, 49.4, 50.1, 50], 40), settings).timeseries["fleet_kw"]
    baseline_kw = fleet_kw[30]
    assert baseline_kw > 20
    assert fleet_kw[[70, 110, 150, 198]] == pytest.approx([0, -140, (baseline_kw + 175) / 2, baseline_kw], abs=1.5)


def test_voltage_comes_from_a_file_less_the_drop_along_the_feeder(tmp_path):
    voltage = {"file": series_file(tmp_path, "voltage_v", ((s, 220 if s < 40 else 215) for s in range(62)))}
    settings = {"control.strategy": "none", "control.bands": True, "grid.voltage": voltage}
    stiff, weak = (
        replay(tmp_path, [50] * 61, settings | {"stations.cs.feeder_v_per_kw": v_per_kw}).timeseries["fleet_kw"]
        for v_per_kw in (0, 0.2)
    )
    assert min(stiff[30], stiff[55], weak[30]) > 10
    assert weak[55] == 0
