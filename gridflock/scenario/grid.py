"""The `[grid]` table: the plant's truth, which no controller sees."""

from typing import Annotated, Literal, Self

from pydantic import Field, JsonValue, model_validator

from gridflock.datafiles.sources import SeriesSource
from gridflock.plugins.references import is_own
from gridflock.scenario.classes import names_a, no_options
from gridflock.scenario.meters import Meter
from gridflock.section import NonNegative, Positive, Section


class Synthetic(Section):
    """A seeded disturbance: a smoothed Ornstein–Uhlenbeck process that starts at zero, and steps (ours)."""

    sd_kw: NonNegative = 300
    """The standard deviation of the process."""
    correlation_s: Annotated[float, Field(ge=1, le=1e6)] = 300
    """Its correlation time."""
    smoothing_s: Annotated[float, Field(ge=0, le=1e6)] = 2
    """The time constant of the low-pass that follows it."""
    steps: Annotated[tuple[tuple[NonNegative, float], ...], Field(max_length=10_000)] = ()
    """Load steps, each `[time_s, change_kw]`."""


class Area(Section):
    """Area B, the microgrid's neighbour (Iqbal et al., 2020, Table 2)."""

    inertia_kw_s_per_hz: Annotated[float, Field(ge=1, le=1e12)] = 54_720
    """Inertia M."""
    damping_kw_per_hz: NonNegative = 6840
    """Load damping D."""
    governor_kw_per_hz: NonNegative = 4560
    """The governors' gain (assumed)."""
    ramp_kw_per_min: NonNegative = 670
    """The ramp limit of the units under load-frequency control (assumed)."""
    load: SeriesSource | None = None
    """Its load, from a file."""
    synthetic: Synthetic | None = None
    """A disturbance of its own, made from the seed."""


class Grid(Section):
    """The grid that the fleet regulates. Defaults are area A of Iqbal et al. (2020), Table 2."""

    model: Annotated[str, names_a("grid model", "two-area", "island", "replay", "meter")] = "two-area"
    """`two-area`; `island`, one machine; `replay`, a recorded frequency in open loop; `meter`, the real one; or
    your own subclass of `gridflock.GridModel`, as `file.py:ClassName`."""
    options: dict[str, JsonValue] = no_options()
    """Anything that your own model wants to read."""
    nominal_hz: Literal[50, 60] = 50
    """The nominal frequency."""
    nominal_v: Positive = 220
    """The nominal voltage, phase to neutral."""
    meter_noise_hz: Annotated[float, Field(ge=0, le=1)] = 0.001
    """The standard deviation of the frequency meter's noise. A replayed frequency gets none."""
    inertia_kw_s_per_hz: Annotated[float, Field(ge=1, le=1e12)] = 16_320
    """Inertia M. On the island, 60 (Zecchino et al., 2016)."""
    damping_kw_per_hz: NonNegative = 2040
    """Load damping D. On the island, 1.3 (fitted)."""
    bias_kw_per_hz: NonNegative = 3400
    """Frequency bias B in the true ACE. On the island, its damping."""
    tie_kw_per_hz_s: NonNegative = 20_000
    """The tie line's stiffness K (assumed)."""
    governor_kw_per_hz: NonNegative = 1360
    """The governors' gain (assumed). On the island, 0."""
    governor_dead_band_hz: NonNegative = 0.033
    """Governors act on the deviation beyond this."""
    generator_lag_s: Annotated[float, Field(ge=0.1, le=1e6)] = 8
    """The lag of governors and of controlled units (assumed)."""
    ramp_kw_per_min: NonNegative = 200
    """The ramp limit of the units under load-frequency control (assumed). On the island, 0."""
    order_delay_s: Annotated[float, Field(ge=0, le=3600)] = 1
    """From an order to the generators' answer."""
    schedule_s: NonNegative = 0
    """If above 0, scheduled units follow the net load's means over blocks this long (ours)."""
    neighbour: Area = Area()
    """Area B."""
    load: SeriesSource | None = None
    """Load, from a file."""
    wind: SeriesSource | None = None
    """Wind power, from a file."""
    solar: SeriesSource | None = None
    """Solar power, from a file."""
    wind_day: bool = False
    """Where `load` or `wind` names no file, make it from the seed: a day from 06:00 in a 5 MW microgrid."""
    synthetic: Synthetic | None = None
    """A disturbance made from the seed, added to the load."""
    frequency: SeriesSource | None = None
    """`replay`: the recorded frequency. Without it the frequency is nominal."""
    voltage: SeriesSource | None = None
    """The voltage upstream of the stations, from a file."""
    meter: Meter | None = None
    """`meter`: where the real measurements come from."""

    @model_validator(mode="before")
    @classmethod
    def _island_defaults(cls, table: object) -> object:
        if isinstance(table, dict) and table.get("model") == "island":
            damping = table.get("damping_kw_per_hz", 1.3)
            diesel = {"inertia_kw_s_per_hz": 60, "governor_kw_per_hz": 0, "ramp_kw_per_min": 0}
            return {**diesel, "damping_kw_per_hz": damping, "bias_kw_per_hz": damping, **table}
        return table

    @model_validator(mode="after")
    def _inputs_fit_the_model(self) -> Self:
        if (self.model == "meter") != (self.meter is not None):
            raise ValueError('model = "meter" and a [grid.meter] table go together')
        if self.frequency is not None and self.model != "replay":
            raise ValueError('[grid.frequency] needs model = "replay"')
        if (self.neighbour.load or self.neighbour.synthetic) and self.model != "two-area":
            raise ValueError('a load in [grid.neighbour] needs model = "two-area"')
        if 0 < self.schedule_s < 1:
            raise ValueError("schedule_s must be 0, or at least 1")
        if self.options and not is_own(self.model):
            raise ValueError("options are for a model of your own")
        if self.swing_rad_per_s > 20 and not is_own(self.model):
            raise ValueError("the inertia is too small for this damping, governor gain or tie stiffness")
        return self

    @property
    def swing_rad_per_s(self) -> float:
        """A bound on the fastest of the grid's modes, which sets the integration step."""
        areas: list[Grid | Area] = [self, self.neighbour] if self.model == "two-area" else [self]
        tie = self.tie_kw_per_hz_s if self.model == "two-area" else 0.0
        stiffness = sum((tie + a.governor_kw_per_hz / self.generator_lag_s) / a.inertia_kw_s_per_hz for a in areas)
        return max(float(stiffness**0.5), *(a.damping_kw_per_hz / a.inertia_kw_s_per_hz for a in areas))
