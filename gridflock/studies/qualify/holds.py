"""What the step-wise part shows: the level at which each hold settles, and the edges between them."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridflock.messages.columns import Array
from gridflock.studies.qualify.pattern import Hold, Trial

STEADY = 1 / 3
"""The last part of a hold, in which accuracy and precision are measured."""
FULL = 0.95
"""An edge is complete at this share of its height. How true that height is, accuracy judges (ours)."""
_DRIFT = 0.02
"""A hold has not settled if its steady part still moves by this share of the swing, beyond its noise."""


@dataclass(frozen=True)
class Level:
    hold: Hold
    mean_kw: float
    span_kw: float
    """From the lowest reading to the highest."""
    settled: bool

    @property
    def error_kw(self) -> float:
        return self.mean_kw - self.hold.request_kw


@dataclass(frozen=True)
class Edge:
    """Times count from the request, and are infinite if it was not followed at least halfway."""

    before: Level
    after: Level
    start_s: float = math.inf
    half_s: float = math.inf
    full_s: float = math.inf
    ramp_kw_per_s: float | None = None
    """None for one that did not settle."""
    resolved: bool = False
    """False if it was over too soon for the meter, so that the ramp is only a lower bound."""

    @property
    def rises(self) -> bool:
        return self.after.hold.request_kw > self.before.hold.request_kw


def find_levels(trial: Trial) -> list[Level]:
    """Of the holds that the meters saw the end of."""
    levels = []
    for hold in trial.pattern.holds:
        _, steady_kw = trial.between(hold.until_s - STEADY * (hold.until_s - hold.from_s), hold.until_s)
        if len(steady_kw) >= 2 and trial.time_s[-1] >= hold.until_s:
            early_kw, late_kw = np.array_split(steady_kw, 2)
            noise_kw = 4 * float(np.median(np.abs(np.diff(steady_kw)))) * (len(steady_kw) > 8) / len(late_kw) ** 0.5
            settled = abs(late_kw.mean() - early_kw.mean()) <= _DRIFT * trial.pattern.swing_kw + noise_kw
            levels.append(Level(hold, float(steady_kw.mean()), float(np.ptp(steady_kw)), bool(settled)))
    return levels


def find_edges(trial: Trial, levels: list[Level]) -> list[Edge]:
    """Those that start from a settled level."""
    joined = ((a, b) for a, b in pairwise(levels) if a.settled and a.hold.until_s == b.hold.from_s)
    return [_edge(trial, before, after) for before, after in joined]


def _edge(trial: Trial, before: Level, after: Level) -> Edge:
    time_s, response_kw = trial.between(after.hold.from_s, after.hold.until_s)
    asked_kw = after.hold.request_kw - before.hold.request_kw
    height_kw = after.mean_kw - before.mean_kw if after.settled else asked_kw
    if height_kw / asked_kw < 0.5:
        return Edge(before, after)
    time_s = np.append(0.0, time_s - after.hold.from_s)
    way = np.append(0.0, (response_kw - before.mean_kw) / height_kw)
    if way.max() < 0.5:
        return Edge(before, after)

    def reaches_s(share: float) -> float:
        row = int(np.argmax(way >= share))
        return float(np.interp(share, way[row - 1 : row + 1], time_s[row - 1 : row + 1])) if row else math.inf

    start_s, slope, resolved = _ramp(time_s, way, min(max(before.span_kw / abs(height_kw), 0.01), 0.1))
    ramp_kw_per_s = slope * abs(height_kw) if after.settled else None
    return Edge(before, after, max(start_s, 0.0), reaches_s(0.5), reaches_s(FULL), ramp_kw_per_s, resolved)


def _ramp(time_s: Array, way: Array, still: float) -> tuple[float, float, bool]:
    """When `way` sets out from 0 towards 1, its slope, and whether the readings were close enough to show that."""
    # Backwards from halfway, so that a stray reading before the edge is not taken for its start.
    last_still = int(np.flatnonzero(way[: np.argmax(way >= 0.5)] <= still)[-1])
    arrived = int(np.argmax(way >= 0.9)) or len(way) - 1
    moving = np.arange(last_still + 1, arrived)
    moving = moving[way[moving] != way[moving - 1]]  # a gateway repeats a value until the meter has a new one
    if len(moving) < 2 or (slope := float(np.polyfit(time_s[moving], way[moving], 1)[0])) <= 0:
        span_s = float(time_s[arrived] - time_s[last_still]) or math.inf
        return float(time_s[last_still : last_still + 2].mean()), float(way[arrived] - way[last_still]) / span_s, False
    # A ramp that tails off, as a lag does, points back to its start only from its foot.
    foot = moving[: max(2, np.count_nonzero(way[moving] < 0.3))]
    foot_slope, offset = np.polyfit(time_s[foot], way[foot], 1)
    first_s, second_s = time_s[moving[:2]]
    earliest_s = first_s - (second_s - first_s) - still / slope
    return float(np.clip(-offset / foot_slope if foot_slope > 0 else 0.0, earliest_s, first_s)), slope, True
