"""The `[planning]` table: what charging is planned for, and what the planner is told."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from gridflock.datafiles.sources import SeriesSource
from gridflock.section import Fraction, NonNegative, Section

MAX_STEPS = 2016
"""The most steps that one plan may have: a week of five-minute steps."""
MAX_PRICE = 1e6


def price_per(what: str) -> BeforeValidator:
    """For a key that takes a series or a number. It decides which is meant, so a mistake is explained only once."""

    def series_or_number(value: object, info: ValidationInfo) -> object:
        if isinstance(value, dict | SeriesSource):
            return SeriesSource.model_validate(value, context=info.context)
        if isinstance(value, int | float) and abs(value) <= MAX_PRICE:
            return value
        raise ValueError(f"should be a price per {what} within ±{MAX_PRICE:,.0f}, or a table with a `file`")

    return BeforeValidator(series_or_number)


Price = Annotated[SeriesSource | float, price_per("kWh")]
Seconds = Annotated[float, Field(ge=0, le=86400)]


class Unit(Section):
    """A generating unit that runs at constant output."""

    power_kw: NonNegative
    """Its output while it runs."""
    from_s: Seconds = 0
    """It starts this long after the run's start, and again every 24 h."""
    until_s: Seconds = 86400
    """It stops this long after the run's start, and again every 24 h. May be less than `from_s`."""


class Planning(Section):
    """Charging planned on a rolling horizon (Nguyen, Zhang and Mahmud)."""

    objective: Literal["balance", "cost"] | None = None
    """Least squared imbalance, or least cost. By default "cost" if there is a `price`, else "balance"."""
    step_s: Annotated[float, Field(ge=1, le=3600)] = 300
    """The length of a plan's steps, and the time from one plan to the next."""
    horizon_s: Annotated[float, Field(ge=1, le=7 * 86400)] = 86400
    """How far a plan looks ahead."""
    headroom: Annotated[float, Field(ge=0, lt=1)] = 0
    """The share of chargers' power and stations' limits kept for regulation, unless a target needs it."""
    limit_reserve: Annotated[float, Field(ge=0, lt=1)] = 0.5
    """The share of a station's limit that a plan does not count on later, while more EVs may yet come."""
    ramp_s: Seconds = 120
    """In the hierarchy, the baseline moves to a plan's new power over this time (ours)."""
    timeout_s: Annotated[float, Field(gt=0, le=3600)] = 60
    """A plan that takes longer than this on the wall clock is given up."""

    price: Price | None = None
    """What a kWh costs: a series, or one number."""
    export_price: Price | None = None
    """What a kWh fed back earns: a series, or one number. By default `price`."""
    wear_per_kwh: Annotated[float, Field(ge=0, le=MAX_PRICE)] = 0.04
    """The cost of battery wear for each kWh fed back, in the currency of `price` (assumed)."""

    units: dict[str, Unit] = Field(default_factory=dict)
    """Generating units by name (`gridflock plan` only). Without any, a constant output balances the day."""
    scale_load: bool = False
    """Scale the load so that it and the EVs use what `units`, wind and solar give (`gridflock plan` only)."""
    load_error: Annotated[float, Field(ge=0, le=0.5)] = 0.03
    """The bound on the load forecast's relative error. Plans take the load this much above its forecast."""
    wind_error: Annotated[float, Field(ge=0, le=0.5)] = 0.05
    """The same for wind and solar, which plans take this much below their forecasts."""
    phase_in_s: Seconds = 43200
    """The margin to the worst case grows from none now to all of it this far ahead (ours; the paper has 0)."""

    announced: Fraction = 1
    """The share of visits that drivers announce ahead (`gridflock plan` only)."""
    arrival_error_s: Seconds = 600
    """The standard deviation of an arrival from its announced time (assumed)."""
    no_shows: Fraction = 0.02
    """Announcements that no EV follows, for each one that is kept (assumed)."""
    soc_tolerance: Fraction = 0.02
    """How far an announced SOC may be off, and how far a plan may miss such a visit's target (assumed)."""

    @property
    def horizon_steps(self) -> int:
        return round(self.horizon_s / self.step_s)

    @property
    def phase_in_steps(self) -> float:
        return self.phase_in_s / self.step_s

    @property
    def minimises_cost(self) -> bool:
        return self.objective == "cost" or (self.objective is None and self.price is not None)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.price is None and (self.objective == "cost" or self.export_price is not None):
            raise ValueError("costs need a `price`: a number, or a table with a `file`")
        if not 1 <= self.horizon_s / self.step_s <= MAX_STEPS:
            raise ValueError(f"`horizon_s` must be from 1 to {MAX_STEPS} times `step_s`")
        return self
