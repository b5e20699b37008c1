"""Numbers, with either decimal mark, thousands separators, and a unit typed beside them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gridflock.datafiles.cells.column import LONGEST_SHAPE, Column, Floats, ShapeGroup
from gridflock.datafiles.units import DataUnit, parse_unit
from gridflock.datafiles.wording import listed, quoted
from gridflock.errors import InputError

_NUMBER = re.compile(
    r" *'?(?P<bracket>\()?(?P<sign>[-+–])?(?:[€$£] ?(?P<late_sign>-)?)?(?P<body>[.,]?0(?:[0.,' ]*0)?\.?)"
    r"(?P<exponent>[eE][-+]?0{1,3})?(?P<last_sign>-)?(?(bracket)\)) *(?:[€$£]|s|(?P<unit>[^0]*?))\s*"
)
_BODIES = {
    ".": re.compile(r"(0*|0{1,3}([, '])000(\2[0]{3})*)(\.0*)?"),
    ",": re.compile(r"(0*|0{1,3}([. '])000(\2[0]{3})*)(,0+)?"),
}


@dataclass(frozen=True)
class NumberShape:
    """How the cells of one shape spell a number."""

    marks: str  # the decimal marks that it can be read with; both if that is open, as in 1,234
    body: range
    exponent: range
    negative: bool
    unit: DataUnit | None


@lru_cache(maxsize=4096)
def number_shape(shape: str) -> NumberShape | None:
    """How to read cells of this shape as numbers, if they are numbers."""
    match = _NUMBER.fullmatch(shape.replace("\t", " ")) if len(shape) <= LONGEST_SHAPE else None
    if not match:
        return None
    marks = "".join(mark for mark, body in _BODIES.items() if body.fullmatch(match["body"]))
    unit = parse_unit(match["unit"] or "")
    if not marks or (match["unit"] and not unit):
        return None
    negative = match["sign"] in ("-", "–") or any(match.group("bracket", "late_sign", "last_sign"))
    has_mark = "." in match["body"] or "," in match["body"]
    return NumberShape(
        marks if has_mark else "", range(*match.span("body")), range(*match.span("exponent")), negative, unit
    )


def number_text(value: float) -> str:
    """A number from a workbook or JSON, spelt so that its point cannot be taken to part thousands."""
    text = repr(value).removesuffix(".0")
    return f"{text}0" if len(text.partition("e")[0].partition(".")[2]) == 3 and "e" not in text else text


def evened(values: Floats) -> Floats:
    """`values` cut to twelve digits, so that 1234.5 W and 1.2345 kW are the same number to the last bit."""
    largest = np.nanmax(abs(values), initial=1.0)
    return values.round(12 - int(np.ceil(np.log10(largest)))) + 0.0


def proven_marks(columns: Iterable[Column]) -> set[str]:
    """The decimal marks that some cell of these columns can only be read with."""
    marks = set()
    for group in (group for column in columns for group in column.groups):
        if (form := number_shape(group.shape)) and len(form.marks) == 1:
            marks.add(form.marks)
        elif form and form.marks and (group.chars[:, form.body.start] == ord("0")).any():
            marks.add(_separator(group))  # 0,123 is no count of thousands
    return marks


def read_numbers(column: Column, decimal: str | None, file_marks: set[str], usual_marks: str) -> Floats:
    """The column's numbers; NaN for every other cell.

    A cell like 1,234 is settled by the first of these that tells: the setting `decimal`, the column's other
    cells, `file_marks` (those proven in other columns), and `usual_marks` (those that need no proof here).
    """
    values = np.full(column.size, np.nan)
    marks = {decimal} if decimal else proven_marks([column]) or file_marks or _crossing(column, usual_marks)
    for group in column.groups:
        if not (form := number_shape(group.shape)):
            continue
        mark = form.marks
        if len(mark) == 2:
            mark = next(iter(marks)) if marks else _separator(group)
            if len(marks) > 1 or not (marks or mark in usual_marks):
                raise InputError(
                    f"in column {quoted(column.name)}, the '{_separator(group)}' "
                    f"in {quoted(group.text(0))} may mark decimals or thousands. "
                    'Set decimal = "." or decimal = ",".'
                )
        values[group.rows] = _convert(group, form, mark)
    values[abs(values) > 1e100] = np.nan  # no measurement, and it would overflow
    return values


def unit_in_cells(column: Column) -> DataUnit | None:
    """The unit typed beside the column's numbers."""
    units = {form.unit for group in column.groups if (form := number_shape(group.shape)) and form.unit}
    if len(units) > 1:
        names = listed(sorted(unit.name for unit in units))
        raise InputError(f"column {quoted(column.name)} mixes the units {names}. Save it in one of them.")
    return units.pop() if units else None


def _crossing(column: Column, usual_marks: str) -> set[str]:
    """The decimal mark of a long column that goes from 987 to 1,023, where decimals would vary in number."""
    forms = [(group, form) for group in column.groups if (form := number_shape(group.shape))]
    separated = [group for group, form in forms if form.marks and _separator(group) not in usual_marks]
    if sum(len(group.rows) for group in separated) >= 20 and any(len(form.body) == 3 for _, form in forms):
        return {".", ","} - {_separator(group) for group in separated}
    return set()


def _separator(group: ShapeGroup) -> str:
    return "," if "," in group.shape else "."


def _convert(group: ShapeGroup, form: NumberShape, mark: str) -> Floats:
    kept = [position for position in form.body if group.shape[position] in ("0", mark)] + list(form.exponent)
    chars = np.ascontiguousarray(group.chars[:, kept])
    chars[chars == ord(",")] = ord(".")
    with np.errstate(over="ignore"):
        values = chars.view(f"S{len(kept)}")[:, 0].astype(np.float64)
    return 0.0 - values if form.negative else values
