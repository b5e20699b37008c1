import numpy as np
import pytest

from gridflock.plant_side.overload import Overloads


def count(*moments):
    """Each moment is its time, and the chargers' and the building's load on two lines of 10 kW."""
    overloads = Overloads(
        np.array([10.0, 10.0]), cycle_s=4, response_s=1, has_building=any(moment[2] for moment in moments)
    )
    for now_s, chargers_kw, building_kw in moments:
        overloads.check(np.zeros(2) + chargers_kw, np.zeros(2) + building_kw, now_s)
    return overloads.count


def test_each_time_that_the_chargers_overload_a_line_counts_at_once():
    assert count(*((time_s, [kw, 0], 0) for time_s, kw in enumerate((10, 10.1, 12, 9, -11)))) == 2
    assert count((0, [11, 0], 0), (1, [11, 11], 0)) == 2


@pytest.mark.parametrize(("ends_s", "expected"), [(9, 0), (9.1, 1)])
def test_a_buildings_step_counts_once_it_outlasts_two_cycles_and_the_response(ends_s, expected):
    assert count((0, [8, 0], 5), (ends_s, [5, 0], 5), (100, [5, 0], 5)) == expected


def test_a_building_that_overloads_the_line_by_itself_is_not_the_chargers_doing():
    assert count((0, 0, 15), (100, 0, 15), (101, -2, 15), (200, -2, 15)) == 0
