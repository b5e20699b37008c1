"""Reads a run's folder back."""

import csv
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridflock.errors import InputError
from gridflock.report.folder import FORMAT, TEXT_COLUMNS
from gridflock.spreadsheet import from_text

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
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


def load_results(folder: str | Path) -> Results:
    """The results in a run's folder."""
    folder = Path(folder)
    return Results(
        read_summary(folder), read_table(folder / "timeseries.csv"), read_table(folder / "visits.csv"), folder
    )


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    try:
        summary = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Is {folder} a run's folder?") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from error
    if not isinstance(summary, dict) or summary.get("format") != FORMAT:
        raise InputError(f"{path}: not a summary of format {FORMAT}. A newer one needs a newer Gridflock.")
    return summary


def read_table(path: Path) -> Columns:
    with path.open(newline="", encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    columns: Columns = {}
    for index, name in enumerate(header):
        if name in TEXT_COLUMNS:
            columns[name] = np.array([from_text(row[index]) for row in rows], dtype=str)
        else:
            columns[name] = np.array([row[index] or "nan" for row in rows], dtype=float)
    return columns
