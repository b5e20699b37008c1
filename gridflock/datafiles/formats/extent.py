"""How far a workbook's sheets reach, measured before it is opened.

A sheet is held as a full rectangle, so a tiny file with one cell in the far corner would take all memory.
"""

import io
import re
import zipfile

from gridflock.datafiles import limits

# The places of cells and rows, but not of those that close at once: they hold nothing but a format.
_COLUMN = re.compile(rb"""\sr=["']([A-Za-z]{1,8})\d[^<>]*+(?<!/)>""")
_ROW = re.compile(rb"""\sr=["'][A-Za-z]{0,8}(\d{1,12})[^<>]*+(?<!/)>""")
_UNPLACED_CELL = re.compile(rb"<(?:\w{1,9}:)?c(?=[\s/>])(?![^<>]*\sr=)")
_ODS_TAG = re.compile(rb"<table:(?:covered-)?table(-row|-cell|)(?=[\s/>])([^<>]*)")
_ODS_REPEATS = re.compile(rb"""-repeated=["'](\d{1,12})""")


def check_extent(data: bytes) -> None:
    """Refuse an xlsx or ods workbook that spans too many cells."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if name.lower().endswith(".xml"):
                cells = (_ods_cells if name == "content.xml" else _xlsx_cells)(archive.read(name))
                limits.check(cells, limits.SHEET_CELLS, "cells in a sheet's extent")


def _xlsx_cells(xml: bytes) -> int:
    width = max(map(_column_number, set(_COLUMN.findall(xml))), default=1)
    height = max(map(int, set(_ROW.findall(xml))), default=0)
    if _UNPLACED_CELL.search(xml):  # such cells follow one another
        rows = xml.split(b"row>")
        width += max(len(_UNPLACED_CELL.findall(row)) for row in rows)
        height = max(height, len(rows) // 2)
    return width * height


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = number * 26 + letter - ord("A") + 1
    return number


def _ods_cells(xml: bytes) -> int:
    """Of all sheets together, since all are loaded at once."""
    earlier = row = column = width = height = 0
    for tag in _ODS_TAG.finditer(xml):
        count = int(repeats[1]) if (repeats := _ODS_REPEATS.search(tag[2])) else 1
        if tag[1] == b"-cell":
            column += count
            if b"office:" in tag[2] or b"formula" in tag[2]:
                width, height = max(width, column), row
        elif tag[1] == b"-row":
            row, column = row + count, 0
        else:
            earlier, row, width, height = earlier + width * height, 0, 0, 0
    return earlier + width * height
