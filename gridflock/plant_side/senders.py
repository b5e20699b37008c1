"""Who commands each charger: an EV may command only its own, and two senders for one raise an alarm."""

import logging
import math
from collections.abc import Callable

import numpy as np

from gridflock.agent import ForeignMessageError
from gridflock.messages.chargers import ChargerCommands, Roster
from gridflock.messages.columns import Rows

log = logging.getLogger(__name__)

_Sender = tuple[str, int]
"""Its name and its boot, so that two processes with one name are told apart."""


class _Turns:
    """At one charger: who commands it now, on readings since when, and who did before."""

    __slots__ = ("before", "sender", "since_s")

    def __init__(self) -> None:
        self.sender: _Sender | None = None
        self.before: _Sender | None = None
        self.since_s = -math.inf


class CommandSenders:
    """For one station. `is_ev` tells whether a name is that of an EV which parks here, now or at any other time.

    A restart or a handover changes the sender once. It is a conflict when the sender before comes back.
    """

    def __init__(self, station: str, is_ev: Callable[[str], bool], lifetime_s: float) -> None:
        self._station, self._is_ev, self._lifetime_s = station, is_ev, lifetime_s
        self._turns: dict[int, _Turns] = {}
        self._settled: tuple[_Sender, bytes] | None = None
        self._conflict, self._conflict_until_s = "", -math.inf

    def alarm(self, now_s: float) -> str | None:
        return self._conflict if now_s < self._conflict_until_s else None

    def rows_of_batch(self, command: ChargerCommands, roster: Roster) -> Rows | None:
        """The rows of a command that speaks for several EVs. None for one EV's own, and for one that is wrong."""
        if not len(command.row) or self._is_ev(command.group) or np.count_nonzero(command.row >= len(roster.ev)):
            return None
        return command.row

    def admit(self, command: ChargerCommands, roster: Roster, now_s: float) -> bool:
        """False for the late command of an EV that has left. Raises `ForeignMessageError` for one that is wrong."""
        sender = command.sender, command.boot
        # A batch sends the same rows cycle after cycle.
        if len(command.row) > 1 and (sender, command.row.tobytes()) == self._settled and not self._is_ev(command.group):
            return True
        rows: list[int] = command.row.tolist()
        if rows and max(rows) >= len(roster.ev):
            raise ForeignMessageError(f"row: {self._station} has no charger in row {max(rows)}")
        if not (len(rows) == 1 and roster.ev[rows[0]] == command.group) and self._is_ev(command.group):
            if rows and command.group in roster.ev:
                raise ForeignMessageError(f"row: {command.group!r} may command only the charger that it is parked at")
            return False
        self._settled = (sender, command.row.tobytes()) if len(rows) > 1 else None
        for row in rows:
            turns = self._turns.get(row) or self._turns.setdefault(row, _Turns())
            if sender == turns.sender:
                continue
            if command.based_on_s < turns.since_s <= now_s + self._lifetime_s:  # it was long on its way
                self._settled = None
                continue
            if sender == turns.before and command.based_on_s < turns.since_s + self._lifetime_s:
                self._raise_alarm(roster, row, turns, now_s)
            turns.before, turns.sender, turns.since_s = turns.sender, sender, command.based_on_s
        return True

    def _raise_alarm(self, roster: Roster, row: int, turns: _Turns, now_s: float) -> None:
        if now_s >= self._conflict_until_s and turns.sender and turns.before:
            first, second = sorted((turns.sender[0], turns.before[0]))
            who = f"both named {first!r}" if first == second else f"{first!r} and {second!r}"
            self._conflict = (
                f"two senders, {who}, command the charger {roster.charger[row]!r} of {self._station}: "
                "stop one, or leave the EV out of the fleet with --skip-ev"
            )
            log.warning("%s", self._conflict)
        self._conflict_until_s = now_s + self._lifetime_s
