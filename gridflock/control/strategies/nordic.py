"""The strategy `droop` with a Nordic product as its curve, and that product's rules for limited energy."""

import math
from collections import deque

from gridflock.control.products import PRODUCTS, Product
from gridflock.control.strategies.base import Cycle
from gridflock.control.strategies.primary import Droop
from gridflock.messages.regulation import Capacity
from gridflock.scenario.control import Control

MEAN_S, NORMAL_HZ = 300.0, 0.1
ALERT_S = (300.0, 600.0)
"""With less full activation left than the first, alert energy management begins, and at the second it ends."""
SHORT_S = 30.0
"""A reserve that is not there for this long raises an alarm (ours)."""


def sellable_kw(product: Product, capacity: Capacity) -> float:
    rooms_kw = capacity.room_up_kw, capacity.room_down_kw
    return float(product.sellable_kw(*rooms_kw, *sustained_kw(capacity)))


def sustained_kw(capacity: Capacity) -> tuple[float, float]:
    up_kw, down_kw = capacity.sustained_up_kw, capacity.sustained_down_kw
    return capacity.room_up_kw if up_kw is None else up_kw, capacity.room_down_kw if down_kw is None else down_kw


class _Latch:
    """On below the first threshold, and off again at the second."""

    def __init__(self, thresholds: tuple[float, float]) -> None:
        self._thresholds, self.is_on = thresholds, False

    def __call__(self, value: float) -> bool:
        self.is_on = value < self._thresholds[self.is_on]
        return self.is_on


class _Mean:
    def __init__(self, cycle_s: float) -> None:
        count = max(round(MEAN_S / cycle_s), 1)
        self._values = deque([0.0] * count, maxlen=count)

    def __call__(self, value: float) -> float:
        self._values.append(value)
        return sum(self._values) / len(self._values)


class NordicDroop(Droop):
    def __init__(self, control: Control) -> None:
        super().__init__(control)
        self._product = product = PRODUCTS[control.product or ""]
        self._low, self._high, self._alert = _Latch(product.recovers_s), _Latch(product.recovers_s), _Latch(ALERT_S)
        self._flag, self._reference = _Mean(control.cycle_s), _Mean(control.cycle_s)
        self._filtered, self._held_s = 0.0, math.inf

    def task_kw(self, cycle: Cycle) -> float:
        product, share, sold_kw = self._product, self.share(cycle.deviation_hz), self._sold_kw(cycle)
        sold_kw = sellable_kw(product, cycle.capacity) if sold_kw is None else sold_kw
        if product.filter_s:
            self._filtered += (share - self._filtered) * (1 - math.exp(-self.control.cycle_s / product.filter_s))
        shift = (1 - product.at_once) * self._filtered
        if self.control.energy_management:
            shift += self._manage_energy(cycle, share, sold_kw)
        self.alarm = self._trouble(cycle, sold_kw)
        return self._respond(cycle, product.at_once * sold_kw, product.at_once * sold_kw) + shift * sold_kw

    def _manage_energy(self, cycle: Cycle, share: float, sold_kw: float) -> float:
        """The shift of the power, as a share of what is sold."""
        product, capacity = self._product, cycle.capacity
        up_kw, down_kw = sustained_kw(capacity)
        up_s = self._left_s(up_kw, sold_kw) if product.up and capacity.evs else math.inf
        down_s = self._left_s(down_kw, sold_kw) if product.down and capacity.evs else math.inf
        flag = self._low(up_s) - self._high(down_s)
        recovery = product.recovery * self._flag(flag if abs(cycle.deviation_hz) < NORMAL_HZ else 0.0)
        # In alert the reference frequency follows the measured one, so the response fades.
        return recovery - self._reference(share if self._alert(min(up_s, down_s)) else 0.0)

    def _left_s(self, sustained_kw: float, sold_kw: float) -> float:
        """Of full activation."""
        return self._product.endurance_s * sustained_kw / sold_kw if sold_kw > 0 else math.inf

    def _trouble(self, cycle: Cycle, sold_kw: float) -> str | None:
        product, capacity = self._product, cycle.capacity
        room_kw = min(
            capacity.room_up_kw if product.up else math.inf, capacity.room_down_kw if product.down else math.inf
        )
        self._held_s = cycle.time_s if room_kw >= 0.99 * sold_kw else min(self._held_s, cycle.time_s)
        if self._alert.is_on:
            return "alert energy management: the batteries are nearly spent, and the reserve is unavailable"
        return f"the fleet has no room for the {sold_kw:g} kW sold" if cycle.time_s - self._held_s > SHORT_S else None
