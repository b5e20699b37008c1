"""Times as the file writes them: stamps, halves of stamps, or numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridflock.datafiles.cells.column import Column, Floats
from gridflock.datafiles.cells.numbers import number_shape
from gridflock.datafiles.cells.stamps import ZONE_HOURS, stamp_shape
from gridflock.datafiles.table.file import Rows, Table
from gridflock.datafiles.time.columns import DATE_WORDS, HOUR_WORDS, TimeColumns
from gridflock.datafiles.time.dates import DAY_S, choose_order, days_from, lacks_century, read_stamps
from gridflock.datafiles.units import words_of
from gridflock.datafiles.wording import quoted
from gridflock.errors import InputError

TimeKind = Literal["dated", "time of day", "elapsed"]
_UNIT_S = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_UNIT_WORDS = {
    "ms": "ms|millis(econds?)?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
}
_ALSO_LOCAL = {"WET", "CET", "MEZ", "EET", "EST", "CST", "MST", "PST"}
_SPREADSHEET_1970 = 25569  # spreadsheets count days from 30 December 1899
_EPOCH_S = (3e8, 7e9)  # 1979 to 2191; no count of elapsed seconds gets there


@dataclass(frozen=True, eq=False)
class Written:
    """Times before any zone is applied; NaN where a cell is no time."""

    kind: TimeKind
    seconds: Floats  # on the wall since 1970, since midnight, or elapsed
    offset_s: Floats  # from UTC; NaN where the file gives none


def read_times(table: Table, rows: Rows, times: Sequence[TimeColumns], series: bool) -> list[Written]:
    """Several times of each row, with one order of day and month for all."""
    order, notes = choose_order([rows.columns[time[0]] for time in times], table.source.day_first, series)
    table.notes += notes
    read = []
    for time, zones_s in zip(times, _zone_columns(table, rows, times), strict=True):
        columns = [rows.columns[index] for index in time]
        if lacks_century(columns[0]):
            table.notes.append(f"took years such as 0021 in column {quoted(columns[0].name)} as 2021.")
        written = _from_parts(table, columns) if len(time) > 2 else _from_halves(table, columns, order)
        if np.isnan(written.seconds).all():
            raise InputError(
                f"column {quoted(columns[0].name)} holds no times that can be read, but cells like "
                f"{quoted(columns[0].text(0))} ({rows.place(0)}). 2024-12-31 23:59:59 is one form that can."
            )
        if written.kind == "dated":
            written.offset_s[:] = np.where(np.isnan(written.offset_s), zones_s, written.offset_s)
            written.offset_s[np.isnan(written.offset_s)] = _offset_in_name(" ".join(c.name for c in columns))
        read.append(written)
    return read


def _zone_columns(table: Table, rows: Rows, times: Sequence[TimeColumns]) -> Floats:
    """For each time and row, the offset that a column beside it names, such as MDT; NaN without one."""
    offsets_s = np.full((len(times), len(rows.numbers)), np.nan)
    zoned = [
        index
        for index, cells in enumerate(table.samples)
        if table.kinds[index] == "text" and {"zone", "tz", "timezone"} & set(words_of(table.names[index]))
        if sum(cell.upper() in ZONE_HOURS for cell in cells) > len(cells) / 2
    ]
    if not zoned:
        return offsets_s
    found, seen = table.read(zoned), set[str]()
    for offset_s, time in zip(offsets_s, times, strict=True):
        words = set(words_of(table.names[time[-1]]))
        index = max(zoned, key=lambda i: (len(words & set(words_of(table.names[i]))), -abs(i - time[-1] - 0.1)))
        for group in found.columns[index].groups:
            if (name := group.shape.strip().upper()) in ZONE_HOURS:
                offset_s[np.isin(rows.numbers, found.numbers[group.rows])] = 3600 * ZONE_HOURS[name]
                seen.add(name)
    if len(seen) == 1 and seen <= _ALSO_LOCAL:
        if not table.source.zone:
            table.notes.append(f"every row says {seen.pop()}, which may include summer time: set zone to tell.")
        offsets_s[:] = np.nan
    return offsets_s


def _is_numeric(column: Column) -> bool:
    numbers = sum(len(group.rows) for group in column.groups if number_shape(group.shape))
    return numbers > sum(len(g.rows) for g in column.groups if not number_shape(g.shape) and stamp_shape(g.shape))


def _from_halves(table: Table, columns: list[Column], order: str) -> Written:
    if _is_numeric(columns[0]):
        written = _from_numbers(table, columns[0])
    else:
        days, clock_s, offset_s = read_stamps(columns[0], order)
        if np.isfinite(days).sum() * 2 < np.isfinite(clock_s).sum():
            return Written("time of day", clock_s, np.full(len(days), np.nan))
        written = Written("dated", days * DAY_S + np.nan_to_num(clock_s), offset_s)  # a bare date is midnight
    if len(columns) == 1:
        return written
    if _is_numeric(columns[1]):
        return Written(written.kind, written.seconds + _clock_from_numbers(table, columns[1]), written.offset_s)
    _, clock_s, offset_s = read_stamps(columns[1], order)
    return Written(written.kind, written.seconds // DAY_S * DAY_S + clock_s, np.fmin(offset_s, written.offset_s))


def _from_parts(table: Table, columns: list[Column]) -> Written:
    parts = [table.numbers(column) for column in columns]
    year, month, day = (np.nan_to_num(part).clip(0, 9999).astype(np.int64) for part in parts[:3])
    clock_s = sum(part.clip(0, 99) * size_s for part, size_s in zip(parts[3:], (3600, 60, 1), strict=False))
    return Written("dated", days_from(year, month, day) * DAY_S + clock_s, np.full(len(year), np.nan))


def _from_numbers(table: Table, column: Column) -> Written:
    values = table.numbers(column, either_mark=True)
    values[abs(values) > 1e19] = np.nan
    unzoned = np.full(len(values), np.nan)
    known = values[np.isfinite(values)]
    if not len(known):
        return Written("elapsed", values, unzoned)
    middle = float(np.median(known))
    words = words_of(column.name)
    unit = table.source.time_unit
    if not unit:
        compact_s = _from_compact(values, middle)
        if np.isfinite(compact_s).sum() > 0.9 * len(known):
            return Written("dated", compact_s, unzoned)
    for per_s in (1, 1e3, 1e6, 1e9):
        if _EPOCH_S[0] < middle / per_s < _EPOCH_S[1]:
            seconds = values / per_s
            seconds[(seconds < _EPOCH_S[0]) | (seconds > _EPOCH_S[1])] = np.nan
            return Written("dated", seconds, np.zeros(len(values)))
    unit_name = unit or _unit_in(words)
    if 20_000 < middle < 80_000 and (unit == "d" or (not unit_name and _are_days(known, words, column))):
        seconds = (np.where((values > 1000) & (values < 100_000), values, np.nan) - _SPREADSHEET_1970) * DAY_S
        # A day's fraction, cut to some digits, misses the second that was meant.
        whole = len(known) < 2 or np.median(abs(np.diff(known))) * DAY_S > 0.8
        return Written("dated", seconds.round(0 if whole else 3), unzoned)
    if not unit_name:
        table.notes.append(f"took column {quoted(column.name)} as seconds; set time_unit if it is not.")
    return Written("elapsed", values * _UNIT_S[unit_name or "s"], unzoned)


def _unit_in(words: list[str]) -> str | None:
    return next((unit for unit, spelt in _UNIT_WORDS.items() if words and re.fullmatch(spelt, words[-1])), None)


def _are_days(values: Floats, words: list[str], column: Column) -> bool:
    """Whether numbers like 45292.25 are a spreadsheet's days, rather than seconds since midnight."""
    if DATE_WORDS & set(words) or (abs(values - values.round(3)) > 1e-7).any():
        return True
    if (values == values.round()).all():
        return False
    raise InputError(
        f"the times in column {quoted(column.name)} may be seconds or a spreadsheet's days. "
        'Set time_unit = "s" or time_unit = "d".'
    )


def _from_compact(values: Floats, middle: float) -> Floats:
    """Seconds from numbers like 20240131, with or without hour, minute and second after the day."""
    digits = len(str(int(middle)))
    if digits not in (8, 10, 12, 14) or not 1970 <= middle // 10 ** (digits - 4) < 2100:
        return np.full(1, np.nan)
    date, clock = np.divmod(np.nan_to_num(values).clip(0, 10**digits) * 10 ** (14 - digits), 1e6)
    day = date.astype(np.int64)
    return days_from(day // 10_000, day // 100 % 100, day % 100) * DAY_S + _from_hhmmss(clock)


def _from_hhmmss(clock: Floats) -> Floats:
    hour, minute, second = clock // 10_000, clock // 100 % 100, clock % 100
    real = (clock >= 0) & (hour <= 24) & (minute < 60) & (second <= 60)
    return np.where(real, hour * 3600 + minute * 60 + second, np.nan)


def _clock_from_numbers(table: Table, column: Column) -> Floats:
    """The time of day beside a date: hours, digits like 1330, or a fraction of the day."""
    values = table.numbers(column, either_mark=True)
    values[(values < 0) | (values > DAY_S * 1000)] = np.nan
    known = values[np.isfinite(values)]
    words = words_of(column.name)
    unit = table.source.time_unit or ("s" if _unit_in(words) == "s" else None)
    if unit or not len(known):
        return values * _UNIT_S[unit or "s"]
    if known.max() < 1 and not HOUR_WORDS & set(words):
        return (values * DAY_S).round()
    if known.max() > 25:
        digits = max(group.shape.count("0") for group in column.groups if number_shape(group.shape))
        return _from_hhmmss(values * (100 if digits <= 4 else 1))
    if known.min() >= 1 and (known.max() >= 24 or {"he", "ending"} & set(words)):
        table.notes.append(f"took hour 1 in column {quoted(column.name)} as the one that starts at midnight.")
        return (values - 1) * 3600
    return values * 3600


def _offset_in_name(name: str) -> float:
    """The offset in names like "Time (UTC+1)", "time_utc" or "Date [AEST]"."""
    if utc := re.search(r"(?i)(?:(?<![a-z])|(?-i:(?=[UG])))(?:utc|gmt)(?![a-z/]) ?(?:([-+])(\d\d?):?(\d\d)?)?", name):
        return (-1 if utc[1] == "-" else 1) * (int(utc[2] or 0) * 3600 + int(utc[3] or 0) * 60)
    bracketed = re.search(r"[(\[]([A-Z]{3,4})[)\]]", name)
    # Publishers write CET also where they mean the local time of Central Europe, summer time included.
    if bracketed and bracketed[1] in ZONE_HOURS and bracketed[1] not in ("WET", "CET", "MEZ", "EET"):
        return ZONE_HOURS[bracketed[1]] * 3600
    return np.nan
