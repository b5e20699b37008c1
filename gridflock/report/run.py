"""A run's folder, read and checked for its report."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from gridflock.errors import InputError
from gridflock.messages.columns import Array
from gridflock.messages.faults import Fault
from gridflock.recording.folder import LATER_COLUMNS, SERIES_COLUMNS, VISIT_COLUMNS
from gridflock.recording.results import Columns, load_results, require_columns
from gridflock.recording.summary import Summary
from gridflock.report.frame import Mark

MAX_MARKS = 40
_LABELLED_MARKS = 6


@dataclass(frozen=True, eq=False)
class Run:
    summary: Summary
    series: dict[str, Array]
    """With a row of NaN wherever rows are missing, so that no line is drawn across."""
    visits: Columns

    @property
    def judged(self) -> int:
        """The visits that have left."""
        counted = self.summary.visits_judged
        return int(np.count_nonzero(~np.isnan(self.visits["departure_s"]))) if counted is None else counted

    @cached_property
    def faults(self) -> list[Fault]:
        """Those that began."""
        return [fault for fault in self.summary.faults if fault.from_s < self.summary.duration_s]

    @cached_property
    def marks(self) -> list[Mark]:
        """Faults that began together share one label, and many go by their number, or the labels would overlap."""
        labels: dict[float, list[str]] = {}
        for number, fault in enumerate(self.faults[:MAX_MARKS], 1):
            named = len(self.faults) <= _LABELLED_MARKS
            labels.setdefault(fault.from_s, []).append(f"{number} {fault.kind}" if named else str(number))
        return [Mark(f.from_s, f.end_s, ", ".join(labels.pop(f.from_s, ()))) for f in self.faults[:MAX_MARKS]]

    def moves(self, *columns: str) -> bool:
        """Whether any of these is ever other than zero."""
        return any(np.nan_to_num(self.series[column]).any() for column in columns)


def read_run(folder: Path) -> Run:
    results = load_results(folder)
    try:
        summary = Summary.model_validate(results.summary)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{folder / 'summary.json'}: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    require_columns(results.timeseries, SERIES_COLUMNS, folder / "timeseries.csv")
    require_columns(results.visits, [c for c in VISIT_COLUMNS if c not in LATER_COLUMNS], folder / "visits.csv")
    time_s = results.timeseries["time_s"]
    if not (np.diff(time_s, prepend=-1) > 0).all():
        raise InputError(f"{folder / 'timeseries.csv'}: time_s must rise from row to row, as the run wrote it")
    gaps = np.flatnonzero(np.diff(time_s) > 1) + 1
    series = {name: np.insert(column, gaps, np.nan) for name, column in results.timeseries.items()}
    series["time_s"] = np.insert(time_s, gaps, time_s[gaps - 1] + 1)
    return Run(summary, series, results.visits)


def clock(time_s: float) -> str:
    """A time of the run as h:mm:ss."""
    if time_s != time_s:
        return "–"
    minutes, seconds = divmod(round(abs(time_s)), 60)
    return f"{'−' if time_s <= -0.5 else ''}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
