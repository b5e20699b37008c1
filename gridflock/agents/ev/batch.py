"""Many EVs of a station as rows of one agent: the optimisation for virtual time and for very large fleets."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gridflock.agent import Agent, Outputs
from gridflock.agents.ev.law import EvLaw, Setpoints, listens_to_grid
from gridflock.agents.roster import RosterChanges
from gridflock.control.elementwise import Flags
from gridflock.messages.base import Message
from gridflock.messages.chargers import ChargerCommands, ChargerReadings, Roster
from gridflock.messages.columns import Array, Mask, Rows
from gridflock.messages.grid import GridMeasurement
from gridflock.messages.planning import Plan
from gridflock.messages.regulation import EvOffer, EvTask, OfferBundle
from gridflock.messages.subscription import Subscription
from gridflock.scenario.model import Scenario


class EvBatch(Agent):
    """Runs `EvLaw` for the EVs of one station for which `is_mine(row, name)` holds.

    It hears the whole station's readings, and commands its chargers in one message. Each EV still loses messages by
    itself, and offers on a topic of its own unless offers are bundled. No row depends on another, except that they
    agree on who rounds up where chargers work in steps.
    """

    def __init__(
        self,
        name: str,
        station: str,
        scenario: Scenario,
        is_mine: Callable[[int, str], bool],
        member_of: str | None = None,
    ) -> None:
        self._name, self._station, self._scenario, self._is_mine = name, station, scenario, is_mine
        self._member_of, self._ttl_s = member_of, scenario.control.lifetime_s
        self._changes = RosterChanges()
        self._law: EvLaw | None = None
        self._latest: ChargerReadings | None = None
        self._early: dict[type[Message], Message] = {}
        self._plans: list[tuple[Plan, Flags]] = []
        self._all_rows: Rows = np.arange(0)

    def subscriptions(self) -> Sequence[Subscription]:
        own = [Subscription(kind, station=self._station) for kind in (ChargerReadings, EvTask, Plan)]
        return [*own, Subscription(GridMeasurement)] if listens_to_grid(self._scenario) else own

    def ev_rows(self, message: Message) -> Rows | None:
        if isinstance(message, ChargerReadings):
            return np.arange(len(message.soc))
        return self._all_rows if self._law else None

    def on_message(self, message: Message, now_s: float) -> Outputs:
        return self.on_message_for(message, True, now_s)

    def on_message_for(self, message: Message, heard: Flags, now_s: float) -> Outputs:
        if isinstance(message, ChargerReadings):
            return self._on_readings(message, heard, now_s)
        if heard is not True and len(heard) != len(self._all_rows):  # chargers were added while it was on its way
            return ()
        if isinstance(message, Plan):
            older = [] if heard is True else [entry for entry in self._plans if now_s <= entry[0].expires_s]
            self._plans = [*older, (message, heard)]
        elif (law := self._law) is None:
            self._early[type(message)] = message
        elif isinstance(message, EvTask):
            called = bool(message.roll_call) and np.isin(self._all_rows, message.roll_call)
            return self._commands(law, law.hear_task(message, called, now_s, heard), now_s, message.decided_s)
        elif isinstance(message, GridMeasurement):
            return self._commands(law, law.hear_grid(message, heard), now_s, message.sent_s)
        return ()

    def choose_again(self, newcomers: Flags = False) -> None:
        """Call it when `is_mine` has changed its mind."""
        if self._latest is not None:
            evs = enumerate(self._latest.roster.ev)
            self._mine: Mask = np.array([bool(ev) and self._is_mine(row, ev) for row, ev in evs], dtype=bool)
            if self._law is not None and self._law.policies is not None:
                names = self._latest.roster.ev
                self._law.policies.run_for({row: names[row] for row in np.flatnonzero(self._mine).tolist()}, newcomers)

    def _on_readings(self, readings: ChargerReadings, heard: Flags, now_s: float) -> Outputs:
        latest = self._latest
        if heard is True or latest is None or readings.time_s >= latest.time_s:
            self._latest = readings
        elif (readings.boot, readings.roster.revision) != (latest.boot, latest.roster.revision):
            return ()  # it comes late, and tells of cars that have left
        if (newcomers := self._changes.newcomers(readings)) is not None:
            self._follow_roster(readings.roster, newcomers, now_s)
        law = self._law
        assert law is not None
        acting = law.hear_readings(readings, self._planned_kw(readings.roster, now_s), now_s, heard)
        commands = self._commands(law, acting, now_s)
        return [*commands, *self._offers(law, law.renew_offers(self._mine & heard, now_s), readings.roster)]

    def _follow_roster(self, roster: Roster, newcomers: Mask, now_s: float) -> None:
        if self._law is not None and len(roster.ev) == len(self._all_rows):
            self._law.follow_roster(roster, newcomers)
            self.choose_again(newcomers)
            return
        self._all_rows, self._plans = np.arange(len(roster.ev)), [entry for entry in self._plans if entry[1] is True]
        self._law = EvLaw(self._scenario, self._station, self._all_rows, roster)
        self.choose_again()
        for message in self._early.values():
            self.on_message(message, now_s)
        self._early.clear()

    def _planned_kw(self, roster: Roster, now_s: float) -> Array | None:
        """By the newest plan that each EV has heard."""
        planned_kw = None
        for plan, heard in self._plans:
            if (power_kw := plan.power_for(roster, now_s)) is not None:
                planned_kw = np.where(heard, power_kw, np.nan if planned_kw is None else planned_kw)
        return planned_kw

    def _offers(self, law: EvLaw, due: Mask, roster: Roster) -> Iterator[EvOffer]:
        rows, (up, down) = np.flatnonzero(due), law.offers.offered
        if not len(rows):
            return
        if self._scenario.vehicles.offers == "bundled" and self._member_of is None:
            yield self._bundle(law, rows, roster)
            return
        columns = (column[rows].tolist() for column in (*up, *down))
        for row, room_up_kw, ev2g_up_kw, room_down_kw, ev2g_down_kw in zip(rows.tolist(), *columns, strict=True):
            yield EvOffer(
                ttl_s=law.offers.ttl_s,
                station=self._station,
                ev=roster.ev[row],
                room_up_kw=room_up_kw,
                room_down_kw=room_down_kw,
                ev2g_up_kw=ev2g_up_kw,
                ev2g_down_kw=ev2g_down_kw,
                member_of=self._member_of,
            )

    def _bundle(self, law: EvLaw, rows: Rows, roster: Roster) -> EvOffer:
        up, down = law.offers.offered
        columns = {
            "room_up_kw": up.room_kw[rows],
            "room_down_kw": down.room_kw[rows],
            "ev2g_up_kw": up.ev2g_kw[rows],
            "ev2g_down_kw": down.ev2g_kw[rows],
        }
        bundle = OfferBundle(row=rows, ev=tuple(roster.ev[row] for row in rows.tolist()), **columns)
        sums: dict[str, Any] = {key: min(sum(column.tolist()), 1e12) for key, column in columns.items()}
        return EvOffer(ttl_s=law.offers.ttl_s, station=self._station, ev=self._name, bundle=bundle, **sums)

    def _commands(self, law: EvLaw, acting: Flags, now_s: float, decided_s: float | None = None) -> list[Message]:
        if acting is False or (command := law.command(acting, now_s, among=self._mine)) is None:
            return []
        self.alarm, rows = law.alarm, np.flatnonzero(command.acting)
        if not isinstance(command.based_on_s, np.ndarray):
            return [self._message(command, rows, command.based_on_s, decided_s)]
        # A message has one `based_on_s`, so EVs that missed the last readings need their own.
        times_s = command.based_on_s[rows]
        return [self._message(command, rows[times_s == s], s, decided_s) for s in sorted(set(times_s.tolist()))]

    def _message(self, command: Setpoints, rows: Rows, based_on_s: float, decided_s: float | None) -> ChargerCommands:
        taken = slice(None) if len(rows) == len(self._all_rows) else rows
        return ChargerCommands(
            ttl_s=self._ttl_s,
            station=self._station,
            group=self._name,
            based_on_s=based_on_s,
            decided_s=decided_s,
            row=rows,
            power_kw=command.power_kw[taken],
            baseline_kw=command.baseline_kw[taken],
            fallback_kw=command.fallback_kw[taken],
            cause=command.cause[taken],
            curves=command.curve and command.curve.payload(taken),
            member_of=self._member_of,
        )
