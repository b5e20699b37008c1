"""Live fleets on a stock Mosquitto, beside mango: `python benchmarks/live.py [EVS…]`, or `--soak MINUTES`.

A fleet holds if no 4 s cycle is missed once it has joined, and the 99th percentile from the operator's decision
to the chargers' commands is within 1 s. mango is held to less: every answer within the cycle.
"""

import argparse
from statistics import median

from harness import Cost, fleet_of, gridflock, mosquitto, peer

FLEETS = (20_000, 100_000, 150_000, 200_000)
RUN_S = 180
"""Long enough for a whole round of heartbeats after joining."""


def run(evs: int, duration_s: float) -> tuple[Cost, bool]:
    with mosquitto() as port:
        cost = gridflock(
            "run", *fleet_of(evs), "--set", f"duration_s={duration_s}", "--broker", f"mqtt://127.0.0.1:{port}"
        )
    cycles, missed, p99_s = (cost.summary[key] for key in ("cycles", "cycles_missed", "cycle_latency_p99_s"))
    # It must join within 20 s, and three cycles at the end are still open.
    holds = missed == 0 and cycles >= duration_s / 4 - 8 and p99_s <= 1
    print(
        f"Gridflock {evs:7,} EVs: {missed} of {cycles} cycles missed, p99 {p99_s} s, {cost.peak_mb:,.0f} MB, "
        f"{cost.cpu_s / cost.wall_s:.0%} of a core, {cost.summary['messages_sent'] / duration_s:,.0f} messages/s: "
        + ("holds" if holds else "does not hold"),
        flush=True,
    )
    return cost, holds


def largest_mango_fleet() -> int:
    """Doubles until it fails, then halves the interval to a tenth."""
    holding, failing = 0, None
    while failing is None or failing - holding > max(holding // 10, 250):
        evs = max(2 * holding, 2000) if failing is None else (holding + failing) // 2
        with mosquitto() as port:
            slowest_s = peer("mango_fleet.py", port, evs)
        print(f"mango     {evs:7,} EVs: slowest cycle {slowest_s:.2f} s", flush=True)
        holding, failing = (evs, failing) if slowest_s <= 4 else (holding, evs)
    return holding


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("evs", nargs="*", type=int, default=FLEETS)
    parser.add_argument(
        "--soak", type=float, metavar="MINUTES", help="run the first fleet this long, and show its memory"
    )
    args = parser.parse_args()
    if args.soak:
        resident_mb = run(args.evs[0], args.soak * 60)[0].resident_mb
        sixth = len(resident_mb) // 6
        print(
            "MB in each sixth of the run:",
            *(f"{median(resident_mb[n * sixth : (n + 1) * sixth]):.0f}" for n in range(6)),
        )
        return
    ours = 0
    for evs in args.evs:
        if not run(evs, RUN_S)[1]:
            break
        ours = evs
    theirs = largest_mango_fleet()
    print(f"Gridflock holds {ours:,} EVs and mango {theirs:,}: {ours / max(theirs, 1):.1f} times")


if __name__ == "__main__":
    main()
