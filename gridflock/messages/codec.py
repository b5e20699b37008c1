"""Messages to topics and JSON, and back."""

from functools import lru_cache
from urllib.parse import quote

from gridflock.messages import KINDS
from gridflock.messages.base import Message
from gridflock.messages.subscription import Subscription

MAX_PAYLOAD_BYTES = 32 * 2**20
ENVELOPE = frozenset({"v", "sender", "boot", "seq", "sent_s"})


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


class Codec:
    """The topics of one site."""

    def __init__(self, site: str) -> None:
        self.prefix = f"gridflock/v1/{level(site)}/"
        self._shapes = [(kind, kind.TOPIC.split("/")) for kind in KINDS]

    def topic(self, message: Message) -> str:
        names = {name: level(getattr(message, name)) for name in message.LEVELS}
        return self.prefix + message.TOPIC.format_map(names)

    def filter(self, subscription: Subscription) -> str:
        given = subscription.levels
        names = {name: level(given[name]) if name in given else "+" for name in subscription.kind.LEVELS}
        return self.prefix + subscription.kind.TOPIC.format_map(names)

    def encode(self, message: Message) -> bytes:
        return message.__pydantic_serializer__.to_json(message)

    def decode(self, topic: str, payload: bytes, kind: type[Message] | None = None) -> Message:
        """`kind` saves looking it up, for a caller that has done so."""
        kind = kind or self.kind(topic)
        if kind is None:
            raise DecodeError("foreign", "unknown topic")
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise DecodeError("malformed", f"larger than {MAX_PAYLOAD_BYTES} bytes")
        try:
            message = kind.model_validate_json(payload)
            message.check()
        except ValueError as error:
            raise DecodeError("malformed", type(error).__name__) from error
        if not message.model_fields_set >= ENVELOPE:
            raise DecodeError("malformed", "the envelope is incomplete")
        # Permissions go by topic, so a payload must not speak for any other.
        if self.topic(message) != topic:
            raise DecodeError("foreign", "the payload belongs on another topic")
        return message

    def kind(self, topic: str) -> type[Message] | None:
        """The kind of message that belongs on `topic`."""
        if not topic.startswith(self.prefix):
            return None
        parts = topic[len(self.prefix) :].split("/")
        for kind, shape in self._shapes:
            if len(shape) == len(parts) and all(a == b or a[0] == "{" for a, b in zip(shape, parts, strict=True)):
                return kind
        return None
