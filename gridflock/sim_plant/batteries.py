"""The true state of the batteries at a station, and the account of each visit."""

import numpy as np

from gridflock.control.battery import battery_kw
from gridflock.messages.chargers import Roster
from gridflock.messages.columns import Array
from gridflock.messages.records import VisitRecord
from gridflock.scenario.visits import PlannedVisit

_SOC, _CHARGED, _DISCHARGED, _REACHABLE = range(4)


class Batteries:
    """Power is constant between events, so each quantity is a value and a rate."""

    def __init__(self, rows: int) -> None:
        self._values, self._rates = np.zeros((4, rows)), np.zeros((4, rows))
        self._lowest, self._highest = np.zeros(rows), np.zeros(rows)
        self._time_s = 0.0

    @property
    def soc(self) -> Array:
        """A view, which changes."""
        soc: Array = self._values[_SOC]
        return soc

    def advance(self, to_s: float) -> None:
        if to_s > self._time_s:
            self._values += self._rates * (to_s - self._time_s)
            self._time_s = to_s

    def draw(self, power_kw: Array, roster: Roster) -> None:
        self._note_extremes()
        rates, kwh_per_s = self._rates, power_kw / 3600
        np.divide(battery_kw(power_kw, roster), roster.capacity_kwh * 3600, out=rates[_SOC])
        np.maximum(kwh_per_s, 0.0, out=rates[_CHARGED])
        np.subtract(rates[_CHARGED], kwh_per_s, out=rates[_DISCHARGED])

    def could_draw(self, top_kw: Array, roster: Roster) -> None:
        """Follow a twin of each battery that charges flat out: what it reaches was reachable."""
        self._rates[_REACHABLE] = battery_kw(top_kw, roster) / (roster.capacity_kwh * 3600)

    def meters(self) -> tuple[Array, Array, Array]:
        """SOC, and the energy charged and discharged."""
        soc, charged_kwh, discharged_kwh = self._values[:_REACHABLE].copy()
        return np.minimum(np.maximum(soc, 0.0), 1.0), charged_kwh, discharged_kwh

    def plug(self, row: int, soc: float) -> None:
        self._values[:, row] = soc, 0.0, 0.0, soc
        self._rates[:, row] = 0.0
        self._lowest[row] = self._highest[row] = soc

    def record(self, row: int, visit: PlannedVisit, departed: bool) -> VisitRecord:
        soc, charged_kwh, discharged_kwh, reachable = self._values[:, row].tolist()
        return VisitRecord(
            ev=visit.ev,
            goal="hold" if visit.hold else "charge",
            arrival_s=visit.arrival_s,
            departure_s=visit.departure_s if departed else None,
            soc_arrival=visit.soc_arrival,
            soc_target=visit.soc_target,
            soc_departure=soc if departed else None,
            soc_lowest=min(soc, self._lowest[row]),
            soc_highest=max(soc, self._highest[row]),
            soc_reachable=min(visit.soc_target, reachable),
            charged_kwh=charged_kwh,
            discharged_kwh=discharged_kwh,
        )

    def snapshot(self) -> list[Array]:
        return [*self._values.copy(), self._lowest.copy(), self._highest.copy()]

    def restore(self, time_s: float, snapshot: list[Array]) -> None:
        self._time_s, self._values, (self._lowest, self._highest) = (
            time_s,
            np.array(snapshot[:4]),
            snapshot[4:],
        )

    def _note_extremes(self) -> None:
        np.minimum(self._lowest, self.soc, out=self._lowest)
        np.maximum(self._highest, self.soc, out=self._highest)
