"""A real site's dated files: they apply at their dates, and are read again when they change."""

import logging
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from typing import Protocol

from gridflock.datafiles.cells.column import Floats
from gridflock.datafiles.series.model import Series
from gridflock.datafiles.sources import SeriesSource
from gridflock.datafiles.units import Quantity
from gridflock.errors import InputError
from gridflock.scenario.inputs import read_named_series
from gridflock.scenario.model import Scenario

log = logging.getLogger(__name__)

WARN_AHEAD_S = 6 * 3600
"""Day-ahead prices come about 11 h before the last ones end, so this leaves time both to wait and to act."""


class Values(Protocol):
    @property
    def notes(self) -> tuple[str, ...]: ...

    def at(self, time_s: Floats) -> Floats:
        """At these times of the run."""


class WallClock:
    """For one process's part in a run."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.epoch_unix_s = 0.0
        """Set it once the run is known."""
        self._files: dict[str, DatedFile] = {}

    def read(
        self, key: str, source: SeriesSource | None, quantity: Quantity, missing: float | None = None
    ) -> Values | None:
        """A file with no dates, or with `start` or `from_s`, is played from the run's start as anywhere else."""
        scenario = self._scenario
        if source and scenario.has_hardware and source.start is None and source.from_s is None:
            zoned = source.model_copy(update={"zone": source.zone or scenario.zone_name})
            endless = scenario.model_copy(update={"duration_s": None})
            read = partial(read_named_series, key, zoned, quantity, endless, missing)
            if (file := self._files.get(key) or DatedFile(key, zoned, read, self)).is_dated:
                return self._files.setdefault(key, file)
        return read_named_series(key, source, quantity, scenario, missing)

    def covers(self, time_s: float) -> bool:
        """Whether the tariff does."""
        spans_s = (file.span_s for key, file in self._files.items() if key.startswith("planning."))
        return all(first_s <= self.epoch_unix_s + time_s < end_s for first_s, end_s in spans_s)

    def look(self, now_s: float) -> str | None:
        """Reads anew what has changed, and says what is wrong."""
        return "; ".join(filter(None, (file.look(self.epoch_unix_s + now_s) for file in self._files.values()))) or None


class DatedFile:
    def __init__(self, key: str, source: SeriesSource, read: Callable[[], Series | None], wall: WallClock) -> None:
        """Raises `InputError`."""
        self._key, self._source, self._read_file, self._wall = key, source, read, wall
        self._stamp, self._series = self._stamp_now(), self._read()
        self._trouble: str | None = None
        self.is_dated = self._series.zero_unix_s is not None

    @property
    def notes(self) -> tuple[str, ...]:
        return self._series.notes

    @property
    def span_s(self) -> tuple[float, float]:
        series, zero_s = self._series, self._series.zero_unix_s or 0.0
        return zero_s + float(series.time_s[0]), zero_s + float(series.time_s[-1]) + series.hold_s

    def at(self, time_s: Floats) -> Floats:
        series = self._series
        return series.at(time_s + (self._wall.epoch_unix_s - (series.zero_unix_s or 0.0)))

    def look(self, unix_s: float) -> str | None:
        if (stamp := self._stamp_now()) != self._stamp:
            self._stamp = stamp
            try:
                if (series := self._read()).zero_unix_s is None:
                    raise InputError(f"[{self._key}] {self._source.file}: it has no dates any more")
            except InputError as error:
                self._trouble = f"{error} Its earlier values are kept"
            else:
                self._series, self._trouble = series, None
                log.info("%s has changed, and now reaches to %s", self._source.file.name, _shown(self.span_s[1]))
        (first_s, end_s), name = self.span_s, f"{self._key} ({self._source.file.name})"
        is_held = self._series.outside is None
        if unix_s >= end_s:
            return f"{name} ran out at {_shown(end_s)}, and {'its last value is used' if is_held else 'counts as 0'}"
        if unix_s < first_s:
            meanwhile = "its first value is used" if is_held else "counts as 0"
            return f"{name} begins only at {_shown(first_s)}, and {meanwhile}"
        return self._trouble or (f"{name} runs out at {_shown(end_s)}" if end_s - unix_s < WARN_AHEAD_S else None)

    def _read(self) -> Series:
        series = self._read_file()
        assert series is not None
        return series

    def _stamp_now(self) -> tuple[int, int] | None:
        try:
            found = self._source.file.stat()
        except OSError:
            return None
        return found.st_mtime_ns, found.st_size


def _shown(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).strftime("%Y-%m-%d %H:%M UTC")
