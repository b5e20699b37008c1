"""From `--set` to a data file's keys, and from a reader's advice back to `--set`."""

import re
import shlex
from collections.abc import Sequence
from typing import Any

from gridflock.errors import InputError
from gridflock.scenario.load import parse_value


def as_flags(message: str) -> str:
    """The advice of a message, as this command takes it."""
    quoted_text = r'"(?:[^"\\]|\\.)*"'
    advised = re.findall(rf"(?:[Ss]et|or) (\w+(?:\.(?:[\w-]+|{quoted_text}))?) = ({quoted_text}|\w+)", message)
    flags = [f"--set {shlex.quote(f'{key}={_bare(value)}')}" for key, value in advised]
    if flags:
        return f"\nHere, that is: {(' ' if advised[0][0].startswith('where.') else ' or ').join(flags)}"
    return "\nHere, a setting is given as --set KEY=VALUE." if " set " in message.lower() else ""


def _bare(value: str) -> str:
    """Without its quotes, if it is still the same text."""
    return value[1:-1] if re.fullmatch(r'"\w+"', value) and parse_value(value[1:-1]) == value[1:-1] else value


def keys_from(settings: Sequence[str]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for setting in settings:
        if not (found := re.fullmatch(r'(?s)\s*((?:"[^"]*"|[^="])+?)\s*=(.*)', setting)):
            raise InputError(f"--set {setting}: write it as key=value, such as day_first=true")
        key, value = found[1], parse_value(found[2].strip())
        if key.startswith("where.") and isinstance(keys.setdefault("where", {}), dict):
            keys["where"][key.removeprefix("where.").strip('"')] = value
        else:
            keys[key] = value
    return keys
