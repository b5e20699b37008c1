"""A planned day with chargers that have a least power, and with cars that taper."""

import numpy as np
import pytest

from gridflock.control.planning.planner import plan
from gridflock.scenario.load import load_scenario
from gridflock.studies.plan.run import plan_day, read_day
from tests.sites import AC, CASES


def planned(name, **settings):
    return plan_day(read_day(load_scenario(CASES / name, settings)), plan)


def runs(power_kw):
    """The length of each, in steps."""
    return np.diff(np.flatnonzero(np.diff(power_kw > 0, prepend=False, append=False)))[::2]


def test_each_step_is_nothing_or_at_least_the_least_power():
    for outcome in planned("min-power.toml").outcomes.values():
        assert ((outcome.power_kw == 0) | (outcome.power_kw >= 4.14 - 1e-9)).all()
        assert (outcome.soc[-1], len(runs(outcome.power_kw[:, 0]))) == (pytest.approx([0.7], abs=0.001), 1)


@pytest.mark.parametrize("least_run_s", [1800, 3600])
def test_a_run_lasts_the_least_time_unless_it_ends_at_the_target(least_run_s):
    rolling = planned("quarter-hours.toml", **{"control.least_run_s": least_run_s}).rolling
    assert (runs(rolling.power_kw[:, 0])[:-1] * 300 >= least_run_s).all()
    assert rolling.soc[-1] == pytest.approx([0.8], abs=0.006)


def test_a_plan_asks_no_tapering_car_for_more_than_it_takes_and_meets_its_target():
    day = planned("taper.toml", **{"vehicles.taper_from_soc": 0.8})
    for outcome in day.outcomes.values():
        assert (outcome.power_kw <= 11 * np.minimum(0.1 + 4.5 * (1 - outcome.soc[:-1]), 1) + 1e-6).all()
        assert outcome.soc[-1] == pytest.approx([0.8, 0.9, 0.95], abs=0.002)
    assert day.rolling.cost < day.uncontrolled.cost


def test_ac_chargers_behind_a_limit_keep_to_it_and_to_their_least_power():
    rolling = planned(
        "workplace.toml", **{"vehicles.charger": AC, "planning.price": 0.2, "planning.step_s": 900}
    ).rolling
    assert ((rolling.power_kw == 0) | (rolling.power_kw >= 4.14 - 1e-9)).all()
    assert (rolling.limit_violations, rolling.under_target.sum()) == (0, 0)
