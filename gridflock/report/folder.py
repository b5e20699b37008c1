"""A run's folder: where it is, what is in it, and how its tables are written."""

import csv
import json
import time
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from pathlib import Path

from gridflock.errors import InputError
from gridflock.spreadsheet import as_text

FORMAT = 1
"""The version of the folder as a whole. It stands in `summary.json`."""

SERIES_COLUMNS = (
    *("time_s", "frequency_hz", "tie_kw", "ace_kw", "fleet_kw", "baseline_kw", "task_kw"),
    *("frc_up_kw", "frc_down_kw", "ev2g_up_kw", "ev2g_down_kw", "wanted_kw", "generator_kw", "net_load_kw"),
)
VISIT_COLUMNS = (
    *("ev", "station", "goal", "arrival_s", "departure_s", "soc_arrival", "soc_target", "soc_departure"),
    *("soc_lowest", "soc_highest", "charged_kwh", "discharged_kwh", "soc_reachable", "short", "estimated"),
)
LEDGER_COLUMNS = (
    *("ev", "station", "charger", "label", "goal", "two_way", "capacity_kwh", "max_kw", "arrival_s"),
    *("planned_departure_s", "departure_s", "soc_arrival", "soc_target", "soc_departure"),
    *("charged_kwh", "discharged_kwh", "bill", "estimated"),
)
SOC_COLUMNS = ("time_s", "station", "ev", "goal", "soc")
TEXT_COLUMNS = frozenset({"ev", "station", "goal", "charger", "label"})


def new_folder(out: Path | None, name: str) -> Path:
    """`out`, which must be new or empty, or else a new folder under `runs/`. No run overwrites another."""
    if out is None:
        stem = default_folder(name, time.time())
        for number in count(1):
            folder = stem if number == 1 else stem.with_name(f"{stem.name}-{number}")
            try:
                folder.mkdir(parents=True)
            except FileExistsError:
                continue
            return folder
    assert out is not None
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} is already in use, and a run never overwrites: give a new or empty folder")
    out.mkdir(parents=True, exist_ok=True)
    return out


def default_folder(name: str, unix_s: float) -> Path:
    safe = "".join(letter if letter.isalnum() or letter in "-_" else "-" for letter in name)[:60]
    return Path("runs") / f"{safe}-{time.strftime('%Y%m%d-%H%M%S', time.localtime(unix_s))}"


def write_json(path: Path, content: Mapping[str, object]) -> None:
    """Replaces the file in one step, so that a crash leaves the old content or the new."""
    partial = path.with_suffix(".partial")
    partial.write_text(json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n", encoding="utf-8")
    partial.replace(path)


class Table:
    """A CSV file that grows as the run goes. None and NaN are empty cells, and text never becomes a formula."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._columns = columns
        self._file = path.open("a", newline="", encoding="utf-8")
        self._writer = csv.writer(self._file, lineterminator="\n")
        if self._file.tell() == 0:
            self.add([columns])

    def add(self, rows: Iterable[Sequence[object]]) -> None:
        self._writer.writerows([_cell(value) for value in row] for row in rows)
        self._file.flush()

    def add_records(self, records: Iterable[Mapping[str, object]]) -> None:
        self.add([record[column] for column in self._columns] for record in records)

    def close(self) -> None:
        self._file.close()


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if value != value else f"{value:z.6f}".rstrip("0").rstrip(".")
    if isinstance(value, bool):
        return int(value)
    return as_text(value) if isinstance(value, str) else value
