"""Models of simulated chargers. A name picks a preset; a table changes any of its parameters."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from gridflock.section import NonNegative, Positive, Section, written_if_changed

Delay = Annotated[float, Field(ge=0, le=120)]

IDEAL_LOCAL_DELAY_S = 0.2
_PRESETS: dict[str, dict[str, Any]] = {
    # Iqbal et al. (2020), Table 3.
    "ideal": {},
    # Zecchino, Rezkalla and Marinelli (2016): 0.5 s to measure and 1.5 s in the EV. The lag is assumed.
    "ac": {"two_way": False, "delay_s": 2.0, "local_delay_s": 2.0, "lag_s": 0.1},
    # Zecchino et al. (2019), controlled remotely and locally. The efficiency curve is fitted: 0.92 at full power.
    "chademo": {
        "rating_kw": 10, "delay_s": 7, "ramp_up_kw_per_s": 3.35, "ramp_down_kw_per_s": 3.31, "step_kw": 0.4,
        "bias_charge_kw": 0.74, "bias_discharge_kw": -0.44, "idle_kw": 0.42, "noise_kw": 0.05,
        "idle_noise_kw": 0.006, "efficiency": 0.96, "loss_kw": 0.42, "local_delay_s": 4,
    },
    # The DTU eBox answers in 5–6 s. The efficiency curve is fitted: 0.80 at 1.1 kW, 0.92 at 7 kW.
    "ebox": {"rating_kw": 7, "delay_s": 5.5, "local_delay_s": 5.5, "efficiency": 0.943, "loss_kw": 0.17},
}  # fmt: skip


class ChargerModel(Section):
    """How a charger turns set-points into power. The defaults are those of `ideal`."""

    model: Literal["ideal", "ac", "chademo", "ebox"] = "ideal"
    """The preset."""
    rating_kw: Positive | None = None
    """The charger's own rating. The lower of this and the vehicle's `max_kw` holds."""
    two_way: bool = True
    """Whether it can discharge."""
    delay_s: Delay | Annotated[tuple[Delay, ...], Field(min_length=1, max_length=64)] = 1.0
    """From a command to its power. From a list, each charger draws one."""
    follows_curves: bool = written_if_changed(True)
    """Whether it can follow a frequency curve from its own meter. If not, it gets set-points."""
    local_delay_s: Delay = IDEAL_LOCAL_DELAY_S
    """On a curve, from the frequency to its power (assumed for `ideal`)."""
    lag_s: Annotated[float, Field(ge=0, le=600)] = 0
    """A first-order lag after the delay."""
    ramp_up_kw_per_s: Positive | None = None
    """The fastest that power rises."""
    ramp_down_kw_per_s: Positive | None = None
    """The fastest that power falls."""
    step_kw: NonNegative = 0
    """Set-points are rounded to multiples of this. `ac` works it out from its current."""
    bias_charge_kw: Annotated[float, Field(ge=-100, le=100)] = 0
    """Added to a positive set-point."""
    bias_discharge_kw: Annotated[float, Field(ge=-100, le=100)] = 0
    """Added to a negative set-point."""
    idle_kw: NonNegative = 0
    """Drawn at a set-point of zero."""
    noise_kw: NonNegative = 0
    """The span of uniform noise on the power."""
    idle_noise_kw: NonNegative = 0
    """The same at a set-point of zero."""
    efficiency: Annotated[float, Field(ge=0.1, le=1)] | None = None
    """Each way, of the power left after `loss_kw`. By default the vehicle's."""
    loss_kw: NonNegative = 0
    """A fixed loss while it converts, which makes efficiency fall at low power."""
    phases: Literal[1, 3] = 1
    """`ac`: the number of phases."""
    voltage_v: Positive = 230
    """`ac`: phase to neutral."""
    min_a: NonNegative = 6
    """`ac`: the least current above zero."""
    max_a: Positive = 16
    """`ac`: the most current."""
    step_a: Positive = 1
    """`ac`: the resolution of the current."""

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, value: object) -> object:
        table = {"model": value} if isinstance(value, str) else value
        if isinstance(table, dict) and isinstance(model := table.get("model", "ideal"), str):
            return {**_PRESETS.get(model, {}), **table}
        return table

    @model_validator(mode="after")
    def _currents_are_in_order(self) -> Self:
        if self.min_a > self.max_a:
            raise ValueError(f"min_a ({self.min_a:g}) is above max_a ({self.max_a:g})")
        return self

    @model_serializer(mode="wrap")
    def _as_in_format_1(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """As `written_if_changed`, for a key whose default depends on the preset."""
        table: dict[str, Any] = write(self)
        if self.local_delay_s == _PRESETS[self.model].get("local_delay_s", IDEAL_LOCAL_DELAY_S):
            table.pop("local_delay_s", None)
        return table

    @property
    def kw_per_a(self) -> float:
        return self.phases * self.voltage_v / 1000

    @property
    def wired_phases(self) -> int:
        """A DC charger loads all three alike. The eBox has one."""
        return self.phases if self.model == "ac" else 1 if self.model == "ebox" else 3

    @property
    def settling_s(self) -> float:
        """The longest from a set-point taking effect until the power has followed it."""
        ramp_kw_per_s = min(self.ramp_up_kw_per_s or math.inf, self.ramp_down_kw_per_s or math.inf)
        return 8 * self.lag_s + 2 * self.max_kw(None) / ramp_kw_per_s

    @property
    def gap_kw(self) -> float:
        """It cannot charge between zero and this."""
        return self.min_a * self.kw_per_a if self.model == "ac" else 0.0

    @property
    def resolution_kw(self) -> float:
        return self.step_a * self.kw_per_a if self.model == "ac" else self.step_kw

    def max_kw(self, vehicle_kw: float | None) -> float:
        """The most power with a vehicle that takes `vehicle_kw`, or whatever the charger gives."""
        own_kw = self.max_a * self.kw_per_a if self.model == "ac" else None
        # Iqbal et al. (2020), Table 3, where neither side gives a rating.
        lowest_kw = min((kw for kw in (vehicle_kw, self.rating_kw, own_kw) if kw is not None), default=7.0)
        if self.model == "ac":
            return int(lowest_kw / self.resolution_kw + 1e-9) * self.resolution_kw
        return lowest_kw
