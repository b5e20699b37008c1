"""The interface of an agent: messages and the time go in, messages come out.

An agent touches no socket and no clock, so the same object runs live and in virtual time.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import Any, Protocol

from gridflock.messages.admin import Holding
from gridflock.messages.base import Message, Role
from gridflock.messages.columns import Mask, Rows
from gridflock.messages.ev import EvAgents
from gridflock.messages.subscription import Subscription


@dataclass(frozen=True)
class Job:
    """Slow work that must not hold up a cycle. Live it runs in a thread; in virtual time, at once."""

    work: Callable[[], Any]
    """Must not touch the agent's state."""
    done: Callable[[Any, float], "Outputs"]
    """Called like a handler, with the result (or the exception that `work` raised) and the time."""

    def outcome(self) -> object:
        """Do the work, and return its result or its exception."""
        try:
            return self.work()
        except Exception as error:
            return error


@dataclass(frozen=True)
class Members:
    """The agents that the sender wants running from now on. Its host starts the new ones and ends the others."""

    names: frozenset[str]
    make: Callable[[str], "AgentSpec"]
    """Takes a name. If it is not the function of last time, every member starts anew."""


Outputs = Iterable[Message | Job | Members]


class ForeignMessageError(Exception):
    """Raised by an agent for a well-formed message that makes no sense to it. It is counted and dropped."""


class Agent(ABC):
    """Its host passes on only messages that are valid, fresh, subscribed to, and the newest on their topic."""

    wake_s: float = math.inf
    """When to call `on_wake`. Read at the start and after each `on_wake`."""
    alarm: str | None = None
    """What is wrong, for the health message and the dashboard."""
    ev_agents: EvAgents | None = None
    """For the agent of a station's EVs: how it runs them now."""
    holding: Holding | None = None
    """For the plant and the gateway: how they stand towards a stand-down."""
    awaited: int = 0
    """For a recorder: how many final reports of others it still expects. A live run waits for them."""

    @abstractmethod
    def subscriptions(self) -> Sequence[Subscription]:
        """What it wants to hear. Read once."""

    @abstractmethod
    def on_message(self, message: Message, now_s: float) -> Outputs:
        """Take in one message. It is shared with other agents: never change it or its arrays."""

    def ev_rows(self, message: Message) -> Rows | None:
        """If `message` stands for one message to or from each of several EVs, their chargers' rows.

        Faults of the network are then drawn for each row, and what gets through goes to `on_message_for`.
        """
        return None

    def on_message_for(self, message: Message, heard: Mask, now_s: float) -> Outputs:
        """Take in a message for those of its `ev_rows` that it reached."""
        raise NotImplementedError

    def on_superseded(self, message: Message, now_s: float) -> None:  # noqa: B027
        """Told of a message that it does not get, as another sender has said something newer on that topic."""

    def on_wake(self, now_s: float) -> Outputs:
        """Do what is due, and set `wake_s`."""
        return ()

    def on_stop(self, now_s: float) -> Outputs:
        """Say the last things at a clean end."""
        return ()


@dataclass(frozen=True)
class Identity:
    """Who an agent is, for faults and for the tree of agents."""

    role: Role
    name: str
    station: str | None = None
    parent: str | None = None
    rank: int = 0
    member_of: str | None = None
    """The agent that started it, if the runtime did not."""


@dataclass(frozen=True)
class AgentSpec:
    """How to make an agent, anew after each crash."""

    identity: Identity
    make: Callable[[int], Agent]
    """Takes the boot number."""
    standby_topics: tuple[Subscription, ...] = ()
    """For a standby, its own topics: it keeps quiet on those where it hears a lower rank."""
    member_topics: tuple[Subscription, ...] = ()
    """All that the members which it starts may want to hear."""


def beat_at(time_s: float, period_s: float) -> int:
    """The number of the period that `time_s` lies in. Its start counts as inside, whatever the rounding."""
    return math.floor(time_s / period_s + 1e-6)


def next_beat(now_s: float, period_s: float, phase_s: float = 0.0) -> float:
    """The first time after `now_s` that is `phase_s` past a whole number of periods."""
    return round((beat_at(now_s - phase_s, period_s) + 1) * period_s + phase_s, 6)


class LiveContext(Protocol):
    """What a live host lends to a `Service`."""

    epoch_unix_s: float
    speed: float

    def now_s(self) -> float:
        """The run's clock."""

    def send(self, message: Message) -> None:
        """Publish at once, from the event loop's thread."""


class Service(Agent):
    """An agent with sockets of its own, such as the gateway or the dashboard. It runs only live."""

    @abstractmethod
    def serve(self, context: LiveContext) -> AbstractAsyncContextManager[None]:
        """Entered before the first message, and left after `on_stop`."""
