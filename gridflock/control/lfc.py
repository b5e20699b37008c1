"""The load-frequency controller of one area (Iqbal et al., 2020)."""

import math

from gridflock.scenario.control import Control


class LoadFrequencyController:
    """ACE through a low-pass and a dead band into a PI controller, sampled once a cycle."""

    def __init__(self, control: Control) -> None:
        self._control = control
        self._filtered_kw = 0.0
        self._measured_s: float | None = None
        self._integral_kw = 0.0

    def measure(self, ace_kw: float, time_s: float) -> None:
        if self._measured_s is None or self._control.filter_s == 0:
            self._filtered_kw = ace_kw
        else:
            forgetting = 1 - math.exp(-abs(time_s - self._measured_s) / self._control.filter_s)
            self._filtered_kw += forgetting * (ace_kw - self._filtered_kw)
        self._measured_s = time_s

    @property
    def error_kw(self) -> float:
        """The filtered ACE: zero inside the dead band, unchanged outside."""
        return self._filtered_kw if abs(self._filtered_kw) > self._control.dead_band_kw else 0.0

    def order_kw(self, handed_over_kw: float = 0.0) -> float:
        """This cycle's order, the negative of the area regulation requirement.

        `handed_over_kw` is added to the error, so that the generators take over what the fleet is carrying.
        """
        control = self._control
        error_kw = self.error_kw + handed_over_kw
        self._integral_kw += control.integral_gain_per_s * error_kw * control.cycle_s
        return max(-1e9, min(-(control.gain * error_kw + self._integral_kw), 1e9))

    def resume(self, order_kw: float, handed_over_kw: float = 0.0) -> None:
        """Carry on without a bump from the order that the generators hold."""
        self._integral_kw = -order_kw - self._control.gain * (self.error_kw + handed_over_kw)
