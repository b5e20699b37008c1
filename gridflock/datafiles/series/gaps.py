"""A series' step, and where it misses values."""

from dataclasses import dataclass

import numpy as np

from gridflock.datafiles.cells.column import Floats, Mask
from gridflock.datafiles.sources import SeriesSource
from gridflock.datafiles.units import Quantity

# Ours: a gap is short if it spans three steps at most, or less time than the quantity needs to move far.
_SHORT_STEPS = 3
_SHORT_S = {"power": 60.0, "price": 60.0, "capacity-price": 60.0, "signal": 10.0, "frequency": 10.0, "voltage": 10.0}
_MOST_BREAKPOINTS = 200  # a longer list was logged, not typed, and its long steps are outages
_JITTER = 0.25


@dataclass(frozen=True)
class RowSpacing:
    """How a series' rows follow one another."""

    step_s: float  # the median
    reach_s: float  # a step that is still usual; more than the median if the rows come irregularly
    breakpoints: bool  # whether the rows are the corners of a drawn line, so that no step is a gap

    def skips(self, steps_s: Floats) -> Mask:
        """Which of these steps from row to row leave rows out."""
        skips = (steps_s > 1.5 * self.reach_s) & (not self.breakpoints)
        # Six equal steps in a row are a change of resolution, as when a market goes from hours to quarters.
        if skips.sum() >= 6:
            runs = np.cumsum(np.r_[0, abs(np.diff(steps_s)) > 1e-3])
            skips &= np.bincount(runs)[runs] < 6
        return skips

    def longest_gap_s(self, source: SeriesSource, quantity: Quantity | None) -> float:
        """The longest time between two values that is bridged."""
        return (source.max_gap_s or max(_SHORT_STEPS * self.reach_s, _SHORT_S[quantity or "power"])) + 1e-3


@dataclass(frozen=True, eq=False)
class Gaps:
    """Stretches without values, each from the last value before it to the first after it."""

    begin_s: Floats
    end_s: Floats
    long: Mask


def pace_of(seconds: Floats, drawn: bool) -> RowSpacing:
    """The pace of distinct, sorted times. `drawn` says that they could have been typed by hand."""
    steps_s = np.diff(seconds)
    if not len(steps_s):
        return RowSpacing(0.0, 0.0, False)
    step_s = float(np.quantile(steps_s, 0.5, method="lower"))
    usual = abs(steps_s - step_s) <= _JITTER * step_s
    if usual.mean() > 0.6:
        step_s = round(step_s, 6)
        return RowSpacing(step_s, step_s, False)
    reach_s = float(np.quantile(steps_s, 0.9, method="lower"))
    return RowSpacing(round(step_s, 6), reach_s, drawn and len(seconds) <= _MOST_BREAKPOINTS)


def find_gaps(seconds: Floats, values: Floats, pace: RowSpacing, longest_s: float) -> Gaps:
    """Where rows or their values are missing. Blank rows at either end count too."""
    valued = np.isfinite(values)
    marks = np.flatnonzero(valued | np.isin(np.arange(len(values)), (0, len(values) - 1)))
    broken = pace.skips(np.diff(seconds)) | ~valued[:-1] | ~valued[1:]
    gaps = np.flatnonzero(np.diff(np.r_[0, np.cumsum(broken)][marks]))
    begin_s, end_s = seconds[marks[gaps]], seconds[marks[gaps + 1]]
    return Gaps(begin_s, end_s, end_s - begin_s > longest_s)
