import sys
from dataclasses import replace

import pytest

from gridflock.agents.planning.worker import PlanWorker, solve_aside
from gridflock.control.planning.planner import plan
from gridflock.control.planning.problem import PlanningError
from tests.control.planning.fleets import hourly, prices, visit

PROBLEM = hourly(prices(0.3, 0.1), visit(go=2, wants=25))
# Says that it is ready, takes a problem, and then misbehaves.
CHILD = "import pickle, sys, time; load = lambda: pickle.load(sys.stdin.buffer); load(); {ready}; load(); {then}"
READY = "pickle.dump(None, sys.stdout.buffer); sys.stdout.flush()"


def test_the_child_gives_the_same_plan_and_outlives_a_problem_that_it_cannot_solve():
    with pytest.raises(PlanningError, match="the solver raised"):
        solve_aside(replace(PROBLEM, objective=prices(1, 2, 3)), 60)
    assert (solve_aside(PROBLEM, 60).power_kw == plan(PROBLEM).power_kw).all()


@pytest.mark.parametrize(
    ("then", "timeout_s", "cause"),
    [("time.sleep(600)", 0.05, "took longer than 0.05 s"), ("sys.exit(1)", 60, "stopped unexpectedly")],
)
def test_a_child_that_overruns_or_dies_is_a_failed_plan_and_is_replaced(then, timeout_s, cause):
    worker = PlanWorker((sys.executable, "-c", CHILD.format(ready=READY, then=then)))
    for _ in range(2):
        with pytest.raises(PlanningError, match=cause):
            worker.solve(PROBLEM, timeout_s)


def test_a_child_that_cannot_start_is_a_failed_plan(tmp_path):
    with pytest.raises(PlanningError, match="did not start"):
        PlanWorker((str(tmp_path / "nothing"),)).solve(PROBLEM, 60)
