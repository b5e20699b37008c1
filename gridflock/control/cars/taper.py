"""A taper: above a knee, the power that a car takes falls in a straight line to a tenth at full."""

import numpy as np

from gridflock.messages.columns import Array

AT_FULL = 0.1


def tapered(soc: Array, knee: Array) -> Array:
    """The share of its full power that a car takes."""
    share: Array = np.clip(AT_FULL + (1 - AT_FULL) * (1 - soc) / np.maximum(1 - knee, 1e-9), AT_FULL, 1.0)
    return share


def knee_through(soc: Array, share: Array) -> Array:
    """The knee with which a car takes `share` of its full power at `soc`. Far below 0 for a tenth or less."""
    knee: Array = 1 - (1 - AT_FULL) * (1 - soc) / np.maximum(share - AT_FULL, 1e-6)
    return knee


def flat_out_soc(soc: Array, target: Array, knee: Array) -> Array:
    """The time from `soc` to `target` flat out, as the SOC that full power would add in that time."""
    target = np.maximum(target, soc)
    slowed = (1 - knee) / (1 - AT_FULL) * np.log(tapered(soc, knee) / tapered(target, knee))
    both: Array = np.maximum(np.minimum(target, knee) - soc, 0.0) + slowed
    return both
