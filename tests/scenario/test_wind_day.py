from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest

from gridflock.scenario.inputs import read_inputs
from gridflock.scenario.load import load_scenario


def inputs(*settings):
    return read_inputs(load_scenario("wind-day", settings))


def test_the_commuters_are_the_papers():
    days = defaultdict(list)
    for visit in inputs().stations["town"].visits:
        days[visit.ev].append(visit)
    assert sorted(day[0].capacity_kwh for day in days.values()) == [16] * 280 + [24] * 320
    assert sum(len(day) == 3 for day in days.values()) == 60
    assert {(day[0].vehicle_kw, day[-1].vehicle_kw) for day in days.values()} == {(7.68, 2.88)}
    at_work = np.array([day[0].arrival_s for day in days.values()]) / 3600 + 6
    assert (at_work.mean(), at_work.std()) == pytest.approx((8.5, 0.5), abs=0.07)
    for before, after in (pair for day in days.values() for pair in pairwise(day)):
        assert before.departure_s < after.arrival_s
        assert before.soc_target > after.soc_arrival


def test_load_and_wind_follow_the_seed_and_a_file_replaces_either(tmp_path):
    (tmp_path / "wind.csv").write_text("time_s,wind_kw\n0,5\n86400,5\n")
    first, other, own = inputs(), inputs("seed=2"), inputs(f"grid.wind.file={tmp_path / 'wind.csv'}")
    assert 0 < first.wind.values.min() < first.wind.values.max() < 3770
    assert (first.wind.values != other.wind.values).all()
    assert (own.load.values == first.load.values).all()
    assert (own.wind.values == 5).all()
