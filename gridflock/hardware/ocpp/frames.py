"""The frames of OCPP-J."""

import json
import re
from dataclasses import dataclass
from datetime import UTC, datetime

from gridflock.hardware import lenient
from gridflock.hardware.lenient import Json

CALL, RESULT, ERROR = 2, 3, 4
_UNANSWERED = (5, 6)
"""2.1's CALLRESULTERROR and SEND."""
_HEAD = re.compile(r'\s*\[\s*([234])\s*,\s*"([^"\\]{1,200})"')


@dataclass(frozen=True, slots=True)
class Call:
    id: str
    action: str
    payload: Json


@dataclass(frozen=True, slots=True)
class Answer:
    id: str
    payload: Json
    error: str | None = None
    """The code of a CALLERROR."""


@dataclass(frozen=True, slots=True)
class Broken:
    why: str
    id: str | None = None
    is_call: bool = False


def parse(data: str | bytes) -> Call | Answer | Broken | None:
    """None for a frame that wants no answer. It raises nothing."""
    text = data if isinstance(data, str) else data.decode(errors="replace")
    try:
        frame = lenient.load_json(text)
    except ValueError as error:
        head = _HEAD.match(text[:1000])
        return Broken(lenient.text(str(error)), head[2], head[1] == "2") if head else Broken(lenient.text(str(error)))
    if not isinstance(frame, list) or len(frame) < 2 or not isinstance(frame[1], str | int):
        return Broken("not a list with a type and an id")
    kind, name, third, fourth = [*frame, None, None][:4]
    if len(name := str(name)) > 200:
        return Broken("the id is too long")
    if kind == CALL:
        if not isinstance(third, str) or not isinstance(fourth, dict | None):
            return Broken("the action or the payload is of the wrong type", name, is_call=True)
        return Call(name, third, fourth or {})
    if kind == RESULT:
        return Answer(name, lenient.table(third))
    if kind == ERROR:
        return Answer(name, {}, lenient.text(third) or "GenericError")
    return None if kind in _UNANSWERED else Broken("unknown type")


def dump(*parts: object) -> str:
    return json.dumps(parts, separators=(",", ":"), allow_nan=False)


def stamp(unix_s: float) -> str:
    """Whole seconds and a plain Z, which every firmware reads."""
    return datetime.fromtimestamp(int(unix_s), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
