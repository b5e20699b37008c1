import numpy as np
import pytest

from gridflock.control.score import hourly_scores, mean_score, score_signal
from tests.support import SHARED, needs_shared

TIME_S = np.arange(7200.0)


def wave(time_s):
    return np.sin(time_s / 37) + 0.6 * np.sin(time_s / 11.3)


@needs_shared
@pytest.mark.parametrize(("delay_s", "expected"), [(1, 0.99), (9, 0.96)])
def test_pure_delays_on_regd_give_the_reference_scores(delay_s, expected):
    regd = np.loadtxt(SHARED / "data/regulation/pjm-regd-2020-07-22.csv", delimiter=",", skiprows=1)[:, 1].repeat(2)
    late = regd[np.maximum(np.arange(7200) - delay_s, 0)]
    assert mean_score(score_signal(TIME_S, regd[:7200], late)) == pytest.approx(expected, abs=0.005)


def test_each_part_sees_its_own_defect():
    late = score_signal(TIME_S, wave(TIME_S), wave(TIME_S - 30))[0]
    assert (late.correlation, late.delay) == pytest.approx((1, 0.9))
    weak = score_signal(TIME_S, wave(TIME_S), 0.7 * wave(TIME_S))[0]
    assert (weak.correlation, weak.delay, weak.precision, weak.score) == pytest.approx((1, 1, 0.7, 0.9))


def test_correlation_and_delay_agree_with_a_window_by_window_sum():
    signal = wave(TIME_S[:4300:10])
    response = wave(TIME_S[:4300:10] - 14) + np.random.default_rng(1).normal(0, 0.6, len(signal))
    best = []
    for at in range(360):
        shifted = [np.corrcoef(signal[at : at + 30], response[at + k : at + k + 30])[0, 1] for k in range(31)]
        best.append(max(((r, 1 - k / 30) for k, r in enumerate(shifted) if r > 0), key=sum))
    hour = score_signal(TIME_S[:4300:10], signal, response)[0]
    assert (hour.correlation, hour.delay) == pytest.approx(np.mean(best, axis=0))


@pytest.mark.parametrize("level", [0.0, 0.1])
def test_a_response_that_never_moves_earns_nothing_for_correlation_or_delay(level):
    hour = score_signal(TIME_S, wave(TIME_S), np.full(7200, level))[0]
    assert (hour.correlation, hour.delay) == (0, 0)
    assert hour.score < 0.01


def test_a_flat_hour_counts_only_for_precision_and_a_silent_one_not_at_all():
    signal = np.where(TIME_S < 3600, 0.0, 2.0)
    silent, flat = score_signal(TIME_S, signal, 0.8 * signal)
    assert silent.score is None
    assert (flat.correlation, flat.delay) == (None, None)
    assert flat.score == mean_score([silent, flat]) == pytest.approx(0.8)


@pytest.mark.parametrize(("seconds", "durations_s"), [(0, []), (200, []), (3700, [3600]), (4200, [3600, 600])])
def test_a_last_stretch_is_scored_from_five_minutes_on(seconds, durations_s):
    time_s = TIME_S[:seconds]
    assert [hour.duration_s for hour in score_signal(time_s, wave(time_s), wave(time_s))] == durations_s


def test_a_run_is_scored_on_what_was_wanted_and_around_its_baseline():
    baseline_kw = 500 + TIME_S / 10
    series = {"time_s": TIME_S, "wanted_kw": wave(TIME_S), "baseline_kw": baseline_kw}
    assert mean_score(hourly_scores(series | {"fleet_kw": baseline_kw + wave(TIME_S)})) == pytest.approx(1)
