"""xlsx, xls and ods workbooks."""

import io
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from gridflock.datafiles import limits
from gridflock.datafiles.cells.numbers import number_text
from gridflock.datafiles.formats.extent import check_extent
from gridflock.datafiles.formats.rows import HEAD_ROWS, Row, TextRows, kind_of
from gridflock.datafiles.wording import listed, quoted
from gridflock.errors import InputError, suggest

_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, OSError, EOFError, OverflowError, RuntimeError, ValueError)


def read_workbook(data: bytes, sheet: str | int | None) -> TextRows:
    """The sheet asked for, or else the only one that holds a table."""
    try:
        if data.startswith(b"PK"):
            check_extent(data)
        with _without_stderr():
            book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        name = _only_table(book) if sheet is None else _named(book.sheet_names, sheet)
        return TextRows(f"workbook, sheet {quoted(name)}", _rows(book, name))
    except InputError:
        raise
    except BaseException as error:
        # A damaged xls makes the library's Rust code panic, which arrives as a class that cannot be imported.
        if not isinstance(error, _DAMAGE) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"cannot be opened as a workbook; it is damaged or locked: {quoted(str(error))}.") from None


@contextmanager
def _without_stderr() -> Iterator[None]:
    """Keeps a Rust panic's backtrace from the user."""
    stderr = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(stderr, 2)
        os.close(stderr)


def _named(names: list[str], sheet: str | int) -> str:
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    if str(sheet) in map(str, range(1, len(names) + 1)):
        return names[int(sheet) - 1]
    raise InputError(f"has no sheet {quoted(str(sheet))}. {suggest(str(sheet), names)}")


def _only_table(book: CalamineWorkbook) -> str:
    names = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    if len(names) > 1:
        names = [name for name in names if _holds_table(_rows(book, name, HEAD_ROWS))] or names
    if len(names) != 1:
        raise InputError(
            f"has no one sheet that holds the data. Set sheet to one of {listed(names or book.sheet_names)}."
        )
    return names[0]


def _holds_table(rows: list[Row]) -> bool:
    return sum(any(kind_of(cell) in ("number", "time") for cell in cells) for _, cells in rows) >= 2


def _rows(book: CalamineWorkbook, name: str, most: int | None = None) -> list[Row]:
    sheet = book.get_sheet_by_name(name)
    limits.check(sheet.width, limits.COLUMNS, "columns")
    first = sheet.start[0] + 1 if sheet.start else 1
    return [(number, list(map(_text, cells))) for number, cells in enumerate(sheet.to_python(nrows=most), first)]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return number_text(cell)
    if isinstance(cell, datetime):  # stored as a fraction of a day, so it is off by some microseconds
        return (cell + timedelta(microseconds=500)).isoformat(" ", "milliseconds").removesuffix(".000")
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, milliseconds = divmod(round(cell.total_seconds() * 1000), 60_000)
        return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}".removesuffix(".000")
    return str(cell)
