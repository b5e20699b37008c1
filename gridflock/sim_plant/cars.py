"""Simulated cars as they truly are: what they take of the power that is offered, and what they report."""

import math

import numpy as np

from gridflock.control.cars.taper import tapered
from gridflock.messages.columns import Array, Mask
from gridflock.scenario.cars import Traits

COARSE_SOC = 0.1
STALE_S = 600.0
WAKING_PAUSE_S = 180.0
"""A sleeping car wakes when an offer is withdrawn and made again within this time."""
_REPORTS = ("exact", "coarse", "stale", "stuck", "absent")
_NUMBERS = ("knee", "part", "own_kw", "stop_soc", "sleeps_after_s", "report", "paused_s", "told_soc", "told_s")
_FLAGS = ("wakes", "offered", "asleep", "slept_through")


class Cars:
    """A row for each charger. `rated_kw` is always the most that a charger gives a car on all of its phases."""

    def __init__(self, rows: int) -> None:
        self._cars = np.zeros(rows, [*((key, float) for key in _NUMBERS), *((key, bool) for key in _FLAGS)])
        for row in range(rows):
            self.plug(row, Traits(), 1.0, 0.0, 0.0)

    def plug(self, row: int, traits: Traits, part: float, soc: float, now_s: float) -> None:
        """`part` is the part of the charger's phases that the car uses."""
        self._cars[row] = (
            math.inf if traits.taper_from_soc is None else traits.taper_from_soc,
            part,
            traits.own_max_kw or math.inf,
            1.0 if traits.stops_at_soc is None else traits.stops_at_soc,
            math.inf if traits.sleeps_after_s is None else traits.sleeps_after_s,
            _REPORTS.index(traits.soc_report or "exact"),
            *(now_s, soc, now_s),
            *(traits.wakes is not False, False, False, False),
        )

    @property
    def part(self) -> Array:
        return self._cars["part"]

    @property
    def slept_through(self) -> Mask:
        """It is asleep, and has let an offer go by."""
        return self._cars["slept_through"]

    @property
    def never_wakes(self) -> Mask:
        never: Mask = (self._cars["sleeps_after_s"] == 0) & ~self._cars["wakes"]
        return never

    def by_nature_kw(self, rated_kw: Array, soc: Array) -> Array:
        """The most that each takes, by its phases and its taper."""
        most_kw: Array = rated_kw * self.part * self._tapered(soc) * (soc < 1)
        return most_kw

    def by_will_kw(self, rated_kw: Array, soc: Array) -> Array:
        """The same within the car's own limits, if it is awake."""
        cars = self._cars
        full_kw: Array = np.minimum(rated_kw * self.part, cars["own_kw"]) * (soc < cars["stop_soc"])
        return full_kw * self._tapered(soc)

    def take(self, offered_kw: Array, rated_kw: Array, soc: Array, now_s: float) -> Array:
        """The power from now on. `offered_kw` too is for a car on all phases."""
        cars, offered = self._cars, offered_kw != 0
        paused, paused_s = ~cars["offered"], now_s - cars["paused_s"]
        woken = cars["slept_through"] & cars["wakes"] & offered & paused & (paused_s <= WAKING_PAUSE_S)
        cars["asleep"] = (cars["asleep"] | (paused & (paused_s >= cars["sleeps_after_s"]))) & ~woken
        cars["slept_through"] = cars["asleep"] & (cars["slept_through"] | offered)
        cars["paused_s"][~paused & ~offered], cars["offered"] = now_s, offered
        power_kw = np.clip(
            offered_kw * self.part, np.where(soc > 0, -cars["own_kw"], 0.0), self.by_will_kw(rated_kw, soc)
        )
        return np.where(cars["asleep"], 0.0, power_kw)

    def reported_soc(self, soc: Array, now_s: float) -> Array:
        """NaN for a car that tells none."""
        cars, report = self._cars, self._cars["report"].astype(int)
        renewed = (report == _REPORTS.index("stale")) & (now_s - cars["told_s"] >= STALE_S)
        cars["told_soc"][renewed], cars["told_s"][renewed] = soc[renewed], now_s
        told: Array = np.choose(report, [soc, coarse(soc), cars["told_soc"], cars["told_soc"], math.nan])
        return told.clip(0.0, 1.0)

    def _tapered(self, soc: Array) -> Array:
        return np.where(soc > self._cars["knee"], tapered(soc, np.minimum(self._cars["knee"], 1.0)), 1.0)


def coarse(soc: Array) -> Array:
    return np.floor(soc / COARSE_SOC + 1e-9) * COARSE_SOC
