"""Columns of written dates and times as arrays. The order of day and month is decided from all of them."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridflock.datafiles.cells.column import Column, Floats, Ints, ShapeGroup
from gridflock.datafiles.cells.stamps import StampShape, stamp_shape
from gridflock.datafiles.wording import quoted
from gridflock.errors import InputError

DAY_S = 86400
_ORDERS = {  # the parts that hold year, month and day
    "day": ("year", "second", "first"),
    "month": ("year", "first", "second"),
    "year": ("first", "second", "year"),  # 24-12-31
}
_ASK = "Set day_first = true or day_first = false."


def days_from(year: Ints, month: Ints, day: Ints) -> Floats:
    """Days since 1970; NaN where there is no such date."""
    months = (np.clip(year, 1900, 2200) - 1900) * 12 + np.clip(month, 1, 12) - 1
    firsts = np.arange("1900-01", "2201-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
    days = firsts[months] + day - 1
    real = (year > 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1) & (days < firsts[months + 1])
    return np.where(real, days, np.nan)


def read_stamps(column: Column, order: str) -> tuple[Floats, Floats, Floats]:
    """Each cell's day since 1970, second of the day and offset from UTC in seconds; NaN for what it lacks."""
    days, clock_s, offset_s = (np.full(column.size, np.nan) for _ in range(3))
    for group, form in _stamps(column):
        day = _days(group, form, order) if form.has_date else 0.0
        second = _clock_s(group, form) if form.has_clock else 0.0
        spoilt = 0 * (day + second)  # NaN, so that a wrong part spoils the whole cell
        if form.has_date:
            days[group.rows] = day + spoilt
        if form.has_clock:
            clock_s[group.rows] = second + spoilt
        if form.sign:
            offset_s[group.rows] = form.sign * (
                _part(group, form, "zone_hour") * 3600 + _part(group, form, "zone_minute") * 60
            )
        elif form.zone_s is not None:
            offset_s[group.rows] = form.zone_s
    # 13:00-14:00 is a range, but 13:00-07:00 has an offset. A range keeps its length, an offset its value.
    doubtful = [group.rows for group, form in _stamps(column) if form.sign < 0 and form.zone_s is None]
    if doubtful:
        rows = np.concatenate(doubtful)
        lengths = np.unique((-offset_s[rows] - clock_s[rows]) % DAY_S)
        if len(lengths) < len(np.unique(offset_s[rows])) > 1:
            offset_s[rows] = np.nan
    return days, clock_s, offset_s


def choose_order(columns: Sequence[Column], day_first: bool | None, unbroken: bool) -> tuple[str, list[str]]:
    """Which of day, month and year comes first in dates like 01/02/24, and a note if that took judgement.

    `unbroken` says that the rows are a series, whose days follow one another.
    """
    open_ = [(group, form) for column in columns for group, form in _stamps(column) if "first" in form.spans]
    if day_first is not None or not open_:
        return "month" if day_first is False else "day", []
    days = {order: np.concatenate([_days(group, form, order) for group, form in open_]) for order in _ORDERS}
    wrong = {order: np.isnan(days[order]) for order in _ORDERS}
    only_day, only_month = wrong["month"] & ~wrong["day"], wrong["day"] & ~wrong["month"]
    if only_day.any() and only_month.any():
        raise InputError(
            f"{_cell(open_, int(only_day.argmax()))} has the day first, "
            f"but {_cell(open_, int(only_month.argmax()))} the month. "
            f"Save the dates in one order, or skip those in the other: {_ASK.lower()}"
        )
    orders = ["month"] if only_month.any() else ["day"]
    if not (only_day.any() or only_month.any() or all(form.dotted for _, form in open_)):
        orders = ["day"] if np.array_equal(days["day"], days["month"], equal_nan=True) else ["day", "month"]
    example = _cell(open_, 0)
    if unbroken:
        steps = {order: np.diff(np.unique(days[order][~wrong[order]])) for order in (*orders, "year")}
        daily = [order for order in steps if len(steps[order]) and (steps[order] < 27).all() and not wrong[order].any()]
        if daily and orders != daily[:1]:
            return daily[0], [f"took the {daily[0]} to come first in {example}, as only then do the days follow on."]
    if len(orders) > 1:
        raise InputError(f"{example} may have the day or the month first, and no other date tells. {_ASK}")
    return orders[0], []


def _stamps(column: Column) -> Iterator[tuple[ShapeGroup, StampShape]]:
    return ((group, form) for group in column.groups if (form := stamp_shape(group.shape)))


def _cell(groups: list[tuple[ShapeGroup, StampShape]], index: int) -> str:
    for group, _ in groups:
        if index < len(group.rows):
            break
        index -= len(group.rows)
    return quoted(group.text(index))


def _part(group: ShapeGroup, form: StampShape, name: str) -> Ints:
    return group.integers(form.spans.get(name, (0, 0)))


def _days(group: ShapeGroup, form: StampShape, order: str) -> Floats:
    names = _ORDERS[order] if "first" in form.spans else ("year", "month", "day")
    year, month, day = (_part(group, form, name) for name in names)
    begin, end = form.spans[names[0]]
    if end - begin <= 2:
        year += np.where(year < 69, 2000, 1900)  # as POSIX has it
    elif _lack_century(year):
        year += 2000 * ((year > 1) & (year < 100))
    return days_from(year, month + (form.month or 0), day)


def lacks_century(column: Column) -> bool:
    """Whether its years are written like 0021."""
    dated = ((group, form.spans["year"]) for group, form in _stamps(column) if form.has_date)
    return any(end - begin == 4 and _lack_century(group.integers((begin, end))) for group, (begin, end) in dated)


def _lack_century(year: Ints) -> bool:
    """The year 1 is what programs write for no date."""
    return bool(((year > 1) & (year < 100)).mean() > 0.5)


def _clock_s(group: ShapeGroup, form: StampShape) -> Floats:
    hour, minute, second = (_part(group, form, name) for name in ("hour", "minute", "sec"))
    real = (minute < 60) & (second <= 60) & (hour <= (12 if form.half else 24 if form.has_date else 999))
    if form.half:
        hour = hour % 12 + (12 if form.half == "p" else 0)
    begin, end = form.spans.get("fraction", (0, 0))
    return np.where(
        real, hour * 3600 + minute * 60 + second + group.integers((begin, end)) / 10 ** (end - begin), np.nan
    )
