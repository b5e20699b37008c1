"""A column of cells, grouped by shape.

A cell's shape is its text with every digit turned to 0: "31.12.2024 23:59" has the shape "00.00.0000 00:00".
A column of millions of cells has a handful of shapes. Each shape is parsed once, with all the care that odd
spellings need, and the digits of all its cells are then taken as arrays.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

LONGEST_SHAPE = 120  # no number or time is longer, and patterns need not be tried on prose
_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)
_MISSING = re.compile(
    r"|-+|[–—?.*]|\.\.\.?|[-+]?(nan|inf|infinity)|n[/.]?[aevd]\.?|nat|<na>|null|none|nil|missing|no ?data|\\n"
    r"|#(n/?[av]|div/0!|value!|ref!|num!|null!|name\?|#+)",
    re.IGNORECASE,
)


def shape_of(text: str) -> str:
    """The shape of a cell."""
    return _plain(text).translate(_DIGITS_TO_ZERO)


def is_missing(shape: str) -> bool:
    """Whether this is one of the usual ways to write that there is no value."""
    return _MISSING.fullmatch(shape.strip()) is not None


def _plain(text: str) -> str:
    """`text` with ordinary digits, blanks and minus signs in place of typographic ones."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")


@dataclass(frozen=True, eq=False)
class ShapeGroup:
    """Cells of one shape."""

    shape: str
    rows: Ints
    chars: NDArray[np.uint8]  # a line for each cell; whatever is not ASCII stands only in the shape

    def integers(self, span: tuple[int, int]) -> Ints:
        """The whole number at this place in each cell."""
        total = np.zeros(len(self.rows), np.int64)
        for position in range(*span):
            total = total * 10 + (self.chars[:, position] - ord("0"))
        return total

    def text(self, index: int) -> str:
        """One of the cells."""
        pairs = zip(self.shape, self.chars[index].tobytes().decode(), strict=True)
        return "".join(digit if char == "0" else char for char, digit in pairs).strip()


@dataclass(eq=False)
class Column:
    """A named column, filled a block of cells at a time."""

    name: str
    size: int = 0
    groups: list[ShapeGroup] = field(default_factory=list)

    def extend(self, cells: Sequence[str]) -> "Column":
        """Add cells at the end."""
        if not cells:
            return self
        text = "\n".join(cells)
        if text.count("\n") >= len(cells):
            text = "\n".join(cell.replace("\n", " ") for cell in cells)
        text = _plain(text) + "\n"
        chars = np.frombuffer(text.encode("ascii", "replace"), np.uint8)
        starts = np.r_[0, np.flatnonzero(chars == ord("\n"))[:-1] + 1]
        for shape, rows in _by_shape(text.translate(_DIGITS_TO_ZERO), len(cells)):
            windows = np.lib.stride_tricks.sliding_window_view(chars, len(shape))
            self.groups.append(ShapeGroup(shape, rows + self.size, windows[starts[rows]]))
        self.size += len(cells)
        return self

    def first(self, count: int) -> "Column":
        """Its first cells."""
        kept = ((group, group.rows < count) for group in self.groups)
        return Column(
            self.name, count, [ShapeGroup(g.shape, g.rows[rows], g.chars[rows]) for g, rows in kept if rows.any()]
        )

    def text(self, row: int) -> str:
        """One cell, for a message."""
        return next(group.text(at) for group in self.groups for at in np.flatnonzero(group.rows == row).tolist())

    def texts(self) -> list[str]:
        """All cells. Slow."""
        cells = [""] * self.size
        for group in self.groups:
            for index, row in enumerate(group.rows.tolist()):
                cells[row] = group.text(index)
        return cells

    def missing(self) -> Mask:
        """Which cells say that there is no value."""
        mask = np.zeros(self.size, np.bool_)
        for group in self.groups:
            mask[group.rows] = is_missing(group.shape)
        return mask


def _by_shape(lines: str, count: int) -> Iterator[tuple[str, Ints]]:
    first = lines[: lines.index("\n") + 1]
    if len(first) * count == len(lines) and first * count == lines:
        yield first[:-1], np.arange(count)
        return
    shapes = lines.split("\n")[:-1]
    code_of = {shape: code for code, shape in enumerate(dict.fromkeys(shapes))}
    codes = np.fromiter(map(code_of.__getitem__, shapes), np.int64, count)
    yield from zip(code_of, np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1]), strict=True)
