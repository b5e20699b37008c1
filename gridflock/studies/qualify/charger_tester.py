"""The tester in place of one charger's EV."""

import numpy as np

from gridflock.control.ev.guard import Envelope
from gridflock.messages.base import Message
from gridflock.messages.chargers import CAUSES, ChargerCommands, ChargerReadings
from gridflock.messages.columns import Mask
from gridflock.scenario.control import Control
from gridflock.studies.qualify.pattern import Pace
from gridflock.studies.qualify.tester import NAME, StationView, Tester

_METER_TOLERANCE = 1.02
"""Class A meters are good to 2 %."""
_WHY = {
    "departure": "the car needs its power to reach its target by departure",
    "battery": "the battery is near its SOC limit",
    "limit": "the charger's share of the station's limit has shrunk",
}


class ChargerTester(Tester):
    """Sends one charger its set-points unrounded and uncorrected, but under the guard of any EV."""

    def __init__(self, station: str, row: int, control: Control, pace: Pace, wait_s: float) -> None:
        super().__init__([station], control, pace, wait_s)
        self._name, self._row = station, row
        self._visit: tuple[str, float] | None = None

    def _tested(self, station: StationView) -> Mask:
        tested: Mask = station.occupied & (np.arange(len(station.occupied)) == self._row)
        return tested

    def _all_there(self) -> bool:
        return True

    def _meter(self, readings: ChargerReadings) -> tuple[float, float]:
        power_kw = float(readings.power_kw[self._row : self._row + 1].sum())
        return power_kw, power_kw

    def _range_kw(self) -> tuple[float, float]:
        envelope = self._running()
        return float(envelope.floor_kw[self._row]), float(envelope.ceiling_kw[self._row])

    def _ask(self, request_kw: float) -> list[Message] | str:
        station, row, envelope = self._stations[self._name], self._row, self._running()
        roster = station.readings.roster
        visit = roster.ev[row], float(roster.arrival_s[row])
        self._visit = self._visit or visit
        if visit != self._visit:
            return "the car left"
        share_kw = station.readings.share_kw[row]
        if share_kw < roster.max_kw[row] and abs(station.readings.power_kw[row]) > _METER_TOLERANCE * share_kw:
            return "the charger's bias takes it past its share of the station's limit"
        wanted_kw = np.full(len(roster.ev), request_kw)
        allowed_kw = wanted_kw.clip(envelope.floor_kw, envelope.ceiling_kw)
        if allowed_kw[row] != request_kw:
            cause = CAUSES[station.guard.causes(envelope, wanted_kw, allowed_kw)[row]]
            return _WHY.get(cause, "the car's rating or its driver's consent has changed")
        return [self._command(request_kw, station.envelope())]

    def _rest(self) -> list[Message]:
        station = self._stations.get(self._name)
        if station is None or not self._tested(station).any():
            return []
        envelope = station.envelope()
        baseline_kw = float(envelope.baseline_kw[self._row])
        # What a charger draws while it idles is no reason to switch it on.
        return [self._command(baseline_kw * (baseline_kw > station.readings.roster.idle_kw[self._row]), envelope)]

    def _running(self) -> Envelope:
        """A charger with a gap has a range only while it is wished to run."""
        station = self._stations[self._name]
        return station.envelope(station.readings.roster.max_kw)

    def _command(self, power_kw: float, envelope: Envelope) -> ChargerCommands:
        rows = np.array([self._row])
        return ChargerCommands(
            ttl_s=self._control.lifetime_s,
            station=self._name,
            group=NAME,
            based_on_s=self._stations[self._name].readings.time_s,
            row=rows,
            power_kw=np.array([power_kw]),
            baseline_kw=envelope.baseline_kw[rows],
            fallback_kw=envelope.fallback_kw[rows],
            cause=np.zeros(1, dtype=np.int64),
        )
