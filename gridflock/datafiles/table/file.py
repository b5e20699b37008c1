"""A file as a table: named columns, of which only those asked for are read in full."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, takewhile

import numpy as np

from gridflock.datafiles import limits
from gridflock.datafiles.cells.column import Column, Floats, Ints, Mask
from gridflock.datafiles.cells.numbers import proven_marks, read_numbers
from gridflock.datafiles.formats.delimited import Delimited
from gridflock.datafiles.formats.records import read_json
from gridflock.datafiles.formats.rows import Block, Kind, TextRows, kind_of
from gridflock.datafiles.formats.unpack import unpack
from gridflock.datafiles.sources import FileSource
from gridflock.datafiles.table.layout import find_layout, is_other_header
from gridflock.datafiles.text import decode, guess_in_words
from gridflock.datafiles.wording import counted, quoted, some
from gridflock.errors import InputError, suggest

_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{"\]]|(null|NaN|[-+.\deE]+)\s*(,|\]\s*$)))')


@dataclass(frozen=True, eq=False)
class Rows:
    """Some columns, read in full."""

    noun: str
    numbers: Ints  # each row's number in the file
    columns: dict[int, Column]

    def place(self, row: int) -> str:
        """Such as "line 12"."""
        return f"{self.noun} {self.numbers[row]}"

    def places(self, rows: Mask | Ints, most: int = 12) -> str:
        """Such as "lines 12, 13 and 5 more"."""
        numbers = self.numbers[rows]
        return f"{self.noun}{'s' if len(numbers) > 1 else ''} {some(numbers.tolist(), most)}"


class Table:
    """An opened file. `notes` gathers what its readers have to tell the user."""

    def __init__(self, source: FileSource) -> None:
        self.source = source
        data, self.wrappers, is_workbook = unpack(source.file, source.member)
        self.encoding: str | None = None
        if is_workbook:
            from gridflock.datafiles.formats.workbook import read_workbook

            self.grid = read_workbook(data, source.sheet)
        else:
            text, self.encoding = decode(data, source.encoding)
            del data
            self.grid = _read_text(text, source)
        self.notes = self.grid.notes
        if not source.encoding and (guess := guess_in_words(self.encoding)):
            self.notes.append(f"{guess} If names look wrong, set encoding.")
        head = self.grid.head(source.header_row or 0)
        self.layout = find_layout(self.grid, head, source.header_row)
        self.names = self.layout.names
        body = [cells for number, cells in head if number >= self.layout.first]
        self.samples = [[row[i].strip() if i < len(row) else "" for row in body] for i in range(len(self.names))]
        self.kinds = [_usual_kind(cells) for cells in self.samples]

    def label(self, index: int) -> str:
        """A column's name, or else its number."""
        return self.names[index] or str(index + 1)

    def key(self, index: int) -> str:
        """How a setting names a column: by its name if no other has that, or else by its number."""
        return self.names[index] if self.names[index] and self.names.count(self.names[index]) == 1 else str(index + 1)

    def find(self, wanted: str | int) -> int:
        """The index of the column with this name, whatever its case and spacing, or this number from 1."""
        if isinstance(wanted, str):
            for spelling in (str, _folded, _without_unit):
                found = [i for i, name in enumerate(self.names) if name and spelling(name) == spelling(wanted) != ""]
                if spelling is _without_unit and _without_unit(wanted) != _folded(wanted):
                    break  # "Load [kW]" does not mean the column "Load [MW]"
                if len(found) > 1:
                    numbers = some([index + 1 for index in found])
                    raise InputError(f"has several columns {quoted(wanted)}. Give the number of one: {numbers}.")
                if found:
                    return found[0]
        if str(wanted) in map(str, range(1, len(self.names) + 1)):
            return int(wanted) - 1
        hint = suggest(str(wanted), map(self.key, range(len(self.names))))
        if not str(wanted).isascii() and self.encoding and not self.encoding.startswith("utf"):
            hint += f" The file was read as {self.encoding}; set encoding if that is wrong."
        raise InputError(f"has no column {quoted(str(wanted))}. {hint}")

    def sample(self, index: int) -> Column:
        """The first cells of a column."""
        return Column(self.label(index)).extend(self.samples[index])

    def sample_numbers(self, index: int) -> Floats:
        """The first numbers of a column, good enough to tell what it is."""
        values = read_numbers(self.sample(index), None, set(), ".,") if self.kinds[index] == "number" else np.empty(0)
        return values[np.isfinite(values)]

    def constant(self, pattern: str) -> str | None:
        """The one text that the first rows have in a column whose name matches, such as their unit."""
        for name, cells in zip(self.names, self.samples, strict=True):
            if re.fullmatch(pattern, _folded(name)) and len(texts := set(cells) - {""}) == 1:
                return texts.pop()
        return None

    def numbers(self, column: Column, either_mark: bool = False) -> Floats:
        """A column's numbers. With `either_mark`, a lone point or comma is known to mark decimals."""
        usual = ".," if either_mark else "," if self.grid.delimiter == ";" else "."
        return read_numbers(column, self.source.decimal, set() if either_mark else self._marks, usual)

    @cached_property
    def _marks(self) -> set[str]:
        if self.grid.delimiter is None:
            return set()  # a workbook's true numbers say nothing about those typed as text
        marks = proven_marks(self.sample(index) for index, kind in enumerate(self.kinds) if kind == "number")
        return marks if len(marks) == 1 else set()

    def read(self, indexes: Sequence[int]) -> Rows:
        """These columns, in the rows that the setting `where` lets through."""
        conditions = [(self.find(name), value) for name, value in (self.source.where or {}).items()]
        columns = {index: Column(self.label(index)) for index in indexes}
        wanted = [*columns, *(index for index, _ in conditions)]
        numbers, overlong, count = [], [], 0
        for block in self.grid.blocks(self.layout.first, len(self.names), wanted):
            limits.check(count := count + len(block.numbers), limits.ROWS, "rows")
            for position, (_, value) in enumerate(conditions, len(columns)):
                block = _where(block, position, value)
            numbers.append(block.numbers)
            overlong += block.overlong
            for column, cells in zip(columns.values(), block.columns, strict=False):
                column.extend(cells)
        if not sum(map(len, numbers)):
            seen = " ".join(suggest(str(value), self.samples[index]) for index, value in conditions)
            raise InputError(f"has no rows that the setting where lets through. {seen}" if seen else "has no rows.")
        if overlong:
            skipped = counted(len(overlong), self.grid.row_noun)
            self.notes.append(f"skipped {skipped} with more cells than the table has columns: {some(overlong)}.")
        rows = Rows(self.grid.row_noun, np.concatenate(numbers), columns)
        if (header := self._second_header(rows)) is None:
            return rows
        self.notes.append(
            f"read only the first of its tables, as another begins in {rows.noun} {header}. For that one, "
            f"set header_row = {header}."
        )
        count = int(np.searchsorted(rows.numbers, header))
        return Rows(rows.noun, rows.numbers[:count], {index: each.first(count) for index, each in columns.items()})

    def _second_header(self, rows: Rows) -> int | None:
        """A later row that gives one of the columns that were read another name, with data beneath it."""
        named = [index for index in rows.columns if self.kinds[index] in ("number", "time") and self.names[index]]
        is_text, last_data = np.zeros(len(rows.numbers), np.bool_), 0
        for group in (group for index in named for group in rows.columns[index].groups):
            is_text[group.rows] |= (kind := kind_of(group.shape)) == "text"
            last_data = max(last_data, group.rows[-1]) if kind in ("number", "time") else last_data
        suspects, before = set(rows.numbers[:last_data][is_text[:last_data]].tolist()), 0
        last = max(suspects, default=0)
        for number, cells in takewhile(lambda row: row[0] <= last, self.grid.rows()):
            if number in suspects and is_other_header(cells, self.names, self.kinds, named, number > before + 1):
                return number
            before = number if sum(kind_of(cell) != "empty" for cell in cells[:50]) > 1 else before
        return None


def _read_text(text: str, source: FileSource) -> TextRows:
    if not text or text.isspace():
        raise InputError("is empty.")
    if text.startswith("version https://git-lfs"):
        raise InputError("is a Git LFS pointer, not the data. Fetch them with `git lfs pull`.")
    if re.match(r"(?i)\s*<(\?xml|!doctype|html|table)|%PDF", text):
        raise InputError("is a web page, XML or PDF. Save its table as CSV or xlsx.")
    if "/Date(" in text:  # .NET's way to write milliseconds since 1970
        text = re.sub(r"\\?/Date\((\d{1,15})(?:[-+]\d{4})?\)\\?/", r"\1", text)
    preamble = re.match(r"(?:(?://|#|```).*\n)*", text)
    if preamble and _JSON.match(text, preamble.end()):
        body = text[preamble.end() :].rstrip().removesuffix("```")
        return read_json("\n" * preamble[0].count("\n") + body, source.sheet)
    return Delimited(text, source.delimiter, source.decimal)


def _usual_kind(cells: list[str]) -> Kind:
    counts: Counter[Kind] = Counter(kind for kind in map(kind_of, cells) if kind != "empty")
    return max(counts, key=lambda kind: (counts[kind], kind != "text")) if counts else "empty"


def _folded(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def _without_unit(name: str) -> str:
    return _folded(re.sub(r"[(\[][^()\[\]]*[)\]]", "", name))


def _where(block: Block, position: int, value: str | float) -> Block:
    spellings = {value.strip().casefold()} if isinstance(value, str) else {repr(value), repr(value).removesuffix(".0")}
    keep = [cell.strip().casefold() in spellings for cell in block.columns[position]]
    columns = [list(compress(cells, keep)) for cells in block.columns]
    return Block(block.numbers[np.array(keep, np.bool_)], columns, block.overlong)
