"""The part of an agent that stands at the chargers, whether those are simulated or real."""

import contextlib
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence

from gridflock.agent import Agent, ForeignMessageError, Outputs
from gridflock.messages.admin import Holding
from gridflock.messages.base import Message
from gridflock.messages.chargers import ChargerCommands, Roster
from gridflock.messages.columns import Mask, Rows
from gridflock.plant_side.own_readings import OwnReadings
from gridflock.plant_side.senders import CommandSenders
from gridflock.scenario.model import Scenario


class ChargersAgent(Agent):
    """Checks who commands the chargers of `stations`. Each has its test of whether a name is one of its EVs'."""

    def __init__(self, scenario: Scenario, stations: Iterable[tuple[str, Callable[[str], bool]]], each: bool) -> None:
        self._senders = {name: CommandSenders(name, is_ev, scenario.control.lifetime_s) for name, is_ev in stations}
        self._own_readings = OwnReadings(each, scenario.vehicles.outside)
        is_real = {bool(station.chargers) for station in scenario.stations.values()}
        self._holders = tuple("gateway" if real else "plant" for real in sorted(is_real or {scenario.is_all_real}))
        self._hold(False, None)

    def _hold(self, active: bool, request: str | None, durable: bool = True, unreached: Sequence[str] = ()) -> None:
        """Say how it stands. A reminder of an order names no request, and leaves the last one standing."""
        request = request or (self.holding.request if self.holding and self.holding.active == active else None)
        names = tuple(name[:200] for name in unreached[:20])
        self.holding = Holding(active=active, request=request, durable=durable, holders=self._holders, unreached=names)

    @abstractmethod
    def _roster(self, station: str) -> Roster:
        """As last sent."""

    def ev_rows(self, message: Message) -> Rows | None:
        if not isinstance(message, ChargerCommands):
            return None
        return self._senders[message.station].rows_of_batch(message, self._roster(message.station))

    def on_message_for(self, message: Message, heard: Mask, now_s: float) -> Outputs:
        assert isinstance(message, ChargerCommands)
        return self.on_message(message.only(heard), now_s)

    def on_superseded(self, message: Message, now_s: float) -> None:
        if isinstance(message, ChargerCommands):
            with contextlib.suppress(ForeignMessageError):
                self._admit(message, now_s)

    def _admit(self, command: ChargerCommands, now_s: float) -> bool:
        return self._senders[command.station].admit(command, self._roster(command.station), now_s)

    def _conflict(self, now_s: float) -> str | None:
        return next(filter(None, (senders.alarm(now_s) for senders in self._senders.values())), None)
