from dataclasses import replace

import numpy as np
import pytest

from gridflock.control.planning.forecast import Announcements, Forecast, announce, with_error
from gridflock.control.planning.planner import plan
from gridflock.control.planning.problem import HOUR_S, PlanningError
from gridflock.control.planning.rolling import roll
from tests.control.planning.fleets import check_limits, hourly, prices, random_problem, surplus, visit

NOBODY = Announcements(visit()[np.zeros(0, int)], np.zeros(0, int))


def foreseen(balance):
    return Forecast(balance.surplus_kw, 0 * balance.surplus_kw)


def told(problem, seed):
    settings = {"share": 0.7, "time_error_s": 1200, "no_shows": 0.2, "soc_tolerance": 0.05}
    return announce(problem.visits, problem.visits.max_kwh, np.random.default_rng(seed), **settings)


def failing_from(step):
    def solve(problem):
        if problem.edges_s[0] >= step * HOUR_S:
            raise PlanningError("out of order")
        return plan(problem)

    return solve


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("solve", [plan, failing_from(2)], ids=["working", "failing"])
def test_a_rolled_day_keeps_every_limit_and_every_promise_that_no_limit_breaks(seed, solve):
    problem = random_problem(seed, most_visits=20, steps=16)
    rolled = roll(problem, foreseen(surplus(*range(16))), told(problem, seed), 8, all_announce=False, solve=solve)
    energy = check_limits(problem, rolled.schedule)
    visits = problem.visits.between(0, problem.edges_s[-1])
    stay = (visits.departure_s - visits.arrival_s) / HOUR_S
    flat_out = np.minimum(visits.energy_kwh + stay * visits.charge_kw * visits.efficiency, visits.max_kwh)
    free = np.isinf(problem.limit_kw[visits.station])
    assert (energy >= np.minimum(visits.target_kwh, flat_out) - 1e-3)[free].all()


def test_what_is_done_does_not_depend_on_a_future_that_nobody_foretold():
    forecast = foreseen(surplus(5, 5, 5, 5))
    calm = hourly(surplus(5, 2, 5, 5), visit(wants=30), visit(come=2.5, wants=21))
    stormy = hourly(surplus(5, 2, -40, 40), visit(wants=30), visit(come=2.1, wants=35))
    first, second = (roll(truth, forecast, NOBODY, 4).schedule.power_kw for truth in (calm, stormy))
    assert (first[:2] == second[:2]).all()
    assert first[2, 0] > second[2, 0] + 1


def test_the_present_step_is_taken_as_measured():
    rolled = roll(hourly(surplus(8, 0), visit(go=2)), foreseen(surplus(0, 0)), NOBODY, 2)
    assert rolled.schedule.power_kw[:, 0] == pytest.approx([4, -4], abs=2e-3)


def test_an_announced_visit_is_planned_for_before_it_comes():
    truth = hourly(surplus(0, 0), visit(go=2, wants=24), visit(come=1, go=2, wants=24))
    announced = Announcements(truth.visits[np.array([1])], np.array([1]))
    first_kw = [roll(truth, foreseen(truth.objective), news, 2).schedule.power_kw[0, 0] for news in (announced, NOBODY)]
    assert first_kw == pytest.approx([4, 2], abs=2e-3)


def test_an_early_arrival_starts_at_once_or_waits_whichever_is_better():
    announced = Announcements(visit(come=1, go=2, wants=25, two_way=False), np.array([0]))
    for price, expected in [((0.1, 0.2), [5, 0]), ((0.2, 0.1), [0, 5])]:
        truth = hourly(prices(*price), visit(go=2, wants=25, two_way=False))
        assert roll(truth, None, announced, 2).schedule.fleet_kw == pytest.approx(expected, abs=2e-3)


def test_a_late_ev_is_expected_a_quarter_of_an_hour_later_until_it_is_given_up():
    announced = Announcements(visit(come=1), np.array([-1]))
    expected = [announced.expected(now_s, np.zeros(0, int)).arrival_s.tolist() for now_s in (0, 3600, 4500, 7200)]
    assert expected == [[3600], [4500], [5400], []]


def test_an_announcement_is_struck_off_when_its_ev_arrives():
    assert len(Announcements(visit(come=1), np.array([3])).expected(0, np.array([3]))) == 0


def test_a_visit_between_two_plans_is_charged_all_the_same():
    truth = hourly(prices(0.1), visit(come=0.2, go=0.7, wants=24))
    assert roll(truth, None, NOBODY, 1).schedule.power_kw.tolist() == [[pytest.approx(8)]]


def test_when_the_solver_fails_the_last_good_plan_goes_on_and_newcomers_get_the_baseline():
    truth = hourly(surplus(0, 0, 6, 0), visit(wants=26, two_way=False), visit(come=2, wants=26))
    rolled = roll(truth, foreseen(truth.objective), NOBODY, 4, solve=failing_from(1))
    assert pytest.approx(np.array([[0, 0, 6, 0], [0, 0, 3, 3]]), abs=0.01) == rolled.schedule.power_kw.T
    assert rolled.failures == dict.fromkeys([1, 2, 3], "out of order")


def test_a_shortfall_stays_fair_as_the_plans_roll_on():
    truth = hourly(prices(3, 1, 2), visit(go=3, wants=44), visit(go=3, wants=32), limit_kw=[9])
    assert roll(truth, None, NOBODY, 3).schedule.short_kwh == pytest.approx([6, 3], abs=0.02)


def test_the_reserve_on_a_limit_leaves_room_for_an_ev_that_comes_unannounced():
    truth = hourly(prices(0.2, 0.1), visit(go=2, wants=30), visit(come=1, go=2, wants=25), limit_kw=[10])
    short_kwh = [
        roll(replace(truth, limit_reserve=reserve), None, NOBODY, 2, all_announce=False).schedule.short_kwh
        for reserve in (0.0, 0.5)
    ]
    assert [kwh.sum() for kwh in short_kwh] == pytest.approx([5, 0], abs=0.01)


def test_a_forecast_errs_within_its_bound_and_the_same_whenever_it_is_asked_for():
    time_s = np.arange(288) * 300.0
    forecast = with_error(time_s, np.full(288, 100.0), 0.05, (7,))
    assert 2 < np.abs(forecast - 100).max() <= 5
    assert (with_error(time_s[100:], np.full(188, 100.0), 0.05, (7,)) == forecast[100:]).all()


@pytest.mark.parametrize(("phase_in_steps", "first_kw"), [(0, 4), (2, 3)])
def test_a_plan_stores_energy_against_the_worst_case(phase_in_steps, first_kw):
    # The margins are 0, 6, 6 or 0, 3, 6, and the plan levels them.
    worst = Forecast(np.zeros(3), np.full(3, 6.0), phase_in_steps)
    rolled = roll(hourly(surplus(0, 0, 0), visit(go=3)), worst, NOBODY, 3)
    assert rolled.schedule.power_kw[0, 0] == pytest.approx(first_kw, abs=2e-3)
