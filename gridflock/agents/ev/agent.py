"""One EV as an agent of its own."""

from collections.abc import Sequence

import numpy as np

from gridflock.agent import Agent, Outputs
from gridflock.agents.ev.law import EvLaw, listens_to_grid
from gridflock.messages.base import Message
from gridflock.messages.chargers import ChargerCommands
from gridflock.messages.ev import EvReading, EvVisit
from gridflock.messages.grid import GridMeasurement
from gridflock.messages.regulation import EvOffer, EvTask
from gridflock.messages.subscription import Subscription
from gridflock.scenario.model import Scenario


def ev_subscriptions(scenario: Scenario, station: str, **ev: str) -> list[Subscription]:
    """What the agent of one `ev` hears; with none given, what all of a station's do."""
    own = [Subscription(EvReading, station=station, **ev), Subscription(EvTask, station=station)]
    return [*own, Subscription(GridMeasurement)] if listens_to_grid(scenario) else own


class Ev(Agent):
    """The electric vehicle of Iqbal et al. (2020), whose offer (Eq. 2–9) and part of a task (Eq. 11) are `EvLaw`.

    It hears its own charger, its station's task and the grid. So it never learns a neighbour's SOC, and its cost
    does not grow with its station.
    """

    def __init__(self, name: str, station: str, scenario: Scenario, member_of: str | None = None) -> None:
        self._name, self._station, self._scenario, self._member_of = name, station, scenario, member_of
        self._ttl_s = scenario.control.lifetime_s
        self._law: EvLaw | None = None

    def subscriptions(self) -> Sequence[Subscription]:
        return ev_subscriptions(self._scenario, self._station, ev=self._name)

    def on_message(self, message: Message, now_s: float) -> Outputs:
        if type(message) is EvReading:
            return self._on_reading(message, now_s)
        if (law := self._law) is None:
            return ()
        if type(message) is EvTask:
            acting = law.hear_task(message, message.calls(self._row), now_s)
            return self._command(law, acting, now_s, message.decided_s)
        if type(message) is GridMeasurement:
            return self._command(law, law.hear_grid(message), now_s, message.sent_s)
        return ()

    def _on_reading(self, reading: EvReading, now_s: float) -> Outputs:
        law, visit = self._law, reading.visit
        if law is None or reading.row != self._row or visit.arrival_s != self._visit.arrival_s:
            law = self._law = EvLaw(self._scenario, self._station, reading.row, visit)
            if law.policies is not None:
                law.policies.run_for({0: self._name})
        elif vars(visit) != vars(self._visit):
            law.follow_roster(visit, newcomers=False)
        self._row: int = reading.row
        self._visit: EvVisit = visit
        outputs = self._command(law, law.hear_readings(reading, reading.planned_kw, now_s), now_s)
        if law.renew_offers(True, now_s):
            up, down = law.offers.offered
            outputs.append(
                EvOffer(
                    ttl_s=law.offers.ttl_s,
                    station=self._station,
                    ev=self._name,
                    room_up_kw=up.room_kw,
                    room_down_kw=down.room_kw,
                    ev2g_up_kw=up.ev2g_kw,
                    ev2g_down_kw=down.ev2g_kw,
                    member_of=self._member_of,
                )
            )
        return outputs

    def _command(self, law: EvLaw, acting: bool, now_s: float, decided_s: float | None = None) -> list[Message]:
        if not acting or (command := law.command(True, now_s)) is None:
            return []
        self.alarm = law.alarm
        return [
            ChargerCommands(
                ttl_s=self._ttl_s,
                station=self._station,
                group=self._name,
                based_on_s=command.based_on_s,
                decided_s=decided_s,
                row=np.array([self._row]),
                power_kw=np.array([command.power_kw]),
                baseline_kw=np.array([command.baseline_kw]),
                fallback_kw=np.array([command.fallback_kw]),
                cause=np.array([command.cause]),
                curves=command.curve and command.curve.payload(),
                member_of=self._member_of,
            )
        ]
