"""Plays the tests as the grid's frequency, and writes down what the fleet draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gridflock.agent import Agent, Outputs
from gridflock.control.products import Product
from gridflock.control.strategies.nordic import sellable_kw, sustained_kw
from gridflock.messages.base import Message
from gridflock.messages.chargers import ChargerReadings, occupied
from gridflock.messages.columns import Array
from gridflock.messages.regulation import Capacity, Decision
from gridflock.messages.subscription import Subscription
from gridflock.studies.prequalify.signals import SAMPLE_S, Signal

NOMINAL_HZ = 50.0


@dataclass
class Log:
    """Of one test. Positive power charges."""

    signal: Signal
    rows: list[tuple[float, float, float, float]] = field(default_factory=list)
    """At each sample: the power, the baseline, the mean SOC, and what could be held for the endurance."""
    range_kw: tuple[float, float] = (0.0, 0.0)
    """The least and the most that the fleet could draw at the start."""

    @property
    def columns(self) -> Array:
        return np.array(self.rows).T

    def response(self, capacity_kw: float) -> Array:
        power_kw, baseline_kw, *_ = self.columns
        injected: Array = (baseline_kw - power_kw) / capacity_kw
        return injected


class Player(Agent):
    """Before each test it waits for room for `capacity_kw`, for `wait_s` at most, and then for `settle_s`."""

    def __init__(
        self, product: Product, signals: Sequence[Signal], capacity_kw: float, settle_s: float, wait_s: float
    ) -> None:
        self._product, self._waiting, self._capacity_kw = product, list(signals), capacity_kw
        self._settle_s, self._wait_s = settle_s, wait_s
        self._start_s = self._since_s = math.inf
        self._log: Log | None = None
        self._socs: dict[str, Array] = {}
        self._soc = self._lasting_kw = 0.0
        self.capacity = Capacity()
        self.logs: list[Log] = []
        self.done, self.played_s = False, 0.0

    def subscriptions(self) -> Sequence[Subscription]:
        return [Subscription(Decision), Subscription(ChargerReadings)]

    def on_message(self, message: Message, now_s: float) -> Outputs:
        if isinstance(message, ChargerReadings):
            self._socs[message.station] = message.soc[occupied(message.roster)]
            socs = np.concatenate(list(self._socs.values()))
            self._soc = float(socs.mean()) if len(socs) else 0.0
        elif isinstance(message, Decision):
            self.capacity, product = message.capacity, self._product
            up_kw, down_kw = sustained_kw(self.capacity)
            self._lasting_kw = min(up_kw if product.up else math.inf, down_kw if product.down else math.inf)
            if self._log is None and not self.done:
                self._wait(now_s)
        return ()

    @property
    def sellable_kw(self) -> float:
        return sellable_kw(self._product, self.capacity)

    def sample(self, now_s: float, power_kw: float, baseline_kw: float) -> None:
        if (log := self._log) is None or now_s < self._start_s - 1e-6:
            return
        log.rows.append((power_kw, baseline_kw, self._soc, self._lasting_kw))
        self.played_s += SAMPLE_S
        if len(log.rows) == len(log.signal.deviation_hz):
            self.logs.append(log)
            self._log, self._since_s, self.done = None, math.inf, not self._waiting

    def deviation_hz(self, now_s: float) -> float:
        """It is 0 until a test is about to begin."""
        if (log := self._log) is None:
            return 0.0
        return float(log.signal.deviation_hz.take(int((now_s - self._start_s) / SAMPLE_S + 1e-6), mode="clip"))

    def _wait(self, now_s: float) -> None:
        capacity, product = self.capacity, self._product
        self._since_s = min(self._since_s, now_s)
        rooms_kw = [capacity.room_up_kw] * product.up + [capacity.room_down_kw] * product.down
        is_overdue = now_s > self._since_s + self._wait_s
        if min(rooms_kw) >= max(self._capacity_kw, 0.01) or (is_overdue and min(rooms_kw) > 0):
            range_kw = capacity.baseline_kw - capacity.room_up_kw, capacity.baseline_kw + capacity.room_down_kw
            self._log, self._start_s = Log(self._waiting.pop(0), range_kw=range_kw), math.ceil(now_s + self._settle_s)
        elif is_overdue:
            self.done = True
