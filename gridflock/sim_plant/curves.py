"""The frequency curves that a station's simulated chargers hold, and what their own meters make of them."""

import math
from collections import deque

import numpy as np

from gridflock.messages.columns import Array, Mask, Rows
from gridflock.messages.curves import Curves, Points

SAMPLES_PER_S = 10
_Index = Rows | slice | int


class HeldCurves:
    def __init__(self, rows: int, delay_s: float, noise_hz: float, rng: np.random.Generator) -> None:
        self._noise_hz, self._rng = noise_hz, rng
        self._up_kw, self._down_kw, self._floor_kw, self._ceiling_kw = np.zeros((4, rows))
        self._shapes: dict[Points, tuple[Mask, Array]] = {}
        """Who follows each, and its points as columns. There is only one, unless outside EVs send their own."""
        self._older_part, whole = math.modf(round(delay_s * SAMPLES_PER_S, 6))
        self._history_hz: deque[float] = deque(maxlen=int(whole) + 2)
        self._seen_hz = np.full(rows, math.nan)
        self.rows = np.zeros(rows, dtype=bool)
        """Those that hold one."""

    def measure(self, deviation_hz: float) -> None:
        """Call it at every sample. Each charger acts on what its own meter showed a delay ago."""
        history = self._history_hz
        history.extend([deviation_hz] * (1 if history else history.maxlen or 1))
        delayed_hz = history[1] + self._older_part * (history[0] - history[1]) if self._older_part else history[1]
        self._seen_hz = self._rng.normal(delayed_hz, self._noise_hz, len(self.rows))

    def take(self, curves: Curves | None, chargers: _Index, rows: _Index) -> None:
        """The `rows` of a command, for these `chargers`."""
        self.clear(chargers)
        if curves is None:
            return
        self._up_kw[chargers], self._down_kw[chargers] = curves.up_kw[rows], curves.down_kw[rows]
        self._floor_kw[chargers], self._ceiling_kw[chargers] = curves.floor_kw[rows], curves.ceiling_kw[rows]
        if curves.points not in self._shapes:
            self._shapes = {points: shape for points, shape in self._shapes.items() if shape[0].any()}
            self._shapes[curves.points] = np.zeros(len(self.rows), dtype=bool), np.array(curves.points).T.copy()
        self.rows[chargers] = self._shapes[curves.points][0][chargers] = curves.up_kw[rows] + curves.down_kw[rows] > 0

    def clear(self, chargers: _Index | Mask) -> None:
        self.rows[chargers] = False
        for following, _ in self._shapes.values():
            following[chargers] = False

    def followed_kw(self, setpoint_kw: Array) -> Array:
        """A charger whose meter has no value keeps to its set-point."""
        for following, (hz, shares) in self._shapes.values() if self._has_values else ():
            share = np.interp(self._seen_hz, hz, shares)
            power_kw = setpoint_kw + share * np.where(share < 0, self._up_kw, self._down_kw)
            power_kw = np.minimum(np.maximum(power_kw, self._floor_kw), self._ceiling_kw)
            setpoint_kw = np.where(following, power_kw, setpoint_kw)
        return setpoint_kw

    @property
    def _has_values(self) -> bool:
        return len(self._seen_hz) > 0 and not math.isnan(self._seen_hz[0])
