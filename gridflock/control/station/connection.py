"""A station's connection as lines that each have a limit: the whole of it, and each of its three phases."""

import math
from collections.abc import Sequence

import numpy as np

from gridflock.control.task_split import fill, fill_ratio
from gridflock.messages.chargers import Roster
from gridflock.messages.columns import Array, Rows

ALL_PHASES = 7
_BITS = np.array([[1], [2], [4]])


def loaded_phases(phases: int, first: int | None) -> int:
    """The roster's `loaded`, for a car on `phases` phases whose first is the site's `first`, if that is known."""
    return 1 << first if phases == 1 and first is not None else ALL_PHASES


def used_part(roster: Roster) -> Array:
    """Of each charger's phases, the part that its car uses."""
    if roster.phases is None or roster.wired_phases is None:
        return np.ones(len(roster.ev))
    return roster.phases / roster.wired_phases


class Connection:
    """Only the lines that have a limit are kept. Loads are [line, charger]: the kW on the line for each kW drawn."""

    def __init__(self, total_kw: float, phase_kw: float) -> None:
        limits_kw = np.array([total_kw if total_kw < 3 * phase_kw - 1e-9 else math.inf, *[phase_kw] * 3])
        self._lines = np.flatnonzero(np.isfinite(limits_kw))
        self.limits_kw: Array = limits_kw[self._lines]
        self.names = [("the connection", "L1", "L2", "L3")[line] for line in self._lines]

    def on_lines(self, phases_kw: Sequence[float] | Array) -> Array:
        """A load on L1, L2 and L3, as the lines carry it."""
        lines_kw: Array = np.array([sum(phases_kw), *phases_kw])[self._lines]
        return lines_kw

    def room_kw(self, building_kw: Sequence[float] | Array | None = None) -> Array:
        """What the chargers may draw on each line beside a building."""
        return self.limits_kw if building_kw is None else np.maximum(self.limits_kw - self.on_lines(building_kw), 0.0)

    def loads(self, phases: Rows, loaded: Rows) -> Array:
        """Of cars on so many `phases`. One that may be on any phase counts in full on each."""
        loads: Array = np.vstack([np.ones(len(phases)), (loaded & _BITS > 0) / phases])[self._lines]
        return loads

    def car_loads(self, roster: Roster) -> Array:
        """For each kW of the cars that are there now."""
        if roster.phases is None or roster.loaded is None:
            return self.loads(np.full(len(roster.ev), 3), np.full(len(roster.ev), ALL_PHASES))
        return self.loads(roster.phases, roster.loaded)

    def wired_loads(self, roster: Roster) -> Array:
        """For each kW of a car on all of a charger's phases, as the next one may be."""
        if roster.wired_phases is None or roster.loaded is None:
            return self.car_loads(roster)
        return self.loads(roster.wired_phases, np.where(roster.wired_phases == 1, roster.loaded, ALL_PHASES))


def most_within(room_kw: Array, loads: Array) -> Array:
    """What each charger could draw if it had `room_kw` to itself."""
    most_kw: Array = np.where(loads > 0, room_kw[:, None] / np.maximum(loads, 1e-9), math.inf).min(axis=0)
    return most_kw


def fill_lines(room_kw: Array, loads: Array, weight: Array, most_kw: Array) -> Array:
    """Powers in proportion to `weight`, each up to `most_kw`, that rise until a line of theirs is full."""
    if len(room_kw) == 1 and loads.all():
        load: Array = loads[0]
        return fill(room_kw.item(), weight * load, most_kw * load) / load
    power_kw, rising = np.zeros(len(weight)), (weight > 0) & (most_kw > 0)
    while rising.any():
        left_kw, wanted = room_kw - loads @ power_kw, loads * (most_kw * rising)
        ratios = {
            line: fill_ratio(left_kw[line], loads[line] * weight * rising, wanted[line])
            for line in np.flatnonzero(wanted.sum(axis=1) > np.maximum(left_kw, 0.0)).tolist()
        }
        if not ratios:
            return power_kw + most_kw * rising
        line = min(ratios, key=ratios.__getitem__)
        held = rising & (loads[line] > 0)
        power_kw[held] = np.minimum(ratios[line] * weight, most_kw)[held]
        rising &= ~held
    return power_kw


def give_gaps(room_kw: Array, loads: Array, power_kw: Array, gap_kw: Array, order: Rows) -> None:
    """Less than its gap is of no use to a charger, so each in turn gets all of it or nothing, in `power_kw`."""
    order = order[power_kw[order] < gap_kw[order] - 1e-9]
    power_kw[order] = 0.0
    while len(order):
        left_kw, gaps_kw = (room_kw - loads @ power_kw)[:, None] + 1e-9, loads[:, order] * gap_kw[order]
        possible = ((gaps_kw <= left_kw) | (gaps_kw == 0)).all(axis=0)
        order, gaps_kw = order[possible], gaps_kw[:, possible]
        served = int((gaps_kw.cumsum(axis=1) <= np.maximum(left_kw, 0.0)).all(axis=0).sum())
        power_kw[order[:served]], order = gap_kw[order[:served]], order[served:]


def spread(room_kw: Array, loads: Array, power_kw: Array, gap_kw: Array, most_kw: Array, order: Rows) -> Array:
    """`power_kw` and the rest of the room: first whole gaps in `order`, then in proportion to `most_kw`."""
    if (power_kw < gap_kw - 1e-9).any():
        power_kw = power_kw.copy()
        give_gaps(room_kw, loads, power_kw, gap_kw, order[most_kw[order] >= gap_kw[order] - 1e-9])
    weight = most_kw * (power_kw >= gap_kw - 1e-9)
    return power_kw + fill_lines(room_kw - loads @ power_kw, loads, weight, np.maximum(most_kw - power_kw, 0.0))
