"""The grids against closed forms."""

import math

import numpy as np
import pytest

import gridflock
from gridflock.datafiles.series.model import Series
from gridflock.scenario.grid import Grid
from gridflock.scenario.inputs import Inputs
from gridflock.sim_plant.grids import TwoAreaGrid
from gridflock.sim_plant.net_load import NetLoad

M_A, M_B, D_A, D_B, K = 16_320, 54_720, 2040, 6840, 20_000


def net_load(grid, duration_s=None, seed=1, **series):
    parts = dict.fromkeys(("load", "wind", "solar", "frequency", "voltage")) | series
    return NetLoad(grid, Inputs(**parts, stations={}, notes=()), seed, duration_s)


def machines(**keys):
    """With the neighbour's controller held still."""
    grid = Grid(**keys, neighbour={"ramp_kw_per_min": 0})
    return TwoAreaGrid(grid, net_load(grid))


def trace(system, extra_kw, times_s, name):
    return np.array([(system.advance(float(time_s), extra_kw), getattr(system, name))[1] for time_s in times_s])


def test_an_island_without_a_governor_settles_exponentially():
    times_s = np.arange(1, 200)
    expected_hz = -3 / 1.3 * (1 - np.exp(-times_s * 1.3 / 60))
    assert trace(machines(model="island"), 3, times_s, "deviation_hz") == pytest.approx(expected_hz, abs=1e-5)


def test_the_tie_line_swings_as_a_damped_oscillator():
    # D/M is the same in both areas, so the difference between them obeys one second-order equation.
    times_s, decay = np.arange(0.5, 60, 0.5), D_A / M_A / 2
    omega = math.sqrt(K * (1 / M_A + 1 / M_B) - decay**2)
    swing = np.exp(-decay * times_s) * (np.cos(omega * times_s) + decay / omega * np.sin(omega * times_s))
    expected_kw = -100 * M_B / (M_A + M_B) * (1 - swing)
    assert trace(machines(), 100, times_s, "tie_kw") == pytest.approx(expected_kw, abs=0.5)


def test_damping_and_governors_share_a_lasting_deficit():
    system, governors = machines(), 1360 + 4560
    system.advance(600, 1000)
    deviation_hz = -(1000 + governors * 0.033) / (D_A + D_B + governors)
    assert system.deviation_hz == pytest.approx(deviation_hz, rel=1e-6)
    assert system.tie_kw == pytest.approx(D_B * deviation_hz + 4560 * (deviation_hz + 0.033), rel=1e-6)
    assert system.ace_kw == pytest.approx(system.tie_kw + 3400 * deviation_hz)


def test_controlled_units_keep_to_their_ramp():
    system = machines(governor_kw_per_hz=0)
    system.order_kw = 1000
    assert trace(system, 0, [30, 60], "generator_kw") == pytest.approx([100, 200])


def test_a_stiff_grid_is_integrated_in_finer_steps():
    system = machines(inertia_kw_s_per_hz=200, damping_kw_per_hz=25, governor_kw_per_hz=0)
    system.advance(300, 10)
    assert system.deviation_hz == pytest.approx(-10 / (25 + D_B), rel=1e-4)


def test_load_frequency_control_brings_ace_into_its_dead_band():
    settings = {"stations": {}, "grid.synthetic": {"sd_kw": 0, "steps": [[10, 500]]}, "duration_s": 1200}
    series = gridflock.simulate(gridflock.load_scenario("two-area", settings)).timeseries
    assert series["ace_kw"][20:40].mean() < -300
    assert np.abs(series["ace_kw"][-200:]).max() < 25


def test_net_load_is_load_less_wind_and_solar_from_a_balanced_start():
    ramp = {
        name: Series(np.array([0.0, 100.0]), np.array([50.0, 50 + rise]))
        for name, rise in (("load", 100), ("wind", 30), ("solar", 20))
    }
    assert net_load(Grid(), **ramp).at(np.array([0.0, 50.0, 100.0])) == pytest.approx([0, 25, 50])


def test_scheduled_units_take_a_steady_ramp_off_the_loop():
    ramp = Series(np.array([0.0, 9000.0]), np.array([0.0, 9000.0]))
    left_kw = net_load(Grid(schedule_s=900), 9000, load=ramp).at(np.arange(450.0, 8550.0))
    assert np.ptp(left_kw) < 1e-6


def test_the_synthetic_disturbance_has_its_spread_however_it_is_asked_for():
    grid, times_s = Grid(synthetic={"correlation_s": 20, "smoothing_s": 0}), np.arange(40_000.0)
    whole, in_pieces = net_load(grid).at(times_s), net_load(grid)
    assert whole.std() == pytest.approx(300, rel=0.06)
    assert np.array_equal(np.concatenate([in_pieces.at(piece) for piece in np.split(times_s, 40)]), whole)
    assert not np.array_equal(net_load(grid, seed=2).at(times_s), whole)
