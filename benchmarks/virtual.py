"""Virtual time beside ACN-Sim, and how it grows: `python benchmarks/virtual.py [SCENARIO]`.

Gridflock is timed as a whole process, report included. SCENARIO must have 500 EVs and 1,800 cycles.
"""

import sys
from statistics import median

from harness import fleet_of, gridflock, peer

EV_CYCLES = 500 * 1800


def main(scenario: str = "two-area") -> None:
    gridflock("simulate", "--set", "duration_s=10")  # compiles the modules
    print(f"gridflock --help: {median(gridflock('--help', recorded=False).wall_s for _ in range(5)):.2f} s")
    for workload, energy_kwh in (("all cars charging", 100), ("most cars full", 3)):
        pairs = [(EV_CYCLES / gridflock("simulate", scenario).wall_s, peer("acn_sim.py", energy_kwh)) for _ in range(3)]
        ours, theirs = map(median, zip(*pairs, strict=True))
        print(f"{ours:,.0f} EV cycles/s; ACN-Sim, {workload}, {theirs:,.0f} steps/s: {ours / theirs:.1f} times")

    print("   EVs  hours   work   time  memory")
    first = None
    for evs, hours in ((500, 2), (5000, 2), (500, 20)):
        length = ("--set", f"duration_s={hours * 3600}", "--set", f"vehicles.stay_s={hours * 5400}")
        cost = gridflock("simulate", *fleet_of(evs), *length)
        first = first or cost
        ratios = f"{evs * hours / 1000:5.0f}× {cost.wall_s / first.wall_s:5.1f}× {cost.peak_mb / first.peak_mb:6.2f}×"
        print(f"{evs:6} {hours:6} {ratios}  ({cost.wall_s:.1f} s, {cost.peak_mb:.0f} MB)")


if __name__ == "__main__":
    main(*sys.argv[1:])
