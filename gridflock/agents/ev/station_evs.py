"""The agent `<station>/evs`, which sees to it that every EV at a station is run by some agent."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gridflock.agent import Agent, AgentSpec, Identity, Members, Outputs
from gridflock.agents.ev.agent import Ev
from gridflock.agents.ev.batch import EvBatch
from gridflock.control.elementwise import Flags
from gridflock.messages.admin import Clock
from gridflock.messages.base import Message, Role
from gridflock.messages.chargers import ChargerReadings
from gridflock.messages.columns import Rows
from gridflock.messages.ev import ParkedEvs
from gridflock.messages.subscription import Subscription
from gridflock.scenario.model import Scenario

log = logging.getLogger(__name__)

READINGS_UNLISTED = 3
"""After this many of the station's readings with no list of the parked, the EVs' own topics count as closed."""
FALLBACK = (
    "its EVs run batched, as no readings of their own reach them: upgrade the plant and the gateway, "
    "and give the broker new permissions with gridflock init --credentials"
)


@dataclass(frozen=True)
class EvSelection:
    """Which of a station's EVs a process is for."""

    shard: int = 0
    shards: int = 1
    only: str | None = None
    skipped: frozenset[str] = frozenset()

    def __call__(self, row: int, ev: str) -> bool:
        return ev == self.only if self.only else row % self.shards == self.shard and ev not in self.skipped

    def name(self, station: str) -> str:
        part = self.only or (self.shards > 1 and self.shard + 1)
        return f"{station}/evs-{part}" if part else f"{station}/evs"


class StationEvs(Agent):
    """While the chargers list who is parked, it starts an `Ev` for each car that arrives and ends it as it leaves.

    Otherwise it runs the EVs itself, as a batch. It goes by what it hears, not by what it is told to expect,
    because a broker drops topics that its permissions do not know without a word.

    An EV that a fault names leaves the batch for good, so that the fault can hit it alone. `named` gives those names.
    """

    def __init__(
        self, station: str, selection: EvSelection, scenario: Scenario, named: Callable[[], frozenset[str]]
    ) -> None:
        self._name, self._station, self._scenario = selection.name(station), station, scenario
        self._selection, self._named = selection, named
        self._apart = frozenset([selection.only] if selection.only else ())
        self._batch = self._new_batch()
        self._expects_each, self._each = scenario.vehicles.agents == "each", False
        self._unlisted, self._listed_s = 0, -math.inf
        self._parked: Sequence[str] | None = None

    def subscriptions(self) -> Sequence[Subscription]:
        if self._scenario.vehicles.agents == "batched":
            return self._batch.subscriptions()
        return [*self._batch.subscriptions(), Subscription(ParkedEvs, station=self._station), Subscription(Clock)]

    def ev_rows(self, message: Message) -> Rows | None:
        return None if self._each else self._batch.ev_rows(message)

    def on_message(self, message: Message, now_s: float) -> Outputs:
        return self.on_message_for(message, True, now_s)

    def on_message_for(self, message: Message, heard: Flags, now_s: float) -> Outputs:
        members: list[Members] = []
        if type(message) is ChargerReadings:
            members = self._on_readings(message)
        elif type(message) is ParkedEvs:
            self._unlisted, self._listed_s = 0, message.sent_s
            self._switch(each=True)
            return self._members(message.ev)
        elif type(message) is Clock:
            self._expects_each = (self._scenario.vehicles.agents or message.ev_agents) == "each"
            return ()
        if self._each:
            return ()
        outputs = self._batch.on_message_for(message, heard, now_s)
        fallen_back = self._expects_each and self._unlisted >= READINGS_UNLISTED
        if fallen_back and self.alarm != FALLBACK and not self._batch.alarm:
            log.warning("%s: %s", self._name, FALLBACK)
        self.alarm = self._batch.alarm or (FALLBACK if fallen_back else None)
        return [*members, *outputs] if members else outputs

    def _on_readings(self, readings: ChargerReadings) -> list[Members]:
        self._unlisted += readings.time_s > self._listed_s
        if self._each and self._unlisted < READINGS_UNLISTED:
            return []
        self._switch(each=False)
        if not (named := self._named()) <= self._apart:
            self._apart, self._parked = self._apart | named, None
            self._batch.choose_again()
        return self._members(readings.roster.ev)

    def _switch(self, each: bool) -> None:
        if each != self._each:
            self._each, self._batch, self._parked, self.alarm = each, self._new_batch(), None, None
        if not self._selection.only:
            self.ev_agents = "each" if each else "batched"

    def _members(self, parked: Sequence[str]) -> list[Members]:
        if parked is self._parked or parked == self._parked:
            return []
        self._parked = parked
        mine = (
            ev for row, ev in enumerate(parked) if ev and (self._each or ev in self._apart) and self._selection(row, ev)
        )
        return [Members(frozenset(mine), self._own_agent if self._each else self._batch_of_one)]

    def _new_batch(self) -> EvBatch:
        def is_mine(row: int, ev: str) -> bool:
            return self._selection(row, ev) and ev not in self._apart

        return EvBatch(self._name, self._station, self._scenario, is_mine)

    def _own_agent(self, ev: str) -> AgentSpec:
        return AgentSpec(self._identity(ev), lambda _boot: Ev(ev, self._station, self._scenario, self._name))

    def _batch_of_one(self, ev: str) -> AgentSpec:
        only = EvSelection(only=ev)
        return AgentSpec(self._identity(ev), lambda _boot: EvBatch(ev, self._station, self._scenario, only, self._name))

    def _identity(self, ev: str) -> Identity:
        return Identity(Role.EV, ev, station=self._station, parent=self._name, member_of=self._name)
