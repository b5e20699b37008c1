"""`timeseries.csv`: the plant's truth and the operator's decisions, joined in a row a second."""

import math
from collections import deque
from pathlib import Path

import numpy as np

from gridflock.messages.records import SeriesTruth
from gridflock.messages.regulation import Decision
from gridflock.recording.figures import SeriesFigures
from gridflock.recording.folder import SERIES_COLUMNS, CsvWriter
from gridflock.recording.results import parse_rows
from gridflock.recording.resume import cut_torn_line, stored_lines
from gridflock.scenario.control import Control

_ROW = "%d,%.6f" + ",%.3f" * (len(SERIES_COLUMNS) - 2) + "\n"
_SILENT, _UNKNOWN = (0.0,) * 6, (math.nan,) * 6


class SeriesWriter:
    """`joined_s` is when the recorder began to listen. The plant repeats older rows, but nobody older decisions."""

    def __init__(self, path: Path, max_bytes: float, figures: SeriesFigures, control: Control, joined_s: float) -> None:
        self._figures, self._slack_s = figures, 0.75 * control.meter_s
        self._listening_s = joined_s + control.cycle_s if joined_s > control.cycle_s else 0.0
        self._decisions: deque[Decision] = deque(maxlen=20_000)
        cut_torn_line(path)
        self._count_stored(path)
        self.table = CsvWriter(path, SERIES_COLUMNS, max_bytes)

    def hear(self, decision: Decision) -> None:
        self._decisions.append(decision)

    def add(self, truth: SeriesTruth) -> None:
        """Rows that are stored already are skipped."""
        new = slice(max(0, self._figures.next_s - truth.first_s), None)
        time_s = range(truth.first_s, truth.first_s + len(truth.fleet_kw))[new]
        if not time_s:
            return
        measured = (truth.frequency_hz, truth.tie_kw, truth.ace_kw, truth.fleet_kw, truth.baseline_kw)
        decided = [self._decided(second) for second in time_s]
        rows = np.column_stack(
            [time_s, *(column[new] for column in measured), decided, truth.generator_kw[new], truth.net_load_kw[new]]
        )
        lines = (_ROW * len(rows)) % tuple(rows.ravel().tolist())
        self.table.add_lines(lines.replace("-0.000,", "0.000,").replace("-0.000\n", "0.000\n").replace("nan", ""))
        self._figures.add(time_s[-1], truth.frequency_hz[new], truth.ace_kw[new], truth.generator_kw[new])

    def _decided(self, second: int) -> tuple[float, ...]:
        """The task and the capacity that held in this second."""
        decisions, latest_s = self._decisions, second + self._slack_s
        while len(decisions) > 1 and decisions[1].sent_s < latest_s:
            decisions.popleft()
        if not decisions or not (decisions[0].sent_s < latest_s and second <= decisions[0].expires_s):
            return _SILENT if second >= self._listening_s else _UNKNOWN
        decision, c = decisions[0], decisions[0].capacity
        return decision.task_kw, c.frc_up_kw, c.frc_down_kw, c.ev2g_up_kw, c.ev2g_down_kw, decision.wanted_kw

    def _count_stored(self, path: Path) -> None:
        """Add the rows that were written after the figures were last saved."""
        next_s = self._figures.next_s
        lines = [line for line in stored_lines(path) if (t := line.partition(",")[0]).isdecimal() and int(t) >= next_s]
        if lines:
            rows = parse_rows("".join(lines), SERIES_COLUMNS, path)
            self._figures.add(int(rows["time_s"][-1]), rows["frequency_hz"], rows["ace_kw"], rows["generator_kw"])
