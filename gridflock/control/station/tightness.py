"""Whether a station's limit is so tight that its cars must charge as early as they can (ours)."""

import numpy as np

from gridflock.control.elementwise import Values
from gridflock.messages.chargers import Roster
from gridflock.messages.columns import Array, Mask

TOGETHER_S = 600.0
"""Cars that leave this shortly before the last count as leaving with it."""
LOOSE_AGAIN = 0.9
"""A tight limit counts as loose again once the demand fits in this share of it."""


def together(newcomers: Values, newcomer_load: float) -> Values:
    """The share of their ratings that they count with. Few may all need their full rating, but many will not."""
    return np.minimum(newcomer_load * (1 + 1 / np.sqrt(np.maximum(newcomers, 1))), 1.0)


def peak_demand_kw(loads: Array, roster: Roster, parked: Mask, promised_kw: Array, newcomer_load: float) -> Array:
    """The most that each line may have to carry while a car that has charging to do is still there.

    Parked cars count with their steady need, and each charger, once it is free, with a newcomer's.
    """
    exposed = parked & ((promised_kw > 0) | roster.two_way)
    if not exposed.any():
        return np.zeros(len(loads))
    leaving = np.flatnonzero(parked & (roster.departure_s < roster.departure_s[exposed].max() - TOGETHER_S))
    leaving = leaving[roster.departure_s[leaving].argsort(kind="stable")]

    def as_they_leave(at_first: Array, change: Array) -> Array:
        return np.hstack([at_first.sum(axis=1, keepdims=True), change[:, leaving]]).cumsum(axis=1)

    needed_kw, rated_kw = loads * promised_kw, loads * roster.max_kw
    free = as_they_leave(np.sign(loads) * ~parked, np.sign(loads))
    newcomers_kw = together(free, newcomer_load) * as_they_leave(rated_kw * ~parked, rated_kw)
    demand_kw: Array = as_they_leave(needed_kw, -needed_kw) + newcomers_kw
    peak_kw: Array = demand_kw.max(axis=1)
    return peak_kw
