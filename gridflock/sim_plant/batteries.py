"""The true state of the batteries at a station, and the account of each visit."""

import math

import numpy as np

from gridflock.control.battery import battery_kw
from gridflock.control.shortfall import Shortfall
from gridflock.messages.chargers import Roster
from gridflock.messages.columns import Array
from gridflock.messages.records import VisitRecord
from gridflock.scenario.visits import PlannedVisit

_SOC, _CHARGED, _DISCHARGED, _FLAT_OUT, _UNUSED, _WILLING, _SLEPT = range(7)


class Batteries:
    """Power is constant between events, so each quantity is a value and a rate. Each `roster` is the true one.

    Each battery has two twins that charge flat out, alone at the station. One takes all that it can by its nature. The
    other keeps to the car's own limits too, and what it reaches was reachable.
    """

    def __init__(self, rows: int) -> None:
        self._values, self._rates = np.zeros((7, rows)), np.zeros((7, rows))
        self._lowest, self._highest = np.zeros(rows), np.zeros(rows)
        self._time_s = 0.0

    @property
    def soc(self) -> Array:
        """A view, which changes."""
        soc: Array = self._values[_SOC]
        return soc

    @property
    def twins_soc(self) -> tuple[Array, Array]:
        return self._values[_FLAT_OUT], self._values[_WILLING]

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

    def follow_twins(self, flat_out_kw: Array, willing_kw: Array, roster: Roster) -> None:
        self._rates[_FLAT_OUT], self._rates[_WILLING] = soc_per_s(flat_out_kw, roster), soc_per_s(willing_kw, roster)

    def leave_unused(self, power_kw: Array, roster: Roster) -> None:
        """Each could be drawing `power_kw` in place of what it draws, and the connection would carry it."""
        np.maximum(soc_per_s(power_kw, roster) - self._rates[_SOC], 0.0, out=self._rates[_UNUSED])

    def sleep_through(self, power_kw: Array, roster: Roster) -> None:
        self._rates[_SLEPT] = soc_per_s(power_kw, roster)

    def meters(self) -> tuple[Array, Array, Array]:
        """SOC, and the energy charged and discharged."""
        soc, charged_kwh, discharged_kwh = self._values[:_FLAT_OUT].copy()
        return np.minimum(np.maximum(soc, 0.0), 1.0), charged_kwh, discharged_kwh

    def plug(self, row: int, soc: float) -> None:
        self._values[:, row] = soc, 0.0, 0.0, soc, 0.0, soc, 0.0
        self._rates[:, row] = 0.0
        self._lowest[row] = self._highest[row] = soc

    def record(self, row: int, visit: PlannedVisit, departed: bool, has_limit: bool, **more: float) -> VisitRecord:
        """`more` are the fields of a `Shortfall` that only a car with traits has."""
        soc, charged_kwh, discharged_kwh, flat_out, unused, willing, slept = self._values[:, row].tolist()
        soc, highest = min(soc, 1.0), min(self._highest[row], 1.0)
        unused, refused = unused if has_limit else math.inf, max(flat_out - willing, 0.0)
        shortfall = Shortfall(visit.soc_target, soc, flat_out, unused, refused=refused, slept=slept, **more)
        return VisitRecord(
            ev=visit.ev,
            goal="hold" if visit.hold else "charge",
            arrival_s=visit.arrival_s,
            departure_s=visit.departure_s if departed else None,
            soc_arrival=visit.soc_arrival,
            soc_target=visit.soc_target,
            soc_departure=soc if departed else None,
            soc_lowest=min(soc, self._lowest[row]),
            soc_highest=max(soc, highest),
            soc_reachable=shortfall.reachable,
            cause=shortfall.cause if departed else None,
            charged_kwh=charged_kwh,
            discharged_kwh=discharged_kwh,
        )

    def snapshot(self) -> list[Array]:
        values = self._values.copy()
        return [*values[:_UNUSED], self._lowest.copy(), self._highest.copy(), *values[_UNUSED:]]

    def restore(self, time_s: float, snapshot: list[Array]) -> None:
        """A state of format 1 may end anywhere after the highest SOC."""
        soc, charged_kwh, discharged_kwh, flat_out, self._lowest, self._highest, *rest = snapshot
        rest += [0 * soc, flat_out, 0 * soc][len(rest) :]
        self._time_s, self._values = time_s, np.array([soc, charged_kwh, discharged_kwh, flat_out, *rest])

    def _note_extremes(self) -> None:
        np.minimum(self._lowest, self.soc, out=self._lowest)
        np.maximum(self._highest, self.soc, out=self._highest)


def soc_per_s(power_kw: Array, roster: Roster) -> Array:
    rate: Array = battery_kw(power_kw, roster) / (roster.capacity_kwh * 3600)
    return rate
