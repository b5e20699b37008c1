"""The end of a run: the comparison, the report and the summary."""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from gridflock.cli.console import ace_in_words, progress_bar, show_summary
from gridflock.cli.stopping import on_stop_signal
from gridflock.recording.folder import COMPARISON
from gridflock.recording.results import read_summary
from gridflock.report.page import write_report
from gridflock.report.page_wear import read_wear, wear_in_words
from gridflock.runtime.virtual.run import Progress
from gridflock.runtime.virtual.simulation import Comparison
from gridflock.scenario.model import Scenario


def watch(title: str, duration_s: float, work: Callable[[Progress], None]) -> bool:
    """Run `work` in virtual time with a progress bar. Returns False if a signal cut it short."""
    stop = threading.Event()
    with on_stop_signal(stop.set), progress_bar(title, duration_s) as show:

        def progress(now_s: float) -> bool:
            show(now_s)
            return not stop.is_set()

        work(progress)
    return not stop.is_set()


def close_run(scenario: Scenario, folder: Path, others: Sequence[Comparison] = ()) -> None:
    """A signal ends the comparison that is under way, and skips the rest."""
    summary, compared = read_summary(folder), {}
    for other in others:
        if not watch(other.label, summary["duration_s"], partial(other.record, scenario, folder)):
            break
        compared[other.place] = read_summary(folder / other.place)
    without = compared.pop(Path(COMPARISON), None)
    more = [("Compared", f"{place.name}: {ace_in_words(each, without)}") for place, each in compared.items()]
    if wear := read_wear(folder):
        more.append(("Wear", wear_in_words(wear, read_wear(folder / COMPARISON) if without else None)))
    show_summary(summary, write_report(folder), without, more)
