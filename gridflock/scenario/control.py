"""The `[control]` table: what the operator believes and does."""

import contextlib
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    JsonValue,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from gridflock.datafiles.sources import SeriesSource
from gridflock.messages.curves import LONGEST_CURVE_S
from gridflock.plugins.references import is_own
from gridflock.scenario.classes import names_a
from gridflock.section import Fraction, NonNegative, Positive, Section, written_if_changed

STRATEGIES = ("none", "proportional", "observer", "reflex", "fpc", "droop", "follow")

Preset = Literal["dk1", "dk2-normal", "dk2-disturbance", "fcr-n", "fcr-n-filtered", "fcr-d-up", "fcr-d-down"]
Curve = Annotated[tuple[tuple[float, Annotated[float, Field(ge=-1, le=1)]], ...], Field(min_length=2, max_length=100)]


def _bids_or_number(value: object, info: ValidationInfo) -> object:
    """Decides which is meant, so that a mistake is not also explained for the other."""
    if isinstance(value, Path) or (isinstance(value, str) and Path(value).suffix[1:2].isalpha()):
        value = {"file": value}
    if isinstance(value, dict | SeriesSource):
        return SeriesSource.model_validate(value, context=info.context)
    with contextlib.suppress(ValidationError):
        return TypeAdapter(NonNegative).validate_python(value)
    raise ValueError("should be a power from 0 to 1e12 kW, or a file of bids such as bids.csv")


class Bands(Section):
    """A protective layer over any strategy (Iqbal et al., 2020, Table 1). Shares are of the nominal value."""

    frequency_normal: Fraction = 0.001
    """Above this deviation charging is favoured; as far below, it is curtailed."""
    frequency_emergency: Fraction = 0.01
    """This far below, EVs that consent discharge."""
    voltage_normal: Fraction = 0.03
    """As `frequency_normal`."""
    voltage_emergency: Fraction = 0.1
    """As `frequency_emergency`."""
    hysteresis: Annotated[float, Field(ge=0, lt=1)] = 0.3
    """A band is left once the deviation has fallen by this share of its threshold (ours)."""
    dwell_s: NonNegative = 20
    """And not sooner than this after it was last called for (ours)."""

    @model_validator(mode="after")
    def _emergency_lies_beyond_normal(self) -> Self:
        if self.frequency_emergency < self.frequency_normal or self.voltage_emergency < self.voltage_normal:
            raise ValueError("an emergency band cannot be narrower than its normal band")
        return self


class Control(Section):
    """The control of the generators and the fleet."""

    strategy: Annotated[str, names_a("strategy", *STRATEGIES)] = "proportional"
    """`none`, `proportional`, `observer`, `reflex`, `fpc`, `droop`, `follow`, or your own: `file.py:ClassName`
    or `package.module:ClassName`."""
    options: dict[str, JsonValue] = Field(default_factory=dict)
    """Anything that your own strategy, sharing rule or policy wants to read."""
    cycle_s: Annotated[float, Field(ge=0.05, le=60)] = 4
    """The control cycle."""
    heartbeat_s: Annotated[float, Field(ge=1, le=3600)] = 120
    """How often an EV repeats an offer that has not changed."""
    bias_kw_per_hz: NonNegative = 3400
    """Frequency bias B in the operator's ACE, where the meter gives no ACE."""
    filter_s: NonNegative = 4
    """The time constant of the low-pass on ACE."""
    dead_band_kw: NonNegative = 20
    """Filtered ACE within this counts as zero."""
    gain: NonNegative = 1
    """The load-frequency controller's proportional gain."""
    integral_gain_per_s: NonNegative = 0.01
    """Its integral gain."""
    inertia_kw_s_per_hz: Positive = 16_320
    """`observer`, `reflex`: the inertia that the operator believes."""
    damping_kw_per_hz: NonNegative = 2040
    """`observer`, `reflex`: the damping that the operator believes."""
    droop: Annotated[float, Field(gt=0, le=1)] = 0.04
    """`fpc`: the droop."""
    stabilizer: bool = False
    """`fpc`: hold the set-point against a one-step reversal."""
    curve: Preset | Curve = "dk1"
    """`droop`: a preset, or points `[deviation_hz, share of the reserve]`; a positive share charges more."""
    local: bool | Literal["charger"] = False
    """`droop`: `true` runs it at each EV, so that it goes on when the aggregator is unreachable, as `fpc` always does.
    `"charger"` runs it in each charger that can follow a curve."""
    reserve_kw: Annotated[SeriesSource | float, BeforeValidator(_bids_or_number)] | None = None
    """`follow`, and `droop` unless `local = true`: the reserve sold, as a number or as a file of bids. By default
    `droop` gives all that it can."""
    make_up_losses: bool = True
    """`droop`, `follow`: the baseline of `hold` EVs restores the SOC that regulation costs."""
    signal: SeriesSource | None = None
    """`follow`: the signal, from a file. Without it, from the topic `grid/signal`."""
    plausible_hz: Positive = 2.5
    """A frequency further than this from nominal is never acted on: below 47.5 Hz, generators trip."""
    stuck_s: Positive | None = None
    """If set, nor is one that has not moved for this long. Leave it out for step tests and coarse meters."""
    bands: Bands | None = None
    """`true` or a table switches the voltage and frequency bands on."""
    assumed_taper_soc: Fraction = written_if_changed(0.6)
    """A car that is not known to be ideal is assumed to taper above this SOC, until its meter shows otherwise."""
    least_run_s: Annotated[float, Field(ge=0, le=86_400)] = written_if_changed(1800.0)
    """An AC car that has started goes on for this long, unless it is done, or a band or an urgent car stops it."""
    local_delay_s: Annotated[float, Field(ge=0, le=120)] | None = None
    """`reflex`: the chargers' local delay as the operator believes it. By default it is told each charger's own."""
    max_gain_kw_per_hz: NonNegative | None = None
    """`reflex`: a cap on its gain. A lower gain carries less of a neighbour's disturbance."""
    curve_lifetime_s: Annotated[float, Field(ge=0, le=LONGEST_CURVE_S)] = written_if_changed(300.0)
    """`droop` in the chargers: the longest that a curve holds."""
    energy_management: bool = written_if_changed(True)
    """`droop` with an `fcr-…` curve: whether the product's normal and alert energy management are used."""

    @field_validator("cycle_s")
    @classmethod
    def _is_whole_ticks(cls, cycle_s: float) -> float:
        if abs(cycle_s * 100 - round(cycle_s * 100)) > 1e-6:
            raise ValueError("must be a multiple of 0.01")
        return cycle_s

    @field_validator("bands", mode="before")
    @classmethod
    def _from_switch(cls, value: object) -> object:
        return ({} if value else None) if isinstance(value, bool) else value

    @field_validator("curve")
    @classmethod
    def _rises(cls, curve: str | Curve) -> str | Curve:
        if not isinstance(curve, str) and any(a[0] >= b[0] for a, b in pairwise(curve)):
            raise ValueError("the deviations must rise from point to point")
        return curve

    @model_validator(mode="after")
    def _reserve_fits_the_strategy(self) -> Self:
        if self.strategy == "follow" and self.reserve_kw is None:
            raise ValueError("the strategy 'follow' needs reserve_kw")
        if self.strategy == "droop" and self.local is True and self.reserve_kw is not None:
            raise ValueError('with local = true each EV gives all it can: leave reserve_kw out, or use "charger"')
        if self.strategy == "droop" and self.local is True and self.curve == "fcr-n-filtered":
            raise ValueError('the filter of fcr-n-filtered runs at the operator: set local to false or "charger"')
        return self

    @property
    def runs_at_evs(self) -> bool:
        return self.strategy == "fpc" or (self.strategy == "droop" and self.local is True)

    @property
    def uses_curves(self) -> bool:
        """Whether chargers are given frequency curves to follow by themselves."""
        return self.strategy == "reflex" or (self.strategy == "droop" and self.local == "charger")

    @property
    def product(self) -> str | None:
        """The Nordic product that the fleet gives as a pool, if any."""
        is_pool = self.strategy == "droop" and self.local is not True
        return self.curve if is_pool and isinstance(self.curve, str) and self.curve.startswith("fcr") else None

    @property
    def bids(self) -> SeriesSource | None:
        """The file of the hourly reserve, if there is one and the strategy gives it."""
        is_sold = self.strategy in ("droop", "follow") or is_own(self.strategy)
        return self.reserve_kw if is_sold and isinstance(self.reserve_kw, SeriesSource) else None

    @property
    def fixed_reserve_kw(self) -> float | None:
        return None if isinstance(self.reserve_kw, SeriesSource) else self.reserve_kw

    @property
    def meter_s(self) -> float:
        """Meters report once a second, or each cycle if that is shorter."""
        return min(1.0, self.cycle_s)

    @property
    def lifetime_s(self) -> float:
        """How long tasks, sums and commands hold: long enough to outlast a few lost messages."""
        return max(3.0, min(4.5 * self.cycle_s, 18.0), 2.75 * self.cycle_s)
