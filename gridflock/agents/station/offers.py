"""The offers that a station has heard from its EVs."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from gridflock.control.task_split import Offers, Reserve
from gridflock.messages.columns import MAX_ROWS, Mask
from gridflock.messages.regulation import EvOffer

_COLUMNS = ("room_up_kw", "room_down_kw", "ev2g_up_kw", "ev2g_down_kw", "expires_s")
_ENTRY = np.dtype([(column, float) for column in _COLUMNS])
_NO_OFFER = 0.0, 0.0, 0.0, 0.0, -1.0


class HeardOffers:
    """The newest offer at each charger."""

    def __init__(self) -> None:
        self._row_of: dict[str, int] = {}
        self._table = np.zeros(0, _ENTRY)
        self._early: dict[str, tuple[float, ...]] = {}

    def hear(self, offer: EvOffer, heard: Mask | None = None) -> None:
        """`heard` picks from a bundle."""
        if (bundle := offer.bundle) is None:
            entry = offer.room_up_kw, offer.room_down_kw, offer.ev2g_up_kw, offer.ev2g_down_kw, offer.expires_s
            self._enter(offer.ev, entry)
            return
        columns = bundle.room_up_kw, bundle.room_down_kw, bundle.ev2g_up_kw, bundle.ev2g_down_kw
        offers = zip(bundle.ev, *(column.tolist() for column in columns), strict=True)
        for ev, *powers_kw in offers if heard is None else compress(offers, heard):
            self._enter(ev, (*powers_kw, offer.expires_s))

    def _enter(self, ev: str, entry: tuple[float, ...]) -> None:
        if (row := self._row_of.get(ev)) is not None:
            self._table[row] = entry
        elif len(self._early) < MAX_ROWS:
            # Its offer may have overtaken the readings that show it.
            self._early[ev] = entry

    def follow_roster(self, evs: Sequence[str], newcomers: Mask) -> None:
        if len(evs) != len(self._table):
            self._table = np.zeros(len(evs), _ENTRY)
        self._table[newcomers] = _NO_OFFER
        self._row_of = {ev: row for row, ev in enumerate(evs) if ev}
        for ev, entry in self._early.items():
            if ev in self._row_of:
                self._table[self._row_of[ev]] = entry
        self._early.clear()

    def holding(self, now_s: float) -> Mask:
        """The chargers whose offer has not expired."""
        holding: Mask = self._table["expires_s"] >= now_s
        return holding

    def of(self, counted: Mask) -> Offers:
        """The offers at the chargers that are `counted`, and zero at the others."""
        table = self._table
        return Offers(
            up=Reserve(table["room_up_kw"] * counted, table["ev2g_up_kw"] * counted),
            down=Reserve(table["room_down_kw"] * counted, table["ev2g_down_kw"] * counted),
        )
