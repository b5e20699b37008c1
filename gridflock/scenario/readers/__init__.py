"""Users' data files, read as they really save them."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from gridflock.errors import InputError, suggest
from gridflock.scenario.sources import FileSource, SeriesSource, VisitsSource
from gridflock.scenario.text import decode_text

Floats = NDArray[np.float64]
Quantity = Literal["power", "frequency", "voltage", "price", "signal"]


@dataclass(frozen=True, eq=False)
class Series:
    """Values on the run's clock."""

    time_s: Floats
    values: Floats
    notes: tuple[str, ...] = ()
    stepwise: bool = False
    outside: float | None = None

    def at(self, time_s: Floats) -> Floats:
        """The values at these times."""
        if self.stepwise:
            return self.values[np.maximum(np.searchsorted(self.time_s, time_s, side="right") - 1, 0)]
        return np.interp(time_s, self.time_s, self.values, left=self.outside, right=self.outside)


@dataclass(frozen=True, eq=False)
class VisitLog:
    """Visits on the run's clock."""

    row: NDArray[np.int64]
    arrival_s: Floats
    departure_s: Floats
    energy_kwh: Floats
    soc_arrival: Floats
    soc_departure: Floats
    capacity_kwh: Floats
    notes: tuple[str, ...] = ()


def _columns(source: FileSource) -> dict[str, list[str]]:
    lines = decode_text(source.file.read_bytes(), source.file).splitlines()
    rows = list(csv.reader(lines, delimiter=";" if ";" in lines[0] else ","))
    if len(rows[0]) == 1:
        return {"1": [row[0] for row in rows]}
    return {name: list(cells) for name, *cells in zip(*rows, strict=False)}


def _cells(columns: dict[str, list[str]], name: object) -> list[str]:
    if str(name) not in columns:
        raise InputError(f"there is no column '{name}'. {suggest(str(name), columns)}")
    return columns[str(name)]


def _number(cell: str) -> float:
    return float(cell.replace(",", ".")) if cell not in ("", "NA") else np.nan


def _seconds(cell: str) -> float:
    if ":" not in cell:
        return _number(cell)
    if cell[2] == ".":
        cell = f"{cell[6:10]}-{cell[3:5]}-{cell[:2]}{cell[10:16]}"
    return (datetime.fromisoformat(cell[:19].replace("/", "-")) - datetime(1970, 1, 1)).total_seconds()


def read_series(source: SeriesSource, quantity: Quantity, duration_s: float | None = None) -> Series:
    """One column of a file, in kW, Hz, V, price per kWh or plain numbers."""
    columns = _columns(source)
    name = source.column or list(columns)[-1]
    values = np.array([_number(cell) for cell in _cells(columns, name)]) * source.scale
    unit = (source.unit or str(name)).lower()
    values *= 1e3 if unit.endswith("mw") else 1e-3 if "/mwh" in unit else 1
    if source.step_s:
        time_s = np.arange(len(values)) * source.step_s
    else:
        stamps = next((cells for cells in columns.values() if ":" in cells[0]), next(iter(columns.values())))
        time_s = np.array([_seconds(cell) for cell in stamps])
    time_s = (
        time_s - (_seconds(source.start.isoformat()) if source.start else time_s[0]) + (source.from_s or 0)
    )
    known = np.isfinite(values)
    return Series(time_s[known], values[known], (), quantity == "price", None if source.from_s is None else 0)


def read_columns(
    source: SeriesSource, columns: Sequence[str | int], quantity: Quantity, duration_s: float | None = None
) -> tuple[Series, ...]:
    """Several columns of one file, on one time axis."""
    return tuple(read_series(source.model_copy(update={"column": c}), quantity, duration_s) for c in columns)


def read_visits(source: VisitsSource, duration_s: float | None) -> VisitLog:
    """The visits of a log that overlap the run."""
    columns = _columns(source)
    arrival, departure, energy = (
        np.array([_seconds(cell) for cell in _cells(columns, name)])
        for name in (source.arrival, source.departure, source.energy)
    )
    start = _seconds(source.start.isoformat()) if source.start else np.nanmin(arrival) // 86400 * 86400
    visits = np.column_stack([np.arange(len(energy)) + 2, arrival - start, departure - start, energy])
    usable = np.isfinite(visits).all(axis=1) & (departure > arrival)
    visits = visits[usable]
    if source.overlay_days:
        visits = visits[(visits[:, 1] >= 0) & (visits[:, 1] < source.overlay_days * 86400)]
        visits[:, 1:3] -= visits[:, 1:2] // 86400 * 86400
        days = range(int(visits[:, 2].max() // 86400) + 1)
        visits = np.vstack([visits - [0, day * 86400, day * 86400, 0] for day in days])
    visits = visits[(visits[:, 2] > 0) & (visits[:, 1] <= (duration_s or np.inf))]
    row, arrival, departure, energy = visits[np.argsort(visits[:, 1], kind="stable")].T
    unknown = np.full(len(row), np.nan)
    notes = (f"{source.file.name}: skipped {(~usable).sum()} rows without usable times or energy.",)
    return VisitLog(row.astype(np.int64), arrival, departure, energy, unknown, unknown, unknown, notes)
