"""The tester: plays the test pattern in place of one charger's EV, or of a fleet's aggregators.

It hears nothing but the chargers' readings. When a request would pass what the guard allows, it ends the test
and goes back to the baseline: a clipped request would measure the guard, not the charger.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from gridflock.agent import Agent, Outputs, next_beat
from gridflock.agents.roster import RosterChanges
from gridflock.control.ev.guard import Envelope, Guard
from gridflock.messages.base import Message
from gridflock.messages.chargers import ChargerReadings, occupied
from gridflock.messages.columns import Array, Mask
from gridflock.messages.subscription import Subscription
from gridflock.scenario.control import Control
from gridflock.studies.qualify.pattern import Pace, Pattern, Trial

NAME = "tester"
SOC_MARGIN = 0.005
"""The test keeps this far inside the SOC limits, as it corrects no bias of the charger (ours)."""
SILENCE_S = 30.0
"""The test ends when readings have been missing for this long (ours)."""
_LEAST_RANGE = 0.05
"""Of the rating. With less there is nothing to test."""


class StationView:
    """What the tester knows of one station."""

    def __init__(self, control: Control) -> None:
        self._control, self._changes = control, RosterChanges()

    def hear(self, readings: ChargerReadings) -> None:
        self.readings = readings
        if self._changes.newcomers(readings) is not None:
            roster = readings.roster
            self.occupied = occupied(roster)
            inside = {"soc_min": roster.soc_min + SOC_MARGIN, "soc_max": roster.soc_max - SOC_MARGIN}
            self.guard = Guard(roster.model_copy(update=inside), self._control.cycle_s, self._control.lifetime_s)

    def envelope(self, planned_baseline_kw: Array | None = None) -> Envelope:
        readings = self.readings
        return self.guard.envelope(readings.soc, readings.share_kw, readings.time_s, planned_baseline_kw)


class Tester(Agent):
    """Waits for cars that follow commands, for `wait_s` at most, and then runs the test once."""

    wake_s = 0.0

    def __init__(self, stations: Sequence[str], control: Control, pace: Pace, wait_s: float) -> None:
        self._names, self._control, self._pace, self._wait_s = stations, control, pace, wait_s
        self._stations: dict[str, StationView] = {}
        self._readings: list[tuple[float, ...]] = []
        self._metered: dict[str, Array] = {}
        self._total_kw = np.zeros(2)
        self._since_s = self._ready_s = math.inf
        self.pattern: Pattern | None = None
        self.done = False
        self.problem: str | None = None
        """Why the test did not begin, or ended early."""
        self.notes: dict[str, None] = {}

    def trial(self) -> Trial | None:
        if self.pattern is None or not self._readings:
            return None
        time_s, power_kw, response_kw = np.array(self._readings).T
        return Trial(self.pattern, self._chargers, self._rating_kw, time_s, power_kw, response_kw, self._limit_kw)

    def subscriptions(self) -> Sequence[Subscription]:
        return [Subscription(ChargerReadings, station=name) for name in self._names]

    def on_message(self, message: Message, now_s: float) -> Outputs:
        assert isinstance(message, ChargerReadings)
        name = message.station
        if name not in self._stations:
            self._stations[name] = StationView(self._control)
        self._stations[name].hear(message)
        metered_kw = np.array(self._meter(message))
        self._total_kw += metered_kw - self._metered.get(name, 0.0)
        self._metered[name] = metered_kw
        if self.pattern is not None and not self.done:
            # Stations that report at the same moment make one row.
            time_s = message.time_s
            if self._readings and time_s <= self._readings[-1][0]:
                time_s = self._readings.pop()[0]
            self._readings.append((time_s, *self._total_kw.tolist()))
        return ()

    def on_wake(self, now_s: float) -> Outputs:
        self.wake_s = next_beat(now_s, self._control.cycle_s)
        if self.pattern is None and not self.done:
            self._wait(now_s)
        if self.pattern is None or self.done:
            return self._rest()
        pattern = self.pattern
        if self._readings and self._readings[-1][0] >= pattern.end_s:
            return self._end(None)
        for name, station in self._stations.items():
            # Through a shorter gap requests go on: a charger ignores those that rest on expired readings.
            if now_s > station.readings.expires_s + SILENCE_S:
                return self._end(f"the chargers of {name} fell silent")
            if now_s > station.readings.expires_s:
                self.notes[f"The readings of {name} had a gap."] = None
            elif (self._tested(station) & ~station.readings.following).any():
                self.notes[f"A charger of {name} was not following commands for part of the test."] = None
        if (upcoming := int(np.searchsorted(pattern.time_s, now_s + 1e-6))) < len(pattern.time_s):
            self.wake_s = float(pattern.time_s[upcoming])
        asked = self._ask(float(pattern.request_kw[max(upcoming - 1, 0)]))
        return self._end(asked) if isinstance(asked, str) else asked

    def on_stop(self, now_s: float) -> Outputs:
        return self._rest() if self.done else self._end("it was stopped")

    def _wait(self, now_s: float) -> None:
        self._since_s = min(self._since_s, now_s)
        stations, overdue = self._stations.values(), now_s >= self._since_s + self._wait_s
        tested = [self._tested(station) for station in stations]
        active = [rows & station.readings.following for rows, station in zip(tested, stations, strict=True)]
        present = len(stations) == len(self._names) and self._all_there() and all(map(np.array_equal, tested, active))
        if not (any(rows.any() for rows in active) and (present or overdue)):
            self._ready_s = math.inf
            if overdue:
                notes = [note for station in stations for note in station.readings.notes.values()]
                self._end(f"no car followed commands within {self._wait_s:g} s" + (f" ({notes[0]})" if notes else ""))
            return
        # Offers and shares settle in the first cycles.
        self._ready_s = min(self._ready_s, now_s)
        if now_s >= self._ready_s + self._control.lifetime_s:
            self._begin(now_s, active)

    def _begin(self, now_s: float, active: Sequence[Mask]) -> None:
        seen = [(station.readings, rows) for station, rows in zip(self._stations.values(), active, strict=True)]
        self._chargers = sum(int(rows.sum()) for _, rows in seen)
        self._rating_kw = sum(float(r.roster.max_kw @ rows) for r, rows in seen)
        self._limit_kw = sum(float(np.minimum(r.roster.max_kw, r.share_kw) @ rows) for r, rows in seen)
        floor_kw, ceiling_kw = self._range_kw()
        if ceiling_kw - floor_kw < _LEAST_RANGE * self._rating_kw:
            self._end("SOC limits, departures and the station's limit leave no room to move")
            return
        if any(r.roster.estimated[rows].any() for r, rows in seen):
            self.notes["Some SOC, target or departure is a default, and the guard can keep only to that."] = None
        if not all(r.roster.two_way[rows].all() for r, rows in seen):
            self.notes["A car was not asked to discharge: its charger cannot, or its driver has not consented."] = None
        # The pattern first moves away from the nearer SOC limit.
        above_middle = sum(float((2 * r.soc - r.roster.soc_min - r.roster.soc_max) @ rows) for r, rows in seen)
        self.pattern = self._pace.pattern(now_s, floor_kw, ceiling_kw, charge_first=above_middle <= 0)

    def _end(self, problem: str | None) -> Outputs:
        self.done, self.problem = True, problem
        return self._rest()

    @abstractmethod
    def _tested(self, station: StationView) -> Mask:
        """The occupied chargers that are under test."""

    @abstractmethod
    def _all_there(self) -> bool:
        """Whether there is no car left to wait for."""

    @abstractmethod
    def _meter(self, readings: ChargerReadings) -> tuple[float, float]:
        """The power, and the part of it that answers the requests."""

    @abstractmethod
    def _range_kw(self) -> tuple[float, float]:
        """The least and the most that may be asked for."""

    @abstractmethod
    def _ask(self, request_kw: float) -> list[Message] | str:
        """The messages that ask for this, or why it must not be asked for."""

    @abstractmethod
    def _rest(self) -> list[Message]:
        """The messages that ask for the baseline."""
