"""The envelope that every message shares."""

from enum import StrEnum
from operator import attrgetter
from string import Formatter
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

Name = Annotated[str, Field(min_length=1, max_length=200)]
Number = Annotated[float, Field(ge=-1e12, le=1e12)]
Amount = Annotated[float, Field(ge=0, le=1e12)]
Count = Annotated[int, Field(ge=0, le=2**53)]


def left_out_if_none() -> Any:
    """A field that is not on the wire while it is None, so that what lacks it stays as small as it was."""
    return Field(default=None, exclude_if=lambda value: value is None)


class Role(StrEnum):
    """Who may send or hear a message."""

    PLANT = "plant"
    GATEWAY = "gateway"
    OPERATOR = "operator"
    AGGREGATOR = "aggregator"
    STATION = "station"
    EV = "ev"
    OWN = "own"
    """An agent of a new kind."""
    RECORDER = "recorder"
    ADMIN = "admin"


class Payload(BaseModel):
    """Anything on the wire. Unknown keys are ignored, so that a later release may add some."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True)


class Message(Payload):
    """State, not an increment: the newest on a topic wins, and the next heals a lost one.

    An agent gives `ttl_s` and the content. Its host fills in the rest of the envelope.
    """

    TOPIC: ClassVar[str]
    """Below `gridflock/v1/<site>/`. Each `{level}` is a field of the message."""
    SENDERS: ClassVar[tuple[Role, ...]] = (Role.OWN,)
    RECEIVERS: ClassVar[tuple[Role, ...]] = (Role.OWN,)
    CONTROL: ClassVar[bool] = True
    """False for what only observes or administers a run. Injected faults leave that alone."""
    URGENT: ClassVar[bool] = False
    """Worth sending more than once when the network is losing messages."""
    LEVELS: ClassVar[tuple[str, ...]]
    address: ClassVar[object]
    """Of an instance: equal for messages on the same topic, and cheaper to get than the topic."""

    v: Literal[1] = 1
    """The version of the payload."""
    sender: Annotated[str, Field(max_length=200)] = ""
    """The name of the agent that sent it."""
    boot: Count = 0
    """A number that the sender picks anew each time it starts."""
    seq: Count = 0
    """Counts up by one with each message of this sender and boot on this topic."""
    rank: Annotated[int, Field(ge=0, le=99)] = 0
    """0 for a primary, more for its standbys. The lowest rank that is being heard is obeyed."""
    sent_s: Number = 0.0
    """The run's clock when it was sent."""
    ttl_s: Annotated[float, Field(gt=0, le=86_400)]
    """How long after `sent_s` it holds."""

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if hasattr(cls, "TOPIC"):
            cls.LEVELS = tuple(level for _, level, _, _ in Formatter().parse(cls.TOPIC) if level)
            cls.address = property(attrgetter("__class__", *cls.LEVELS))

    @property
    def expires_s(self) -> float:
        return self.sent_s + self.ttl_s

    def remaining_s(self, now_s: float) -> float:
        """The lifetime of a message that passes this one on, and must not outlive it."""
        return max(0.001, min(self.expires_s - now_s, self.ttl_s))

    def check(self) -> None:
        """Raise ValueError if fields that came off the wire contradict each other."""


class Dated(Message):
    """It tells of visits. Their times would be wrong on another run's clock, so a process of another run drops it."""

    epoch_unix_s: Amount | None = left_out_if_none()
    """That of the sender's clock."""
