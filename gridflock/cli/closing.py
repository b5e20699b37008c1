"""The end of a run: the comparison, the report and the summary."""

import threading
from collections.abc import Callable
from pathlib import Path

from gridflock.cli.console import progress_bar, show_summary
from gridflock.cli.stopping import on_stop_signal
from gridflock.recording.folder import COMPARISON
from gridflock.recording.results import read_summary
from gridflock.report.page import write_report
from gridflock.runtime.virtual.run import Progress
from gridflock.runtime.virtual.simulation import record_comparison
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


def close_run(scenario: Scenario, folder: Path, compare: bool) -> None:
    summary, without = read_summary(folder), None
    if compare and watch(
        "Without V2G", summary["duration_s"], lambda progress: record_comparison(scenario, folder, progress)
    ):
        without = read_summary(folder / COMPARISON)
    show_summary(summary, write_report(folder), without)
