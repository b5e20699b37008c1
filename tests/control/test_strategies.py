import numpy as np
import pytest

import gridflock
from gridflock import Capacity, Cycle, InputError
from gridflock.control.ev.bands import Band, BandSelector
from gridflock.control.frequency import FrequencyCheck
from gridflock.control.lfc import LoadFrequencyController
from gridflock.control.strategies.base import Follow, Proportional
from gridflock.control.strategies.primary import Droop, FastPrimaryControl
from gridflock.control.strategies.registry import CheckedStrategy
from gridflock.messages.grid import GridMeasurement
from gridflock.scenario.control import Bands, Control
from tests.fleets import regulation_kw, roster, small

FLEET = Capacity(ev2g_up_kw=300, ev2g_down_kw=400, room_up_kw=800, room_down_kw=600)


def cycle(ace_kw=0.0, deviation_hz=0.0, capacity=FLEET, **more):
    return Cycle(time_s=0, deviation_hz=deviation_hz, ace_kw=ace_kw, capacity=capacity, **more)


def test_proportional_takes_the_share_of_equation_14():
    strategy = Proportional(Control())
    assert strategy.task_kw(cycle(-100)) == pytest.approx(-36)
    assert strategy.task_kw(cycle(100)) == pytest.approx(64)
    assert strategy.task_kw(cycle(100, capacity=Capacity())) == 0


def test_the_load_frequency_controller_filters_ignores_the_dead_band_and_integrates():
    lfc = LoadFrequencyController(Control())
    lfc.measure(0, 0)
    lfc.measure(30, 4)
    assert lfc.order_kw() == 0  # 30 × (1 − 1/e) is 19
    lfc.measure(100, 1000)
    assert [lfc.order_kw(), lfc.order_kw()] == pytest.approx([-104, -108])


@pytest.mark.parametrize(
    ("curve", "deviation_hz", "task_kw"),
    [
        ("dk1", 0.019, 0), ("dk1", -0.11, -400), ("dk1", -0.9, -800), ("dk1", 0.2, 600),
        ("dk2-normal", 0.01, 60), ("dk2-normal", -0.1, -800),
        ("dk2-disturbance", -0.1, 0), ("dk2-disturbance", -0.3, -400), ("dk2-disturbance", 0.4, 0),
        (((-1, -0.5), (1, 0.5)), -1, -400),
    ],
)  # fmt: skip
def test_droop_follows_its_curve(curve, deviation_hz, task_kw):
    assert Droop(Control(curve=curve)).task_kw(cycle(deviation_hz=deviation_hz)) == pytest.approx(task_kw)


def test_follow_discharges_on_a_positive_signal_and_raises_an_alarm_without_one():
    strategy = Follow(Control(strategy="follow", reserve_kw=200))
    assert (strategy.task_kw(cycle(signal=0.5)), strategy.task_kw(cycle(signal=-7)), strategy.alarm) == (
        -100,
        200,
        None,
    )
    assert strategy.task_kw(cycle()) == 0
    assert "signal" in strategy.alarm


@pytest.mark.parametrize(
    ("stabilizer", "amperes"),
    [(False, [11, 12, 11, 12, 13, 11, 12, 16, 6]), (True, [11, 12, 12, 12, 13, 11, 11, 16, 6])],
)
def test_fpc_steps_by_whole_amperes_and_its_stabilizer_holds_a_one_step_reversal(stabilizer, amperes):
    law = FastPrimaryControl(Control(droop=0.02, stabilizer=stabilizer), 50)
    ac = roster(gap_kw=1.38, step_kw=0.23, max_kw=3.68)
    found = [law.power_kw(hz, None, ac)[0] / 0.23 for hz in (0, 0.06, 0.04, 0.1, 0.2, 0, 0.1, 2, -2)]
    assert found == pytest.approx(amperes)


def test_bands_switch_with_hysteresis_and_the_lower_of_voltage_and_frequency_wins():
    watch = BandSelector(Bands(dwell_s=0), 50, 220)
    found = [watch.update(hz, 220, time_s) for time_s, hz in enumerate((0.04, 0.06, 0.04, 0.03, -0.6, -0.4, -0.3, 0))]
    assert found == [0, 1, 1, 0, -2, -2, -1, 0]
    assert watch.update(0.2, 210, 10) is Band.LOW
    assert watch.update(None, 190, 11) is Band.EMERGENCY
    assert watch.update(None, 0, 12) is Band.NORMAL  # a dead bus


def test_a_band_holds_for_its_dwell_time():
    watch = BandSelector(Bands(), 50, 220)
    assert [watch.update(hz, None, time_s) for time_s, hz in ((0, -0.1), (19, 0), (20, 0))] == [-1, -1, 0]


@pytest.mark.parametrize(
    ("frequency_hz", "now_s", "problem"),
    [(59.9, 33, None), (None, 30, "missing"), (59.9, 40, "stale"), (50, 30, "implausible")],
)
def test_a_bad_frequency_is_never_acted_on(frequency_hz, now_s, problem):
    watch = FrequencyCheck(Control(), 60)
    watch.hear(GridMeasurement(ttl_s=6, time_s=30, frequency_hz=frequency_hz))
    assert watch.problem(now_s) == (problem and f"the frequency is {problem}")
    assert watch.deviation_hz(now_s) == (None if problem else pytest.approx(-0.1))


def test_a_meter_that_does_not_move_is_distrusted_if_the_scenario_says_so():
    watch = FrequencyCheck(Control(stuck_s=10), 50)
    for time_s in range(11):
        assert "stuck" not in (watch.problem(time_s) or "")
        watch.hear(GridMeasurement(ttl_s=6, time_s=time_s, frequency_hz=49.9))
    assert "stuck" in watch.problem(10)


def test_a_users_class_sets_the_task_but_cannot_leave_a_driver_short(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from gridflock import Strategy\n"
        "class Drain(Strategy):\n"
        "    def task_kw(self, cycle):\n"
        "        return self.control.options['kw']\n"
    )
    settings = {"control.strategy": f"{tmp_path}/mine.py:Drain", "control.options.kw": -1e9}
    results = gridflock.simulate(small(settings | {"vehicles.stay_s": 3000, "duration_s": 3000}))
    assert regulation_kw(results)[20] < -400
    assert (results.summary["visits_short"], results.summary["limit_violations"]) == (0, 0)
    assert not np.isnan(results.visits["soc_departure"]).any()


@pytest.mark.parametrize(
    ("body", "name", "message"),
    [
        ("return 1 / 0", "Mine", r"mine.py, line 4: ZeroDivisionError"),
        ("return float('nan')", "Mine", "returned nan"),
        ("return (", "Mine", "mine.py, line 4: SyntaxError"),
        ("return 0", "Mien", "Did you mean 'Mine'"),
    ],
)
def test_a_users_mistake_names_the_file_and_line(tmp_path, body, name, message):
    (tmp_path / "mine.py").write_text(
        f"import gridflock\nclass Mine(gridflock.Strategy):\n  def task_kw(self, c):\n    {body}\n"
    )
    with pytest.raises(InputError, match=message):
        CheckedStrategy(Control(strategy=f"{tmp_path}/mine.py:{name}")).answer(cycle())
