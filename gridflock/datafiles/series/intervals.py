"""Rows that are stamped with the end of their interval, as some markets publish them."""

import numpy as np

from gridflock.datafiles.cells.column import Floats
from gridflock.datafiles.series.gaps import RowSpacing
from gridflock.datafiles.sources import SeriesSource
from gridflock.datafiles.table.file import Table
from gridflock.datafiles.time.columns import TimeColumns
from gridflock.datafiles.units import Quantity, words_of
from gridflock.datafiles.wording import quoted
from gridflock.errors import InputError

_ENDS = {"end", "ending", "ende", "until", "bis", "slutt"}


def are_ends(table: Table, source: SeriesSource, time: TimeColumns, quantity: Quantity | None) -> bool:
    """Whether each row is stamped with the end of its step."""
    if source.stamps or source.cumulative:
        return source.stamps == "end" and not source.cumulative
    name = table.label(time[-1])
    is_aemo = "".join(words_of(name)) in ("settlementdate", "intervaldatetime")
    if is_aemo and quantity == "price":
        table.notes.append(
            f"took each time in {quoted(name)} as the end of its interval, as AEMO stamps them. If it is the start, "
            'set stamps = "start".'
        )
        return True
    # A date beside an hour from 1 to 24 has been read as ending already.
    is_shifted = len(time) == 2 and table.kinds[time[1]] == "number"
    if (is_aemo or _ENDS & set(words_of(name))) and not is_shifted and quantity not in ("frequency", "voltage"):
        table.notes.append(
            f'{quoted(name)} may stamp the end of each interval, and was read as its start. If so, set stamps = "end".'
        )
    return False


def starts_of(ends_s: Floats, pace: RowSpacing) -> Floats:
    if len(ends_s) < 2:
        raise InputError("has only one time, so the length of its interval cannot be told. Set step_s.")
    steps_s = np.diff(ends_s)
    steps_s = np.where(pace.skips(steps_s), pace.step_s, steps_s)
    starts_s: Floats = ends_s - np.append(steps_s[0], steps_s)
    return starts_s
