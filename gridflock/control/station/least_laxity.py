"""Who charges now, behind a tight limit: least laxity first, and among the urgent those who can still make it.

A car's laxity is the time that it can still wait. Once that has run out it wants full power until it leaves, whether
it gets it or not. So the order among such cars changes no later demand and costs no energy, and it is chosen here to
bring as many of them as possible to their targets (ours).
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridflock.control.battery import aim_soc, battery_kw, level_below, sure_kw
from gridflock.control.station.connection import most_within
from gridflock.control.station.deadlines import Deadlines
from gridflock.messages.chargers import CarReadings, Roster
from gridflock.messages.columns import Array, Mask, Rows
from gridflock.messages.records import SHORT_BY_SOC

WORTH_STARTING_SOC = 0.0005
ENOUGH_SOC = 0.9 * SHORT_BY_SOC
"""When not all can be served in full, bringing a car this near to its target comes before topping up another."""
SURE_ROOM = 0.97
"""The share of a line that is counted on for later. Steps and handovers take the rest."""
AHEAD, AHEAD_AC = 0.1, 0.3
"""The share of its laxity by which a car that is charging stays ahead. AC cars are slow to start again."""
LOST_SLICE_S = 600.0
"""Cars that can no longer make it take turns, and none falls further behind another than this."""


class Queue(NamedTuple):
    """A row for each charger."""

    roster: Roster
    soc: Array
    cars: CarReadings | None
    last_kw: Array
    """What it was given last time."""
    just_started: Mask
    """It has not yet run for the least time."""
    left_out: Mask
    """It has refused power lately, so it gets only what nobody else takes."""
    owed_kw: Array
    """What it gets before any car gets more."""


def needy(queue: Queue) -> Mask:
    missing: Mask = aim_soc(queue.roster) - queue.soc > np.where(queue.last_kw > 0, 0.0, WORTH_STARTING_SOC)
    return missing & ~queue.left_out


def most_kw_of(roster: Roster, cars: CarReadings | None, room_kw: Array, loads: Array) -> Array:
    """What each car would take if it had the connection to itself."""
    taken_kw = roster.max_kw if cars is None else cars.usable_kw
    most_kw: Array = level_below(np.minimum(taken_kw, most_within(room_kw, loads)), roster)
    return most_kw


def deadlines(roster: Roster, missing_soc: Array, most_kw: Array, loads: Array, now_s: float) -> tuple[Deadlines, Mask]:
    """For gaining `missing_soc` at `most_kw`, and who has some to gain and could do so alone."""
    left_s, stored_kw = roster.departure_s - now_s, battery_kw(most_kw, roster)
    start_s = left_s - missing_soc * roster.capacity_kwh * 3600 / np.maximum(stored_kw, 1e-6)
    return Deadlines(start_s, left_s, loads * most_kw), (missing_soc > 0) & (start_s >= 0) & (stored_kw > 0)


def charge_now_kw(room_kw: Array, loads: Array, queue: Queue, now_s: float, cycle_s: float) -> Array:
    """The power of each car that has charging to do. It fills every line as far as those cars can."""
    roster, cars, missing_soc = queue.roster, queue.cars, queue.roster.soc_target - queue.soc
    most_kw = most_kw_of(roster, cars, room_kw, loads) * needy(queue)
    laxity_s = wary_s = deadlines(roster, missing_soc, most_kw, loads, now_s)[0].start_s
    untried = np.zeros(len(most_kw), dtype=bool)
    if cars is not None:
        counted_kw, untried = np.minimum(sure_kw(roster, cars.proven_kw), most_kw), cars.proven_kw == 0
        wary_s = deadlines(roster, missing_soc, counted_kw, loads, now_s)[0].start_s - cars.reserve_s

    soon_s = 2 * cycle_s + roster.delay_s.max(initial=0.0)
    enough, hopeful = deadlines(roster, missing_soc - ENOUGH_SOC, most_kw, loads, now_s)
    served = enough.can_be_served(room_kw, hopeful)
    pressed = enough.pressed(SURE_ROOM * room_kw, served, soon_s) | (served & (enough.start_s <= soon_s))
    given_up = (missing_soc > ENOUGH_SOC) & ~served
    # A car that is due to leave before this takes effect would hold its power unused until the next cycle.
    leaving = (enough.end_s > 0) & (enough.end_s <= roster.delay_s + cycle_s)

    def in_order(among: Mask, rank: Array) -> Rows:
        rows = np.flatnonzero(among & (most_kw > 0))
        return rows[rank[rows].argsort(kind="stable")]

    # A car that is charging ranks a little higher, so that two of equal laxity do not swap each cycle.
    running = np.minimum(queue.last_kw / np.maximum(most_kw, 1e-6), 1.0)
    ahead_s = np.maximum(np.where(roster.gap_kw > 0, AHEAD_AC, AHEAD) * np.abs(wary_s), 3 * roster.delay_s)
    rank_s = np.where(leaving, math.inf, wary_s - ahead_s * running)
    at_risk, lost = (wary_s <= soon_s) & ~given_up & ~leaving, (laxity_s <= soon_s) & given_up & ~leaving
    owed, newest = in_order((queue.owed_kw > 0) & ~leaving, roster.arrival_s), in_order(untried, -roster.arrival_s)
    saved = in_order(pressed & ~leaving, np.where(enough.start_s <= soon_s, enough.end_s - 1e9, rank_s))
    urgent = np.append(in_order(at_risk, rank_s), in_order(lost, laxity_s - LOST_SLICE_S * running))
    others = in_order(~at_risk & ~lost, rank_s)
    started = others[(queue.just_started & ~leaving)[others]]
    first = [(owed, np.minimum(queue.owed_kw, most_kw)), (newest, roster.gap_kw), (newest, most_kw), (saved, most_kw)]
    rest = [(urgent, most_kw), (started, roster.gap_kw), (others, most_kw)]
    power_kw = _in_turn(room_kw, loads, roster, [*first, *rest])

    # What is left may be too little to start one more AC car, but enough if those before it give up a few amperes.
    later = np.append(urgent, others)
    spare = most_within(room_kw - loads @ power_kw, loads) >= roster.step_kw
    if len(waiting := later[((power_kw == 0) & (roster.gap_kw > 0) & spare)[later]]):
        together = np.append(later[power_kw[later] > 0], waiting[0])
        closer_kw = _in_turn(room_kw, loads, roster, [*first, (together, roster.gap_kw), *rest])
        if closer_kw.sum() > power_kw.sum() + 1e-6:
            return closer_kw
    return power_kw


def _in_turn(room_kw: Array, loads: Array, roster: Roster, rounds: Iterable[tuple[Rows, Array]]) -> Array:
    """In each round the chargers, in order, are raised to that round's power, as far as their lines have room."""
    left_kw, power_kw = room_kw.tolist(), [0.0] * len(roster.ev)
    for rows, up_to_kw in rounds:
        columns = (column.tolist() for column in (rows, up_to_kw[rows], roster.gap_kw[rows], roster.step_kw[rows]))
        for row, wanted_kw, gap_kw, step_kw, its_loads in zip(*columns, loads.T[rows].tolist(), strict=True):
            if max(left_kw) < 1e-9:
                break
            free_kw = min((kw / load for kw, load in zip(left_kw, its_loads, strict=True) if load), default=math.inf)
            new_kw = min(wanted_kw, power_kw[row] + free_kw)
            if gap_kw and step_kw:
                new_kw = math.floor(new_kw / step_kw + 1e-9) * step_kw
            if new_kw > power_kw[row] and new_kw >= gap_kw - 1e-9:
                added_kw, power_kw[row] = new_kw - power_kw[row], new_kw
                left_kw = [kw - load * added_kw for kw, load in zip(left_kw, its_loads, strict=True)]
    return np.array(power_kw)
