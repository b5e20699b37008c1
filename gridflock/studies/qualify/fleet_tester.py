"""The tester in place of a fleet's aggregators."""

from collections.abc import Mapping, Sequence

import numpy as np

from gridflock.messages.base import Message
from gridflock.messages.chargers import ChargerReadings
from gridflock.messages.columns import Array, Mask
from gridflock.messages.regulation import StationTask
from gridflock.scenario.control import Control
from gridflock.studies.qualify.pattern import Pace
from gridflock.studies.qualify.tester import StationView, Tester


class FleetTester(Tester):
    """Shares each request among the stations as tasks. Their EVs have the last word, as ever."""

    def __init__(
        self, aggregators: Mapping[str, str], real: Sequence[str], control: Control, pace: Pace, wait_s: float
    ) -> None:
        """`aggregators` names each station's. At the stations in `real`, it waits for a car at every charger."""
        super().__init__(list(aggregators), control, pace, wait_s)
        self._aggregators, self._real = aggregators, real

    def _tested(self, station: StationView) -> Mask:
        return station.occupied

    def _all_there(self) -> bool:
        return all(self._stations[name].occupied.all() for name in self._real)

    def _meter(self, readings: ChargerReadings) -> tuple[float, float]:
        power_kw = float(readings.power_kw.sum())
        return power_kw, power_kw - float(readings.baseline_kw.sum())

    def _range_kw(self) -> tuple[float, float]:
        return -float(self._rooms_kw(down=False)[1].sum()), float(self._rooms_kw(down=True)[1].sum())

    def _ask(self, request_kw: float) -> list[Message] | str:
        # Chargers that have stopped following are the fleet's failing, and no reason to end its test.
        parked_kw, following_kw = self._rooms_kw(down=request_kw > 0)
        if abs(request_kw) > parked_kw.sum():
            return "departures, SOC limits or the stations' limits have taken the fleet's room"
        return self._tasks(request_kw * following_kw / max(following_kw.sum(), 1e-9))

    def _rest(self) -> list[Message]:
        return self._tasks(np.zeros(len(self._stations)))

    def _rooms_kw(self, down: bool) -> Array:
        """For each station, how far its EVs can move from their baseline: all of them, and those that follow."""
        rooms_kw = []
        for station in self._stations.values():
            envelope = station.envelope()
            room_kw = np.abs((envelope.ceiling_kw if down else envelope.floor_kw) - envelope.baseline_kw)
            rooms_kw.append((room_kw @ station.occupied, room_kw @ (station.occupied & station.readings.following)))
        return np.array(rooms_kw).T

    def _tasks(self, parts_kw: Array) -> list[Message]:
        return [
            StationTask(ttl_s=self._control.lifetime_s, aggregator=self._aggregators[name], station=name, task_kw=kw)
            for name, kw in zip(self._stations, parts_kw.tolist(), strict=True)
        ]
