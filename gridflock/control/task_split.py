"""Sharing in proportion, where what one cannot take goes to the others (Iqbal et al., 2020, Eq. 10 and 11)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridflock.control.elementwise import Values, maximum
from gridflock.messages.columns import Array
from gridflock.messages.regulation import Capacity

LAST_RESORT = 1e-6
"""The weight, per kW of room, of a member that would like to give nothing. It steps in when all else is full."""


class Reserve(NamedTuple):
    """What each member offers in one direction."""

    room_kw: Values
    """How far it can go from its baseline."""
    ev2g_kw: Values
    """The regulation that it would like to give."""

    @property
    def weight(self) -> Values:
        """Its claim on a task."""
        return maximum(self.ev2g_kw, LAST_RESORT * self.room_kw)


class Offers(NamedTuple):
    """Up regulation charges less, and down regulation charges more."""

    up: Reserve
    down: Reserve

    def toward(self, task: float) -> Reserve:
        """The side that serves a task of this sign."""
        return self.down if task > 0 else self.up

    def weight_for(self, task: Values) -> Values:
        """Each member's claim on a task. Members that last heard different tasks may face different ways."""
        if isinstance(task, np.ndarray):
            return np.where(task > 0, self.down.weight, self.up.weight)
        return self.toward(task).weight


def fill_ratio(total: float, weight: Array, room: Array) -> float:
    """The ratio r at which `minimum(r × weight, room)` adds up to `total`, or fills every room.

    One number describes everybody's part, which is why a station needs only one message for its EVs.
    """
    weight_sum = float(weight.sum())
    if total <= 0 or weight_sum <= 0:
        return 0.0
    if not np.count_nonzero(total / weight_sum * weight > room):
        return total / weight_sum
    weight, room = weight[weight > 0], room[weight > 0]
    full_at = room / weight
    order = full_at.argsort(kind="stable")
    weight, room, full_at = weight[order], room[order], full_at[order]
    taken = room.cumsum() - room
    ratios = (total - taken) / weight[::-1].cumsum()[::-1]
    fits = np.flatnonzero(ratios <= full_at)
    return float(ratios[fits[0]] if len(fits) else full_at[-1])


def fill(total: float, weight: Array, room: Array) -> Array:
    """Each member's part of `total`."""
    return np.minimum(fill_ratio(total, weight, room) * weight, room)


def split_task(task_kw: float, members: Sequence[Capacity]) -> list[float]:
    """Each member's part of a task, in proportion to its EV2G power in that direction."""
    up = task_kw < 0
    reserve = Reserve(
        room_kw=np.array([m.room_up_kw if up else m.room_down_kw for m in members]),
        ev2g_kw=np.array([m.ev2g_up_kw if up else m.ev2g_down_kw for m in members]),
    )
    parts_kw: list[float] = fill(abs(task_kw), reserve.weight, reserve.room_kw).tolist()
    return [-part for part in parts_kw] if up else parts_kw


def total_capacity(members: Sequence[Capacity]) -> Capacity:
    sums: dict[str, float] = {}
    for member in members:
        for name, value in vars(member).items():
            if value is not None and name != "outlook_kw":
                sums[name] = sums.get(name, 0) + value
    if "sustained_up_kw" in sums:  # a member that does not say, such as an agent of a new kind, lasts
        silent = [member for member in members if member.sustained_up_kw is None]
        sums["sustained_up_kw"] += sum(member.room_up_kw for member in silent)
        sums["sustained_down_kw"] = sums.get("sustained_down_kw", 0) + sum(member.room_down_kw for member in silent)
    total: dict[str, object] = {name: max(-1e12, min(value, 1e12)) for name, value in sums.items()}
    if outlooks := [member.outlook_kw for member in members if member.outlook_kw]:
        lasting_kw = sum(min(m.room_up_kw, m.room_down_kw) for m in members if not m.outlook_kw)
        total["outlook_kw"] = tuple(np.minimum(np.sum(outlooks, axis=0) + lasting_kw, 1e12).tolist())
    return Capacity.model_validate(total)
