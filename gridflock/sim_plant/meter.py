"""The simulated grid's meter, with its noise and the faults of a frequency meter."""

import math

import numpy as np

from gridflock.faults.meter import MeterFaults
from gridflock.faults.schedule import FaultSchedule
from gridflock.messages.grid import GridMeasurement
from gridflock.scenario.model import Scenario
from gridflock.scenario.visits import random_stream
from gridflock.sim_plant.grids import PowerSystem


class GridMeter:
    def __init__(self, scenario: Scenario, faults: FaultSchedule) -> None:
        self._grid, self._faults = scenario.grid, MeterFaults(faults)
        self._noise_hz = 0.0 if scenario.grid.model == "replay" else scenario.grid.meter_noise_hz
        self._ttl_s = max(3.0, 1.5 * scenario.control.cycle_s)
        self._rng: np.random.Generator = random_stream(scenario.seed, "meter")
        self._fleet_kws = self._counted_s = 0.0

    def count(self, fleet_kw: float, dt: float) -> None:
        self._fleet_kws += fleet_kw * dt
        self._counted_s += dt

    def read(self, system: PowerSystem, fleet_kw: float, now_s: float) -> GridMeasurement:
        grid = self._grid
        if self._counted_s > 0:
            fleet_kw = self._fleet_kws / self._counted_s
        self._fleet_kws = self._counted_s = 0.0
        true_hz = grid.nominal_hz + system.deviation_hz
        shown_hz = self._faults.shown_hz(true_hz + self._noise_hz * self._rng.standard_normal(), now_s)
        known, closed_loop = not math.isnan(shown_hz), grid.model != "replay"
        return GridMeasurement(
            ttl_s=self._ttl_s,
            time_s=now_s,
            frequency_hz=shown_hz if known else None,
            tie_kw=system.tie_kw,
            ace_kw=system.tie_kw + closed_loop * grid.bias_kw_per_hz * (shown_hz - grid.nominal_hz) if known else None,
            fleet_kw=fleet_kw,
            order_kw=system.order_kw,
        )
