"""Checks the SOC that a car reports against the energy that its charger has metered (ours).

Cars report whole percents, tenths, or the same number for hours. So a report is believed only when it changes and
the meter makes it possible, and in between the metered energy fills in. A `gain` is metered energy as a share of the
battery that is believed.
"""

from gridflock.control.elementwise import Flags, Values, clip, maximum, minimum, where

SMALLER_BATTERY = 4.0
"""A battery may be this many times smaller than believed, and its SOC rise that much faster."""
DRAINED_BATTERY = 2.0
"""While its size is a guess, a battery that is being discharged is taken to be this many times smaller."""
DOUBTED_BY_SOC = 0.12
"""Some cars report their SOC in steps of a tenth."""


def is_possible(report: Values, soc_arrival: Values, gain: Values) -> Flags:
    """Whether the `gain` since the arrival can have raised the SOC as far as `report`."""
    return report <= soc_arrival + DOUBTED_BY_SOC + SMALLER_BATTERY * maximum(gain, 0.0)


def believed(report: Values, before: Values, gain: Values, discharged: Flags) -> Values:
    """What a new report is taken for, `gain` after the one `before`. A discharged car is trusted less."""
    return clip(where(discharged, minimum(report, before + maximum(gain, SMALLER_BATTERY * gain)), report), 0.0, 1.0)


def filled_in(last: Values, gain: Values, is_size_known: Flags) -> Values:
    """The SOC, `gain` after the `last` report that was believed."""
    return clip(last + where(is_size_known, gain, minimum(gain, DRAINED_BATTERY * gain)), 0.0, 1.0)


def is_doubted(report: Values, soc: Values) -> Flags:
    """Whether a report and the meter are further apart than a coarse report explains."""
    return abs(report - soc) > DOUBTED_BY_SOC
