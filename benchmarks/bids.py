"""How long a year's backtest of 1,000 chargers takes, and how the bids of any scenario compare with a baseline.

python benchmarks/bids.py                     the made-up fleets
python benchmarks/bids.py SCENARIO FROM TO    a log of your own
"""

import subprocess
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from harness import HERE, gridflock

sys.path.insert(0, str(HERE.parent))
from tests.studies.baseline import against_baseline, read_bids
from tests.studies.made_up import residents, write_log

START = date(2024, 1, 1)


def compare(name, scenario, first, last, *settings):
    with tempfile.TemporaryDirectory() as folder:
        span = ("--from", first - timedelta(29), "--to", last, "--out", folder)
        command = [sys.executable, "-m", "gridflock", "bid", scenario, *span, *settings]
        subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
        bids = read_bids(Path(folder, "bids.csv"))
    ours, theirs, won = against_baseline(bids, first)
    there_kw = bids["available_kw"][-24 * (last - first).days :]
    share = np.nansum(bids["bid_kw"][-len(there_kw) :]) / np.nansum(there_kw)
    print(f"{name}: bids {share:.0%}, short {ours:.1%}, wins {won:.3f} of the baseline, which is short {theirs:.1%}")


def main(folder):
    for seed in range(1, 6):
        log = write_log(folder / "log.csv", residents(seed, 51, START, 155, np.linspace(60, 150, 17)))
        days = START + timedelta(60), START + timedelta(150)
        compare(f"shrinking, seed {seed}", "garages", *days, f"--set=stations.garages.visits.file={log}")
    rows = residents(1, 1000, START, 390)
    log = write_log(folder / "log.csv", rows)
    reading = gridflock("inspect", log, recorded=False)
    for limit in ((), ("--set=stations.garages.limit_kw=3000",)):
        words = f"--set=stations.garages.visits.file={log}", *limit, "--out", folder / f"out{len(limit)}"
        cost = gridflock("bid", "garages", *words, recorded=False)
        took = (
            f"{cost.wall_s:.0f} s and {cost.peak_mb:.0f} MB, {cost.wall_s / reading.wall_s:.0f} times reading the log"
        )
        print(f"a year of 1,000 chargers, {len(rows):,} visits{', behind a limit' * len(limit)}: {took}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        compare(sys.argv[1], sys.argv[1], *map(date.fromisoformat, sys.argv[2:4]), *sys.argv[4:])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch))
