"""A scenario's prices, load and wind on a plan's steps: as they are, and as the planner is told."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridflock.control.planning.forecast import with_error
from gridflock.control.planning.problem import Cost, Floats
from gridflock.datafiles.series.model import Series
from gridflock.datafiles.sources import SeriesSource
from gridflock.scenario.model import Scenario
from gridflock.scenario.planning import Planning
from gridflock.scenario.wall_clock import Values, WallClock

SAMPLES_PER_STEP = 60


def step_means(series: Values | None, edges_s: Floats) -> Floats:
    """The series' mean in each step; zero without one."""
    if series is None:
        return np.zeros(len(edges_s) - 1)
    within = (np.arange(SAMPLES_PER_STEP) + 0.5) / SAMPLES_PER_STEP
    values = series.at((edges_s[:-1, None] + np.diff(edges_s)[:, None] * within).ravel())
    means: Floats = values.reshape(-1, SAMPLES_PER_STEP).mean(axis=1)
    return means


@dataclass(frozen=True)
class Tariff:
    """Prices are published ahead, so the planner knows them without error."""

    price: Values
    export_price: Values
    wear_per_kwh: float

    @classmethod
    def read(cls, scenario: Scenario, planning: Planning, wall: WallClock | None = None) -> Self | None:
        def series(key: str, source: SeriesSource | float | None) -> Values | None:
            if isinstance(source, int | float):
                return Series(np.zeros(1), np.array([float(source)]))
            return (wall or WallClock(scenario)).read(f"planning.{key}", source, "price")

        price = series("price", planning.price)
        if price is None:
            return None
        return cls(price, series("export_price", planning.export_price) or price, planning.wear_per_kwh)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.price.notes + self.export_price.notes))

    def at(self, time_s: float) -> tuple[float, float]:
        """The price of import and of export."""
        return self.price.at(np.array([time_s])).item(), self.export_price.at(np.array([time_s])).item()

    def on(self, edges_s: Floats) -> Cost:
        return Cost(step_means(self.price, edges_s), step_means(self.export_price, edges_s), self.wear_per_kwh)


@dataclass(frozen=True, eq=False)
class Demand:
    """What the fleet is to balance, as means in kW over each step."""

    edges_s: Floats
    load_kw: Floats
    renewable_kw: Floats

    @classmethod
    def on(cls, edges_s: Floats, load: Values | None, wind: Values | None, solar: Values | None) -> Self:
        return cls(edges_s, step_means(load, edges_s), step_means(wind, edges_s) + step_means(solar, edges_s))

    @property
    def net_kw(self) -> Floats:
        return self.load_kw - self.renewable_kw

    def forecast(self, planning: Planning, seed: int) -> Self:
        """With seeded errors within the bounds of `planning`."""
        middle_s = (self.edges_s[:-1] + self.edges_s[1:]) / 2
        return replace(
            self,
            load_kw=with_error(middle_s, self.load_kw, planning.load_error, (seed, 1)),
            renewable_kw=with_error(middle_s, self.renewable_kw, planning.wind_error, (seed, 2)),
        )

    def margin_kw(self, planning: Planning) -> Floats:
        """What the most load and the least wind that a forecast allows for add to its net load."""
        return planning.load_error * np.abs(self.load_kw) + planning.wind_error * np.abs(self.renewable_kw)
