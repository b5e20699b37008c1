"""Logs of charging visits."""

from dataclasses import dataclass, replace
from datetime import datetime, time
from typing import Any

import numpy as np

from gridflock.datafiles import limits
from gridflock.datafiles.cells.column import Column, Floats, Ints, Mask
from gridflock.datafiles.cells.numbers import evened
from gridflock.datafiles.series.values import find_unit, unit_in_file
from gridflock.datafiles.sources import VisitsSource
from gridflock.datafiles.table.file import Rows, Table
from gridflock.datafiles.time.clocks import COMMON_RULES, WallClock
from gridflock.datafiles.time.dates import DAY_S
from gridflock.datafiles.time.timeline import Timeline, local_timeline, zone_of_times
from gridflock.datafiles.time.times import read_times
from gridflock.datafiles.units import DataUnit
from gridflock.datafiles.visits.columns import VisitColumns, choose_visit_columns
from gridflock.datafiles.wording import counted, naming, quoted
from gridflock.errors import InputError

_LONGEST_STAY_S = 366 * DAY_S  # beyond it a time is a placeholder, such as 1970-01-01
_MOST_KWH = 2000  # twice the largest lorry's battery


@dataclass(frozen=True, eq=False)
class VisitLog:
    """Visits on the run's clock, by arrival. What the file does not give is NaN."""

    row: Ints
    """The number of the visit's line, row or item in the file."""
    arrival_s: Floats
    """Negative for a visit that began before the run."""
    departure_s: Floats
    energy_kwh: Floats
    """Of the whole visit, also of its part outside the run."""
    soc_arrival: Floats
    soc_departure: Floats
    capacity_kwh: Floats
    notes: tuple[str, ...] = ()
    """What the user should know: which rows were skipped, and why."""
    start: datetime | None = None
    """The run's start, if the file has dates. It has a zone if they have."""

    def _take(self, visits: Ints | Mask) -> "VisitLog":
        taken: dict[str, Any] = {key: each[visits] for key, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **taken)


@dataclass(frozen=True, eq=False)
class WholeLog:
    """All usable visits of a file, on its own timeline."""

    visits: VisitLog
    timeline: Timeline
    unit: DataUnit
    skipped: int
    open_s: Floats
    """The arrivals of the skipped rows that have no departure."""


def read_visits(source: VisitsSource, duration_s: float | None) -> VisitLog:
    """The visits that overlap a run of `duration_s`."""
    with naming(source.file):
        table = Table(source)
        whole = read_whole_log(table, source, choose_visit_columns(table, source))
        visits, timeline = whole.visits, whole.timeline
        first_s, last_s = float(visits.arrival_s[0]), float(visits.departure_s.max())
        start_s = timeline.locate(time() if source.start is None else source.start, first_s, table.notes)
        span = f"its visits run from {timeline.show(first_s)} to {timeline.show(last_s)}"
        used_s = source.overlay_days * DAY_S if source.overlay_days else duration_s or np.inf
        if start_s >= last_s or start_s + max(used_s, DAY_S) <= first_s:
            raise InputError(f"{span}, so none falls into a run with start = {timeline.show(start_s)}. Choose another.")
        if source.overlay_days:
            visits = _overlay(visits, timeline.clock, start_s, source.overlay_days)
            if duration_s and duration_s > DAY_S:
                table.notes.append("overlay_days fills one day, so nobody arrives in the rest of the run.")
        else:
            visits = replace(visits, arrival_s=visits.arrival_s - start_s, departure_s=visits.departure_s - start_s)
            table.notes += _clock_change_notes(timeline, max(start_s, first_s - DAY_S), min(start_s + used_s, last_s))
        visits = replace(visits, arrival_s=visits.arrival_s.round(3), departure_s=visits.departure_s.round(3))
        visits = visits._take((visits.departure_s > 0) & (visits.arrival_s < (duration_s or np.inf)))
        if not len(visits.row):
            table.notes.append(f"no visit overlaps the run from {timeline.show(start_s)}; {span}.")
    notes = tuple(f"{source.file.name}: {note}" for note in table.notes)
    return replace(_by_arrival(visits), notes=notes, start=timeline.moment(start_s))


def read_whole_log(table: Table, source: VisitsSource, columns: VisitColumns) -> WholeLog:
    """Read every row, and note those that cannot be used."""
    optional = {
        key: table.find(name)
        for key in ("soc_arrival", "soc_departure", "capacity", "id")
        if (name := getattr(source, key)) is not None
    }
    rows = table.read([*columns.arrival, *columns.departure, columns.energy, *optional.values()])
    limits.check(len(rows.numbers), limits.VISITS, "visits")
    arrival_s, departure_s, timeline = _stays(table, rows, columns)
    energy = rows.columns[columns.energy]
    energy_kwh = table.numbers(energy)
    unit = find_unit(table, energy, energy_kwh, "energy", source.unit)
    energy_kwh *= unit.factor
    if (energy_kwh > _MOST_KWH).sum() > np.isfinite(energy_kwh).sum() / 2:
        raise InputError(f"in {unit.name}, most of column {quoted(energy.name)} is more than any EV takes. Check unit.")
    arrival, departure = (rows.columns[time[-1]] for time in (columns.arrival, columns.departure))
    faults = {
        "no arrival": np.isnan(arrival_s) & arrival.missing(),
        "an arrival that is no time": np.isnan(arrival_s),
        "no departure": np.isnan(departure_s) & departure.missing(),
        "a departure that is no time": np.isnan(departure_s),
        "a departure before the arrival": departure_s < arrival_s,
        "a stay of no length": departure_s == arrival_s,
        "a stay of more than a year": departure_s - arrival_s > _LONGEST_STAY_S,
        "no energy": np.isnan(energy_kwh) & energy.missing(),
        "an energy that is no number": np.isnan(energy_kwh),
        f"an energy below 0 or above {_MOST_KWH:,} kWh": (energy_kwh < 0) | (energy_kwh > _MOST_KWH),
    }
    usable = ~(arrival.missing() & departure.missing() & energy.missing())
    filled = int(usable.sum())
    for reason, fault in faults.items():
        _skip(table, rows, usable, fault, reason)
    if "id" in optional:
        _skip(
            table,
            rows,
            usable,
            _repeats(rows.columns[optional["id"]].texts(), usable),
            "the id of an earlier row",
        )
    else:
        _skip(
            table,
            rows,
            usable,
            _doubled_rows(table, rows, usable, arrival_s, energy_kwh),
            "every cell as in an earlier row",
        )
    if not usable.any():
        raise InputError(f"has no usable visit: {' '.join(table.notes)} Check arrival, departure and energy.")
    given = {key: rows.columns[index] for key, index in optional.items()}
    socs = _socs(table, rows, [given.get("soc_arrival"), given.get("soc_departure")])
    capacity_kwh = _capacity_kwh(table, rows, given.get("capacity"), unit)
    visits = VisitLog(rows.numbers, arrival_s, departure_s, evened(energy_kwh * usable), socs[0], socs[1], capacity_kwh)
    open_s = arrival_s[np.isfinite(arrival_s) & faults["no departure"]]
    return WholeLog(_by_arrival(visits._take(usable)), timeline, unit, filled - int(usable.sum()), open_s)


def _by_arrival(visits: VisitLog) -> VisitLog:
    """In an order that does not depend on that of the rows."""
    return visits._take(np.lexsort((visits.energy_kwh, visits.departure_s, visits.arrival_s)))


def _skip(table: Table, rows: Rows, usable: Mask, fault: Mask, reason: str) -> None:
    if (skipped := usable & fault).any():
        table.notes.append(f"skipped {counted(int(skipped.sum()), 'row')} with {reason}: {rows.places(skipped, 40)}.")
        usable &= ~fault


def _repeats(keys: list[str], among: Mask) -> Mask:
    first: dict[str, int] = {}
    return np.array([bool(key and among[row]) and first.setdefault(key, row) != row for row, key in enumerate(keys)])


def _doubled_rows(table: Table, rows: Rows, among: Mask, arrival_s: Floats, energy_kwh: Floats) -> Mask:
    """Rows that overlapping exports doubled. Without an id, two like EVs may have come at once."""
    _, group, counts = np.unique(arrival_s + 1j * energy_kwh, return_inverse=True, return_counts=True)
    suspects = set(rows.numbers[among & (counts[group] > 1)].tolist())
    if not suspects or len(table.names) <= len(rows.columns):
        return np.zeros(len(among), np.bool_)
    cells = {number: repr(row) for number, row in table.grid.rows() if number in suspects}
    repeats = _repeats([cells.get(number, "") for number in rows.numbers.tolist()], among)
    named = any(key in name.lower() for name in table.names for key in ("id", "session", "transaction"))
    return repeats & named


def _stays(table: Table, rows: Rows, columns: VisitColumns) -> tuple[Floats, Floats, Timeline]:
    arrival, departure = read_times(table, rows, [columns.arrival, columns.departure], series=False)
    arrival_s, departure_s = arrival.seconds, departure.seconds
    if arrival.kind == "dated" and departure.kind == "time of day":
        departure = replace(departure, kind="dated", offset_s=arrival.offset_s)
        departure_s = arrival_s + (departure_s - arrival_s) % DAY_S
    elif arrival.kind != departure.kind:
        key = "arrival" if departure.kind == "dated" else "departure"
        raise InputError(f"its arrivals are {arrival.kind} times, but its departures {departure.kind}. Check {key}.")
    elif arrival.kind == "time of day" or (len(columns.arrival) == 2 and columns.arrival[0] == columns.departure[0]):
        departure_s = departure_s + DAY_S * (departure_s < arrival_s)  # overnight
    if arrival.kind != "dated":
        return arrival_s, departure_s, Timeline(arrival.kind, WallClock())
    zone = zone_of_times(table, columns.arrival, [arrival, departure])
    clock = WallClock.of_zone(zone, np.r_[arrival_s, departure_s]) if zone else WallClock()
    arrival_s = np.where(np.isnan(arrival.offset_s), clock.instants(arrival_s), arrival_s - arrival.offset_s)
    early_s, late_s = clock.instants(departure_s), clock.instants(departure_s, later=True)
    local_s = np.where(early_s > arrival_s, early_s, late_s)  # in at 02:40, out at 02:10 of the doubled hour
    departure_s = np.where(np.isnan(departure.offset_s), local_s, departure_s - departure.offset_s)
    offsets_s = np.r_[arrival.offset_s, departure.offset_s]
    timeline = local_timeline(table, zone, np.r_[arrival_s, departure_s], offsets_s)
    return arrival_s, departure_s, timeline or Timeline("dated", clock)


def _socs(table: Table, rows: Rows, columns: list[Column | None]) -> Floats:
    """Both columns of SOC as fractions. They share one scale, so low percentages stay percentages."""
    socs = np.array([table.numbers(c, either_mark=True) if c else np.full(len(rows.numbers), np.nan) for c in columns])
    marked = any(c and (unit := unit_in_file(table, c)) and unit.name == "%" for c in columns)
    # A spreadsheet stores 80 % as 0.8, under a header that may still say %.
    if (socs > 1).sum() > (socs > 0).sum() / 2 or (marked and (socs > 1).any()):
        socs /= 100
    if (wrong := (socs < 0) | (socs > 1)).any():
        table.notes.append(f"ignored SOC outside 0 to 100 %: {rows.places(wrong[0] | wrong[1])}.")
    return evened(np.where(wrong, np.nan, socs))


def _capacity_kwh(table: Table, rows: Rows, column: Column | None, energy_unit: DataUnit) -> Floats:
    if not column:
        return np.full(len(rows.numbers), np.nan)
    unit = unit_in_file(table, column) or energy_unit
    kwh = table.numbers(column) * unit.factor
    wrong = (kwh < 1) | (kwh > _MOST_KWH)
    if unit.measures != "energy" or (wrong & (kwh != 0)).sum() > np.isfinite(kwh).sum() / 2:
        raise InputError(
            f"in {unit.name}, column {quoted(column.name)} holds no EV's capacity. "
            "Put its unit in its name, or leave capacity out."
        )
    if wrong.any():
        table.notes.append(f"ignored capacities outside 1 to {_MOST_KWH:,} kWh: {rows.places(wrong)}.")
    return evened(np.where(wrong, np.nan, kwh))


def _overlay(visits: VisitLog, clock: WallClock, start_s: float, days: int) -> VisitLog:
    """The visits of `days` days on one day: each keeps its local time of arrival and its true length."""
    since_s = clock.wall(visits.arrival_s) - clock.wall(np.array([start_s]))
    chosen = np.flatnonzero((since_s >= 0) & (since_s < days * DAY_S))
    arrival_s = since_s[chosen] % DAY_S
    departure_s = arrival_s + (visits.departure_s - visits.arrival_s)[chosen]
    copies = np.ceil(departure_s / DAY_S).astype(np.int64)
    limits.check(copies.sum(), limits.VISITS, "visits once laid over one day")
    back_s = (np.arange(copies.sum()) - np.repeat(np.cumsum(copies) - copies, copies)) * DAY_S
    return replace(
        visits._take(np.repeat(chosen, copies)),
        arrival_s=np.repeat(arrival_s, copies) - back_s,
        departure_s=np.repeat(departure_s, copies) - back_s,
    )


def _clock_change_notes(timeline: Timeline, start_s: float, end_s: float) -> list[str]:
    """Unlike a series, a log of visits does not show whether its clock changes."""
    if timeline.kind != "dated" or timeline.zone:
        return []
    for zone, region in COMMON_RULES.items():
        for _, wall_s, _ in WallClock.of_zone(zone, np.array([start_s, end_s])).jumps():
            if start_s < wall_s < end_s:
                return [
                    f"the clocks of {region} change on {timeline.show(wall_s)[:10]}, within the run. "
                    "If the file's do too, set zone; else later visits are an hour off."
                ]
    return []
