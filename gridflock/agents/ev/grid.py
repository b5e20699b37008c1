"""What an EV knows of the grid: the frequency that it last heard, and its protective band."""

import copy
import math

import numpy as np

from gridflock.control.elementwise import Flags, Values, where
from gridflock.control.ev.bands import Band, BandSelector
from gridflock.control.frequency import FrequencyCheck
from gridflock.messages.grid import GridMeasurement
from gridflock.scenario.control import Control


class GridView:
    """The EVs of a batch share it for as long as they all hear the same messages."""

    def __init__(self, control: Control, nominal_hz: float, nominal_v: float) -> None:
        self.check = FrequencyCheck(control, nominal_hz)
        self._selectors = [BandSelector(control.bands, nominal_hz, nominal_v)] if control.bands else []
        self._deviation_hz: Values = math.nan
        self._fresh_until_s: Values = -math.inf
        self.band: Values = Band.NORMAL

    def hear(self, measurement: GridMeasurement, heard: Flags) -> None:
        self.check.hear(measurement)
        deviation_hz = self.check.deviation_hz(measurement.time_s)
        self._deviation_hz = where(heard, math.nan if deviation_hz is None else deviation_hz, self._deviation_hz)
        self._fresh_until_s = where(heard, measurement.time_s + measurement.ttl_s, self._fresh_until_s)

    def deviation_hz(self, now_s: float) -> Values:
        """From nominal. NaN where there is none to act on."""
        return where(now_s <= self._fresh_until_s, self._deviation_hz, math.nan)

    def update_band(self, voltage_v: float | None, now_s: float, heard: Flags) -> Flags:
        """`voltage_v` is the charger's, if it measures one. Returns whose band has changed."""
        if not self._selectors:
            return False
        if voltage_v is None and (grid := self.check.latest) is not None and now_s <= grid.expires_s:
            voltage_v = grid.voltage_v
        before = self.band
        deviations_hz, hearing, bands = np.broadcast_arrays(np.atleast_1d(self.deviation_hz(now_s)), heard, before)
        self._selectors += [copy.deepcopy(self._selectors[0]) for _ in range(len(bands) - len(self._selectors))]
        found = [
            selector.update(None if math.isnan(hz) else hz, voltage_v, now_s) if hears else band
            for selector, hz, hears, band in zip(self._selectors, deviations_hz.tolist(), hearing, bands, strict=True)
        ]
        self.band = found[0] if len(found) == 1 else np.array(found)
        return self.band != before
