"""From the times that a file writes to seconds that pass evenly, and where `start` lies among them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from gridflock.datafiles.cells.column import Floats, Mask
from gridflock.datafiles.table.file import Rows, Table
from gridflock.datafiles.time.clocks import WallClock, guess_clock
from gridflock.datafiles.time.columns import TimeColumns
from gridflock.datafiles.time.dates import DAY_S
from gridflock.datafiles.time.times import TimeKind, Written
from gridflock.errors import InputError

_EPOCH = datetime(1970, 1, 1)
_ZONES_IN_NAMES = {
    r"CET\W+CEST|MEZ\W+MESZ": "Europe/Brussels",
    r"EET\W+EEST": "Europe/Helsinki",
    r"WET\W+WEST": "Europe/Lisbon",
    r"GMT\W+BST": "Europe/London",
    r"(?<![a-z])EPT(?![a-z])|EST\W+EDT": "America/New_York",  # PJM's "Eastern prevailing time"
}


@dataclass(frozen=True, eq=False)
class Timeline:
    """What a file's seconds mean."""

    kind: TimeKind
    clock: WallClock  # the local one
    zone: str | None = None  # its name; None if the seconds are not tied to UTC

    def locate(self, start: datetime | time | float, first_s: float, notes: list[str]) -> float:
        """The second at which `start` lies, in a file whose first time is `first_s`."""
        if isinstance(start, float | int):
            return start if self.kind == "elapsed" else first_s + start
        if isinstance(start, datetime) and self.kind == "elapsed":
            raise InputError("has no dates, so start cannot be one. Give start in seconds, or leave it out.")
        if isinstance(start, datetime) and self.kind == "dated":
            if start.tzinfo and self.zone:
                return start.timestamp()
            if start.tzinfo:
                notes.append("its times name no zone, so they were taken to be in that of start; else set zone.")
            return self._instant((start.replace(tzinfo=None) - _EPOCH).total_seconds())
        of_day_s = start.hour * 3600 + start.minute * 60 + start.second + start.microsecond / 1e6
        if self.kind == "elapsed":
            return of_day_s
        return self._instant(self._wall(first_s) // DAY_S * DAY_S + of_day_s)

    def moment(self, second: float) -> datetime | None:
        """As `locate` takes it. None without dates."""
        if self.kind != "dated" or not -2e9 < second < 1e10:
            return None
        return datetime.fromtimestamp(second, UTC) if self.zone else _EPOCH + timedelta(seconds=self._wall(second))

    def show(self, second: float) -> str:
        """A second as the local clock shows it."""
        if self.kind == "elapsed" or not -2e9 < second < 1e10:
            return f"{second:.10g} s"
        text = (_EPOCH + timedelta(seconds=round(self._wall(second), 3))).isoformat(" ", "milliseconds")
        text = text.removesuffix(".000")
        if self.kind == "dated":
            return text
        return text[11:] + (f" on day {second // DAY_S + 1:.0f}" if second // DAY_S else "")

    def _wall(self, second: float) -> float:
        return float(self.clock.wall(np.array([second]))[0])

    def _instant(self, wall_s: float) -> float:
        return float(self.clock.instants(np.array([wall_s]))[0])


def series_seconds(
    table: Table, rows: Rows, time: TimeColumns, written: Written, valued: Mask
) -> tuple[Floats, Timeline]:
    """The seconds of a series' rows. `valued` marks those that have a value."""
    known = np.flatnonzero(np.isfinite(written.seconds))
    steps_s = np.diff(written.seconds[known])
    order = known[::-1] if (steps_s < 0).sum() > 2 * (steps_s > 0).sum() else known  # newest first
    seconds = written.seconds.copy()
    if written.kind == "time of day":
        seconds[order] = _past_midnight(seconds[order])
    if written.kind != "dated":
        return seconds, Timeline(written.kind, WallClock())
    unzoned = order[np.isnan(written.offset_s[order])]
    telling = unzoned[valued[unzoned]]
    clock = WallClock()
    if zone := zone_of_times(table, time, [written]):
        clock = WallClock.of_zone(zone, seconds)
        if (impossible := clock.never_shown(seconds[telling])).any():
            raise InputError(
                f"{rows.place(telling[impossible.argmax()])} has a time "
                f"that the clocks of {zone} skip in spring. "
                'If the file keeps to winter time, set zone to one that does, such as "Etc/GMT-1" for UTC+1.'
            )
    elif guess := guess_clock(seconds[telling]):
        clock, region = guess
        table.notes.append(f"its times skip or double an hour when the clocks of {region} change; read as local time.")
    seconds -= np.nan_to_num(written.offset_s)
    seconds[unzoned] = clock.instants_in_order(seconds[unzoned])
    return seconds, local_timeline(table, zone, seconds, written.offset_s) or Timeline("dated", clock)


def zone_of_times(table: Table, time: TimeColumns, times: Sequence[Written]) -> str | None:
    """The zone of those times that have no offset, if it is known."""
    name = " ".join(table.names[index] for index in time)
    in_name = next((zone for pattern, zone in _ZONES_IN_NAMES.items() if re.search(pattern, name, re.IGNORECASE)), None)
    zone = in_name or table.source.zone or _zone_in_cells(table)
    zoned = np.concatenate([np.isfinite(written.offset_s[np.isfinite(written.seconds)]) for written in times])
    if not zone and zoned.any() and not zoned.all():
        raise InputError('some times name their zone and some do not. Set zone for the latter, such as "Europe/Oslo".')
    return zone


def local_timeline(table: Table, zone: str | None, seconds: Floats, offset_s: Floats) -> Timeline | None:
    """The timeline of a file whose seconds are tied to UTC, by a `zone` or by offsets; else None."""
    if zone := table.source.zone or zone:
        if zone == _zone_in_cells(table) and not table.source.zone:
            table.notes.append(f"local time is that of {zone}, which the file names.")
        return Timeline("dated", WallClock.of_zone(zone, seconds), zone)
    if not np.isfinite(offset_s + seconds).any():
        return None
    clock = WallClock.of_offsets(seconds, offset_s)
    offsets = dict.fromkeys(f"UTC{s / 3600:+g}" if s else "UTC" for s in clock.offsets_s.tolist())
    return Timeline("dated", clock, "/".join(list(offsets)[:3]))


def _zone_in_cells(table: Table) -> str | None:
    name = table.constant("timezone|tz|zone")
    try:
        return ZoneInfo(name).key if name and ("/" in name or name == "UTC") else None
    except (KeyError, ValueError, OSError):
        return None


def _past_midnight(clock_s: Floats) -> Floats:
    """Times of day that run on into the next day, unless the rows are in no order at all."""
    steps_s = np.diff(clock_s)
    midnights = steps_s < -DAY_S / 2
    if ((steps_s < 0) & ~midnights).sum() > len(steps_s) / 10:
        return clock_s
    # A jump forward by most of a day undoes a midnight: it is a row out of place.
    days: Floats = np.append(0.0, np.cumsum(midnights.astype(np.int64) - (steps_s > DAY_S * 0.9)))
    return clock_s + DAY_S * days
