"""A sweep's folder: a small file for each finished run, and the table that is made from them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from gridflock import __version__
from gridflock.errors import InputError
from gridflock.recording.folder import CsvWriter, write_json
from gridflock.scenario.load import parse_value
from gridflock.studies.sweep.cases import Case

FORMAT = 1
"""The version of the folder as a whole. It stands in `sweep.json`."""
FIGURES = (
    *("ace_rms_kw", "frequency_rms_mhz", "frequency_min_hz", "frequency_max_hz", "generator_mileage_kw", "score"),
    *("visits", "visits_short", "limit_violations", "setpoint_changes", "messages_sent", "messages_dropped"),
)
Figures = dict[str, float | None]


@dataclass(eq=False)
class SweepRun:
    """A case with one seed."""

    case: Case
    seed: int
    key: str
    """Changes with anything that could change the result."""
    files: dict[Path, str]
    """The files that it reads, each with its digest."""
    figures: Figures | None = None
    error: str | None = None


class SweepFolder:
    """Opening it gives each of `runs` the figures that are stored for it."""

    def __init__(self, path: Path, runs: Sequence[SweepRun], command: str) -> None:
        self.path, self._runs = path, runs
        self.scratch, self.table, self.page = path / "scratch", path / "sweep.csv", path / "report.html"
        self.earlier: Path | None = None
        """Where the table and page of another sweep in this folder were put."""
        index, keys = path / "sweep.json", [run.key for run in runs]
        if index.exists():
            stored = _read(index)
            if stored.get("format") != FORMAT or not isinstance(stored.get("runs"), list):
                raise InputError(f"{index}: not a sweep of format {FORMAT}. A newer one needs a newer Gridflock.")
            if not set(map(str, stored["runs"])) <= set(keys):
                self._set_aside(index)
        elif path.exists() and (not path.is_dir() or {file.name for file in path.iterdir()} - {"sweep.partial"}):
            raise InputError(f"{path} is already in use, and not by a sweep: give a new or empty folder")
        path.mkdir(parents=True, exist_ok=True)
        write_json(index, {"format": FORMAT, "gridflock": __version__, "command": command, "runs": keys})
        (path / "runs").mkdir(exist_ok=True)
        for run in runs:
            stored = _read(self._file(run))
            # One that a power cut has spoilt is simply run again.
            if all(isinstance(stored.get(key, ""), float | int | None) for key in FIGURES):
                run.figures = {key: stored[key] for key in FIGURES}

    def note(self, run: SweepRun, outcome: Figures | str) -> None:
        """The figures of a run that has ended, or why it failed."""
        if isinstance(outcome, str):
            run.error = outcome
        else:
            run.figures = outcome
            write_json(self._file(run), {"command": run.case.command(run.seed), **outcome})

    def write_table(self) -> list[dict[str, Any]]:
        """A row for each run that has ended. Returns the rows of all."""
        ratios, numbers = ace_ratios(self._runs), {run.case: fault_numbers(run.case) for run in self._runs}
        fault_keys = dict.fromkeys(key for found in numbers.values() for key in found)
        rows = [
            {
                "strategy": run.case.strategy,
                **{key: setting_value(word) for key, word in run.case.settings.items()},
                "fault": run.case.fault,
                **(fault_keys | numbers[run.case]),
                "seed": run.seed,
                "ace_ratio": ratios.get(run),
                **(run.figures or dict.fromkeys(FIGURES)),
                "error": run.error,
                "command": run.case.command(run.seed),
            }
            for run in self._runs
        ]
        partial = self.path / "sweep.csv.partial"
        partial.unlink(missing_ok=True)
        table = CsvWriter(partial, list(rows[0]))
        table.add_records(row for row, run in zip(rows, self._runs, strict=True) if run.figures or run.error)
        table.close()
        partial.replace(self.table)
        return rows

    def _file(self, run: SweepRun) -> Path:
        return self.path / "runs" / f"{run.key}.json"

    def _set_aside(self, index: Path) -> None:
        if files := [file for file in (self.table, self.page) if file.exists()]:
            self.earlier = next(path for n in count(1) if not (path := self.path / f"earlier-{n}").exists())
            self.earlier.mkdir()
            (self.earlier / index.name).write_bytes(index.read_bytes())
            for file in files:
                file.rename(self.earlier / file.name)


def ace_ratios(runs: Sequence[SweepRun]) -> dict[SweepRun, float]:
    """Each run's ACE RMS over that of `none` without faults, at the same settings and seed."""
    ace_kw = {run: kw for run in runs if run.figures and (kw := run.figures["ace_rms_kw"]) is not None}
    peers = {run: (run.seed, *run.case.settings.values()) for run in ace_kw}
    references = {peers[run]: kw for run, kw in ace_kw.items() if run.case.strategy == "none" and not run.case.faults}
    return {run: kw / references[peers[run]] for run, kw in ace_kw.items() if references.get(peers[run])}


def fault_numbers(case: Case) -> dict[str, float]:
    """Such as `{"drop.rate": 0.3}`. Of two faults of one kind, the first counts."""
    numbers: dict[str, float] = {}
    for fault in case.faults:
        for key, value in fault.model_dump(exclude_unset=True).items():
            if isinstance(value, float):
                numbers.setdefault(f"{fault.kind}.{key}", value)
    return numbers


def setting_value(word: str) -> float | str:
    value = parse_value(word)
    return value if isinstance(value, int | float | str) and not isinstance(value, bool) else word


def _read(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}
