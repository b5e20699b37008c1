"""The powers that a connector can be set to, and the currents that stand for them."""

import math

from gridflock.control.cars.uptake import PHASES_SURE_S
from gridflock.hardware.chargers.sample import ChargerSample
from gridflock.scenario.hardware import RealCharger

_VOLTAGE_RANGE = 0.15
_EPS = 1e-6


class Supply:
    """As wired it holds for any car. The one for a visit learns what that car uses."""

    def __init__(self, config: RealCharger) -> None:
        self._config = config
        self.is_ac, self.phases = config.is_ac, config.wired_phases
        self.voltage_v: float | None = None
        """As last measured."""
        self.seen_phases = 0
        """The most that were measured to carry current. 0 if none has been."""
        self._drawing_s = math.inf

    def measure(self, sample: ChargerSample, now_s: float) -> None:
        nominal_v = self._config.voltage_v
        if sample.voltage_v and abs(sample.voltage_v / nominal_v - 1) <= _VOLTAGE_RANGE:
            self.voltage_v = sample.voltage_v
        if sample.phases and self.is_ac:
            self.seen_phases = min(max(self.seen_phases, sample.phases), self._config.wired_phases)
            self._drawing_s = min(self._drawing_s, now_s)
            if now_s - self._drawing_s >= PHASES_SURE_S:
                self.phases = self.seen_phases

    @property
    def part(self) -> float:
        """Of the wired phases, the part in use."""
        return self.phases / self._config.wired_phases

    @property
    def kw_per_a(self) -> float:
        return self._config.kw_per_a * self.part

    @property
    def gap_kw(self) -> float:
        return self._least_a * self.kw_per_a if self.is_ac else 0.0

    @property
    def step_kw(self) -> float:
        return self._config.step_a * self.kw_per_a if self.is_ac else 0.0

    @property
    def max_kw(self) -> float:
        return self.below(math.inf)

    def below(self, power_kw: float) -> float:
        """The most that it can draw within `power_kw`."""
        power_kw = max(min(power_kw, self._config.max_kw * self.part), 0.0)
        if not self.is_ac:
            return power_kw
        return math.floor(power_kw / self.step_kw + _EPS) * self.step_kw if power_kw >= self.gap_kw - _EPS else 0.0

    def roundly_above(self, power_kw: float) -> float:
        """At least `power_kw`, in whole amps, so that a need that creeps does not cause a write each time."""
        if power_kw <= 0:
            return 0.0
        step_kw = max(self.kw_per_a, self.step_kw) if self.is_ac else self._config.max_kw / 20
        return max(math.ceil(power_kw / step_kw - _EPS) * step_kw, self.gap_kw)

    def current_a(self, power_kw: float, within_kw: float) -> float:
        """Per phase, at the measured voltage, rounded down.

        A low voltage never lifts it past the current that `within_kw` stands for on all the wired phases.
        """
        config = self._config
        current_a = abs(power_kw) / self.kw_per_a * config.voltage_v / (self.voltage_v or config.voltage_v)
        current_a = min(current_a, max(within_kw * self.part, abs(power_kw)) / self.kw_per_a)
        current_a = math.floor(current_a / config.step_a + _EPS) * config.step_a
        if self.is_ac and power_kw > 0:
            current_a = max(current_a, self._least_a)
        return math.copysign(math.floor(current_a * 10 + _EPS) / 10, power_kw) + 0.0

    @property
    def _least_a(self) -> float:
        return math.ceil(self._config.min_a / self._config.step_a - _EPS) * self._config.step_a
