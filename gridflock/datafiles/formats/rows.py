"""What every form of file is first turned into: numbered rows of text."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from gridflock.datafiles import limits
from gridflock.datafiles.cells.column import LONGEST_SHAPE, Ints, is_missing, shape_of
from gridflock.datafiles.cells.numbers import number_shape
from gridflock.datafiles.cells.stamps import stamp_shape

Row = tuple[int, list[str]]  # its number in the file, and its cells
Kind = Literal["empty", "number", "time", "text"]
HEAD_ROWS = 500  # the rows from which a table's layout is told
_HEAD_CELLS = 50_000
# Few enough rows that their lists die young, before the garbage collector has to go through them.
_BLOCK_ROWS = 4096


def kind_of(cell: str) -> Kind:
    """What a cell holds."""
    return _kind_of_shape(shape_of(cell)) if len(cell) <= LONGEST_SHAPE else "text"


@lru_cache(maxsize=4096)
def _kind_of_shape(shape: str) -> Kind:
    if is_missing(shape):
        return "empty"
    return "number" if number_shape(shape) else "time" if stamp_shape(shape) else "text"


class Block(NamedTuple):
    """Some rows, cut down to the columns that were asked for."""

    numbers: Ints
    columns: list[list[str]]
    overlong: list[int]  # the numbers of rows with cells beyond the table; theirs are left blank


class TextRows:
    """Rows held in memory."""

    row_noun = "row"
    delimiter: str | None = None

    def __init__(self, form: str, rows: Sequence[Row] = (), names: list[str] | None = None) -> None:
        self.form = form
        self.names = names  # if the form itself gives them
        self.notes: list[str] = []
        self._rows = rows

    def rows(self) -> Iterator[Row]:
        """All rows but empty lines."""
        return iter(self._rows)

    def head(self, after: int) -> list[Row]:
        """The rows up to the one numbered `after`, and enough of the next to tell the table's layout."""
        head: list[Row] = []
        rows = cells = 0
        for row in self.rows():
            limits.check(len(row[1]), limits.COLUMNS, "columns")
            head.append(row)
            if row[0] > after and ((rows := rows + 1) >= HEAD_ROWS or (cells := cells + len(row[1])) > _HEAD_CELLS):
                break
        return head

    def blocks(self, first: int, width: int, wanted: Sequence[int]) -> Iterator[Block]:
        """The `wanted` columns of a table of `width` columns, from the row numbered `first` on."""
        return blocks_of((row for row in self.rows() if row[0] >= first), width, wanted)


def blocks_of(rows: Iterable[Row], width: int, wanted: Sequence[int]) -> Iterator[Block]:
    """`rows`, of any lengths, as blocks."""
    rows = iter(rows)
    while batch := list(islice(rows, _BLOCK_ROWS)):
        overlong = [number for number, cells in batch if len(cells) > width and "".join(cells[width:]).strip()]
        spoilt = set(overlong)
        columns = [
            [cells[index] if index < len(cells) and number not in spoilt else "" for number, cells in batch]
            for index in wanted
        ]
        yield Block(np.array([number for number, _ in batch]), columns, overlong)
