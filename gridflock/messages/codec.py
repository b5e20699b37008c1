"""Messages to topics and JSON, and back."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any
from urllib.parse import quote

from pydantic import ValidationError

from gridflock.messages import KINDS
from gridflock.messages.base import Message
from gridflock.messages.chargers import ChargerReadings
from gridflock.messages.roster_cache import RosterCache
from gridflock.messages.subscription import Subscription

MAX_PAYLOAD_BYTES = 32 * 2**20
ENVELOPE = frozenset({"v", "sender", "boot", "seq", "sent_s"})
_SHAPES = {kind: kind.TOPIC.split("/") for kind in KINDS}


class DecodeError(Exception):
    """A payload that cannot be used. `cause` is "malformed" or "foreign"."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(f"{cause}: {detail}")
        self.cause = cause


@lru_cache(maxsize=2**18)
def level(name: str) -> str:
    """`name` as one level of a topic: percent-encoded, so that no name is a wildcard or a separator.

    The dot is NATS's separator, so it is encoded too.
    """
    return quote(name, safe="").replace(".", "%2E")


def _fault_in(error: ValueError) -> str:
    """The first field at fault, and what is wrong with it. It quotes nothing of the payload but its keys."""
    if not isinstance(error, ValidationError):
        return str(error)
    first = error.errors(include_url=False, include_context=False, include_input=False)[0]
    return f"{'.'.join(map(str, first['loc']))[:200]}: {first['msg']}" if first["loc"] else first["msg"]


@lru_cache(maxsize=2**18)
def _topic_at(address: Any) -> str:
    kind, *names = address if isinstance(address, tuple) else (address,)
    return str(kind.TOPIC.format_map(dict(zip(kind.LEVELS, map(level, names), strict=True))))


class Codec:
    """The topics of one site."""

    def __init__(self, site: str) -> None:
        self.prefix = f"gridflock/v1/{level(site)}/"
        self._rosters, self._shapes = RosterCache(), _SHAPES

    def learn(self, kinds: Iterable[type[Message]]) -> None:
        """Know the topics of users' own messages too."""
        if new := {kind: kind.TOPIC.split("/") for kind in kinds if kind not in self._shapes}:
            self._shapes = self._shapes | new

    def topic(self, message: Message) -> str:
        return self.prefix + _topic_at(message.address)

    def filter(self, subscription: Subscription) -> str:
        given = subscription.levels
        names = {name: level(given[name]) if name in given else "+" for name in subscription.kind.LEVELS}
        return self.prefix + subscription.kind.TOPIC.format_map(names)

    def encode(self, message: Message) -> bytes:
        if type(message) is ChargerReadings:
            return self._rosters.encode(message)
        return message.__pydantic_serializer__.to_json(message)

    def decode(self, topic: str, payload: bytes, kind: type[Message] | None = None) -> Message:
        """`kind` saves looking it up, for a caller that has done so."""
        kind = kind or self.kind(topic)
        if kind is None:
            raise DecodeError("foreign", "unknown topic")
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise DecodeError("malformed", f"larger than {MAX_PAYLOAD_BYTES} bytes")
        try:
            message: Message = (
                self._rosters.decode(topic, payload)
                if kind is ChargerReadings
                else kind.__pydantic_validator__.validate_json(payload)
            )
            message.check()
        except ValueError as error:
            raise DecodeError("malformed", _fault_in(error)) from error
        if not (given := message.__pydantic_fields_set__) >= ENVELOPE:
            raise DecodeError("malformed", f"{min(ENVELOPE - given)}: Field required")
        # Permissions go by topic, so a payload must not speak for any other.
        if self.topic(message) != topic:
            raise DecodeError("foreign", f"the payload's {' or '.join(kind.LEVELS)} is not the topic's")
        return message

    def kind(self, topic: str) -> type[Message] | None:
        """The kind of message that belongs on `topic`."""
        if not topic.startswith(self.prefix):
            return None
        parts = topic[len(self.prefix) :].split("/")
        for kind, shape in self._shapes.items():
            if len(shape) == len(parts) and all(a == b or a[0] == "{" for a, b in zip(shape, parts, strict=True)):
                return kind
        return None
