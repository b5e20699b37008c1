"""Reads a run's folder back, also one that is still being written or whose recorder was killed."""

import csv
import io
import json
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridflock.errors import InputError
from gridflock.recording.folder import FORMAT, TEXT_COLUMNS, older_part, parked_part
from gridflock.spreadsheet import from_text

Columns = dict[str, NDArray[Any]]
MAX_SUMMARY_BYTES = 64 * 2**20


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What a run found. Tables are arrays by column name, with NaN for an empty cell."""

    summary: dict[str, Any]
    """As in `summary.json`."""
    timeseries: dict[str, NDArray[np.float64]]
    """A row a second."""
    visits: Columns
    """A row for each visit."""
    folder: Path | None
    """None if the run was not kept."""
    _others: dict[str, Columns | InputError] = field(default_factory=dict)
    """A damaged one of these raises its error only when it is asked for."""

    @property
    def ledger(self) -> Columns:
        """The visits as the stations booked them, with the bill."""
        return self._other("ledger")

    @property
    def soc(self) -> Columns:
        """`time_s`, `station`, `ev`, `goal` and `soc` at up to 48 chargers. A planned day has none."""
        return self._other("soc")

    @property
    def wear(self) -> Columns:
        """Each visit's loss of capacity, if the scenario has `[wear]`."""
        return self._other("wear")

    def __repr__(self) -> str:
        keys = ("mode", "duration_s", "ace_rms_kw", "visits", "visits_short", "limit_violations")
        figures = ", ".join(f"{key}={self.summary.get(key)!r:.40}" for key in keys)
        return f"Results({figures}, folder={None if self.folder is None else str(self.folder)!r})"

    def _other(self, name: str) -> Columns:
        if isinstance(table := self._others.get(name, {}), InputError):
            raise table
        return table


def load_results(folder: str | Path) -> Results:
    """The results in a run's folder. Raises `InputError` if it is none, or is damaged."""
    folder = Path(folder)
    summary = read_summary(folder)
    closed = summary.get("closed") is not False
    timeseries = read_table(folder / "timeseries.csv", ["time_s"], closed)
    others: dict[str, Columns | InputError] = {}
    for name, read in (("ledger", _read_visits), ("soc", _reader_of("time_s")), ("wear", _reader_of("cost"))):
        try:
            others[name] = read(path, closed) if (path := folder / f"{name}.csv").exists() else {}
        except InputError as error:
            others[name] = error
    return Results(summary, timeseries, _read_visits(folder / "visits.csv", closed), folder, others)


def _reader_of(column: str) -> Callable[[Path, bool], Columns]:
    return lambda path, closed: read_table(path, [column], closed)


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    try:
        if path.stat().st_size > MAX_SUMMARY_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_SUMMARY_BYTES // 2**20} MiB")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Is {folder} a run's folder?") from error
    try:
        summary = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from error
    if not isinstance(summary, dict) or summary.get("format") != FORMAT:
        raise InputError(f"{path}: not a summary of format {FORMAT}. A newer one needs a newer Gridflock.")
    return summary


def read_table(path: Path, needed: Sequence[str] = (), closed: bool = True) -> Columns:
    """The table with its older part. Unless it was `closed`, an unfinished last line is left out."""
    parts = [part for part in (older_part(path), path) if part.exists()] or [path]
    return _joined([_read_part(part, needed, closed) for part in parts], path)


def require_columns(names: Collection[str], needed: Sequence[str], path: Path) -> None:
    for name in needed:
        if name not in names:
            raise InputError(f"{path}, line 1: no column '{name}'. It must be as the run wrote it, with commas.")


def parse_rows(text: str, header: Sequence[str], path: Path) -> Columns:
    """The lines that follow a header."""
    if TEXT_COLUMNS.isdisjoint(header) and (table := _all_numbers(text)) is not None and len(table) == len(header):
        return dict(zip(header, table, strict=True))
    reader, rows = csv.reader(io.StringIO(text, newline=""), strict=True), []
    converters = [from_text if name in TEXT_COLUMNS else _number for name in header]
    try:
        for cells in filter(any, reader):
            if len(cells) != len(header):
                raise ValueError(f"{len(cells)} cells, where the header has {len(header)}")
            rows.append([convert(cell) for convert, cell in zip(converters, cells, strict=True)])
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}, line {reader.line_num + 1}: {error}") from None
    return {
        name: np.array([row[index] for row in rows], dtype=str if name in TEXT_COLUMNS else float)
        for index, name in enumerate(header)
    }


def _read_part(path: Path, needed: Sequence[str], closed: bool) -> Columns:
    try:
        data = path.read_bytes()
        text = (data if closed else data[: data.rfind(b"\n") + 1]).decode("utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except UnicodeError:
        raise InputError(f"{path}: not UTF-8. It must be as the run wrote it.") from None
    if not text and not closed:  # killed before its header
        return {}
    first, _, rest = text.replace("\r\n", "\n").replace("\r", "\n").partition("\n")
    header = [name.strip('"') for name in first.split(",")]
    require_columns(header, needed, path)
    if not all(header) or len(set(header)) < len(header):
        raise InputError(f"{path}, line 1: each column needs a name of its own")
    return parse_rows(rest, header, path)


def _read_visits(path: Path, closed: bool) -> Columns:
    key = ("station", "ev", "goal", "arrival_s")
    # The parked ones first: a visit that ends meanwhile is then in both files rather than in neither.
    parked = _read_part(parked_part(path), key, closed) if parked_part(path).exists() else {}
    visits = read_table(path, key, closed)
    if odd := set(visits.get("goal", ())) - {"hold", "charge"}:
        raise InputError(f"{path}: a row's goal is {str(min(odd))[:40]!r}, not 'hold' or 'charge', so it is no visit")
    if not parked or not visits:
        return visits or parked
    stored, waiting = (zip(t["station"], t["ev"], t["arrival_s"].round(3), strict=True) for t in (visits, parked))
    known = set(stored)
    is_new = np.array([visit not in known for visit in waiting], dtype=bool)
    return _joined([visits, {name: column[is_new] for name, column in parked.items()}], path)


def _joined(parts: Sequence[Columns], path: Path) -> Columns:
    first, *others = [part for part in parts if part] or [{}]
    if any(part.keys() != first.keys() for part in others):
        raise InputError(f"{path}: its parts have different columns")
    return {name: np.concatenate([column, *(part[name] for part in others)]) for name, column in first.items()}


def _all_numbers(text: str) -> NDArray[np.float64] | None:
    """The quick way, by column. None where the slow way must say what is wrong."""
    if not text[:1].strip():
        return None
    filled = text.replace(",,", ",nan,").replace(",,", ",nan,").replace(",\n", ",nan\n")
    try:
        table = np.loadtxt(filled.split("\n"), delimiter=",", comments=None, ndmin=2).T
    except ValueError:
        return None
    return None if np.isinf(table).any() else table


def _number(cell: str) -> float:
    try:
        if not math.isinf(value := float(cell or "nan")):
            return value
    except ValueError:
        pass
    raise ValueError(f"{cell[:40]!r} is not a number")
