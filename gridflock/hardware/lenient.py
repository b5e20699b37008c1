"""Reads what equipment sends. Whatever makes no sense is "unknown": never zero, and never an exception."""

import json
from datetime import UTC, datetime, tzinfo
from typing import Any

MAX_BYTES = 256 * 1024
MAX_DEPTH = 32
_LARGEST = 1e15

Json = dict[str, Any]


def load_json(data: str | bytes) -> object:
    """Raises ValueError for what is not JSON, or is past the limits of size and nesting."""
    if len(data) > MAX_BYTES:
        raise ValueError(f"larger than {MAX_BYTES} bytes")
    try:
        value = json.loads(data, strict=False)
    except RecursionError:
        raise ValueError(f"nested more deeply than {MAX_DEPTH}") from None
    except ValueError as error:
        raise ValueError(f"not JSON: {error}") from None
    level = [value]
    for _ in range(MAX_DEPTH + 1):
        nested = [item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list)]
        if not nested:
            return value
        level = [child for children in nested for child in children]
    raise ValueError(f"nested more deeply than {MAX_DEPTH}")


def table(value: object) -> Json:
    return value if isinstance(value, dict) else {}


def tables(value: object) -> list[Json]:
    """The objects in a list. A lone object stands for a list of one."""
    return [item for item in (value if isinstance(value, list) else [value]) if isinstance(item, dict)]


def number(value: object, low: float = -_LARGEST, high: float = _LARGEST) -> float | None:
    """A number in range, also from text."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        found = float(value)
    except (ValueError, OverflowError):
        return None
    return found if low <= found <= high else None


def whole(value: object, low: int, high: int) -> int | None:
    found = number(value, low, high)
    return int(found) if found is not None and found.is_integer() else None


def scaled(value: float | None, scale: float) -> float | None:
    return None if value is None else value * scale


def text(value: object, most: int = 100) -> str:
    """Short and printable, so that it can go into a log or a note."""
    if isinstance(value, bool) or not isinstance(value, str | int):
        return ""
    return "".join(letter if letter.isprintable() else " " for letter in str(value)[:most]).strip()


def unix_s(value: object, zone: tzinfo = UTC, fold: int = 0) -> float | None:
    """From ISO 8601. A time without a zone is in `zone`."""
    try:
        moment = datetime.fromisoformat(text(value).upper())
        return (moment if moment.tzinfo else moment.replace(tzinfo=zone, fold=fold)).timestamp()
    except (ValueError, OverflowError):
        return None
