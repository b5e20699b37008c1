"""Judges the responses. Here a response is the power injected above the baseline, as a share of the capacity."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gridflock.control.curves import Shape
from gridflock.control.products import PRODUCTS
from gridflock.messages.columns import Array
from gridflock.studies.prequalify.signals import LINEARITY_S, RAMPS, SAMPLE_S, SINES, STATIC_RAMPS, Signal

Complexes = NDArray[np.complex128]
MARGIN, LEFTMOST = 0.4085, -0.57
"""The radius of the circle about −1, and how far left the curve may cross the real axis."""
METER_S = 1.0
"""The time constant that stands for a meter which the test signal has not passed."""


@dataclass(frozen=True)
class Requirement:
    """At the whole capacity."""

    title: str
    value: float
    limit: str
    holds: bool
    reduction: float | None = None
    """If it fails: the share of the capacity at which it holds, where the rules allow so much to be taken off."""


class Judge:
    def __init__(self, product: str, static: bool, behind_meter: bool = False) -> None:
        self._product, self._static, self._meter_s = PRODUCTS[product], static, METER_S * behind_meter
        self._is_normal, self._sign = product == "fcr-n", -1 if product == "fcr-d-down" else 1
        self._least = 0.9 if self._is_normal else 0.75
        self._least_dynamic = 0.84 if static else self._least

    def requirements(self, responses: Mapping[Signal, Array]) -> dict[str, Requirement]:
        """Of the tests that are there."""
        found: dict[str, Requirement] = {}
        tests = {"StepTest": self._steps, "RampTest": self._ramps, "StaticRampTest": self._static_ramps}
        for signal, response in responses.items():
            if signal.name in tests:
                found |= tests[signal.name](self._sign * response)
        if len(self.transfer(responses)[0]) == (10 if self._is_normal else 7):
            found |= self._sines(responses)
        for signal in (signal for signal in responses if signal.name == "LinearityTest"):
            found["R11"] = self._linearity(signal, responses[signal])
        return found

    def ideal(self, signal: Signal, delay_s: float = 0.0) -> Array:
        """The droop line's response, after a delay."""
        deviation_hz = np.interp(signal.time_s - delay_s, signal.time_s, signal.deviation_hz)
        response: Array = -Shape(self._product.points)(deviation_hz)
        return response

    def transfer(self, responses: Mapping[Signal, Array]) -> tuple[Array, Complexes]:
        """The periods, from the longest, and at each the response to a sine. An ideal unit has 1."""
        sines = sorted((signal for signal in responses if signal.period_s), key=lambda signal: -signal.period_s)
        periods_s = np.array([signal.period_s for signal in sines], dtype=float)
        ratios = [_fit(signal, responses[signal])[0] / _fit(signal, -signal.deviation_hz)[0] for signal in sines]
        return periods_s, np.array(ratios) * self._product.band_hz / (self._meter_s * 2j * np.pi / periods_s + 1)

    def loop(self, periods_s: Array, transfer: Complexes) -> Complexes:
        """The Nyquist curve, on the weak system by which stability is judged."""
        return transfer * self._system(periods_s, 23_000, 120_000)

    def _system(self, periods_s: Array, load_mw: float, kinetic_mws: float) -> Complexes:
        mw_per_hz = (600 if self._is_normal else 1450) / self._product.band_hz
        s = 2j * np.pi / periods_s
        return np.asarray(mw_per_hz * 50 / load_mw / (2 * kinetic_mws / load_mw * s + 0.5), dtype=complex)

    def _steady_state(self, *shares: float, most: float = 1.2) -> Requirement:
        low, high = min(shares), max(shares)
        reduction = low / 0.95 if self._least <= low / 0.95 < 1 and high / (low / 0.95) <= most else None
        worst = low if 0.95 - low > high - most else high
        return Requirement("Steady state", worst, f"0.95 to {most:.2f}", low >= 0.95 and high <= most, reduction)

    def _steps(self, response: Array) -> dict[str, Requirement]:
        before, low, high, after = (_mean(response, end_s - 60, end_s) for end_s in (360, 660, 960, 1260))
        rest = (before + after) / 2
        return {"R1": self._steady_state(low - rest, rest - high)}

    def _ramps(self, response: Array) -> dict[str, Requirement]:
        first_s, _, _, fourth_s, fifth_s, sixth_s = (ramp[0] for ramp in RAMPS)
        rest = _mean(response, fifth_s - 60, fifth_s)
        found = {"R1": self._steady_state(_mean(response, fourth_s - 60, fourth_s) - rest)}
        found |= self._fast(_between(response, fifth_s, sixth_s) - rest)
        falling = _between(response, first_s + 4.4, first_s + 44.4) - _mean(response, 0, first_s)
        overshoot_s = float(_integral(falling - min(abs(falling[0]), 0.5)).max())
        return found | {
            "R4": Requirement("Energy after the frequency has turned", overshoot_s, "at most 2.5 s", overshoot_s <= 2.5)
        }

    def _static_ramps(self, response: Array) -> dict[str, Requirement]:
        (from_s, *_), (until_s, *_) = STATIC_RAMPS
        rising = _between(response, from_s, until_s) - _mean(response, from_s - 60, from_s)
        start_s, peak = SAMPLE_S * float(np.argmax(np.append(rising, 1) > 0.02)), float(rising.max())
        return {
            "R1": self._steady_state(float(rising[-300:].mean()), most=1.1),
            **self._fast(rising),
            "peak": Requirement("Peak", peak, "at most 1.20", peak <= 1.2),
            "start": Requirement("Start of the response", start_s, "at most 2.5 s", start_s <= 2.5),
        }

    def _fast(self, rising: Array) -> dict[str, Requirement]:
        """From the start of a fast ramp, until the next."""
        due = round(7.5 / SAMPLE_S)
        power, energy_s = float(rising[due]), float(_integral(rising[: due + 1])[-1])
        kept = min(power, float(rising[due:].min()) + 0.01)
        return {
            "R2": Requirement(
                "Power after 7.5 s", power, "0.86 or more, and kept", kept >= 0.86, self._reduced(kept / 0.86)
            ),
            "R3": Requirement(
                "Energy within 7.5 s", energy_s, "at least 3.2 s", energy_s >= 3.2, self._reduced(energy_s / 3.2)
            ),
        }

    def _reduced(self, factor: float) -> float | None:
        return factor if self._least_dynamic <= factor < 1 else None

    def _sines(self, responses: Mapping[Signal, Array]) -> dict[str, Requirement]:
        periods_s, transfer = self.transfer(responses)
        loop, system = self.loop(periods_s, transfer), self._system(periods_s, 42_000, 190_000)
        distance, is_left = (
            min(_distance(a + 1, b + 1) for a, b in pairwise(loop)),
            min(_crossings(loop), default=0) < LEFTMOST,
        )

        def performance(factor: float) -> float:
            return float(
                np.max(0.95 * abs(system / (1 + transfer * system / factor) / (70 * 2j * np.pi / periods_s + 1)))
            )

        factors = (percent / 100 for percent in range(99, round(100 * self._least_dynamic) - 1, -1))
        reduction = None if performance(1) < 1 else next((k for k in factors if performance(k) < 1), None)
        distortion = max(_fit(signal, response)[1] for signal, response in responses.items() if signal.period_s)
        title = "Stability margin" + "; it passes on the wrong side" * is_left
        return {
            "R8": Requirement(title, distance, f"over {MARGIN}, right of −1", distance > MARGIN and not is_left),
            "R9": Requirement("Performance", performance(1), "under 1", performance(1) < 1, reduction),
            "R10": Requirement("Distortion of the sines", distortion, "under 1", distortion < 1),
        }

    def _linearity(self, signal: Signal, response: Array) -> Requirement:
        window, ideal, errors = round(10 / SAMPLE_S), self.ideal(signal), list[float]()
        rest = _mean(response, 60, LINEARITY_S)
        for from_s in np.arange(LINEARITY_S, signal.duration_s - 1, LINEARITY_S):
            means = np.convolve(
                _between(response, from_s + 50, from_s + LINEARITY_S)[:-1] - rest, np.ones(window) / window, "valid"
            )
            due = _mean(ideal, from_s + 60, from_s + 61)
            signed = (means - due) * (np.sign(round(due, 6)) or (0 if self._is_normal else self._sign))
            errors += [signed.min(), signed.max()] if due or not self._is_normal else [abs(means).max()]
        worst = float(max(errors, key=lambda error: max(error / 0.1, -error / 0.05)))
        return Requirement("Linearity", worst, "−0.05 to 0.10", -0.05 <= worst <= 0.1)


def longest_delay_s(holds: Callable[[float], bool]) -> float:
    """The delay at which `holds` first fails, to the nearest tenth of a second."""
    return next((tenths / 10 for tenths in range(300) if not holds(tenths / 10 + 0.05)), float("inf"))


def _between(values: Array, from_s: float, until_s: float) -> Array:
    return values[round(from_s / SAMPLE_S) : round(until_s / SAMPLE_S) + 1]


def _mean(values: Array, from_s: float, until_s: float) -> float:
    return float(_between(values, from_s, until_s)[:-1].mean())


def _integral(values: Array) -> Array:
    return np.append(0.0, np.cumsum(values[1:] + values[:-1]) * SAMPLE_S / 2)


def _fit(signal: Signal, values: Array) -> tuple[complex, float]:
    """The phasor of the sine that fits the steady periods best, and what is left over, as a share of that sine."""
    count = round(SINES[signal.period_s][1] * signal.period_s / SAMPLE_S)
    angles, values = 2 * np.pi * signal.time_s[-count:] / signal.period_s, values[-count:]
    waves = np.column_stack([np.cos(angles), -np.sin(angles), np.ones(count)])
    parts = np.linalg.lstsq(waves, values, rcond=None)[0]
    return complex(*parts[:2]), min(
        float(np.std(values - waves @ parts) / max(np.std(waves @ parts), 1e-12)), 1e6
    ) if values.std() > 1e-9 else 1e6


def _distance(a: complex, b: complex) -> float:
    """Of the straight line between two points from the origin."""
    along = -(a.conjugate() * (b - a)).real / max(abs(b - a) ** 2, 1e-12)
    return float(abs(a + min(max(along, 0.0), 1.0) * (b - a)))


def _crossings(curve: Complexes) -> Iterator[float]:
    for a, b in pairwise(curve):
        if a.imag * b.imag < 0:
            yield float(a.real - a.imag * (b - a).real / (b - a).imag)
