"""Energy delivered behind a tight limit, beside online least-laxity-first and the hindsight optimum.

    python benchmarks/limit.py LOG START [--days N] [--limit KW]... [--set KEY=VALUE]...

LOG is a session log, and START the date of its first day to use. Every agent runs, in virtual time, on the visits that
arrive in those days. Each limit is tried with ideal chargers, with three-phase AC ones, and with a cost plan.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
from yardsticks import hindsight, least_laxity_first

import gridflock
from gridflock.scenario.inputs import read_inputs

RATE_KW, CAPACITY_KWH, EFFICIENCY = 11.04, 60, 0.92
WAYS = {"ideal": [], "ac": ['vehicles.charger={model="ac",phases=3}'], "plan": ["planning.price.file=PRICES"]}


def cut_out(log, start, days, folder):
    """Writes the visits that arrive in those days, and prices that fall each day. Returns the run's length."""
    source = {"stations": {"lot": {"visits": {"file": str(log), "start": start}}}, "duration_s": days * 86_400}
    visits = [
        v for v in read_inputs(gridflock.load_scenario("two-area", source)).stations["lot"].visits if v.arrival_s > 0
    ]
    end_s, zero = (days + 1) * 86_400, datetime(2026, 1, 1)
    lines = ["arrival,departure,energy_kwh"]
    for visit in visits:
        times = (zero + timedelta(seconds=round(min(s, end_s))) for s in (visit.arrival_s, visit.departure_s))
        energy_kwh = (visit.soc_target - visit.soc_arrival) * visit.capacity_kwh / EFFICIENCY
        lines.append(",".join([*map(str, times), f"{energy_kwh:.3f}"]))
    (folder / "log.csv").write_text("\n".join(lines))
    prices = [f"{zero + timedelta(hours=hour)},{300 - 10 * (hour % 24)}" for hour in range(24 * days + 25)]
    (folder / "prices.csv").write_text("\n".join(["time,price (EUR/MWh)", *prices]))
    return min(max(visit.departure_s for visit in visits) + 1, end_s)


def run(folder, duration_s, settings, case):
    limit_kw, way = case
    station = f'stations={{lot={{limit_kw={limit_kw},visits={{file="{folder / "log.csv"}"}}}}}}'
    words = [
        station,
        f"duration_s={duration_s}",
        f"vehicles={{max_kw={RATE_KW},capacity_kwh={CAPACITY_KWH}}}",
        "grid={}",
    ]
    words += [word.replace("PRICES", str(folder / "prices.csv")) for word in WAYS[way]] + settings
    scenario = gridflock.load_scenario("two-area", words)
    visits, results = read_inputs(scenario).stations["lot"].visits, gridflock.simulate(scenario)
    arrival_s, departure_s, kwh, asked = np.array(
        [(v.arrival_s, v.departure_s, v.capacity_kwh / EFFICIENCY, v.soc_target - v.soc_arrival) for v in visits]
    ).T
    missed = dict(
        zip(results.visits["ev"], results.visits["soc_target"] - results.visits["soc_departure"], strict=True)
    )
    ours = (asked - np.maximum([missed[visit.ev] for visit in visits], 0)) * kwh
    llf, best = (
        rule(arrival_s, departure_s, asked * kwh, RATE_KW, limit_kw) for rule in (least_laxity_first, hindsight)
    )
    shares = " ".join(f"{100 * got.sum() / (asked @ kwh):6.2f}" for got in (best, llf, ours))
    under = " ".join(f"{np.count_nonzero(got / kwh < asked - 0.01):4}" for got in (llf, ours))
    summary = results.summary
    counts = f"{under} {summary['limit_violations']:4}  {summary['causes']}"
    return f"{limit_kw:5g} {way:5} {len(visits):6} {shares} {100 * ours.sum() / llf.sum():6.2f} {counts}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("log", type=Path)
    parser.add_argument("start")
    parser.add_argument("--days", type=int, default=3)
    parser.add_argument("--limit", type=float, action="append", metavar="KW", help="default: 15 and 30")
    parser.add_argument("--way", action="append", choices=WAYS, help="default: all")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor() as pool:
        duration_s = cut_out(args.log.resolve(), args.start, args.days, Path(scratch))
        cases = [(limit_kw, way) for limit_kw in args.limit or (15, 30) for way in args.way or WAYS]
        print("                    % of energy asked     % of under target")
        print("   kW  way   visits  best    LLF   ours    LLF  LLF ours violations, causes")
        for line in pool.map(partial(run, Path(scratch), duration_s, args.set), cases):
            print(line, flush=True)


if __name__ == "__main__":
    main()
