"""How the readers' messages and notes name files, cells, rows and times."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gridflock.errors import InputError


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before the message of any InputError, so that the code within need not know it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def printable(text: str) -> str:
    """`text` without the control characters that would drive a terminal."""
    return "".join(char if char.isprintable() else " " for char in text)


def quoted(text: str) -> str:
    """A cell or a name, short and safe enough for a message."""
    text = printable(text[:200]).strip()
    return f"'{text if len(text) <= 60 else text[:59] + '…'}'"


def some(items: Sequence[object], most: int = 12) -> str:
    """The first few of `items`, and how many more there are."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def listed(names: Iterable[str]) -> str:
    """The first few of `names`, whole and quoted so that they can be pasted."""
    texts = (printable(name[:300]) for name in names)
    return some([json.dumps(text, ensure_ascii=False) if "'" in text else f"'{text}'" for text in texts], 20)


def setting(key: Sequence[str], value: str) -> str:
    """A line of TOML."""
    texts = [json.dumps(printable(text[:300]), ensure_ascii=False) for text in (*key, value)]
    parts = (text[1:-1] if re.fullmatch(r'"[A-Za-z0-9_-]+"', text) else text for text in texts[:-1])
    return f"{'.'.join(parts)} = {texts[-1]}"


def counted(count: int, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def lasting(seconds: float) -> str:
    """A length of time in the unit that suits it."""
    for unit, size_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.4g} {unit}"
    return f"{seconds:.4g} s"
