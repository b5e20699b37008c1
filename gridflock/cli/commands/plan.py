"""Schedule a day of charging on a rolling horizon, beside uncontrolled charging and perfect foresight."""

import argparse
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from gridflock.agents.planning.worker import solve_aside
from gridflock.cli import options
from gridflock.cli.console import progress_bar, say, show_notes
from gridflock.recording.folder import new_folder
from gridflock.recording.verdict import causes_in_words, judged_in_words
from gridflock.report.frame import number
from gridflock.studies.plan.files import summary, write_plan
from gridflock.studies.plan.outcome import PlannedDay
from gridflock.studies.plan.page import write_plan_report
from gridflock.studies.plan.run import plan_day, read_day

NAMED_SHORT = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser, default="wind-day")
    options.add_out(parser)


def main(args: argparse.Namespace) -> int:
    day = read_day(options.scenario_from(args))
    folder = new_folder(args.out, day.scenario.name)
    show_notes(day.notes)
    with progress_bar(day.scenario.name, len(day.edges_s) - 1, "steps") as show:
        planned = plan_day(day, partial(solve_aside, timeout_s=day.planning.timeout_s), show)
    show_notes(planned.day.notes[len(day.notes) :])
    figures = summary(planned)
    write_plan(planned, figures, folder)
    rows = [*_rows(planned, figures), ("Report", str(write_plan_report(planned, figures, folder)))]
    say("\n".join(f"{label:<10} {text}" for label, text in rows))
    return 0


def _rows(planned: PlannedDay, figures: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    def beside_yardsticks(key: str, digits: int, unit: str = "") -> str:
        rolling, uncontrolled, foresight = (figures[way + key] for way in ("", "uncontrolled_", "foresight_"))
        others = f"{number(uncontrolled, digits)} uncontrolled, {number(foresight, digits)} with perfect foresight"
        return f"{number(rolling, digits, unit)}; {others}"

    yield "Visits", judged_in_words(figures)
    yield from (("", line) for line in causes_in_words(figures))
    if short := [planned.day.stays[index].ev for index in np.flatnonzero(planned.rolling.short)]:
        yield "Short", ", ".join(short[:NAMED_SHORT]) + (" and more: see visits.csv" if short[NAMED_SHORT:] else "")
    if not planned.minimises_cost:
        yield "Imbalance", beside_yardsticks("imbalance_rms_kw", 1, "kW RMS")
    if planned.day.cost:
        yield "Cost", beside_yardsticks("cost", 2)
    if planned.share_won is not None:
        yield "Won", f"{number(100 * planned.share_won, 1, '%')} of what perfect foresight wins"
    yield "Limits", f"{figures['limit_violations']:,} violations"
    times = f"{number(figures['solve_median_s'], 2, 's')} median, {number(figures['solve_max_s'], 2, 's')} at most"
    yield "Plans", f"{figures['plans']:,}, {figures['plans_failed']:,} failed; {times}"
    for cause in list(dict.fromkeys(planned.rolled.failures.values()))[:3]:
        yield "Failure", f"{cause}: the last good plan or the plain baseline went on"
