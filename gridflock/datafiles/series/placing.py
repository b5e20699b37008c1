"""Puts a file's series on the run's clock, and holds it to what the run needs."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from gridflock.datafiles.cells.column import Floats
from gridflock.datafiles.series.gaps import Gaps, find_gaps
from gridflock.datafiles.series.model import Series
from gridflock.datafiles.series.samples import Samples, choose_columns, convert, read_samples
from gridflock.datafiles.series.values import find_unit
from gridflock.datafiles.sources import SeriesSource
from gridflock.datafiles.table.file import Table
from gridflock.datafiles.units import Quantity
from gridflock.datafiles.wording import counted, lasting, naming, quoted, some
from gridflock.errors import InputError

_MEASURED = ("frequency", "voltage")  # a controller must cope with a meter that fails, so gaps in these stay
_HOUR_S = 3600.0


def read_series(
    source: SeriesSource, quantity: Quantity, duration_s: float | None = None, missing: float | None = None
) -> Series:
    """The series that `source` names, for a run of `duration_s`.

    With `missing`, each value holds for its own step, and `missing` stands wherever the file has none.
    """
    return read_columns(source, [source.column], quantity, duration_s, missing)[0]


def read_columns(
    source: SeriesSource,
    columns: Sequence[str | int | None],
    quantity: Quantity,
    duration_s: float | None = None,
    missing: float | None = None,
) -> tuple[Series, ...]:
    """These columns in place of the one that `source` names, all with the same `time_s` and `notes`."""
    with naming(source.file):
        table = Table(source)
        samples = read_samples(table, source, *choose_columns(table, source, columns, quantity), quantity)
        first_s = float(samples.seconds[0])
        start_s = first_s if source.start is None else samples.timeline.locate(source.start, first_s, table.notes)
        found = []
        for column, values in zip(samples.columns, samples.values, strict=True):
            unit = find_unit(table, column, values * source.scale, quantity, source.unit)
            run = _Run(source, samples, quantity, start_s - (source.from_s or 0), duration_s, table.notes)
            values = convert(table, source, samples, values, unit)
            found.append(run.place(column.name, values) if missing is None else run.steps(values, missing))
    if any(not np.array_equal(series.time_s, found[0].time_s) for series in found[1:]):
        time_s = np.unique(np.concatenate([series.time_s for series in found]))
        found = [replace(series, time_s=time_s, values=series.at(time_s)) for series in found]
    notes = tuple(f"{source.file.name}: {note}" for note in dict.fromkeys(table.notes))
    return tuple(replace(series, notes=notes) for series in found)


class _Run:
    """The stretch of a file that a run uses."""

    def __init__(
        self,
        source: SeriesSource,
        samples: Samples,
        quantity: Quantity,
        zero_s: float,
        duration_s: float | None,
        notes: list[str],
    ) -> None:
        self._source, self._samples, self._quantity, self._notes = source, samples, quantity, notes
        self._zero_s, self._duration_s = zero_s, duration_s
        # Rounding drops the noise that seconds since 1970 carry, so that all forms of time give the same run.
        self._time_s = (samples.seconds - zero_s).round(6 if abs(zero_s) < 1e8 else 5)

    def place(self, name: str, values: Floats) -> Series:
        time_s, pace, measured = self._time_s, self._samples.pace, self._quantity in _MEASURED
        valued = np.isfinite(values)
        gaps = find_gaps(time_s, values, pace, pace.longest_gap_s(self._source, self._quantity))
        last_s = float(time_s[valued][-1])
        self._report(name, gaps, self._duration_s or last_s)
        # The last row stands for a step of its own, and the first may be stamped with the end of its step.
        last_steps_s = np.diff(time_s[-2:])
        hold_s = 0.0 if pace.breakpoints else max(pace.step_s, min(last_steps_s.sum(), 4 * pace.reach_s))
        self._check_cover(hold_s)
        if pace.breakpoints:
            self._notes.append("its rows come at uneven steps, so they were taken as the corners of a line.")
        values = values.copy()
        for end, nearest in ((0, valued.argmax()), (-1, -1 - valued[::-1].argmax())):
            if not valued[end] and not (measured and gaps.long[end]):
                values[end] = values[nearest]
        keep = np.isfinite(values)
        keep[[0, -1]] = True
        time_s, values = time_s[keep], values[keep]
        if measured:
            middles_s = (gaps.begin_s + gaps.end_s)[gaps.long] / 2
            places = np.searchsorted(time_s, middles_s)
            time_s, values = np.insert(time_s, places, middles_s), np.insert(values, places, np.nan)
        outside = np.nan if measured else None if self._source.from_s is None else 0.0
        is_price = self._quantity in ("price", "capacity-price")
        return Series(time_s, values, (), is_price, outside, hold_s, self._zero_unix_s)

    def steps(self, values: Floats, missing: float) -> Series:
        time_s, pace = self._time_s, self._samples.pace
        steps_s, hold_s = np.diff(time_s), pace.step_s or _HOUR_S
        gaps = np.flatnonzero(pace.skips(steps_s))
        if self._samples.timeline.kind == "dated" and len(set(steps_s)) > 1 and steps_s.min() < 23 * _HOUR_S:
            # These are some hours of a market, with the others left out.
            hold_s, gaps = min(hold_s, _HOUR_S), np.flatnonzero(steps_s > _HOUR_S + 1)
        if len(gaps):
            first = self._show(time_s[gaps[0]] + hold_s)
            self._notes.append(f"has no rows for {counted(len(gaps), 'spell')}, the first from {first}.")
        if self._duration_s is not None and (time_s[0] > 0 or time_s[-1] + hold_s < self._duration_s):
            span = f"its data run from {self._show(time_s[0])} to {self._show(time_s[-1] + hold_s)}"
            if time_s[0] >= self._duration_s or time_s[-1] + hold_s <= 0:
                raise InputError(f"{span}, so none falls into a run from {self._show(0)}. Choose another start.")
            self._notes.append(f"{span}, which is not the whole run; it counts as {missing:g} outside them.")
        time_s, values = np.insert(time_s, gaps + 1, time_s[gaps] + hold_s), np.insert(values, gaps + 1, np.nan)
        return Series(time_s, np.where(np.isnan(values), missing, values), (), True, missing, hold_s, self._zero_unix_s)

    @property
    def _zero_unix_s(self) -> float | None:
        return self._zero_s if self._samples.timeline.zone else None

    def _show(self, time_s: float) -> str:
        return self._samples.timeline.show(time_s + self._zero_s)

    def _report(self, name: str, gaps: Gaps, end_s: float) -> None:
        in_run = (gaps.end_s > 0) & (gaps.begin_s < end_s)
        lengths_s = gaps.end_s - gaps.begin_s
        if (long := np.flatnonzero(in_run & gaps.long)).size:
            first = long[0]
            gap = f"{self._show(gaps.begin_s[first])} to {self._show(gaps.end_s[first])}"
            remedy = f"Set max_gap_s = {ceil(lengths_s[long].max())} to bridge"
            if self._quantity not in _MEASURED:
                raise InputError(
                    f"column {quoted(name)} has a gap of {lasting(lengths_s[first])} "
                    f"within the run, from {gap}. {remedy} it, or choose another start."
                )
            self._notes.append(
                f"left {counted(len(long), 'long gap')} in {quoted(name)} without values, "
                f"the first from {gap}. {remedy} all."
            )
        if (short := np.flatnonzero(in_run & ~gaps.long)).size:
            after = some([self._show(time_s) for time_s in gaps.begin_s[short[:3]]])
            self._notes.append(
                f"bridged {counted(len(short), 'gap')} of up to {lasting(lengths_s[short].max())} "
                f"in {quoted(name)}, after {after}{' and later' if len(short) > 3 else ''}."
            )

    def _check_cover(self, slack_s: float) -> None:
        first_s, last_s = self._time_s[0], self._time_s[-1]
        span = f"its data run from {self._show(first_s)} to {self._show(last_s)}"
        start_s = self._source.from_s or 0
        placed, measured = self._source.from_s is not None, self._quantity in _MEASURED
        early = start_s < first_s - slack_s - 1e-3
        late = self._duration_s is not None and self._duration_s > last_s + slack_s + 1e-3
        if start_s > last_s or (early and (not measured or (self._duration_s or np.inf) < first_s)):
            raise InputError(f"{span}, so start = {self._show(start_s)} lies outside them. Choose another start.")
        if measured and (early or late):
            self._notes.append(f"{span}, which is not the whole run; there are no values outside them.")
        elif late and not placed:
            counted_time = self._samples.time and self._samples.timeline.kind == "elapsed"
            raise InputError(
                f"{span}, which covers only {max(last_s + slack_s, 0):.10g} s "
                f"of the run's {self._duration_s:.10g} s. Shorten duration_s, choose an earlier start, "
                "or set from_s = 0 to take it as zero after its end."
                + (" If its times are not seconds, set time_unit." if counted_time else "")
            )
