"""What the gateway remembers of a charger across connections and restarts."""

import math
from typing import Annotated

from pydantic import Field

from gridflock.hardware.chargers.connector import Connector
from gridflock.hardware.chargers.visit import Stored
from gridflock.messages.base import Amount, Count, Number

KEPT_FIRMWARES = 8
START_WITHIN_S = 300.0
"""A ceiling that came with an order to start is for a car that comes within this time."""


class Ceiling(Stored):
    """A schedule of limits that a charger's back end has set. Powers are for a car on all phases."""

    id: int
    connector: Count
    """0 for each."""
    level: Count
    visits: dict[int, Count] | None
    """If it is for one visit: by connector, that visit's number."""
    received_s: Number
    start_s: Number | None
    """None counts from the car's arrival."""
    repeat_s: Amount | None
    duration_s: Amount | None
    valid_s: tuple[Number, Number]
    periods: Annotated[tuple[tuple[Amount, Amount], ...], Field(min_length=1)]
    """Each one's start and power, in order."""

    def limit_kw(self, connector: Connector, now_s: float) -> float | None:
        visit = connector.visit
        if self.connector not in (0, connector.number) or not self.valid_s[0] <= now_s < self.valid_s[1]:
            return None
        is_its_car = visit is not None and visit.arrival_s < self.received_s + START_WITHIN_S
        if self.visits is not None and not (is_its_car and self.visits.get(connector.number) == connector.visits):
            return None
        elapsed_s = now_s - (self.start_s if self.start_s is not None else visit.arrival_s if visit else now_s)
        elapsed_s = elapsed_s % self.repeat_s if self.repeat_s and elapsed_s > 0 else elapsed_s
        begun_kw = [power_kw for start_s, power_kw in self.periods if start_s <= max(elapsed_s, -0.01) + 0.001]
        return begun_kw[-1] if begun_kw and elapsed_s < (self.duration_s or math.inf) else None


class Memory(Stored):
    """Its fields are replaced, never changed in place: that is how a change is noticed and saved."""

    firmware: str = ""
    """The device and its firmware's version, as it last booted."""
    shown: dict[str, dict[str, bool]] = Field(default_factory=dict)
    """By firmware and by way of ending a set-point: whether the meter has shown that it works."""
    swept: bool = False
    """What an earlier controller left on it has been cleared."""
    ceilings: list[Ceiling] = Field(default_factory=list)

    def works(self, way: str) -> bool | None:
        return self.shown.get(self.firmware, {}).get(way)

    def note(self, way: str, works: bool) -> None:
        others = [pair for pair in self.shown.items() if pair[0] != self.firmware][1 - KEPT_FIRMWARES :]
        self.shown = dict(others) | {self.firmware: self.shown.get(self.firmware, {}) | {way: works}}

    def forget_failures(self) -> list[str]:
        """So that those ways are tried again. Returns them."""
        ways = self.shown.get(self.firmware, {})
        self.shown = self.shown | {self.firmware: {way: works for way, works in ways.items() if works}}
        return [way for way, works in ways.items() if not works]

    def ceiling_kw(self, connector: Connector, now_s: float) -> float:
        """A visit's own comes before a default, then a connector's own, and then the higher level."""
        ranked = sorted(self.ceilings, key=lambda c: (c.visits is not None, c.connector, c.level), reverse=True)
        return next((kw for c in ranked if (kw := c.limit_kw(connector, now_s)) is not None), math.inf)
