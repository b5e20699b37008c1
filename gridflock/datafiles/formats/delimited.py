"""CSV, TSV and plain columns."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise

import numpy as np

from gridflock.datafiles import limits
from gridflock.datafiles.formats.rows import Block, Row, TextRows, blocks_of, kind_of
from gridflock.datafiles.wording import quoted
from gridflock.errors import InputError

# In order of preference: a file with both semicolons and commas has decimal commas.
_FORMS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "blanks"}
_ONE_COLUMN = "\x1f"  # a delimiter that no text has
_SNIFFED_LINES = 200
_WRAPPED = re.compile(r'(?m)^"((?:[^"\n]|"")*+)"[;,]*+$')


class Delimited(TextRows):
    """Rows of text, split only as they are asked for."""

    row_noun = "line"
    delimiter: str

    def __init__(self, text: str, delimiter: str | None, decimal: str | None) -> None:
        if hint := re.match(r'"?sep=(.)"?[,;\t]*\n', text):  # Excel's way to name it
            delimiter, text = delimiter or hint[1], text[hint.end() - 1 :]
        self._text = text
        if is_wrapped := _are_wrapped(list(islice(self._lines(), _SNIFFED_LINES))):
            self._text = _WRAPPED.sub(lambda line: line[1].replace('""', '"'), text)
        self.delimiter = delimiter or _sniff(list(islice(self._lines(), _SNIFFED_LINES)), decimal)
        form = _FORMS.get(self.delimiter, quoted(self.delimiter))
        super().__init__("text in one column" if self.delimiter == _ONE_COLUMN else f"text separated by {form}")
        if is_wrapped:
            self.notes.append("each line stood in quotes as a whole, as a spreadsheet saves one column; removed them.")

    def rows(self) -> Iterator[Row]:
        return _split(self._lines(), self.delimiter, 1)

    def blocks(self, first: int, width: int, wanted: Sequence[int]) -> Iterator[Block]:
        begin = 0
        for _ in range(first - 1):
            begin = self._text.find("\n", begin) + 1
        if self._text.find('"', begin) >= 0 or self.delimiter == " " or not self.delimiter.isascii():
            yield from super().blocks(first, width, wanted)
            return
        others = bytes(set(range(256)) - {ord(self.delimiter), ord("\n")})
        for chunk in self._chunks(begin):
            # Where all lines have the same delimiters, one split of the whole chunk does, and is much faster.
            skeleton = chunk.encode(errors="replace").translate(None, others)
            count, across = skeleton.count(b"\n"), skeleton.index(b"\n") + 1
            regular = across * count == len(skeleton) and skeleton[:across] * count == skeleton
            if regular and across == width and (width > 1 or not re.search(r"(?m)^\s*\n", chunk)):
                cells = chunk.replace("\n", self.delimiter).split(self.delimiter)
                yield Block(first + np.arange(count), [cells[index:-1:width] for index in wanted], [])
            else:
                yield from blocks_of(_split(_lines_of(chunk), self.delimiter, first), width, wanted)
            first += count

    def _chunks(self, begin: int = 0) -> Iterator[str]:
        """The text in pieces of whole lines."""
        while begin < len(self._text):
            end = self._text.rfind("\n", begin, begin + limits.LINE_CHARS) + 1
            if not end:
                limits.check(len(self._text) - begin, limits.LINE_CHARS, "characters in a line")
            yield self._text[begin:end] if end else self._text[begin:] + "\n"
            begin = end or len(self._text)

    def _lines(self) -> Iterator[str]:
        return (line for chunk in self._chunks() for line in _lines_of(chunk))


def _are_wrapped(lines: list[str]) -> bool:
    """Whether the lines are whole rows in quotes, rather than one quoted number or time each."""
    data = [_WRAPPED.match(line) for line in lines if re.search(r"\d", line)]
    wrapped = [found for found in data if found and kind_of(found[1]) == "text" and re.search(r"[,;\t|]", found[1])]
    return len(wrapped) > 0.8 * len(data)


def _lines_of(chunk: str) -> list[str]:
    return [line + "\n" for line in chunk.split("\n")[:-1]]


def _split(lines: Iterable[str], delimiter: str, first: int) -> Iterator[Row]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(("" if line.isspace() else line for line in lines), delimiter=delimiter, skipinitialspace=True)
    number = first
    try:
        for cells in reader:
            following = first + reader.line_num
            if following > number + 1 and any(_holds_rows(cell, delimiter) for cell in cells):
                raise csv.Error("a quote is not closed")
            if cells:
                yield number, cells
            number = following
    except csv.Error:
        raise InputError(f"line {number} opens a quote that it does not close, or has an endless cell.") from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    """Whether a quoted cell has swallowed the rows after it, rather than being text of several lines."""
    later = cell.rstrip("\n").split("\n")[1:]
    with_data = sum(any(kind_of(part) in ("number", "time") for part in line.split(delimiter)) for line in later)
    return with_data > len(later) / 2


def _sniff(lines: list[str], decimal: str | None) -> str:
    """The delimiter that leaves the fewest digits in cells that are neither numbers nor times."""
    lines = [line[:4096] for line in lines if line.strip()]
    splits = {
        delimiter: [next(csv.reader([line.strip(" \n")], delimiter=delimiter, skipinitialspace=True)) for line in lines]
        for delimiter in (*_FORMS, _ONE_COLUMN)
        if delimiter == _ONE_COLUMN or any(delimiter in line for line in lines)
    }
    # A title may hold any delimiter, so the rows of data decide: the later half of those with digits.
    data = [index for index, line in enumerate(lines) if re.search(r"\d", line)]
    data = data[len(data) // 2 :]
    unread = {
        delimiter: sum(sum(map(str.isdigit, cell)) for i in data for cell in rows[i] if kind_of(cell) == "text")
        for delimiter, rows in splits.items()
        if delimiter == _ONE_COLUMN or 2 * sum(len(rows[index]) > 1 for index in data) >= max(len(data), 1)
    }
    best = min(unread, key=unread.__getitem__)
    if best in ", " and unread[best] == unread[_ONE_COLUMN] and _is_one_column(lines, splits[best], best, decimal):
        return _ONE_COLUMN
    return best


def _is_one_column(lines: list[str], rows: list[list[str]], delimiter: str, decimal: str | None) -> bool:
    """Whether lines like 50,012 or 1 200 are one number each, rather than two."""
    kinds = [kind_of(line.strip()) for line in lines]
    if "number" not in kinds:
        return False  # 12:00:00,5 could be a time alone, but nobody brings a file of only times
    numbers = [row for row, kind in zip(rows, kinds, strict=True) if kind == "number"]
    header = rows[kinds.index("number") - 1] if kinds[0] != "number" else None
    if decimal == delimiter or len({len(row) for row in numbers}) > 1 or (header and len(header) == 1):
        return True
    if any(re.match(r"0\d", cell) for row in numbers for cell in row[1:]):
        return True
    firsts = [int(row[0]) for row in numbers if row[0].isdecimal()]
    if header or (len(firsts) == len(numbers) and all(a < b for a, b in pairwise(firsts))):
        return False
    raise InputError(
        f"{quoted(lines[kinds.index('number')])} may be one number or two. "
        f'Set delimiter = "{delimiter}" for two, or delimiter = ";" for one.'
    )
