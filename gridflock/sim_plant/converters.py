"""The power electronics of a station's chargers: from set-points to power at the grid."""

import math

import numpy as np

from gridflock.messages.columns import Array
from gridflock.scenario.chargers import ChargerModel

SETTLING_STEP_S = 0.1
"""While power is on its way to a set-point, it is worked out this often."""


class Converters:
    def __init__(self, model: ChargerModel, rows: int, rng: np.random.Generator) -> None:
        self._model, self._rng = model, rng
        self._step_kw, self._gap_kw = model.resolution_kw, model.gap_kw
        self._biased = bool(model.bias_charge_kw or model.bias_discharge_kw or model.idle_kw)
        self._slow = bool(model.lag_s or model.ramp_up_kw_per_s or model.ramp_down_kw_per_s)
        self.is_noisy = bool(model.noise_kw or model.idle_noise_kw)
        self._output_kw = self._target_kw = np.zeros(rows)
        self._moved_s = 0.0
        self.next_s = math.inf
        """When the power will have changed without a new set-point."""

    def accepted_kw(self, setpoint_kw: Array) -> Array:
        """The set-points as the chargers take them."""
        if not self._model.two_way:
            setpoint_kw = np.maximum(setpoint_kw, 0.0)
        if self._step_kw:
            setpoint_kw = np.round(setpoint_kw / self._step_kw) * self._step_kw
        if self._gap_kw:
            setpoint_kw = setpoint_kw * (np.abs(setpoint_kw) >= self._gap_kw - 1e-6)
        return setpoint_kw

    def setpoint_for(self, power_kw: Array) -> Array:
        """The set-points that give about `power_kw`, which is not negative."""
        model = self._model
        return np.maximum(power_kw - model.bias_charge_kw, 0.0) * (power_kw > model.idle_kw)

    def start_at(self, power_kw: Array, now_s: float) -> None:
        self._output_kw = self._target_kw = power_kw
        self._moved_s = now_s

    def power_kw(self, accepted_kw: Array, top_kw: Array, now_s: float) -> Array:
        """The power from `now_s` on. A charger's own protection keeps it within ±`top_kw` at every moment."""
        model, power_kw = self._model, accepted_kw
        if self._biased:
            off_zero_kw = accepted_kw + np.where(accepted_kw > 0, model.bias_charge_kw, model.bias_discharge_kw)
            power_kw = np.where(accepted_kw == 0, model.idle_kw, off_zero_kw)
        power_kw = np.minimum(np.maximum(power_kw, -top_kw), top_kw)
        if self._slow:
            power_kw = self._settle(power_kw, top_kw, now_s)
        if self.is_noisy:
            span_kw = np.where(accepted_kw == 0, model.idle_noise_kw, model.noise_kw)
            span_kw = np.minimum(span_kw, 2 * np.abs(power_kw))  # noise never turns the flow round
            power_kw = (power_kw + span_kw * (self._rng.random(len(span_kw)) - 0.5)).clip(-top_kw, top_kw)
        return power_kw

    def _settle(self, target_kw: Array, top_kw: Array, now_s: float) -> Array:
        model, dt = self._model, now_s - self._moved_s
        move_kw = self._target_kw - self._output_kw
        if model.lag_s:
            move_kw = np.where(np.abs(move_kw) < 0.005, move_kw, move_kw * (1 - math.exp(-dt / model.lag_s)))
        move_kw = move_kw.clip(-(model.ramp_down_kw_per_s or 1e12) * dt, (model.ramp_up_kw_per_s or 1e12) * dt)
        self._output_kw = (self._output_kw + move_kw).clip(-top_kw, top_kw)
        self._target_kw, self._moved_s = target_kw, now_s
        moving = np.count_nonzero(np.abs(target_kw - self._output_kw) > 1e-9)
        self.next_s = round(now_s + SETTLING_STEP_S, 6) if moving else math.inf
        return self._output_kw
