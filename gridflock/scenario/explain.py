"""Turns pydantic's errors into sentences that name the place, the cause and the nearest right spelling."""

import re
from collections.abc import Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from gridflock.errors import suggest

_MOST_SHOWN = 8


def explain(
    error: ValidationError,
    root: type[BaseModel],
    origin: str,
    text: str = "",
    changed: Sequence[tuple[str, ...]] = (),
) -> str:
    """One line for each problem. `text` is the TOML that was read, and `changed` the keys that `--set` gave."""
    lines: dict[tuple[str, ...], str] = {}
    for problem in error.errors(include_url=False)[:100]:
        keys, owner = _follow(root, problem["loc"])
        if keys and any(keys[: len(key)] == key or key[: len(keys)] == keys for key in changed):
            place = f"{origin}, --set"
        else:
            place = f"{origin}, line {line}" if (line := _line_of(keys, text)) else origin
        parts = (place, ".".join(keys), _cause(problem, owner))
        lines.setdefault(keys, ": ".join(part for part in parts if part))
    return "\n".join(list(lines.values())[:_MOST_SHOWN])


def _cause(problem: ErrorDetails, owner: type[BaseModel]) -> str:
    kind, value = problem["type"], problem["input"]
    shown = repr(value)[:80]
    if kind == "extra_forbidden":
        return f"there is no such key. {suggest(str(problem['loc'][-1]), owner.model_fields)}"
    if kind == "missing":
        return "this key is needed"
    if kind == "value_error":
        return problem["msg"].removeprefix("Value error, ")
    if kind == "literal_error" and problem["loc"] == ("format",):
        return f"format {shown} is not one that this Gridflock reads: upgrade it"
    if kind == "literal_error" and (choices := re.findall(r"'([^']*)'", problem.get("ctx", {}).get("expected", ""))):
        return f"{shown} is not possible. {suggest(str(value), choices)}"
    if kind in ("model_type", "dict_type"):
        return f"should be a table, not {shown}"
    return f"{problem['msg'].removeprefix('Input ')}, not {shown}"


def _follow(root: type[BaseModel], loc: Sequence[int | str]) -> tuple[tuple[str, ...], type[BaseModel]]:
    """The user's keys along `loc`, without pydantic's labels for the arms of a union, and the last one's table."""
    keys: list[str] = []
    owner: type[BaseModel] = root
    inner: type[BaseModel] | None = root
    named_items = False
    for part in loc:
        if isinstance(part, int) or named_items:
            keys.append(str(part))
            named_items = False
        elif inner is not None and part != "[key]":
            keys.append(part)
            owner = inner
            field = inner.model_fields.get(part)
            inner = table_in(field.annotation) if field else None
            named_items = field is not None and getattr(field.annotation, "__origin__", None) is dict
    return tuple(keys), owner


def table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next((table for arg in get_args(annotation) if (table := table_in(arg))), None)


def _line_of(keys: tuple[str, ...], text: str) -> int | None:
    """The line that comes closest to setting `keys`."""
    best, best_length = None, 0
    table: tuple[str, ...] = ()
    seen: dict[tuple[str, ...], int] = {}
    for number, line in enumerate(text.splitlines(), start=1):
        if header := re.match(r"\s*(\[\[?)([^\]]+)\]", line):
            table = _parts(header[2])
            if header[1] == "[[":
                seen[table] = seen.get(table, -1) + 1
                table += (str(seen[table]),)
            here = table
        elif assignment := re.match(r"\s*([^=#\s][^=#]*)=", line):
            here = table + _parts(assignment[1])
        else:
            continue
        shared = min(len(here), len(keys))
        if here[:shared] == keys[:shared] and shared > best_length:
            best, best_length = number, shared
    return best


def _parts(dotted: str) -> tuple[str, ...]:
    return tuple(part.strip().strip("\"'") for part in dotted.split("."))
