"""A station's ledger: an entry for each visit, kept from the chargers' own counters."""

import math
from collections.abc import Callable
from typing import Literal, Protocol

import numpy as np

from gridflock.messages.base import Payload
from gridflock.messages.chargers import ChargerReadings
from gridflock.messages.columns import Mask
from gridflock.messages.planning import Plan
from gridflock.messages.records import LedgerEntry, Outbox, VisitRecord

GAP_S = 60.0
"""Energy that was drawn over a longer time than this, unseen, is billed at the mean price of that time."""
LOOK_S, REMEMBERED_S = 20.0, 300.0
Prices = tuple[float, float]
"""Of import and of export."""


class LedgerState(Payload):
    """What a station keeps across a restart."""

    format: Literal[1] = 1
    epoch_unix_s: float = 0.0
    time_s: float
    finished: tuple[LedgerEntry, ...]
    """Not yet confirmed."""
    parked: tuple[LedgerEntry, ...]
    """Billed up to `time_s`."""


class LedgerStore(Protocol):
    problem: str | None

    def load(self) -> LedgerState | None:
        """On the present run's clock."""

    def save(self, state: LedgerState) -> None:
        """A failure shows in `problem`. Any thread may call it."""


class StationLedger:
    def __init__(
        self, tariff: Callable[[float], Prices] | None = None, is_priced: Callable[[float], bool] = lambda time_s: True
    ) -> None:
        """`tariff` holds whenever no plan names other prices. Where it has run out, `is_priced` is false."""
        self._tariff, self._is_priced, self._planned_until_s = tariff, is_priced, -math.inf
        self.finished: Outbox[LedgerEntry] = Outbox()
        self._last: ChargerReadings | None = None
        self._bills = np.zeros(0)
        self._billed_kwh = np.zeros((2, 0))
        self._late = np.zeros(0, dtype=bool)
        self._prices: Prices | None = None
        self._entered_s: dict[str, float] = {}
        self._resumed: dict[str, LedgerEntry] = {}
        self._billed_s, self._looked_s = math.inf, -math.inf

    def restore(self, state: LedgerState) -> None:
        for entry in state.finished:
            self.finished.add(entry)
        self._resumed, self._billed_s = {entry.key: entry for entry in state.parked}, state.time_s

    def state(self) -> LedgerState:
        parked = self.parked() if self._last else tuple(self._resumed.values())
        return LedgerState(time_s=min(self._billed_s, 1e12), finished=self.finished.all(), parked=parked)

    def set_prices(self, plan: Plan) -> None:
        if plan.price_per_kwh is not None:
            self._prices = plan.price_per_kwh, plan.export_price_per_kwh or 0.0
            self._planned_until_s = plan.expires_s

    def update(self, readings: ChargerReadings, newcomers: Mask | None) -> None:
        time_s = readings.time_s
        is_guess = self._tariff is not None and not self._is_priced(time_s)
        if self._tariff is not None and time_s > self._planned_until_s:
            self._prices = self._prices_over(min(self._billed_s, time_s), time_s)
            is_guess = is_guess or self._prices != self._tariff(time_s)
        self._late |= is_guess
        if newcomers is not None:
            self._turn_over(readings, newcomers)
        if readings.left and (newcomers is not None or time_s > self._looked_s + LOOK_S):
            self._add_unseen(readings)
        meters_kwh = readings.charged_kwh, readings.discharged_kwh
        if self._prices is not None:
            self._bills += self._prices[0] * (meters_kwh[0] - self._billed_kwh[0])
            self._bills -= self._prices[1] * (meters_kwh[1] - self._billed_kwh[1])
            self._billed_kwh = np.array(meters_kwh)
        self._last, self._billed_s = readings, time_s

    def parked(self) -> tuple[LedgerEntry, ...]:
        last = self._last
        return tuple(self._entry(last, row) for row, ev in enumerate(last.roster.ev) if ev) if last else ()

    def _turn_over(self, readings: ChargerReadings, newcomers: Mask) -> None:
        """Close the entries of those who have left, and open the newcomers'."""
        last, stayed = self._last, np.flatnonzero(~newcomers)
        if last is not None:
            ended = {(visit.ev, round(visit.arrival_s, 3)): visit for visit in readings.left}
            for row in np.setdiff1d(np.arange(len(last.soc)), stayed).tolist():
                if ev := last.roster.ev[row]:
                    end = ended.get((ev, round(float(last.roster.arrival_s[row]), 3)))
                    self._enter(self._closed(last, row, end, readings.time_s), readings.time_s)
        bills, billed_kwh = np.zeros(len(newcomers)), np.zeros((2, len(newcomers)))
        late = newcomers & (readings.charged_kwh + readings.discharged_kwh > 0.1)
        bills[stayed], billed_kwh[:, stayed], late[stayed] = (
            self._bills[stayed],
            self._billed_kwh[:, stayed],
            self._late[stayed],
        )
        roster = readings.roster
        for row in np.flatnonzero(newcomers if self._resumed else newcomers & late).tolist():
            if (kept := self._resumed.pop(f"{roster.ev[row]}@{roster.arrival_s[row]:.3f}", None)) is not None:
                bills[row], billed_kwh[:, row] = kept.bill or 0.0, (kept.charged_kwh, kept.discharged_kwh)
                late[row] = kept.estimated or readings.time_s - self._billed_s > GAP_S
            elif late[row] and self._prices is not None:  # it had been charging before the station saw it
                billed_kwh[:, row] = readings.charged_kwh[row], readings.discharged_kwh[row]
                bills[row] = (
                    _cost(self._prices_over(roster.arrival_s[row], readings.time_s), *billed_kwh[:, row]) or 0.0
                )
        self._bills, self._billed_kwh, self._late = bills, billed_kwh, late

    def _add_unseen(self, readings: ChargerReadings) -> None:
        """Enter visits that came and went between two readings, or ended while the station was down."""
        now_s = self._looked_s = readings.time_s
        self._entered_s = {key: at_s for key, at_s in self._entered_s.items() if now_s - at_s < REMEMBERED_S}
        for visit in readings.left:
            if (key := visit.key) in self._entered_s or key in self.finished:
                continue
            known = visit.model_dump(include=set(LedgerEntry.model_fields)) | {"estimated": True}
            kept = self._resumed.pop(key, None)
            from_s = self._billed_s if kept else visit.arrival_s
            prices = self._prices_over(min(from_s, visit.departure_s or now_s), visit.departure_s or now_s)
            bill = _cost(prices, visit.charged_kwh, visit.discharged_kwh)
            if kept is not None and kept.bill is not None and bill is not None:
                bill += kept.bill - (_cost(prices, kept.charged_kwh, kept.discharged_kwh) or 0.0)
            self._enter(LedgerEntry(**(kept.model_dump() if kept else {}) | known | {"bill": bill}), now_s)

    def _enter(self, entry: LedgerEntry, now_s: float) -> None:
        self.finished.add(entry)
        self._entered_s[entry.key] = now_s

    def _prices_over(self, from_s: float, to_s: float) -> Prices | None:
        if self._tariff is None:
            return self._prices
        if to_s - from_s <= GAP_S:
            return self._tariff(to_s)
        prices = np.array([self._tariff(time_s) for time_s in np.linspace(from_s, to_s, 101)[1::2]])
        first, second = prices[0] + (prices - prices[0]).mean(axis=0)
        return float(first), float(second)

    def _closed(self, last: ChargerReadings, row: int, end: VisitRecord | None, now_s: float) -> LedgerEntry:
        entry = self._entry(last, row)
        if end is None:  # the readings that told of its end were lost
            departure_s = min(max(entry.planned_departure_s or now_s, last.time_s), now_s)
            guess = {"departure_s": departure_s, "soc_departure": float(last.soc[row]), "estimated": True}
            return entry.model_copy(update=guess)
        final = end.model_dump(include={"departure_s", "soc_departure", "charged_kwh", "discharged_kwh"})
        return entry.model_copy(update=final | {"bill": self._bill(row, end.charged_kwh, end.discharged_kwh)})

    def _bill(self, row: int, charged_kwh: float, discharged_kwh: float) -> float | None:
        """What is billed so far, and the rest up to these meter readings at the price of now."""
        rest = _cost(self._prices, charged_kwh - self._billed_kwh[0, row], discharged_kwh - self._billed_kwh[1, row])
        return None if rest is None else float(self._bills[row] + rest)

    def _entry(self, readings: ChargerReadings, row: int) -> LedgerEntry:
        roster = readings.roster
        return LedgerEntry(
            ev=roster.ev[row],
            goal="hold" if roster.hold[row] else "charge",
            arrival_s=roster.arrival_s[row],
            soc_arrival=roster.soc_arrival[row],
            soc_target=roster.soc_target[row],
            charged_kwh=readings.charged_kwh[row],
            discharged_kwh=readings.discharged_kwh[row],
            estimated=bool(roster.estimated[row] or (self._late[row] and self._prices is not None)),
            charger=roster.charger[row],
            label=(roster.label[row] if roster.label else "") or roster.ev[row],
            two_way=bool(roster.two_way[row]),
            capacity_kwh=roster.capacity_kwh[row],
            max_kw=roster.max_kw[row],
            planned_departure_s=roster.departure_s[row],
            bill=self._bill(row, readings.charged_kwh[row], readings.discharged_kwh[row]),
        )


def _cost(prices: Prices | None, charged_kwh: float, discharged_kwh: float) -> float | None:
    return None if prices is None else prices[0] * charged_kwh - prices[1] * discharged_kwh
