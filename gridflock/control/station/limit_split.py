"""Divides a station's limit into a share for each charger, free ones included (ours).

A share never expires: it is what a charger keeps to when it hears nothing. So the shares must fit beside the
building's worst load, whatever car comes next.
"""

import numpy as np

from gridflock.control.battery import level_above, need_kw
from gridflock.control.station.connection import fill_lines, give_gaps, spread
from gridflock.messages.chargers import CarReadings, Roster, occupied
from gridflock.messages.columns import Array

MARGIN = 1.05
"""A share covers this multiple of the need, for what happens between a reading and the next share."""
KEPT_MARGIN = 1.02
"""A charger gives up no part of its share below this multiple of its driver's need."""
LEAST_S = 30.0


def promised_kw(
    roster: Roster, soc: Array, now_s: float, cars: CarReadings | None = None, margin: float = MARGIN
) -> Array:
    """The share with which each EV reaches its target at constant power, or else the most that it takes."""
    most_kw, from_s = (roster.max_kw, now_s) if cars is None else (cars.usable_kw, now_s + cars.reserve_s)
    needed_kw: Array = np.minimum(margin * need_kw(roster, soc, from_s, LEAST_S), most_kw)
    stepped_kw: Array = level_above(needed_kw, roster)
    return np.where(roster.gap_kw > 0, stepped_kw, needed_kw)


def split_limit(
    room_kw: Array,
    loads: Array,
    roster: Roster,
    wanted_kw: Array,
    held_kw: Array,
    now_s: float,
    plan_kw: Array | None = None,
) -> Array:
    """Shares that fit in `room_kw` on every line, handed out in four rounds. `wanted_kw` is `promised_kw`.

    1. An EV keeps what it holds and needs: a promise once made must hold even if no message ever arrives.
    2. Needs not yet met, the more so the sooner the EV leaves.
    3. What a plan asks for beyond that.
    4. The rest, evenly: room to regulate, and a start for an EV that arrives while the station is silent.
    """
    shares_kw = np.minimum(wanted_kw, held_kw)
    if (loads @ shares_kw > room_kw).any():
        return fill_lines(room_kw, loads, shares_kw, shares_kw)

    left_s = np.maximum(roster.departure_s - now_s, LEAST_S)
    urgency = (wanted_kw - shares_kw) / left_s
    if roster.gap_kw.any():
        most_urgent = (-wanted_kw / left_s).argsort(kind="stable")
        give_gaps(room_kw, loads, shares_kw, roster.gap_kw, most_urgent[wanted_kw[most_urgent] > 0])
    usable = shares_kw >= roster.gap_kw - 1e-9
    lacking_kw = np.maximum(wanted_kw - shares_kw, 0.0)
    shares_kw += fill_lines(room_kw - loads @ shares_kw, loads, urgency * usable, lacking_kw)

    if plan_kw is not None:
        extra_kw = np.maximum(np.minimum(np.abs(np.nan_to_num(plan_kw)), roster.max_kw) - shares_kw, 0.0) * usable
        shares_kw += fill_lines(room_kw - loads @ shares_kw, loads, extra_kw, extra_kw)
    free_first = np.arange(0) if usable.all() else occupied(roster).argsort(kind="stable")
    return spread(room_kw, loads, shares_kw, roster.gap_kw, roster.max_kw, free_first)
