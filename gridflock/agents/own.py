"""Agents of new kinds, which users write."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from gridflock.agent import Agent, Outputs, next_beat
from gridflock.agents.timing import STATION_PHASE
from gridflock.messages import KINDS
from gridflock.messages.base import Message
from gridflock.messages.subscription import Subscription
from gridflock.plugins.plugin import Plugin
from gridflock.scenario.model import Scenario

_OWN_TOPIC = re.compile(r"agents(/([\w-]+|\{\w+\}))+", re.ASCII)


class OwnAgent(ABC):
    """An agent of a new kind: messages and the time go in, and messages come out. It is made anew after a crash.

    It must touch no socket and no clock, so that it runs the same live and in virtual time.
    """

    alarm: str | None = None
    """Set it to show a problem on the dashboard and in the report."""

    def __init__(self, name: str, scenario: Scenario) -> None:
        """It keeps `name` and `scenario`, and the `aggregator` and `options` of its table `[agents.NAME]`."""
        table = scenario.agents[name]
        self.name, self.scenario, self.aggregator, self.options = name, scenario, table.aggregator, table.options

    @abstractmethod
    def hears(self) -> Iterable[Subscription]:
        """The messages that it gets. Its login on a broker may read these and no others. Asked once."""

    @abstractmethod
    def sends(self) -> Iterable[Subscription]:
        """The messages that it may send. Its login on a broker may write these and no others. Asked once."""

    def on_message(self, message: Message, now_s: float) -> Iterable[Message] | None:
        """Take in a `message` that is valid, fresh and the newest on its topic. Returns those to send at `now_s`."""
        return None

    def on_cycle(self, now_s: float) -> Iterable[Message] | None:
        """Called once a cycle, when stations make their offers. Returns the messages to send at `now_s`."""
        return None


def plugin_of(scenario: Scenario, name: str) -> Plugin[OwnAgent]:
    return Plugin(f"agents.{name}.kind", scenario.agents[name].kind, OwnAgent)


class CheckedAgent(Agent):
    """Holds a user's agent to what it has declared, so that virtual time refuses what a secured broker would."""

    wake_s = 0.0

    def __init__(self, plugin: Plugin[OwnAgent], name: str, scenario: Scenario) -> None:
        self._plugin, self._cycle_s = plugin, scenario.control.cycle_s
        self._agent = plugin.make(name, scenario)
        self._heard, self.sent = self._topics("hears", self._agent.hears), self._topics("sends", self._agent.sends)

    def subscriptions(self) -> Sequence[Subscription]:
        return self._heard

    def claim_topics(self, kinds: dict[str, type[Message]]) -> None:
        """`kinds` holds the class that other agents have named for each topic. A topic can carry only one."""
        for method, topics in (("hears", self._heard), ("sends", self.sent)):
            for kind in (topic.kind for topic in topics):
                if (other := kinds.setdefault(re.sub(r"\{\w+\}", "+", kind.TOPIC), kind)) is not kind:
                    clash = f"another class, {other.__name__}, has the topic {kind.TOPIC}"
                    raise self._plugin.wrong(method, f"names {kind.__name__}, but {clash}: import one class for both")

    def on_message(self, message: Message, now_s: float) -> Outputs:
        return self._outputs("on_message", lambda: self._agent.on_message(message, now_s))

    def on_wake(self, now_s: float) -> Outputs:
        self.wake_s = next_beat(now_s, self._cycle_s, STATION_PHASE * self._cycle_s)
        return self._outputs("on_cycle", lambda: self._agent.on_cycle(now_s))

    def _outputs(self, method: str, call: Callable[[], Iterable[Message] | None]) -> list[Message]:
        with self._plugin.blamed():
            returned = call()
            is_many = isinstance(returned, Iterable | None) and not isinstance(returned, Message)
            messages: list[Any] = list(returned or ()) if is_many else [returned]
        self.alarm = str(self._agent.alarm) if self._agent.alarm else None
        for message in messages:
            if not isinstance(message, Message) or not any(topic.matches(message) for topic in self.sent):
                raise self._plugin.wrong(method, f"returned a {type(message).__name__} that sends() does not allow")
        # The host stamps what it sends, and the agent may keep a message or have got it from another.
        return [message.model_copy() for message in messages]

    def _topics(self, method: str, call: Callable[[], Iterable[Subscription]]) -> list[Subscription]:
        with self._plugin.blamed():
            topics = list(call())
        for topic in topics:
            if problem := _problem_with(topic):
                raise self._plugin.wrong(method, problem)
        return topics


def _problem_with(topic: object) -> str | None:
    if not (isinstance(topic, Subscription) and isinstance(topic.kind, type) and issubclass(topic.kind, Message)):
        return f"gave {repr(topic)[:80]}, not a Subscription to a subclass of gridflock.Message"
    kind, name = topic.kind, topic.kind.__name__
    if kind not in KINDS and not _OWN_TOPIC.fullmatch(getattr(kind, "TOPIC", "")):
        return f'names {name}, whose TOPIC must begin with agents/, as in "agents/{{agent}}/state"'
    if missing := [level for level in kind.LEVELS if level not in kind.model_fields]:
        return f"names {name}, which has no field for the level {{{missing[0]}}} of its TOPIC"
    if odd := [
        level for level, value in topic.levels.items() if level not in kind.LEVELS or not isinstance(value, str)
    ]:
        return f"gives {odd[0]}, which is not a text for a level of {name}'s topic {kind.TOPIC}"
    return None
