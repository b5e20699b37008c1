"""A station's ledger: an entry for each visit, kept from the chargers' own counters."""

import math
from collections.abc import Callable

import numpy as np

from gridflock.messages.chargers import ChargerReadings
from gridflock.messages.columns import Mask
from gridflock.messages.planning import Plan
from gridflock.messages.records import LedgerEntry, Outbox, VisitRecord


class StationLedger:
    def __init__(self, tariff: Callable[[float], tuple[float, float]] | None = None) -> None:
        """`tariff` gives the prices of import and export at a time. They hold whenever no plan names others."""
        self._tariff, self._planned_until_s = tariff, -math.inf
        self.finished: Outbox[LedgerEntry] = Outbox()
        self._last: ChargerReadings | None = None
        self._bills = np.zeros(0)
        self._billed_kwh = np.zeros((2, 0))
        self._late = np.zeros(0, dtype=bool)
        self._prices: tuple[float, float] | None = None

    def set_prices(self, plan: Plan) -> None:
        if plan.price_per_kwh is not None:
            self._prices = plan.price_per_kwh, plan.export_price_per_kwh or 0.0
            self._planned_until_s = plan.expires_s

    def update(self, readings: ChargerReadings, newcomers: Mask | None) -> None:
        if self._tariff is not None and readings.time_s > self._planned_until_s:
            self._prices = self._tariff(readings.time_s)
        if newcomers is not None:
            self._turn_over(readings, newcomers)
        meters_kwh = readings.charged_kwh, readings.discharged_kwh
        if self._prices is not None:
            self._bills += self._prices[0] * (meters_kwh[0] - self._billed_kwh[0])
            self._bills -= self._prices[1] * (meters_kwh[1] - self._billed_kwh[1])
            self._billed_kwh = np.array(meters_kwh)
        self._last = readings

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
                    self.finished.add(self._closed(last, row, end, readings.time_s))
        self._add_unseen(readings, last)
        bills, billed_kwh = np.zeros(len(newcomers)), np.zeros((2, len(newcomers)))
        # What was charged before the station saw the visit, as after a restart, is billed at the price of now.
        late = readings.charged_kwh + readings.discharged_kwh > 0.1
        bills[stayed], billed_kwh[:, stayed], late[stayed] = (
            self._bills[stayed],
            self._billed_kwh[:, stayed],
            self._late[stayed],
        )
        self._bills, self._billed_kwh, self._late = bills, billed_kwh, late

    def _add_unseen(self, readings: ChargerReadings, last: ChargerReadings | None) -> None:
        """Enter visits that came and went between two readings, or ended while the station was down."""
        for visit in readings.left:
            if last is None or visit.arrival_s > last.time_s:
                known = visit.model_dump(include=set(LedgerEntry.model_fields)) | {"estimated": True}
                self.finished.add(LedgerEntry(**known, bill=self._cost(visit.charged_kwh, visit.discharged_kwh)))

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
        rest = self._cost(charged_kwh - self._billed_kwh[0, row], discharged_kwh - self._billed_kwh[1, row])
        return None if rest is None else float(self._bills[row] + rest)

    def _cost(self, charged_kwh: float, discharged_kwh: float) -> float | None:
        return None if self._prices is None else self._prices[0] * charged_kwh - self._prices[1] * discharged_kwh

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
