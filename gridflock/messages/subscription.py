"""Which messages somebody wants to hear."""

from gridflock.messages.base import Message


class Subscription:
    """Messages of one kind. A level of its topic that is not given may be anything."""

    def __init__(self, kind: type[Message], **levels: str) -> None:
        """`kind` is the class of the message, and `levels` fix parts of its topic, such as `station="depot"`."""
        self.kind = kind
        self.levels = levels

    def matches(self, message: Message) -> bool:
        return type(message) is self.kind and all(
            getattr(message, level) == name for level, name in self.levels.items()
        )
