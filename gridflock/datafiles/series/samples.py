"""A series as its file has it: sorted, each time once, in the file's own unit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridflock.datafiles.cells.column import Column, Floats, Ints, Mask
from gridflock.datafiles.cells.numbers import evened
from gridflock.datafiles.series.gaps import RowSpacing, pace_of
from gridflock.datafiles.series.intervals import are_ends, starts_of
from gridflock.datafiles.series.repeats import clash_advice, joining_note
from gridflock.datafiles.series.values import choose_column, is_deviation
from gridflock.datafiles.sources import SeriesSource
from gridflock.datafiles.table.file import Rows, Table
from gridflock.datafiles.time.clocks import WallClock
from gridflock.datafiles.time.columns import TimeColumns, find_time, named_time
from gridflock.datafiles.time.timeline import Timeline, series_seconds
from gridflock.datafiles.time.times import read_times
from gridflock.datafiles.units import DataUnit, Quantity, words_of
from gridflock.datafiles.wording import counted, quoted
from gridflock.errors import InputError

_PLACEHOLDERS = (-999, -999.9, -999.99, -9999, -9999.9, -99999, -999999, 99999, 999999)  # loggers' "no value"
_SUMMARY_WORDS = {"total", "totals", "sum", "summe", "average", "mean", "min", "max", "count", "ftr"}
_MOST_CLASHES = 0.05  # the share of times with two values beyond which the file is not one series


@dataclass(frozen=True, eq=False)
class Samples:
    """Columns of one table on their common times."""

    time: TimeColumns | None
    timeline: Timeline
    seconds: Floats
    pace: RowSpacing
    columns: list[Column]
    values: list[Floats]  # NaN where a row has none


def choose_columns(
    table: Table, source: SeriesSource, names: Sequence[str | int | None], quantity: Quantity | None
) -> tuple[TimeColumns | None, list[int]]:
    """The columns of time and of values: those named, or else those that can be meant."""
    named = [table.find(name) for name in names if name is not None]
    time = find_time(table, named, not source.step_s) if source.time is None else named_time(table, source.time)
    return time, named or [choose_column(table, time, quantity)]


def read_samples(
    table: Table,
    source: SeriesSource,
    time: TimeColumns | None,
    indexes: list[int],
    quantity: Quantity | None,
) -> Samples:
    """Read these columns in full."""
    if not time and not source.step_s:
        raise InputError("has no column of times. Set step_s to the seconds from row to row, or time to the column.")
    if time and source.step_s and (problem := joining_note(table, time)):
        table.notes.append(problem)
    time = None if source.step_s else time
    rows = table.read([*indexes, *(time or (0,))])
    columns = [rows.columns[index] for index in indexes]
    values = [table.numbers(column, either_mark=quantity == "frequency") for column in columns]
    valued: Mask = np.logical_or.reduce(np.isfinite(values))
    if not valued.any():
        raise InputError(
            f"column {quoted(columns[0].name)} holds no numbers, but cells like {quoted(columns[0].text(0))}."
        )
    if time:
        written = read_times(table, rows, [time], series=True)[0]
        seconds, timeline = series_seconds(table, rows, time, written, valued)
        _note_timeless(table, rows, rows.columns[time[0]], np.isnan(seconds), valued)
    else:
        seconds, timeline = (
            _counted_seconds(table, rows, valued, source.step_s or 0),
            Timeline("elapsed", WallClock()),
        )
    order = np.flatnonzero(np.isfinite(seconds))
    for column, numbers in zip(columns, values, strict=True):
        _note_valueless(table, rows, column, numbers, order)
    steps_s = np.diff(seconds[order])
    if (steps_s < 0).any():
        table.notes.append("sorted its rows, which were not in the order of time.")
        order = order[np.argsort(seconds[order], kind="stable")]
    seconds, values = seconds[order], [numbers[order] for numbers in values]
    new = np.r_[True, np.diff(seconds) > 0]
    pace = pace_of(seconds[new], drawn=timeline.kind == "elapsed")
    if not new.all() and not (pace.breakpoints and (new[1:] | new[:-1]).all()):  # there, a doubled time is a jump
        advice = partial(clash_advice, table, read=rows.columns.keys(), is_in_order=not (steps_s < 0).any())
        example = timeline.show(seconds[~new][0])
        values = [_merge(table, rows, order, new, numbers, example, advice) for numbers in values]
        seconds = seconds[new]
    for column, numbers in zip(columns, values, strict=True):
        if np.isnan(numbers).all():
            raise InputError(f"column {quoted(column.name)} has no value in any row that has a time.")
    if time and are_ends(table, source, time, quantity):
        seconds = starts_of(seconds, pace)
    return Samples(time, timeline, seconds, pace, columns, values)


def convert(table: Table, source: SeriesSource, samples: Samples, values: Floats, unit: DataUnit) -> Floats:
    """`values` in kW, Hz, V, price per kWh or plain numbers, and scaled."""
    if np.nanmax(abs(values)) > 1e15:
        at = samples.timeline.show(samples.seconds[np.nanargmax(abs(values))])
        raise InputError(f"the value {values[np.nanargmax(abs(values))]:g} at {at} is beyond belief. Mend or blank it.")
    values = values * (unit.factor * source.scale)
    if unit.measures == "frequency" and is_deviation(values):
        nominal_hz = source.nominal_hz or 50
        if not source.nominal_hz:
            table.notes.append("took its values as deviations from 50 Hz; set nominal_hz for another grid.")
        values += nominal_hz
    return evened(_power_from(table, source, samples, values) if unit.measures == "energy" else values)


def _power_from(table: Table, source: SeriesSource, samples: Samples, kwh: Floats) -> Floats:
    if len(kwh) < 2 or samples.pace.breakpoints:
        raise InputError("holds energy, but has no regular step to turn it into power. Set step_s.")
    steps = np.diff(kwh[np.isfinite(kwh)])
    if source.cumulative is None and len(steps) > 2 and (steps >= 0).mean() > 0.99 and (steps > 0).mean() > 0.2:
        raise InputError(
            "its energy hardly ever falls, like a meter's running count. "
            "Set cumulative = true if it is one, or cumulative = false if each row has its own step's."
        )
    steps_s = np.diff(samples.seconds)
    long = samples.pace.skips(steps_s)
    if source.cumulative:
        kw = np.diff(kwh) * 3600 / steps_s
        kw[(kw < 0) | (steps_s > samples.pace.longest_gap_s(source, "power"))] = np.nan  # a reset, or a long gap
        if np.isnan(kw).all():
            raise InputError("has no two readings in a row to take power from. Check cumulative and max_gap_s.")
        return np.append(kw, kw[-1])
    table.notes.append("turned each row's energy into the mean power over its step.")
    steps_s = np.where(long, samples.pace.step_s, steps_s)
    hours: Floats = np.append(steps_s, steps_s[-1]) / 3600
    return kwh / hours


def _counted_seconds(table: Table, rows: Rows, valued: Mask, step_s: float) -> Floats:
    """The times of rows that have none. Only their labels tell a footer's rows from data."""
    end = int(np.flatnonzero(valued)[-1]) + 1
    summary_words = _SUMMARY_WORDS - set(words_of(rows.columns[0].text(0)))  # a series may be called "Total"
    while end > max(1, len(valued) - 20) and summary_words & set(words_of(rows.columns[0].text(end - 1))):
        end -= 1
    if footer := len(valued) - end:
        table.notes.append(
            f"skipped {counted(footer, 'row')} below the data: {rows.places(np.arange(end, len(valued)))}."
        )
    if not table.source.where and (empty := int(rows.numbers[end - 1] - rows.numbers[0]) + 1 - end):
        table.notes.append(f"gave no time to {counted(empty, 'empty line')}; write NaN where a value is missing.")
    return np.append(np.arange(end) * step_s, np.full(footer, np.nan))


def _note_timeless(table: Table, rows: Rows, column: Column, timeless: Mask, valued: Mask) -> None:
    skipped = np.flatnonzero(timeless & (valued | ~column.missing()))
    if not len(skipped):
        return
    found = f"{counted(len(skipped), 'row')} without a readable time, such as {quoted(column.text(skipped[0]))}"
    if (timeless & valued).sum() > max(valued.sum() / 4, 4):
        raise InputError(
            f"column {quoted(column.name)} has {found} ({rows.place(skipped[0])}). Check time and day_first."
        )
    table.notes.append(f"skipped {found}: {rows.places(skipped)}.")


def _note_valueless(table: Table, rows: Rows, column: Column, values: Floats, timed: Ints) -> None:
    """Say which rows have no value, and blank the placeholders among them."""
    missing = column.missing()
    placeholders = np.isin(values, _PLACEHOLDERS)
    if placeholders.any():
        # Far from all other values, so that a real -999 kW in a series that goes there is kept.
        placeholders &= abs(values) > 1.5 * np.nanmax(abs(values), where=~placeholders, initial=0)
        missing |= placeholders
        values[placeholders] = np.nan
    blank, spoilt = timed[missing[timed]], timed[np.isnan(values[timed]) & ~missing[timed]]
    name = quoted(column.name)
    if len(blank):
        spelling = f" ({quoted(text)})" if (text := column.text(blank[0])) else ""
        table.notes.append(
            f"skipped {counted(len(blank), 'row')} with no value{spelling} in {name}: {rows.places(blank)}."
        )
    if len(spoilt):
        example = quoted(column.text(spoilt[0]))
        found = f"{counted(len(spoilt), 'row')} with no number in {name}, but text such as {example}"
        if len(spoilt) > len(timed) / 2:
            raise InputError(f"has {found} ({rows.place(spoilt[0])}). Check column.")
        table.notes.append(f"skipped {found}: {rows.places(spoilt)}.")


def _merge(
    table: Table,
    rows: Rows,
    order: Ints,
    new: Mask,
    values: Floats,
    example: str,
    advice: Callable[[dict[int, int]], str],
) -> Floats:
    """One value for each time. A time with two different values has none."""
    starts = np.flatnonzero(new)
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    clash = low < high
    group = np.cumsum(new) - 1
    if clash.any():
        places = rows.places(np.sort(order[clash[group]]))
        if clash.mean() > _MOST_CLASHES:
            some = np.isin(group, np.flatnonzero(clash)[:50])
            clashes = dict(zip(rows.numbers[order[some]].tolist(), group[some].tolist(), strict=True))
            raise InputError(f"has different values for the same time, such as {example} ({places}). {advice(clashes)}")
        table.notes.append(
            f"skipped {places}, which give different values for one time; set zone if the clocks changed."
        )
    counts = np.add.reduceat(np.isfinite(values).astype(np.int64), starts)
    if doubled := int(np.maximum(counts - 1, 0)[~clash].sum()):
        repeats = ~new & (counts > 1)[group] & ~clash[group]
        table.notes.append(f"skipped {counted(doubled, 'doubled row')}: {rows.places(np.sort(order[repeats]))}.")
    return np.where(clash, np.nan, low)
