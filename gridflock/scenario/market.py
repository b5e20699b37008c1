"""The `[market]` and `[wear]` tables: what is sold, and what that is taken to cost the batteries."""

from datetime import time
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from gridflock.datafiles.sources import SeriesSource
from gridflock.scenario.planning import MAX_PRICE, Price, price_per
from gridflock.section import NonNegative, Section


def _time_of_day(value: object) -> object:
    if not isinstance(value, str | time):
        raise ValueError('should be a time of day, such as "18:00"')
    return value


def _local(gate: time) -> time:
    if gate.tzinfo:
        raise ValueError("is a local time, so it takes no offset: set the scenario's zone")
    return gate


Gate = Annotated[time, BeforeValidator(_time_of_day), AfterValidator(_local), WithJsonSchema({"type": "string"})]


class Market(Section):
    """The reserve that `gridflock bid` offers."""

    product: Literal["fcr-n", "fcr-d-up", "fcr-d-down"] = "fcr-d-up"
    """The Nordic product."""
    price: Annotated[SeriesSource | float, price_per("MW and hour")] | None = None
    """What capacity earns: a series in a unit such as `EUR/MW/h`, or one number per MW and hour. Without it there are
    no earnings."""
    spot_price: Price | None = None
    """What the energy that regulation loses costs: a series, or one number per kWh. By default `planning.price`."""
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = 0.9
    """The least share of the hours with a bid in which that bid should be there."""
    min_bid_kw: NonNegative = 0
    """A smaller bid is not made."""
    step_kw: NonNegative = 0
    """Bids are rounded down to a multiple of this."""
    gate: Gate = time(0, 30)
    """The local time, on the day before, at which a day's bids must be in."""
    frequency_sd_hz: Annotated[float, Field(gt=0, le=1)] = 0.042
    """The standard deviation of the grid's frequency, which decides how much the reserve is used (assumed)."""
    chargers: Annotated[int, Field(ge=1, le=10_000_000, strict=True)] | None = None
    """How many chargers share the earnings. By default the real ones, or the most cars that were parked at once."""


class Wear(Section):
    """What the estimate of battery wear assumes. With this table, a run writes `wear.csv`."""

    age_years: Annotated[float, Field(ge=0, le=50)] = 3
    """The batteries' age. Wear slows with it."""
    cycles_per_year: Annotated[float, Field(ge=0, le=10_000)] = 50
    """The full cycles that they have had in each of those years."""
    temperature_c: Annotated[float, Field(ge=-40, le=70)] = 25
    """The cells' temperature."""
    price_per_kwh: Annotated[float, Field(ge=0, le=MAX_PRICE)] = 120
    """The price of a kWh of new battery, in the currency of the other prices."""
    end_of_life: Annotated[float, Field(gt=0, le=1)] = 0.2
    """The share of its capacity that a battery has lost when it is replaced."""
