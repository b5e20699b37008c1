"""Live fleets on a stock Mosquitto, beside mango: `python benchmarks/live.py [PART…]`.

A fleet holds if it joins within five cycles, no 4 s cycle is missed after that, and the chargers get at least 98 % of
the commands that one for each agent and cycle would make. A batched fleet must also keep the 99th percentile from the
operator's decision to the chargers' commands within 1 s. mango holds if every answer comes within the cycle.
"""

import argparse
import os
from collections.abc import Callable
from statistics import median

from harness import Cost, fleet_of, gridflock, mosquitto, peer

RUN_S = 180
"""Long enough for a whole round of heartbeats after joining."""
SEARCH_S = 80
PARTS = ("each", "connections", "batched", "largest")


def run(evs: int, agents: str, *settings: str, duration_s: float = RUN_S) -> tuple[Cost, bool]:
    words = [w for s in (f"duration_s={duration_s}", f"vehicles.agents={agents}", *settings) for w in ("--set", s)]
    with mosquitto() as port:
        cost = gridflock("run", *fleet_of(evs), *words, "--broker", f"mqtt://127.0.0.1:{port}")
    summary = cost.summary
    cycles, missed, p99_s = (summary[key] for key in ("cycles", "cycles_missed", "cycle_latency_p99_s"))
    commands = summary["links"].get("ev-to-plant", {}).get("messages", 0)
    # Three cycles at the end are still open.
    holds = missed == 0 and cycles >= duration_s / 4 - 8 and commands >= 0.98 * cycles * summary["agents"].get("ev", 0)
    holds = holds and (agents == "each" or p99_s <= 1)
    shed = summary["messages_rejected"].get("shed", 0)
    print(
        f"Gridflock {evs:7,} EVs in {summary['agents'].get('ev', 0):,} agents: {missed} of {cycles} cycles missed, "
        f"p99 {p99_s} s, {max(cost.resident_mb):,.0f} MB, {cost.cpu_s / cost.wall_s:.0%} of a core, "
        f"{summary['messages_sent'] / duration_s:,.0f} messages/s, {shed:,} shed: "
        + ("holds" if holds else "does not hold"),
        flush=True,
    )
    return cost, holds


def mango_holds(evs: int) -> bool:
    with mosquitto() as port:
        slowest_s = peer("mango_fleet.py", port, evs)
    print(f"mango     {evs:7,} EV agents: slowest cycle {slowest_s:.2f} s", flush=True)
    return slowest_s <= 4


def largest(holds: Callable[[int], bool], first: int) -> int:
    """Grows by half until it fails, and then halves the interval down to a tenth, or one station."""
    holding, failing = 0, None
    while failing is None or failing - holding > max(holding // 10, 250):
        evs = (max(3 * holding // 2, first) if failing is None else (holding + failing) // 2) // 250 * 250
        holding, failing = (evs, failing) if holds(evs) else (holding, evs)
    return holding


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=", ".join(PARTS))
    parser.add_argument(
        "--soak", type=float, metavar="MINUTES", help="run 1,000 EV agents so long, and show the memory"
    )
    args = parser.parse_args()
    if args.soak:
        resident_mb = run(1000, "each", duration_s=args.soak * 60)[0].resident_mb
        sixth = len(resident_mb) // 6
        sixths = (f"{median(resident_mb[n * sixth : (n + 1) * sixth]):.0f}" for n in range(6))
        print("MB in each sixth of the run:", *sixths)
        return
    if "each" in args.parts:
        run(3000, "each")
    if "connections" in args.parts:
        run(500, "each", "vehicles.connections=each", duration_s=SEARCH_S)
    if "batched" in args.parts:
        run(100_000, "batched", "vehicles.offers=bundled")
    if "largest" in args.parts:
        ours = largest(lambda evs: run(evs, "each", duration_s=SEARCH_S)[1], first=3000)
        theirs = largest(mango_holds, first=2000)
        cores = len(os.sched_getaffinity(0))
        print(f"{cores} cores: Gridflock holds {ours:,} EV agents, mango {theirs:,}: {ours / max(theirs, 1):.2f} times")


if __name__ == "__main__":
    main()
