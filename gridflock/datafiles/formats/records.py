"""JSON and JSON Lines: records, rows, parallel lists or a mapping from times, anywhere in the document."""

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from gridflock.datafiles import limits
from gridflock.datafiles.cells.numbers import number_text
from gridflock.datafiles.formats.rows import Row, TextRows, kind_of
from gridflock.datafiles.wording import counted, listed, quoted, some
from gridflock.errors import InputError, suggest

_SEARCHED_ITEMS = 50  # a longer list is itself the table, not a holder of tables
Items = list[Any]


def read_json(text: str, path: str | int | None) -> TextRows:
    """The table at the dotted `path`, or else the one that is clearly the longest."""
    limits.check(len(text), limits.DOCUMENT_BYTES, "characters of JSON")
    try:
        try:
            document = json.loads(text, parse_int=_whole)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data" or "\n" in text[: error.pos].strip():
                raise InputError(
                    f"is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}."
                ) from None
            return _read_lines(text)
    except RecursionError:
        raise InputError(f"has more than {limits.JSON_DEPTH} levels of nesting, which is the limit.") from None
    tables = dict(_tables(document, ()))
    name = _longest(tables) if path is None else str(path)
    if name not in tables:
        raise InputError(f"has no list at {quoted(name)}. {suggest(name, tables)}")
    grid = _grid(f"JSON, at {quoted(name)}" if name else "JSON", enumerate(tables[name], 1))
    grid.row_noun = "item"
    return grid


def _whole(digits: str) -> int | None:
    return int(digits) if len(digits) < 100 else None


def _read_lines(text: str) -> TextRows:
    items, broken = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip():
            try:
                items.append((number, json.loads(line, parse_int=_whole)))
            except json.JSONDecodeError:
                broken.append(number)
    grid = _grid("JSON Lines", items)
    grid.row_noun = "line"
    if broken:
        grid.notes.append(f"skipped {counted(len(broken), 'line')} of invalid JSON: {some(broken)}.")
    return grid


def _longest(tables: dict[str, Items]) -> str:
    if not tables:
        return ""
    longest = max(map(len, tables.values()))
    rivals = [name for name, items in tables.items() if len(items) > longest / 4]
    if len(rivals) > 1:
        raise InputError(f"holds several lists. Set sheet to one of {listed(rivals)}.")
    return rivals[0]


def _tables(node: object, path: tuple[str, ...]) -> Iterator[tuple[str, Items]]:
    """Everything at or under `node` that could be the table, by its dotted path."""
    limits.check(len(path), limits.JSON_DEPTH, "levels of nesting")
    children: Iterable[tuple[object, object]] = ()
    if isinstance(node, list) and node:
        yield ".".join(path), node
        if len(node) <= _SEARCHED_ITEMS:  # such as one entry for each sensor, with a long list in it
            inner = (table for key, item in enumerate(node) for table in _tables(item, (*path, str(key))))
            yield from ((name, items) for name, items in inner if len(items) > len(node) and not _is_row(node[0]))
    elif isinstance(node, dict):
        if items := _items_of(node):
            yield ".".join(path), items
        else:
            children = node.items()
    for key, child in children:
        yield from _tables(child, (*path, str(key)))


def _is_row(node: object) -> bool:
    return isinstance(node, list) and not any(isinstance(cell, dict | list) for cell in node)


def _is_keyed(node: object) -> bool:
    """Whether `node` maps times or row numbers to something."""
    return isinstance(node, dict) and len(node) > 1 and all(kind_of(k) in ("time", "number") for k in islice(node, 20))


def _items_of(node: dict[str, Any]) -> Items:
    """The records of a table that is stored as a mapping; none if `node` is no such table."""
    names, rows = node.get("columns"), node.get("data", node.get("values"))
    if isinstance(names, list) and _is_row(names) and isinstance(rows, list) and all(map(_is_row, rows)):
        index = node.get("index")
        keys = index if isinstance(index, list) and len(index) == len(rows) else [None] * len(rows)
        return [
            {"index": key} | dict(zip(map(str, names), row, strict=False)) for key, row in zip(keys, rows, strict=True)
        ]
    if _is_keyed(node):
        return [{"index": key} | (item if isinstance(item, dict) else {"value": item}) for key, item in node.items()]
    if node and all(map(_is_keyed, node.values())):
        keys = list(dict.fromkeys(key for column in node.values() for key in column))
        limits.check(len(keys) * len(node), limits.SHEET_CELLS, "cells")
        return [{"index": key} | {name: column.get(key) for name, column in node.items()} for key in keys]
    longest = max((len(child) for child in node.values() if isinstance(child, list | dict)), default=0)
    parallel = {name: child for name, child in node.items() if _is_row(child) and len(child) == longest}
    if len(parallel) > 1:
        return [dict(zip(parallel, cells, strict=True)) for cells in zip(*parallel.values(), strict=True)]
    return []


def _grid(form: str, items: Iterable[tuple[int, object]]) -> TextRows:
    index_of: dict[str, int] = {}
    rows: list[Row] = []
    for number, item in items:
        if isinstance(item, dict):
            cells = {index_of.setdefault(name, len(index_of)): cell for name, cell in _flatten(item, "", 1)}
            limits.check(len(index_of), limits.COLUMNS, "columns")
            limits.check(len(index_of) * len(rows), limits.SHEET_CELLS, "cells")
            rows.append((number, [cells.get(index, "") for index in range(len(index_of))]))
        else:
            rows.append((number, list(map(_text, item if isinstance(item, list) else [item]))))
    return TextRows(form, rows, list(index_of) or None)


def _flatten(record: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, str]]:
    limits.check(depth, limits.JSON_DEPTH, "levels of nesting")
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.", depth + 1)
        elif not isinstance(value, list):
            yield prefix + name, _text(value)


def _text(value: object) -> str:
    if isinstance(value, float):
        return number_text(value)
    return "" if value is None or isinstance(value, dict | list) else str(value)
