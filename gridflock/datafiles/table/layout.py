"""Where the table lies among a file's titles, notes and units, and what its columns are called."""

import re
from collections import Counter
from dataclasses import dataclass

from gridflock.datafiles.formats.rows import Kind, Row, TextRows, kind_of
from gridflock.datafiles.units import parse_unit
from gridflock.datafiles.wording import printable
from gridflock.errors import InputError

_Pattern = tuple[tuple[int, Kind], ...]  # the places of a row's numbers and times
_OTHER_UNITS = re.compile(r"(?i)m?s|sec|min|h|utc|a|k?var?|°c?|[dmy]{2,4}[-./][-./: dmyhs]+|hh:mm(:ss)?")
_BRACKETED = re.compile(r"[(\[].*[)\]]")


@dataclass(frozen=True)
class TableLayout:
    """A table's place in its file."""

    names: list[str]  # empty for a column that has none
    header: int | None  # the number of the header's row
    first: int  # the number of the first row of data


def find_layout(grid: TextRows, head: list[Row], header_row: int | None) -> TableLayout:
    """The layout, from the file's first rows: data are what most rows look like; the header is above."""
    if grid.names:
        return TableLayout([_tidy(name) for name in grid.names], None, 1)
    below = [row for row in head if row[0] > (header_row or 0)]
    patterns = [_pattern(cells) for _, cells in below]
    counts = Counter(pattern for pattern in patterns if pattern)
    if not counts:
        raise InputError("has no rows of numbers or times.")
    usual = max(counts, key=lambda pattern: counts[pattern] * len(pattern) ** 2)
    typical = [cells for (_, cells), pattern in zip(below, patterns, strict=True) if pattern == usual]
    width = Counter(map(_width, typical)).most_common(1)[0][0]
    above = below[: patterns.index(usual)]
    if header_row is None:
        header = _find_header(above, usual, width, grid.delimiter)
    elif not (header := next((row for row in head if row[0] == header_row), None)) and header_row:
        raise InputError(f"{grid.row_noun} {header_row}, which header_row names, is empty.")
    first = below[len(above)][0]
    if header is None:
        while above and _is_data(above[-1][1], usual):
            first = above.pop()[0]
        return TableLayout([""] * max(map(len, typical)), None, first)
    names = _align(header, typical, width, grid)
    first = header[0] + 1
    under = next((row for row in above if row[0] > header[0]), None)
    if under and _is_units(under[1]):
        units = [_tidy(cell).strip("()[]-") for cell in under[1]] + [""] * len(names)
        names = [f"{name} [{unit}]" if unit else name for name, unit in zip(names, units, strict=False)]
        first = under[0] + 1
    return TableLayout(names, header[0], first)


def is_other_header(cells: list[str], names: list[str], kinds: list[Kind], read: list[int], after_gap: bool) -> bool:
    """Whether a later row names the columns of data anew, and one of those that are `read` differently."""
    cells = [_tidy(cell) for cell in cells] + [""] * len(names)
    data = [index for index, kind in enumerate(kinds) if kind in ("number", "time")]
    found = [cells[index] for index in data if kind_of(cells[index]) == "text"]
    if any(kind_of(cells[index]) in ("number", "time") for index in data) or _is_units(cells):
        return False
    is_same = {index: cells[index].casefold() in names[index].casefold() for index in data if cells[index]}
    is_header = len(set(found)) > max(len(data) / 2, 1) and (after_gap or any(is_same.values()))
    return is_header and not all(is_same.get(index, False) for index in read)


def _pattern(cells: list[str]) -> _Pattern:
    return tuple((index, kind) for index, kind in enumerate(map(kind_of, cells)) if kind in ("number", "time"))


def _width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)


def _tidy(name: str) -> str:
    return " ".join(printable(name[:200]).split())


def _is_data(cells: list[str], usual: _Pattern) -> bool:
    """Whether a row is one of data, if perhaps with a value missing or spoilt."""
    kinds = [(kind_of(cells[index]) if index < len(cells) else "empty", kind) for index, kind in usual]
    # Dates over columns of numbers are their names.
    spoilt = [
        cells[i] for (i, _), pair in zip(usual, kinds, strict=True) if pair[0] == "text" or pair == ("time", "number")
    ]
    if ("time", "time") in kinds or (kinds[0] == ("number", "number") and all(re.search(r"\s\d", c) for c in spoilt)):
        return True
    return not spoilt and any(cell.strip() for cell in cells[usual[0][0] :])


def _is_units(cells: list[str]) -> bool:
    filled = [cell.strip() for cell in cells if kind_of(cell) != "empty"]
    units = [cell for cell in filled if _BRACKETED.fullmatch(cell) or parse_unit(cell) or _OTHER_UNITS.fullmatch(cell)]
    return len(units) > len(filled) / 2 or (not filled and any(cell.strip() for cell in cells))


def _find_header(above: list[Row], usual: _Pattern, width: int, delimiter: str | None) -> Row | None:
    """Of the rows above the data, the lowest of those that name the most columns."""
    best, most = None, (0, False)
    for number, cells in above:
        cells = _words(cells) if delimiter == " " else cells
        named = [index < len(cells) and bool(cells[index].strip()) for index, _ in usual]
        covers = sum(named) > len(named) / 2 or (len(named) > 1 and all(named[1:])) or len(cells) == width - 1 > 1
        if _is_data(cells, usual) or not covers or (best and _is_units(cells)):
            continue
        if cells[0] == "HDR" or (delimiter == " " and not width - 1 <= len(cells) <= width):
            continue  # the record type that Elexon and others give a title; or a title in words
        score = sum(kind_of(cell) == "text" for cell in cells[:width]), not cells[0].startswith("#")
        if score >= most:
            best, most = (number, cells), score
    return best


def _words(cells: list[str]) -> list[str]:
    """The names in a header split at blanks: without a comment sign, and each with its bracketed unit."""
    names: list[str] = []
    for cell in cells[cells[0] in ("#", "%") :]:
        if names and _BRACKETED.fullmatch(cell):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names or [""]


def _align(header: Row, typical: list[list[str]], width: int, grid: TextRows) -> list[str]:
    """The header's names, each over its own column."""
    number, cells = header
    names = [_tidy(cell) for cell in cells]
    names[0] = names[0].removeprefix("#").strip() or names[0]
    if len(names) == width - 1:
        kinds = [kind_of(cell) for cell in typical[0]]
        if grid.delimiter == " " and kinds.count("time") == 2:  # one name over a date and a time of day
            names.insert(kinds.index("time") + 1, "")
        elif [row[0] for row in typical[:3]] == ["1", "2", "3"] and not re.match("(?i)t|sec|hour", names[0]):
            names.insert(0, "")  # R numbers the rows, and gives that column no place in the header
    if len(names) < width:
        raise InputError(
            f"{grid.row_noun} {number} names {len(names)} columns, but the rows have {width} cells. "
            "If decimal commas were taken for separators, save the file with semicolons. "
            "If that is no header, set header_row = 0."
        )
    return names
