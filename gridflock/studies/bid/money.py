"""What bids earn, and what giving the reserve is expected to cost."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from gridflock.control.curves import Shape
from gridflock.control.products import PRODUCTS
from gridflock.control.wear import cost, loss_of_cycles
from gridflock.datafiles.series.model import Series
from gridflock.datafiles.sources import SeriesSource
from gridflock.datafiles.units import Quantity
from gridflock.errors import InputError
from gridflock.messages.columns import Array
from gridflock.scenario.inputs import read_named_series
from gridflock.scenario.market import Market, Wear
from gridflock.scenario.model import Scenario
from gridflock.studies.bid.history import History

DEPTH, MIDDLE_SOC = 0.02, 0.7
"""Of the cycles that regulation adds (assumed)."""
_WITHIN_HOUR_S = (np.arange(12) + 0.5) * 300


@dataclass(frozen=True)
class Prices:
    """NaN where there is none."""

    series: Series
    zero_s: float
    """The Unix time of its second 0."""
    is_dated: bool = False

    def in_hours(self, start_s: Array) -> Array:
        means: Array = self.series.at(start_s[:, None] - self.zero_s + _WITHIN_HOUR_S).mean(axis=1)
        return means

    @property
    def years(self) -> range:
        if not self.is_dated:
            return range(0)
        first, last = (datetime.fromtimestamp(self.zero_s + s).year for s in self.series.time_s[[0, -1]].tolist())
        return range(first, last + 1)


def read_prices(
    key: str,
    source: SeriesSource | float | None,
    quantity: Quantity,
    scenario: Scenario,
    history: History,
    first_s: float,
) -> Prices | None:
    """A file applies at its dates. With `start`, that moment of it is the first day's midnight."""
    if not isinstance(source, SeriesSource):
        return None if source is None else Prices(Series(np.zeros(1), np.array([float(source)])), 0.0)
    zoned = source.model_copy(update={"zone": source.zone or history.zone.key})
    series = read_named_series(key, zoned, quantity, scenario.model_copy(update={"duration_s": None}), np.nan)
    assert series is not None
    history.notes += series.notes
    if source.start is not None:
        return Prices(series, first_s)
    if series.zero_unix_s is None:
        raise InputError(
            f"[{key}] {source.file}: has no dates. Set start = 0 to play it from the first day of the bids."
        )
    return Prices(series, series.zero_unix_s, is_dated=True)


@dataclass(frozen=True)
class Use:
    """What a kW that is sold for an hour is expected to do."""

    moved_kwh: float
    """Into and out of the cars, at the grid."""
    lost_kwh: float
    wear_cost: float


def expected_use(market: Market, wear: Wear, history: History) -> Use:
    """All of it is taken to cycle the batteries, though a car that only charges less or later is spared that."""
    product = PRODUCTS[market.product]
    deviations = np.linspace(-8, 8, 3201)
    shares = Shape(product.points)(market.frequency_sd_hz * deviations)
    # What is given one way comes back the other, so a one-sided product moves its energy twice.
    one_way_kwh = float(np.average(abs(shares), weights=np.exp(-(deviations**2) / 2))) / (product.up + product.down)
    efficiency, capacity_kwh = (
        float(np.median(np.concatenate([getattr(park.cars, key) for park in history.parks])))
        for key in ("efficiency", "capacity_kwh")
    )
    cycles = one_way_kwh / efficiency / (DEPTH * capacity_kwh)
    # New batteries wear fastest at first, so a year of use at a typical power is spread over its hours.
    hours_kw = 8760 * 3.0
    loss = loss_of_cycles(wear, DEPTH, MIDDLE_SOC, cycles * hours_kw) / hours_kw
    return Use(2 * one_way_kwh, one_way_kwh * (1 / efficiency**2 - 1), cost(wear, loss, capacity_kwh))
