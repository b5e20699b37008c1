"""A table of visits, in which each stands once, however often it is sent and whenever the recorder restarts."""

import csv
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from gridflock.errors import InputError
from gridflock.messages.records import SHORT_BY_SOC, Visit, VisitRecord
from gridflock.recording.folder import CsvWriter, csv_line, one_line, parked_part, write_text
from gridflock.recording.resume import cut_torn_line, stored_columns, stored_lines
from gridflock.recording.tally import VisitCounts, VisitKey
from gridflock.spreadsheet import from_text

REMEMBERED = 500
"""Of each station's finished visits. For one that left before all of these, the table itself is searched."""

Row = Mapping[str, Any]


class VisitsWriter:
    def __init__(self, path: Path, columns: Sequence[str], max_bytes: float, counts: VisitCounts) -> None:
        self._path, self._columns, self._counts = path, stored_columns(path, columns), counts
        self._finished: dict[str, dict[VisitKey, float]] = defaultdict(dict)
        self._forgotten_s: dict[str, float] = {}
        """By station, the latest departure that is no longer in `_finished`."""
        # A visit becomes its line only once that is needed: in virtual time most never do.
        self._parked: dict[str, dict[VisitKey, Visit | str]] = defaultdict(dict)
        self._changed = False
        self._take_up()
        self.table = CsvWriter(path, self._columns, max_bytes)

    @property
    def parked(self) -> int:
        return sum(map(len, self._parked.values()))

    def add(self, station: str, finished: Sequence[Visit], parked: Sequence[Visit] | None) -> None:
        station = one_line(station)
        if finished:
            self._finish(station, finished)
        if parked is not None:
            keyed = ((_key(station, visit.ev, visit.arrival_s), visit) for visit in parked)
            self._parked[station] = {key: visit for key, visit in keyed if key not in self._finished[station]}
            self._changed = True

    def format_parked(self, station: str) -> None:
        """Make a station's lines now. A large live fleet's, all at once, would hold up a cycle."""
        visits = self._parked[station := one_line(station)]
        for key, visit in visits.items():
            if not isinstance(visit, str):
                row = _row(station, visit)
                visits[key] = csv_line(row[column] for column in self._columns)

    def save_parked(self) -> None:
        if self._changed:
            write_text(parked_part(self._path), csv_line(self._columns) + self._parked_lines())
            self._changed = False

    def close(self) -> None:
        self.table.close(self._parked_lines())
        parked_part(self._path).unlink(missing_ok=True)

    def _finish(self, station: str, visits: Sequence[Visit]) -> None:
        keyed = {_key(station, visit.ev, visit.arrival_s): visit for visit in visits if visit.departure_s is not None}
        new = {key: _row(station, visit) for key, visit in keyed.items() if key not in self._finished[station]}
        if any(row["departure_s"] <= self._forgotten_s.get(station, -math.inf) for row in new.values()):
            for key, _, _ in self._read(self._path):
                new.pop(key, None)
        self.table.add_records(new.values())
        for key, row in new.items():
            self._remember(key, row["departure_s"])
            self._count(key, row)
        for key in keyed:
            self._changed |= self._parked[station].pop(key, None) is not None

    def _remember(self, key: VisitKey, departure_s: float) -> None:
        station = key[0]
        finished = self._finished[station]
        finished[key] = departure_s
        if len(finished) > REMEMBERED:
            # The margin covers the rounding in the table.
            left_s = finished.pop(next(iter(finished))) + 0.001
            self._forgotten_s[station] = max(left_s, self._forgotten_s.get(station, -math.inf))

    def _count(self, key: VisitKey, row: Row) -> None:
        counts, soc = self._counts, row["soc_departure"]
        counts.finished += 1
        counts.short += bool(row.get("short"))
        counts.below_target += soc is not None and soc < row["soc_target"] - SHORT_BY_SOC
        if cause := row.get("cause"):
            counts.causes[cause] += 1
        counts.last = key

    def _parked_lines(self) -> str:
        for station in self._parked:
            self.format_parked(station)
        return "".join(str(line) for visits in self._parked.values() for line in visits.values())

    def _take_up(self) -> None:
        """Go on from what an earlier recorder of this run left, whether it was killed or stopped."""
        cut_torn_line(self._path)
        for key, _, line in self._read(parked_part(self._path)):
            self._parked[key[0]][key] = line
        is_counted = self._counts.last is not None and any(k == self._counts.last for k, _, _ in self._read(self._path))
        parked_bytes = 0
        for key, row, line in self._read(self._path):
            if row["departure_s"] is None:  # a clean stop put these at the end
                self._parked[key[0]][key] = line
                parked_bytes += len(line.encode())
                continue
            self._changed |= self._parked[key[0]].pop(key, None) is not None
            self._remember(key, row["departure_s"])
            if is_counted:
                is_counted = key != self._counts.last
            else:
                self._count(key, row)
        if parked_bytes:
            self._changed = True
            self.save_parked()
            with self._path.open("r+b") as file:
                file.truncate(self._path.stat().st_size - parked_bytes)

    def _read(self, path: Path) -> Iterator[tuple[VisitKey, Row, str]]:
        for line in stored_lines(path):
            try:
                cells = dict(zip(self._columns, next(csv.reader([line])), strict=True))
                key = _key(from_text(cells["station"]), from_text(cells["ev"]), float(cells["arrival_s"]))
                numbers = _numbers(cells, ("departure_s", "soc_departure", "soc_target", "short"))
                yield key, {**dict(numbers), "cause": cells.get("cause")}, line
            except (ValueError, csv.Error):
                raise InputError(f"{path}: cannot go on from the damaged row {line[:80]!r}") from None


def _key(station: str, ev: str, arrival_s: float) -> VisitKey:
    """The same from a message as from the row that it became."""
    return station, one_line(ev), round(round(arrival_s, 6), 3)


def _row(station: str, visit: Visit) -> Row:
    return vars(visit) | {"station": station, "short": isinstance(visit, VisitRecord) and visit.short}


def _numbers(cells: Mapping[str, str], names: Iterable[str]) -> Iterator[tuple[str, float | None]]:
    return ((name, float(cells[name]) if cells.get(name) else None) for name in names)
