"""`wear.csv`: the capacity that each visit cost its battery, from the SOC in the chargers' readings."""

from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gridflock.control.wear import calendar_loss, cost, cycling_loss, volts
from gridflock.messages.chargers import ChargerReadings
from gridflock.recording.folder import CsvWriter
from gridflock.recording.resume import cut_torn_line
from gridflock.scenario.market import Wear

COLUMNS = ("ev", "station", "arrival_s", "from_s", "until_s", "calendar_pct", "cycling_pct", "cost")
MOST_TURNS = 20_000
"""A visit whose SOC has turned this often is written, and goes on in a new row."""


class WearWriter:
    def __init__(self, path: Path, wear: Wear, max_bytes: float) -> None:
        cut_torn_line(path)
        self._wear, self._table = wear, CsvWriter(path, COLUMNS, max_bytes)
        self._stations: dict[str, _Paths] = {}

    def hear(self, readings: ChargerReadings) -> None:
        paths = self._stations.get(readings.station)
        if paths is not None and len(paths.turns) != len(readings.soc):  # a real station has found another connector
            self._table.add(paths.end_all())
            paths = None
        if paths is None:
            self._stations[readings.station] = _Paths(readings, self._wear)
        elif rows := list(paths.follow(readings)):
            self._table.add(rows)

    def close(self) -> None:
        self._table.add(row for paths in self._stations.values() for row in paths.end_all())
        self._table.close()


class _Paths:
    """The SOC at each charger of a station: where it has turned, and the integral of the cells' voltage."""

    def __init__(self, readings: ChargerReadings, wear: Wear) -> None:
        self._last, self._wear = readings, wear
        self.turns = [array("d", [soc]) for soc in readings.soc.tolist()]
        self._direction, self._volt_s = np.zeros((2, len(readings.soc)))
        self._from_s = np.full(len(readings.soc), readings.time_s)

    def follow(self, readings: ChargerReadings) -> Iterator[tuple[object, ...]]:
        """Gives the rows of the visits that have ended."""
        last = self._last
        if readings.time_s <= last.time_s:
            return
        ended = set[int]()
        if readings.roster.ev != last.roster.ev:
            ended = {row for row, ev in enumerate(readings.roster.ev) if ev != last.roster.ev[row]}
        soc = readings.soc.copy()
        soc[list(ended)] = last.soc[list(ended)]
        self._volt_s += volts((soc + last.soc) / 2) * (readings.time_s - last.time_s)
        direction = np.sign(soc - last.soc)
        for row in np.flatnonzero(direction * self._direction < 0).tolist():
            self.turns[row].append(last.soc.item(row))
            if len(self.turns[row]) >= MOST_TURNS:
                ended.add(row)
        self._direction = np.where(direction == 0, self._direction, direction)
        for row in sorted(ended):
            yield from self._end(row, soc.item(row), readings.time_s)
            self.turns[row] = array("d", [readings.soc.item(row)])
            self._direction[row], self._volt_s[row], self._from_s[row] = 0.0, 0.0, readings.time_s
        self._last = readings

    def end_all(self) -> Iterator[tuple[object, ...]]:
        for row, soc in enumerate(self._last.soc.tolist()):
            yield from self._end(row, soc, self._last.time_s)

    def _end(self, row: int, soc: float, now_s: float) -> Iterator[tuple[object, ...]]:
        roster, from_s = self._last.roster, self._from_s.item(row)
        if roster.ev[row] and now_s > from_s:
            calendar = calendar_loss(self._wear, self._volt_s.item(row) / (now_s - from_s), now_s - from_s)
            cycling = cycling_loss(self._wear, [*self.turns[row], soc])
            figures = 100 * calendar, 100 * cycling, cost(self._wear, calendar + cycling, roster.capacity_kwh.item(row))
            times_s = roster.arrival_s.item(row), from_s, now_s
            yield roster.ev[row], self._last.station, *times_s, *(_Exact(figure) for figure in figures)


class _Exact:
    """A cell with more digits than the tables' usual six decimals."""

    def __init__(self, value: float) -> None:
        self._value = value

    def __str__(self) -> str:
        return f"{self._value:.6g}"
