"""The figures of a run, kept as running sums so that memory does not grow with its length."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridflock.messages.columns import Array


@dataclass
class SeriesFigures:
    """Seconds without a value count for nothing."""

    nominal_hz: float
    next_s: int = 0
    """The second after the last one that was added."""
    rows: int = 0
    ace_seconds: int = 0
    ace_squares: float = 0.0
    frequency_seconds: int = 0
    frequency_squares: float = 0.0
    lowest_hz: float | None = None
    highest_hz: float | None = None
    mileage_kw: float = 0.0
    last_generator_kw: float = 0.0

    def add(self, last_s: int, frequency_hz: Array, ace_kw: Array, generator_kw: Array) -> None:
        """One or more rows, of which the last is that of the second `last_s`."""
        self.next_s, self.rows = last_s + 1, self.rows + len(generator_kw)
        ace_kw, frequency_hz = ace_kw[~np.isnan(ace_kw)], frequency_hz[~np.isnan(frequency_hz)]
        self.ace_seconds += len(ace_kw)
        self.ace_squares += float(np.square(ace_kw).sum())
        self.frequency_seconds += len(frequency_hz)
        self.frequency_squares += float(np.square(frequency_hz - self.nominal_hz).sum())
        if len(frequency_hz):
            self.lowest_hz = float(frequency_hz.min(initial=math.inf if self.lowest_hz is None else self.lowest_hz))
            self.highest_hz = float(frequency_hz.max(initial=-math.inf if self.highest_hz is None else self.highest_hz))
        self.mileage_kw += float(np.abs(np.diff(generator_kw, prepend=self.last_generator_kw)).sum())
        self.last_generator_kw = float(generator_kw[-1])

    def summary(self) -> dict[str, Any]:
        return {
            "ace_rms_kw": _rms(self.ace_squares, self.ace_seconds),
            "frequency_rms_mhz": _rms(1e6 * self.frequency_squares, self.frequency_seconds),
            "frequency_min_hz": self.lowest_hz and round(self.lowest_hz, 6),
            "frequency_max_hz": self.highest_hz and round(self.highest_hz, 6),
            "generator_mileage_kw": round(self.mileage_kw, 3),
        }


def _rms(squares: float, seconds: int) -> float | None:
    return round(math.sqrt(squares / seconds), 4) if seconds else None
