"""What the controlled generators must follow: load less wind and solar, less the scheduled units."""

import math

import numpy as np

from gridflock.messages.columns import Array
from gridflock.scenario.grid import Grid, Synthetic
from gridflock.scenario.inputs import Inputs
from gridflock.scenario.visits import random_stream

_BLOCK_S = 3600


class _Disturbance:
    """The seeded process, a value a second. It is made as the run needs it, so a run may be endless."""

    def __init__(self, settings: Synthetic, seed: int, stream: str, keep_s: float) -> None:
        self._settings, self._keep_s = settings, keep_s
        self._rng = random_stream(seed, stream)
        self._first_s, self._values = 0, np.zeros(1)
        self._raw_kw = 0.0

    def at(self, time_s: Array) -> Array:
        while self._first_s + len(self._values) - 1 < time_s[-1]:
            self._extend(time_s[0])
        values = np.interp(time_s, self._first_s + np.arange(len(self._values)), self._values)
        for step_s, change_kw in self._settings.steps:
            values += change_kw * (time_s >= step_s)
        return values

    def _extend(self, needed_from_s: float) -> None:
        settings = self._settings
        memory = math.exp(-1 / settings.correlation_s)
        smoothing = 1 - math.exp(-1 / settings.smoothing_s) if settings.smoothing_s else 1.0
        raw_kw, smooth_kw, block = self._raw_kw, float(self._values[-1]), []
        for kick_kw in self._rng.normal(0, settings.sd_kw * math.sqrt(1 - memory**2), _BLOCK_S).tolist():
            raw_kw = memory * raw_kw + kick_kw
            smooth_kw += smoothing * (raw_kw - smooth_kw)
            block.append(smooth_kw)
        past = max(0, min(int(needed_from_s - self._keep_s) - self._first_s, len(self._values) - 1))
        self._first_s, self._values, self._raw_kw = (
            self._first_s + past,
            np.append(self._values[past:], block),
            raw_kw,
        )


class NetLoad:
    """In kW above its value at the start. Ask for times that rise, within a call and from call to call."""

    def __init__(
        self, grid: Grid, inputs: Inputs, seed: int, duration_s: float | None, of_neighbour: bool = False
    ) -> None:
        self._schedule_s, self._end_s = grid.schedule_s, duration_s or math.inf
        files, synthetic, stream = (
            [(inputs.load, 1), (inputs.wind, -1), (inputs.solar, -1)],
            grid.synthetic,
            "disturbance",
        )
        if of_neighbour:
            files, synthetic, stream = [(inputs.neighbour_load, 1)], grid.neighbour.synthetic, "neighbour"
        self._parts = [(series.at, sign) for series, sign in files if series]
        if synthetic:
            self._parts.append((_Disturbance(synthetic, seed, stream, 4 * grid.schedule_s + _BLOCK_S).at, 1))
        self._start_kw = 0.0
        self._start_kw = float(self.at(np.zeros(1))[0])

    def at(self, time_s: Array) -> Array:
        return self._raw(time_s) - self._scheduled(time_s) - self._start_kw

    def _raw(self, time_s: Array) -> Array:
        return sum((sign * at(time_s) for at, sign in self._parts), np.zeros(len(time_s)))

    def _scheduled(self, time_s: Array) -> Array | float:
        """Block means, joined by straight lines between the blocks' centres."""
        block_s = self._schedule_s
        if not block_s:
            return 0.0
        starts_s = np.arange(max(0, time_s[0] // block_s - 1), time_s[-1] // block_s + 2) * block_s
        starts_s = starts_s[(starts_s < self._end_s) | (starts_s == starts_s[0])]
        points = min(math.ceil(block_s), 3600)
        within_s = (np.arange(points) + 0.5) * block_s / points
        means_kw = self._raw((starts_s[:, None] + within_s).ravel()).reshape(-1, points).mean(axis=1)
        scheduled_kw: Array = np.interp(time_s, starts_s + block_s / 2, means_kw)
        return scheduled_kw
