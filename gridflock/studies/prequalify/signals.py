"""The frequencies that are played, as deviations from 50 Hz."""

from dataclasses import dataclass

import numpy as np

from gridflock.messages.columns import Array

SAMPLE_S = 0.1
AMPLITUDE_HZ = 0.1
SINES = {10: (20, 5), 15: (15, 5), 25: (10, 5), **dict.fromkeys((40, 50, 60, 70, 90), (7, 5)), 150: (4, 3), 300: (3, 2)}
"""By period: how many are played, and how many of the last count as steady."""
LINEARITY_S = 120
RAMPS = (
    (30, -0.55, 0.14),
    (34.9, -0.1, 0.09),
    (90, -0.5, 0.24),
    (390, -0.1, 0.24),
    (690, -1.0, 0.24),
    (750, 0.0, 0.24),
)
"""Of FCR-D up: each one's start, target and slope."""
STATIC_RAMPS = ((180, -0.5, 0.24), (180 + 0.4 / 0.24 + 60, -0.1, 0.24))


@dataclass(frozen=True, eq=False)
class Signal:
    """One test. Before its start, its first value holds."""

    name: str
    """As the logs' names have it."""
    deviation_hz: Array
    """At each sample."""
    period_s: int = 0
    """Of a sine."""

    @property
    def time_s(self) -> Array:
        return np.arange(len(self.deviation_hz), dtype=float) * SAMPLE_S

    @property
    def duration_s(self) -> float:
        return (len(self.deviation_hz) - 1) * SAMPLE_S


def signals(product: str, static: bool) -> list[Signal]:
    if product == "fcr-n":
        steps = _steps("StepTest", (0, 30, 60, 360, 660, 960, 1260), (0, -0.05, 0, -0.1, 0.1, 0))
        levels_hz = 0.02 * np.array([*range(0, -5, -1), *range(-5, 5), *range(5, -1, -1)])
        return [steps, *(_sine(period_s, 0.0) for period_s in SINES), _linearity(levels_hz)]
    found = [_ramps("StaticRampTest", STATIC_RAMPS, 1442) if static else _ramps("RampTest", RAMPS, 1050)]
    found += [] if static else [_sine(period_s, -0.3) for period_s in SINES if period_s <= 70]
    found.append(_linearity(np.array([-0.1, -0.2, -0.3, -0.4, -0.5, -0.4, -0.3, -0.2, -0.09])))
    return found if product == "fcr-d-up" else [Signal(s.name, -s.deviation_hz, s.period_s) for s in found]


def _samples_s(duration_s: float) -> Array:
    return np.arange(round(duration_s / SAMPLE_S) + 1, dtype=float) * SAMPLE_S


def _steps(name: str, edges_s: tuple[float, ...], levels_hz: tuple[float, ...]) -> Signal:
    level = np.searchsorted(edges_s[:-1], _samples_s(edges_s[-1]) + 1e-6) - 1
    return Signal(name, np.array(levels_hz, dtype=float)[level])


def _linearity(levels_hz: Array) -> Signal:
    return _steps("LinearityTest", tuple(LINEARITY_S * n for n in range(len(levels_hz) + 1)), tuple(levels_hz))


def _ramps(name: str, ramps: tuple[tuple[float, float, float], ...], end_s: float) -> Signal:
    corners = [(0.0, -0.1)]
    for start_s, to_hz, hz_per_s in ramps:
        from_hz = corners[-1][1]
        corners += [(start_s, from_hz), (start_s + abs(to_hz - from_hz) / hz_per_s, to_hz)]
    return Signal(name, np.interp(_samples_s(end_s), *np.array(corners).T))


def _sine(period_s: int, centre_hz: float) -> Signal:
    time_s = _samples_s(period_s * SINES[period_s][0])
    return Signal("SineResponse", centre_hz + AMPLITUDE_HZ * np.sin(2 * np.pi * time_s / period_s), period_s)
