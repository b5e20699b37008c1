"""Time and memory to read a log of 1 s frequency, at one, three and ten times a month.

    python benchmarks/reading.py [--days 30]

Each size is read in a process of its own. Growth is linear if the cost per row stays level.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from gridflock.datafiles.series.placing import read_series
from gridflock.datafiles.sources import SeriesSource

DAY_S = 86400


def write_days(path: Path, days: range) -> None:
    """Append days as a European portal saves them: day first, semicolons and decimal commas."""
    clocks = [f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}" for second in range(DAY_S)]
    values = [
        f"{hz:.3f}".rstrip("0").rstrip(".").replace(".", ",") for hz in np.random.default_rng(1).normal(50, 0.02, DAY_S)
    ]
    template = "".join(f"DATE {clock};{value}\n" for clock, value in zip(clocks, values, strict=True))
    with path.open("a") as file:
        for day in days:
            file.write(template.replace("DATE", f"{(np.datetime64('2024-01-01') + day).item():%d.%m.%Y}"))


def peak_mib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(path: Path) -> dict[str, float]:
    before_mib, before_s = peak_mib(), time.process_time()
    series = read_series(SeriesSource(file=path), "frequency")
    return {
        "rows": len(series.values),
        "cpu_s": time.process_time() - before_s,
        "mib": peak_mib() - before_mib,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30, help="of the smallest file")
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        print(json.dumps(measure(args.measure)))
        return
    print(f"{'rows':>12} {'file MiB':>9} {'CPU s':>7} {'peak MiB':>9} {'time/row':>9} {'memory/row':>11}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "frequency.csv"
        path.write_text("Zeit;Frequenz\n")
        written, first = 0, None
        for times in (1, 3, 10):
            write_days(path, range(written, written := times * args.days))
            cost = json.loads(subprocess.check_output([sys.executable, __file__, "--measure", path]))
            if cost["rows"] != written * DAY_S:
                sys.exit(f"read {cost['rows']} rows of {written * DAY_S}")
            first = first or cost
            print(
                f"{cost['rows']:12,} {path.stat().st_size / 2**20:9.0f} "
                f"{cost['cpu_s']:7.1f} {cost['mib']:9.0f} "
                f"{cost['cpu_s'] / first['cpu_s'] / times:8.2f}× {cost['mib'] / first['mib'] / times:10.2f}×"
            )


if __name__ == "__main__":
    main()
