"""What to tell the user of a file whose times repeat."""

from collections.abc import Collection
from itertools import groupby, takewhile

from gridflock.datafiles.table.file import Table
from gridflock.datafiles.time.columns import TimeColumns
from gridflock.datafiles.wording import listed, quoted, setting


def joining_note(table: Table, time: TimeColumns) -> str | None:
    runs = [cells for cells, _ in groupby(zip(*(table.samples[index] for index in time), strict=True)) if any(cells)]
    if len(set(runs)) < 0.95 * len(runs):
        return f"its times in {quoted(table.label(time[0]))} repeat, and step_s joins all its rows into one series."
    return None


def clash_advice(table: Table, clashes: dict[int, int], read: Collection[int], is_in_order: bool) -> str:
    """Only what would give a right reading. `clashes` gives some rows, by number, a number for their time."""
    last, width = max(clashes), len(table.names)
    found = takewhile(lambda row: row[0] <= last, table.grid.rows())
    rows = [
        (clashes[number], [cell.strip() for cell in cells] + [""] * width)
        for number, cells in found
        if number in clashes
    ]
    times, chosen = len({time for time, _ in rows}), []
    for index in sorted(set(range(width)) - set(read), key=lambda index: table.kinds[index] != "text"):
        # A column names the series if one of its values picks fewer rows, but still one at nearly every time.
        picked = [(time, cells) for time, cells in rows if cells[index] == rows[0][1][index] != ""]
        if len(picked) < len(rows) and len({time for time, _ in picked}) >= 0.9 * times:
            chosen.append((index, list(dict.fromkeys(cells[index] for _, cells in rows))))
            rows = picked
    if chosen and len(rows) <= times:
        settings = " and ".join(f"set {setting(('where', table.key(index)), names[0])}" for index, names in chosen)
        return f"It holds several series. For the first of {listed(chosen[0][1])}, {settings}."
    if is_in_order:
        return (
            "If the times are too coarse, set step_s to the seconds from row to row. If the clocks changed, set zone."
        )
    return "Its times begin again, so it may hold several tables: split the file. If the clocks changed, set zone."
