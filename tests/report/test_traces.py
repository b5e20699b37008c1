import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gridflock.report.traces import MAX_POINTS, line, peak_rows


@settings(max_examples=50)
@given(st.integers(1, 5000), st.integers(2, 200), st.integers(0, 1000))
def test_thinning_keeps_both_ends_and_the_extremes(length, most, seed):
    y = np.random.default_rng(seed).normal(size=length)
    rows = peak_rows(y, most)
    assert {0, length - 1, y.argmin(), y.argmax()} <= set(rows)
    assert len(rows) <= most + 3
    assert (np.diff(rows) > 0).all()


def test_a_day_keeps_each_one_second_spike_and_each_gap():
    y = np.zeros(86_400)
    y[[1000, 40_000, 70_001]], y[50_000] = (3, -2, 1), np.nan
    trace = line("ACE", np.arange(len(y)), y).to_plotly(0)
    assert len(trace["x"]) <= MAX_POINTS
    assert {x: y for x, y in zip(trace["x"], trace["y"], strict=True) if y != 0} == {
        1000: 3,
        40_000: -2,
        50_000: None,
        70_001: 1,
    }
