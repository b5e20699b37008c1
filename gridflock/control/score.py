"""PJM's three-part performance score, as public implementations read it: correlation, delay and precision."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridflock.messages.columns import Array

SAMPLE_S = 10
HOUR = 3600 // SAMPLE_S
WINDOW = 300 // SAMPLE_S
"""The samples in a window, and the most by which the response is shifted."""
FLAT = 0.05
"""A window is flat if the signal's standard deviation is under this share of its peak in the hour."""


@dataclass(frozen=True)
class HourScore:
    """Each part runs from 0 to 1."""

    start_s: float
    duration_s: float
    """Less than 3600 in a last hour that is not whole."""
    score: float | None
    """The mean of the parts that there are. None if the signal was zero throughout."""
    correlation: float | None
    """This and `delay` are None if the signal was flat throughout."""
    delay: float | None
    precision: float | None


def hourly_scores(timeseries: Mapping[str, Array]) -> list[HourScore]:
    """The scores of a run, from the columns of its `timeseries.csv`."""
    return score_signal(
        timeseries["time_s"], -timeseries["wanted_kw"], timeseries["baseline_kw"] - timeseries["fleet_kw"]
    )


def score_signal(time_s: Array, signal: Array, response: Array) -> list[HourScore]:
    """A score for each hour from time 0. A last stretch of under five minutes gets none."""
    if not len(time_s):
        return []
    grid_s = np.arange(0, time_s[-1] + 1e-6, SAMPLE_S)
    signal, response = (np.interp(grid_s, time_s, values, left=np.nan) for values in (signal, response))
    # An hour's last windows, and their shifts, reach into the next.
    return [
        _score_hour(
            first * SAMPLE_S, signal[first : first + HOUR + WINDOW - 1], response[first : first + HOUR + 2 * WINDOW - 1]
        )
        for first in range(0, len(grid_s) - WINDOW + 1, HOUR)
    ]


def mean_score(hours: Sequence[HourScore]) -> float | None:
    """Of the hours that have a score, weighted by their length."""
    scored = [(hour.score, hour.duration_s) for hour in hours if hour.score is not None]
    return sum(score * weight for score, weight in scored) / sum(weight for _, weight in scored) if scored else None


def _score_hour(start_s: float, signal: Array, response: Array) -> HourScore:
    duration_s = min(len(signal), HOUR) * SAMPLE_S
    error = np.abs(response[:HOUR] - signal[:HOUR])
    known = ~np.isnan(error)
    asked = np.abs(signal[:HOUR][known])
    if not asked.any():
        return HourScore(start_s, duration_s, None, None, None, None)
    precision = max(0.0, 1 - float(error[known].sum() / asked.sum()))
    windows = sliding_window_view(signal, WINDOW)
    moving = np.flatnonzero(windows.std(axis=1) >= FLAT * asked.max())
    if not len(moving):
        return HourScore(start_s, duration_s, precision, None, None, precision)

    shifts = np.arange(WINDOW + 1)
    answers = _standardised(sliding_window_view(np.append(response, np.full(WINDOW, np.nan)), WINDOW))
    correlations = np.einsum("wn,wsn->ws", _standardised(windows[moving]), answers[moving[:, None] + shifts])
    # A response that stands still or goes the wrong way earns nothing for being prompt.
    parts = np.where(correlations > 0, np.broadcast_arrays(correlations.clip(max=1), 1 - shifts / WINDOW), 0.0)
    best = parts.sum(axis=0).argmax(axis=1)
    correlation, delay = parts[:, np.arange(len(moving)), best].mean(axis=1).tolist()
    return HourScore(start_s, duration_s, (correlation + delay + precision) / 3, correlation, delay, precision)


def _standardised(windows: Array) -> Array:
    """Rows whose dot product is their correlation. One that is constant, or has a gap, becomes zeros."""
    centred = windows - windows.mean(axis=1, keepdims=True)
    length = np.linalg.norm(centred, axis=1, keepdims=True)
    varies = length > 1e-9 * np.abs(windows).max(axis=1, keepdims=True)
    standardised: Array = np.divide(centred, length, out=np.zeros(centred.shape), where=varies)
    return standardised
