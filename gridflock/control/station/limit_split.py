"""Divides a station's limit into a share for each charger, free ones included (ours)."""

import numpy as np

from gridflock.control.battery import level_above, need_kw
from gridflock.control.task_split import fill
from gridflock.messages.chargers import Roster, occupied
from gridflock.messages.columns import Array, Rows

MARGIN = 1.05
"""A share covers this multiple of the need, for what happens between a reading and the next share."""
KEPT_MARGIN = 1.02
"""A charger gives up no part of its share below this multiple of its driver's need."""
LEAST_S = 30.0


def promised_kw(roster: Roster, soc: Array, now_s: float, margin: float = MARGIN) -> Array:
    """The share with which each EV reaches its target at constant power, or else its charger's most."""
    needed_kw: Array = np.minimum(margin * need_kw(roster, soc, now_s, LEAST_S), roster.max_kw)
    stepped_kw: Array = level_above(needed_kw, roster)
    return np.where(roster.gap_kw > 0, stepped_kw, needed_kw)


def split_limit(
    limit_kw: float, roster: Roster, soc: Array, held_kw: Array, now_s: float, plan_kw: Array | None = None
) -> Array:
    """Shares that add up to no more than `limit_kw`, handed out in four rounds.

    1. An EV keeps what it holds and needs: a promise once made must hold even if no message ever arrives.
    2. Needs not yet met, the more so the sooner the EV leaves.
    3. What a plan asks for beyond that.
    4. The rest, evenly: room to regulate, and a start for an EV that arrives while the station is silent.
    """
    wanted_kw = promised_kw(roster, soc, now_s)
    shares_kw = np.minimum(wanted_kw, held_kw)
    if (kept_kw := shares_kw.sum()) > limit_kw:
        return shares_kw * float(limit_kw / kept_kw)

    left_s = np.maximum(roster.departure_s - now_s, LEAST_S)
    urgency = (wanted_kw - shares_kw) / left_s
    if roster.gap_kw.any():
        most_urgent = (-need_kw(roster, soc, now_s, LEAST_S) / left_s).argsort(kind="stable")
        _give_gaps(limit_kw, shares_kw, roster.gap_kw, most_urgent[wanted_kw[most_urgent] > 0])
    usable = shares_kw >= roster.gap_kw - 1e-9
    shares_kw += fill(limit_kw - shares_kw.sum(), urgency * usable, np.maximum(wanted_kw - shares_kw, 0.0))

    if plan_kw is not None:
        extra_kw = np.maximum(np.minimum(np.abs(np.nan_to_num(plan_kw)), roster.max_kw) - shares_kw, 0.0) * usable
        shares_kw += fill(limit_kw - shares_kw.sum(), extra_kw, extra_kw)
    if not usable.all():
        free_first = occupied(roster).argsort(kind="stable")
        _give_gaps(limit_kw, shares_kw, roster.gap_kw, free_first)
        usable = shares_kw >= roster.gap_kw - 1e-9
    room_kw = np.maximum(roster.max_kw - shares_kw, 0.0)
    return shares_kw + fill(limit_kw - shares_kw.sum(), roster.max_kw * usable, room_kw)


def _give_gaps(limit_kw: float, shares_kw: Array, gap_kw: Array, order: Rows) -> None:
    """Less than its gap is of no use to a charger, so each in turn gets all of it or nothing."""
    order = order[shares_kw[order] < gap_kw[order] - 1e-9]
    shares_kw[order] = 0.0
    served = order[gap_kw[order].cumsum() <= limit_kw - shares_kw.sum()]
    shares_kw[served] = gap_kw[served]
