"""Optima worked out by hand. Steps are an hour long, so a kW is a kWh."""

import numpy as np
import pytest

from gridflock.control.planning.planner import baseline, plan, uncontrolled
from gridflock.control.planning.problem import Claim
from tests.control.planning.fleets import hourly, prices, surplus, visit


def powers(problem, method=plan):
    return method(problem).power_kw.T


def about(*rows):
    return pytest.approx(np.array(rows, float), abs=2e-3)


def test_balance_leaves_the_same_imbalance_in_every_step():
    # 12 kWh of surplus, 8 taken: 1 kW is left in each of the four hours.
    assert powers(hourly(surplus(7, -3, 2, 6), visit(wants=28))) == about([6, -4, 1, 5])


def test_without_consent_an_ev_only_fills_the_peaks():
    assert powers(hourly(surplus(7, -3, 2, 6), visit(wants=27, two_way=False))) == about([4, 0, 0, 3])


def test_a_full_battery_splits_the_day_in_two():
    assert powers(hourly(surplus(9, 7, -9, -5), visit(high=26))) == about([4, 2, -5, -1])


def test_losses_make_a_round_trip_return_less():
    # d = 0.64 c; the least of (10 − c)² + (10 − d)² is at c = 16.4 / 1.4096.
    charge = 16.4 / 1.4096
    assert powers(hourly(surplus(10, -10), visit(go=2, kw=20, eff=0.8))) == about([charge, -0.64 * charge])


def test_a_surplus_is_not_burnt_in_a_battery_that_cannot_keep_it():
    problem = hourly(surplus(9, 9, 9, 9), visit(eff=0.8, high=20), visit(eff=0.8, high=20))
    assert powers(problem) == about([0, 0, 0, 0], [0, 0, 0, 0])


def test_a_negative_price_is_not_earned_by_burning_energy():
    assert powers(hourly(prices(-1, -1), visit(go=2, eff=0.8, high=20))) == about([0, 0])


def test_cost_takes_the_cheapest_hours_and_allows_for_losses():
    problem = hourly(prices(0.3, 0.1, 0.4, 0.2), visit(wants=32, eff=0.8, two_way=False))
    assert powers(problem) == about([0, 10, 0, 5])


def test_a_negative_price_does_not_charge_past_the_target():
    assert powers(hourly(prices(-0.1, -0.2), visit(go=2, wants=24, two_way=False))) == about([0, 4])


@pytest.mark.parametrize(
    ("export", "wear", "expected"),
    [(None, 0.0, [10, -8.1]), (None, 0.17, [10, -8.1]), (None, 0.18, [0, 0]), ((0.1, 0.12), 0.0, [0, 0])],
)
def test_energy_is_sold_only_if_that_pays_for_losses_and_wear(export, wear, expected):
    # A kWh sold takes 1 / 0.81 bought at 0.10, which is 0.1235: the margin at 0.30 is 0.1765.
    assert powers(hourly(prices(0.1, 0.3, export=export, wear=wear), visit(go=2, eff=0.9))) == about(expected)


def test_an_export_price_above_the_price_is_not_earned_by_flowing_both_ways():
    problem = hourly(prices(0.1, 0.5, export=(0.3, 0.3)), visit(go=2))
    assert powers(problem) == about([10, -10])


def test_a_limit_gives_the_cheap_hour_to_the_ev_that_has_no_other():
    one_way = (visit(go=go, wants=28, two_way=False) for go in (2, 3))
    problem = hourly(prices(0.1, 0.5, 0.2), *one_way, limit_kw=[10])
    assert powers(problem) == about([8, 0, 0], [2, 0, 6])


def test_a_visit_draws_only_for_its_part_of_a_step():
    schedule = plan(hourly(prices(0.1, 0.2), visit(come=0.5, go=2, wants=27, two_way=False)))
    assert about([10, 2]) == schedule.power_kw.T
    assert schedule.fleet_kw == pytest.approx([5, 2], abs=2e-3)


def test_an_announced_visit_may_use_its_tolerance():
    assert powers(hourly(surplus(0, 9), visit(come=1, go=2, wants=23, most=25))) == about([0, 5])


def test_a_visit_that_outlasts_the_plan_gets_its_share_within_it():
    assert powers(hourly(prices(0.2, 0.1), visit(go=8, wants=44, two_way=False))) == about([0, 6])


def test_headroom_is_kept_unless_a_target_needs_it():
    relaxed, hurried = visit(go=2, wants=30, two_way=False), visit(go=2, wants=38, two_way=False)
    assert powers(hourly(prices(0.1, 0.2), relaxed, hurried, headroom=0.3)) == about([7, 3], [9, 9])


def test_headroom_keeps_room_in_the_battery_too():
    # A quarter of an hour at 40 % of 10 kW is 1 kWh.
    assert powers(hourly(surplus(9, -9), visit(go=2, high=24), headroom=0.4)) == about([3, -3])


def test_a_plan_does_not_count_on_the_reserved_part_of_a_limit():
    problem = hourly(prices(0.2, 0.1), visit(go=2, wants=28, two_way=False), limit_kw=[8], limit_reserve=0.25)
    assert powers(problem) == about([2, 6])


def test_an_unreachable_target_means_full_power_and_is_named():
    schedule = plan(hourly(prices(0.5, 0.9), visit(go=2, wants=45), visit(go=2, wants=21, two_way=False)))
    assert about([10, 10], [1, 0]) == schedule.power_kw.T
    assert schedule.short_kwh == pytest.approx([5, 0])


def test_those_who_compete_for_a_limit_miss_equal_shares_of_their_requests():
    rivals = visit(go=2, wants=38), visit(go=2, wants=26), visit(come=2, go=4, wants=30)
    schedule = plan(hourly(prices(1, 2, 3, 4), *rivals, limit_kw=[9]))
    assert schedule.short_kwh == pytest.approx([4.5, 1.5, 0], abs=0.01)


def test_an_ev_that_is_here_is_served_before_one_that_is_only_announced():
    schedule = plan(
        hourly(prices(1, 1), visit(go=2, wants=32), visit(come=1, go=2, wants=26, claim=Claim.ANNOUNCED), limit_kw=[7])
    )
    assert schedule.short_kwh == pytest.approx([0, 4], abs=0.01)


def test_an_ev_that_leaves_is_served_before_one_that_stays_beyond_the_plan():
    schedule = plan(hourly(prices(1, 1), visit(go=2, wants=32), visit(go=8, wants=44), limit_kw=[7]))
    assert schedule.short_kwh == pytest.approx([0, 4], abs=0.01)


def test_a_target_takes_only_as_much_of_the_reserve_as_it_must():
    problem = hourly(prices(0.3, 0.2, 0.1), visit(go=3, wants=41, two_way=False), limit_kw=[8], limit_reserve=0.5)
    assert powers(problem) == about([8, 8, 5])


def test_the_baseline_is_steady_and_uncontrolled_charging_is_prompt():
    problem = hourly(surplus(0, 0, 0, 0), visit(wants=32, eff=0.8), visit())
    assert powers(problem, baseline) == about([3.75] * 4, [0] * 4)
    assert powers(problem, uncontrolled) == about([10, 5, 0, 0], [0] * 4)
