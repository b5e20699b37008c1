"""One plan of `wind-day` by the planner and by the direct per-EV program, then the planner on larger fleets.

    python benchmarks/planning.py [--seed N] [--set KEY=VALUE]...

The comparison has no losses, so that the direct program cannot gain by burning energy. Times are CPU times.
"""

import argparse
import resource
import statistics
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import piqp
from scipy import sparse

from gridflock.control.planning.planner import plan, uncontrolled
from gridflock.control.planning.problem import Balance
from gridflock.scenario.load import load_scenario
from gridflock.studies.plan.run import problem_of, read_day

PAPER_EVS = 600


def wind_day(settings, evs=PAPER_EVS):
    """The day's problem, with the microgrid scaled to the fleet."""
    paper = read_day(load_scenario("wind-day", settings))
    fleet = read_day(load_scenario("wind-day", [*settings, f"stations.town.commuters={evs}"]))
    return replace(problem_of(fleet), objective=Balance(paper.surplus_kw * evs / PAPER_EVS))


def direct(problem):
    """The fleet's power from a power and an energy for each visit in each of its steps, with PIQP's defaults."""
    visits, surplus_kw = problem.visits, problem.objective.surplus_kw
    hours, step_hours = visits.hours(problem.edges_s), np.diff(problem.edges_s) / 3600
    visit, step = np.nonzero(hours.T)
    cells, steps, plugged = len(step), len(surplus_kw), hours[step, visit]
    first, last = np.append(True, np.diff(visit) > 0), np.append(np.diff(visit) > 0, True)
    energy_change = sparse.eye(cells) - sparse.diags(1.0 * ~first[1:], -1)
    fleet = sparse.csc_matrix((plugged / step_hours[step], (step, np.arange(cells))), shape=(steps, cells))
    equations = sparse.bmat([[-sparse.diags(plugged), energy_change, None], [fleet, None, sparse.eye(steps)]], "csc")
    low_kwh = np.where(last, visits.target_kwh[visit], visits.min_kwh[visit])
    high_kwh = np.where(last, visits.target_max_kwh[visit], visits.max_kwh[visit])
    solver = piqp.SparseSolver()
    solver.setup(
        sparse.diags(np.append(np.zeros(2 * cells), np.full(steps, 1 / steps)), format="csc"),
        np.zeros(2 * cells + steps),
        equations,
        np.append(first * visits.energy_kwh[visit], surplus_kw),
        x_l=np.concatenate([-visits.discharge_kw[visit], low_kwh, np.full(steps, -np.inf)]),
        x_u=np.concatenate([visits.charge_kw[visit], high_kwh, np.full(steps, np.inf)]),
    )
    if (status := solver.solve()) != piqp.PIQP_SOLVED:
        sys.exit(f"the direct program ended with {status.name}")
    return fleet @ solver.result.x[:cells]


def timed(work, times):
    """The result, and the median CPU time."""
    took_s = []
    for _ in range(times):
        started_s = time.process_time()
        result = work()
        took_s.append(time.process_time() - started_s)
    return result, statistics.median(took_s)


def compare(settings):
    problem = wind_day([*settings, "vehicles.efficiency=1"])
    planned_kw, planner_s = timed(lambda: plan(problem).fleet_kw, 5)
    direct_kw, direct_s = timed(lambda: direct(problem), 1)
    worst, got, best = (
        np.sqrt(np.mean((problem.objective.surplus_kw - fleet_kw) ** 2))
        for fleet_kw in (uncontrolled(problem).fleet_kw, planned_kw, direct_kw)
    )
    print(f"{PAPER_EVS} EVs, {len(problem.visits):,} visits, {len(problem.edges_s) - 1} steps, no losses")
    print(f"  uncontrolled          {worst:8.2f} kW RMS")
    print(f"  direct       {direct_s:6.2f} s {best:8.2f} kW RMS")
    print(f"  planner      {planner_s:6.2f} s {got:8.2f} kW RMS")
    print(f"  {direct_s / planner_s:.1f} times as fast, {(worst - got) / (worst - best):.2%} of the gain")


def grow(settings, evs):
    """In a process of its own: the time of one plan, and the peaks of its arrays and of the whole process."""
    problem = wind_day(settings, evs)
    tracemalloc.start()
    plan(problem)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    took_s = timed(lambda: plan(problem), 3)[1]
    rss_unit = 1 if sys.platform == "darwin" else 1024
    return took_s, peak_bytes / 1e6, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * rss_unit / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change a key of wind-day")
    parser.add_argument("--evs", type=int, nargs="*", default=[600, 1500, 3000, 6000], help="the fleets to grow to")
    args = parser.parse_args()
    settings = [f"seed={args.seed}", *args.set]
    compare(settings)
    for evs in args.evs:
        with ProcessPoolExecutor(1, get_context("forkserver")) as process:
            took_s, arrays_mb, process_mb = process.submit(grow, settings, evs).result()
        print(f"{evs:6,} EVs with losses: {took_s:5.2f} s, {arrays_mb:4.0f} MB of arrays, {process_mb:4.0f} MB process")


if __name__ == "__main__":
    main()
