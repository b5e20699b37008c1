"""A simulated station's connection as it truly is loaded, by the chargers and by a building beside them."""

import math
from collections import deque

import numpy as np

from gridflock.control.station.connection import Connection, most_within
from gridflock.datafiles.series.model import Series
from gridflock.messages.chargers import BuildingReading
from gridflock.messages.columns import Array
from gridflock.plant_side.building import ExpectedLoad
from gridflock.plant_side.overload import Overloads
from gridflock.scenario.fleet import Station
from gridflock.scenario.model import Scenario

TOLERANCE_KW = 0.001
SAMPLED_S = 1.0
"""A building's load is followed no more finely than this."""


class Site:
    def __init__(self, station: Station, scenario: Scenario, load: Series | None, response_s: float) -> None:
        """`response_s` is the longest from an order to a charger until its power has followed."""
        self.connection = Connection(*station.limits_kw(scenario.vehicles))
        self._building, self._load, cycle_s = station.building, load, scenario.control.cycle_s
        self.overloads = Overloads(self.connection.limits_kw + TOLERANCE_KW, cycle_s, response_s, load is not None)
        self._phases_kw, self._lines_kw = np.zeros(3), 0 * self.connection.limits_kw
        self._is_silent, self._kept_free_kw = False, self._lines_kw
        self._recent: deque[tuple[float, Array]] = deque()
        self._expected: ExpectedLoad | None = None
        self.next_s = math.inf
        """When the building's load next changes."""
        if self._building is not None and load is not None:
            report_s = min(scenario.vehicles.report_s or cycle_s, cycle_s)
            self._expected = ExpectedLoad(
                np.array(self._building.worst_phases_kw(load)), self.overloads.grace_s / report_s
            )
            self.advance(0.0)

    @property
    def has_building(self) -> bool:
        return self._expected is not None

    @property
    def lasting_kw(self) -> Array:
        """The room beside the building's worst load."""
        return self.connection.room_kw(self._expected.worst_kw if self._expected else None)

    def advance(self, now_s: float) -> None:
        if self._building is None or self._expected is None or (load := self._load) is None:
            return
        self._recent.append((now_s, self._kept_free_kw))
        while self._recent[0][0] < now_s - self.overloads.grace_s:
            self._recent.popleft()
        self._phases_kw = load.at(np.array([now_s])) * np.array(self._building.shares)
        self._lines_kw = self.connection.on_lines(self._phases_kw)
        self._is_silent = any(from_s <= now_s < until_s for from_s, until_s in self._building.silent_s)
        self._kept_free_kw = self.connection.on_lines(self._expected.worst_kw) if self._is_silent else self._lines_kw
        following = np.searchsorted(load.time_s, now_s, side="right")
        self.next_s = max(load.time_s.item(following), now_s + SAMPLED_S) if following < len(load.time_s) else math.inf

    def reading(self) -> BuildingReading | None:
        return self._expected.reading(None if self._is_silent else self._phases_kw) if self._expected else None

    def carry(self, chargers_kw: Array, now_s: float) -> None:
        """`chargers_kw` is on each line, from now on."""
        self.overloads.check(chargers_kw, self._lines_kw, now_s)

    def alone_kw(self, loads: Array) -> Array:
        """What each car could draw beside the building, if it were the only one."""
        return most_within(np.maximum(self.connection.limits_kw - self._lines_kw, 0.0), loads)

    def spare_kw(self, loads: Array, taken_kw: Array) -> Array:
        """What each car could draw on top.

        A fall of the building's load is as unforeseen as a rise, and while its meter is silent its worst load counts.
        """
        building_kw = np.max([self._kept_free_kw, *(kw for _, kw in self._recent)], axis=0) if self._recent else 0.0
        return most_within(np.maximum(self.connection.limits_kw - building_kw - loads @ taken_kw, 0.0), loads)
