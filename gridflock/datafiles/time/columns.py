"""Which columns of a table hold its times."""

import re
from collections.abc import Sequence

import numpy as np

from gridflock.datafiles.cells.stamps import stamp_shape
from gridflock.datafiles.table.file import Table
from gridflock.datafiles.time.dates import read_stamps
from gridflock.datafiles.units import unit_in_name, words_of

# The columns of one time: a stamp; a date and a time of day; or year, month, day, hour and so on.
TimeColumns = tuple[int, ...]

DATE_WORDS = {"date", "datetime", "datum", "dato", "fecha", "day", "tag"}
HOUR_WORDS = {"hour", "hr", "he", "stunde", "hora", "heure", "uur", "godzina"}
_TIME_WORDS = {
    "time",
    "timestamp",
    "ts",
    "epoch",
    "unix",
    "unixtime",
    "elapsed",
    "zeit",
    "uhrzeit",
    "tid",
    "temps",
}
_ELAPSED = r"(t|s|secs?|seconds?|ms|millis(econds)?|minutes?|hours?)( (s|ms|sec|min|h))?"
_PARTS = (
    "year|yr|yyyy|jahr",
    "month|mo|mon|monat",
    "day|dy|tag",
    "hour|hr|stunde",
    "minute|min|mn",
    "second|sec",
)
_END_WORDS = {
    "end",
    "to",
    "until",
    "bis",
    "stop",
    "ende",
    "til",
    "updated",
    "created",
    "publish",
    "published",
}


def named_time(table: Table, names: str | int | Sequence[str | int]) -> TimeColumns:
    """The time in the named columns. One with only a date, or only a time of day, finds its other half."""
    if isinstance(names, str | int):
        return with_partner(table, table.find(names))
    return tuple(map(table.find, names))


def find_time(table: Table, besides: Sequence[int], needed: bool) -> TimeColumns | None:
    """The time of a series, if it has one. A nameless column is taken for it only if one is `needed`."""
    others = [index for index in range(len(table.names)) if index not in besides]
    if parts := _calendar_parts(table):
        return parts
    written = list(dict.fromkeys(with_partner(table, index) for index in others if any(holds(table, index))))
    if written:
        best = max(written, key=lambda columns: _merit(table, columns))
        if needed and len({columns[0] for columns in written if holds(table, columns[0])[0]}) > 1:
            table.notes.append(f"took the times from column '{table.label(best[0])}'; set time to take another.")
        if _merit(table, best)[0] or not any(_is_named_time(table, index) for index in others):
            return best
    numeric = [index for index in others if table.kinds[index] == "number"]
    if named := [index for index in numeric if _is_named_time(table, index)]:
        return (max(named, key=lambda index: len(set(table.samples[index]))),)
    if sum(kind == "number" for kind in table.kinds) > 1:
        for index in numeric:
            values = table.sample_numbers(index)
            steps = np.diff(values)
            rising = len(steps) and max((steps > 0).mean(), (steps < 0).mean()) > 0.8
            unnamed_first = needed and index == numeric[0] and not any(table.names)
            least = (
                2e4 if re.search("(?i)date|time|zeit", table.names[index]) else 5e8
            )  # a spreadsheet's day, or an epoch
            if rising and (unnamed_first or (values.min() > least and not unit_in_name(table.names[index]))):
                return (index,)
    return None


def holds(table: Table, index: int) -> tuple[bool, bool]:
    """Whether a column holds written dates, and whether it holds written times of day."""
    if table.kinds[index] == "number":
        dates = (re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", cell) for cell in table.samples[index][:5])
        return all(dates) and bool(DATE_WORDS & set(words_of(table.names[index])) or not table.names[index]), False
    if table.kinds[index] != "time":
        return False, False
    sample = table.sample(index)
    dated = any((form := stamp_shape(group.shape)) and form.has_date for group in sample.groups)
    # Databases write a date as its midnight.
    return dated, not dated or bool(
        (read_stamps(sample, "day")[1] > 0).any() or (read_stamps(sample, "month")[1] > 0).any()
    )


def with_partner(table: Table, index: int) -> TimeColumns:
    """A column and, if it holds half a time, the nearest column with the other half."""
    mine = holds(table, index)
    if mine[0] == mine[1]:
        return (index,)
    words = set(words_of(table.names[index]))
    nearest = sorted(
        (other for other in range(len(table.names)) if other != index),
        key=lambda other: (
            -len(words & set(words_of(table.names[other]))),
            abs(other - index - (0.1 if mine[0] else -0.1)),
        ),
    )
    partners = [other for other in nearest if holds(table, other) == (not mine[0], mine[0])]
    if mine[0] and not partners:
        clock_words = HOUR_WORDS | _TIME_WORDS
        partners = [o for o in nearest if table.kinds[o] == "number" and _words_within(table, o, clock_words)]
    if not partners:
        return (index,)
    return (index, partners[0]) if mine[0] else (partners[0], index)


def is_bookkeeping(table: Table, index: int) -> bool:
    """Whether a column of numbers counts rows or time, and so holds no values."""
    words = words_of(table.names[index])
    if _is_named_time(table, index) or re.fullmatch("|".join(_PARTS), " ".join(words)):
        return True
    if words and not {"index", "unnamed", "id", "row", "no", "nr", "n", "record"} & set(words):
        return False
    numbers = table.sample_numbers(index)
    counts = np.unique(numbers)
    return len(table.names) > 1 and len(counts) > len(numbers) / 2 and bool((np.diff(counts) == 1).all())


def _words_within(table: Table, index: int, key_words: set[str]) -> bool:
    words = set(words_of(table.names[index]))
    return bool(words & key_words) and not unit_in_name(table.names[index])


def _is_named_time(table: Table, index: int) -> bool:
    words = words_of(table.names[index])
    if table.kinds[index] != "number" or {"real", "ahead", "price", "load", "demand", "power"} & set(words):
        return False
    return _words_within(table, index, _TIME_WORDS | DATE_WORDS) or bool(re.fullmatch(_ELAPSED, " ".join(words)))


def _calendar_parts(table: Table) -> TimeColumns | None:
    names = [" ".join(words_of(name)) for name in table.names]
    parts = []
    for spellings in _PARTS:
        found = [i for i, name in enumerate(names) if re.fullmatch(spellings, name) and table.kinds[i] == "number"]
        if not found:
            break
        parts.append(found[0])
    has_stamp = any(all(holds(table, index)) for index in range(len(names)))
    return tuple(parts) if len(parts) > 3 and not has_stamp else None


def _merit(table: Table, columns: TimeColumns) -> tuple[bool, bool, bool, bool]:
    """Best is a time that tells the rows apart, has a date, starts its interval, and is in UTC."""
    cells = list(zip(*(table.samples[index] for index in columns), strict=True))
    words = set(words_of(table.names[columns[0]]))
    return (
        len(set(cells)) > 0.8 * len(cells),
        holds(table, columns[0])[0],
        not words & _END_WORDS,
        "utc" in words,
    )
