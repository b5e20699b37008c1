"""What a parent knows of the stations or aggregators below it."""

import math
from collections.abc import Iterable

from gridflock.agent import ForeignMessageError
from gridflock.control.curves import counted_for_s
from gridflock.control.task_split import split_task, total_capacity
from gridflock.messages.regulation import Capacity
from gridflock.scenario.control import Control


class Children:
    def __init__(self, names: Iterable[str], control: Control) -> None:
        self._offers = dict.fromkeys(names, (Capacity(), -math.inf))
        self._counted_for_s = counted_for_s(control)

    def hear(self, name: str, capacity: Capacity, expires_s: float) -> None:
        if name not in self._offers:
            raise ForeignMessageError(f"'{name}' is not one of its children")
        self._offers[name] = capacity, expires_s

    def total(self, now_s: float) -> Capacity:
        members = self._members(now_s)
        return members[0] if len(members) == 1 else total_capacity(members)

    def split(self, task_kw: float, now_s: float) -> Iterable[tuple[str, float]]:
        """Each child's part. A silent one gets zero, in case it can still hear."""
        return zip(self._offers, split_task(task_kw, self._members(now_s)), strict=True)

    def is_counted(self, name: str, now_s: float) -> bool:
        """One that is not gets no curve."""
        return now_s <= self._offers[name][1] + self._counted_for_s

    def _members(self, now_s: float) -> list[Capacity]:
        # A silent child's capacity ages out, but its chargers go on drawing about their baseline.
        return [
            offer if now_s <= expires_s else Capacity(power_kw=offer.baseline_kw, baseline_kw=offer.baseline_kw)
            for offer, expires_s in self._offers.values()
        ]
