"""Both ends of the EVs' offers: what an EV has offered, and what its station has heard.

An offer is four numbers, kept as rows of one array: room up, room down, EV2G up, EV2G down.
"""

from collections.abc import Sequence

import numpy as np

from gridflock.control.ev.levels import GOLDEN
from gridflock.messages.columns import MAX_ROWS, Array, Mask, Rows
from gridflock.messages.regulation import EvOffer

WORTH_SENDING = 0.03
"""An offer is sent again when any of its numbers has moved by this share of the EV's whole range."""
HEARTBEATS_MISSED = 3.5
"""An offer expires after this many heartbeats. A dead EV shows much sooner, as a charger not following."""


class SentOffers:
    """The offers that a group of EVs has made. They take their part of a task by these, as the station does."""

    def __init__(self, station: str, rows: int, heartbeat_s: float) -> None:
        self._station, self._heartbeat_s = station, heartbeat_s
        self.offered = np.zeros((4, rows))
        self._due_s = np.full(rows, -np.inf)
        self._sent_s = np.full(rows, -np.inf)
        self._phase_s = np.arange(rows) * GOLDEN % 1 * heartbeat_s

    def reset(self, rows: Mask) -> None:
        self.offered[:, rows] = 0.0
        self._due_s[rows] = -np.inf

    def due(self, present: Array, mine: Mask, now_s: float) -> Rows:
        """The rows whose heartbeat is due, or whose offer has moved."""
        offered = self.offered
        moved = np.abs(present - offered).max(axis=0) > WORTH_SENDING * (offered[0] + offered[1]) + 0.01
        return np.flatnonzero((moved | (self._due_s <= now_s)) & mine)

    def call(self, rows: Rows, sent_before_s: float) -> None:
        """Make these offers due again, except those sent so lately that they may still be on their way."""
        self._due_s[rows[self._sent_s[rows] <= sent_before_s]] = -np.inf

    def send(self, rows: Rows, present: Array, evs: Sequence[str], now_s: float) -> list[EvOffer]:
        if not len(rows):
            return []
        values = self.offered[:, rows] = present[:, rows].round(4)
        self._sent_s[rows] = now_s
        # Each row keeps its own phase, so that heartbeats never bunch up.
        self._due_s[rows] = now_s + self._heartbeat_s - (now_s - self._phase_s[rows]) % self._heartbeat_s
        station, ttl_s = self._station, HEARTBEATS_MISSED * self._heartbeat_s
        return [
            EvOffer(
                ttl_s=ttl_s,
                station=station,
                ev=evs[row],
                room_up_kw=a,
                room_down_kw=b,
                ev2g_up_kw=c,
                ev2g_down_kw=d,
            )
            for row, a, b, c, d in zip(rows.tolist(), *values.tolist(), strict=True)
        ]


class HeardOffers:
    """The offers that a station has heard, by charger."""

    def __init__(self) -> None:
        self._row_of: dict[str, int] = {}
        self._table = np.zeros((0, 5))  # the offer, and when it expires
        self._early: dict[str, tuple[float, ...]] = {}

    def hear(self, offer: EvOffer) -> None:
        entry = offer.room_up_kw, offer.room_down_kw, offer.ev2g_up_kw, offer.ev2g_down_kw, offer.expires_s
        row = self._row_of.get(offer.ev)
        if row is not None:
            self._table[row] = entry
        elif len(self._early) < MAX_ROWS:
            # Its offer may have overtaken the readings that show it.
            self._early[offer.ev] = entry

    def seat(self, evs: Sequence[str], newcomers: Mask) -> None:
        """Follow a new roster."""
        if len(evs) != len(self._table):
            self._table = np.zeros((len(evs), 5))
        self._table[newcomers] = 0.0, 0.0, 0.0, 0.0, -1.0
        self._row_of = {ev: row for row, ev in enumerate(evs) if ev}
        for ev, entry in self._early.items():
            if ev in self._row_of:
                self._table[self._row_of[ev]] = entry
        self._early.clear()

    def current(self, now_s: float) -> tuple[Array, Mask]:
        """The offers as rows of one array, and which of them hold."""
        return self._table.T[:4], self._table[:, 4] >= now_s
