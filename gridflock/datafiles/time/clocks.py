"""Wall clocks: from local times to instants and back, across the changes to and from summer time."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from gridflock.datafiles.cells.column import Floats, Mask

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_WEEK_S = 7 * 86400  # no zone changes its clocks twice within a week
# One zone for each common rule. Elapsed time depends on when the wall clock jumps, not on where it hangs.
COMMON_RULES = {
    "Europe/Berlin": "Europe",
    "Europe/London": "Europe",
    "Europe/Helsinki": "Europe",
    "America/New_York": "North America",
    "Australia/Sydney": "Australia",
    "Pacific/Auckland": "New Zealand",
}


@dataclass(frozen=True, eq=False)
class WallClock:
    """A wall clock. Instants and wall times both count seconds since 1970; by default they are the same."""

    changes_s: Floats = field(default_factory=lambda: np.empty(0))  # the instants at which it is reset
    offsets_s: Floats = field(default_factory=lambda: np.zeros(1))  # before, between and after them

    @classmethod
    def of_zone(cls, name: str, times_s: Floats) -> "WallClock":
        """A named zone's clock, from some weeks before these times until some weeks after."""
        zone = ZoneInfo(name)

        def offset_s(instant_s: int) -> float:
            return ((_EPOCH + timedelta(seconds=instant_s)).astimezone(zone).utcoffset() or timedelta()).total_seconds()

        weeks = range(int(np.nanmin(times_s)) - 4 * _WEEK_S, int(np.nanmax(times_s)) + 4 * _WEEK_S, _WEEK_S)
        changes, offsets = [], [offset_s(weeks[0])]
        for late in weeks[1:]:
            if offset_s(late) != offsets[-1]:
                early = late - _WEEK_S
                while late - early > 1:
                    middle = (early + late) // 2
                    early, late = (middle, late) if offset_s(middle) == offsets[-1] else (early, middle)
                changes.append(late)
                offsets.append(offset_s(late))
        return cls(np.array(changes, np.float64), np.array(offsets))

    @classmethod
    def of_offsets(cls, instants_s: Floats, offsets_s: Floats) -> "WallClock":
        """The clock that a file's own offsets from UTC describe."""
        known = np.flatnonzero(np.isfinite(instants_s))
        order = known[np.argsort(instants_s[known], kind="stable")]
        firsts = order[np.r_[True, np.diff(offsets_s[order]) != 0]]
        return cls(instants_s[firsts[1:]], offsets_s[firsts])

    def wall(self, instants_s: Floats) -> Floats:
        """What the clock shows at these instants."""
        return instants_s + self.offsets_s[np.searchsorted(self.changes_s, instants_s, side="right")]

    def instants(self, wall_s: Floats, later: bool = False) -> Floats:
        """When the clock shows these times; in an hour that it shows twice, the first time unless `later`."""
        before, after = self.offsets_s[:-1], self.offsets_s[1:]
        edges_s = self.changes_s + (after if later else np.maximum(before, after))
        return wall_s - self.offsets_s[np.searchsorted(edges_s, wall_s, side="right")]

    def jumps(self) -> Iterator[tuple[float, float, float]]:
        """For each change: its instant, the wall time that the clock jumps from, and the one it jumps to."""
        return zip(
            self.changes_s,
            self.changes_s + self.offsets_s[:-1],
            self.changes_s + self.offsets_s[1:],
            strict=True,
        )

    def instants_in_order(self, wall_s: Floats) -> Floats:
        """Like `instants`, for rows whose order tells the two passes of a doubled hour apart."""
        instants_s = self.instants(wall_s)
        for change_s, from_s, to_s in self.jumps():
            # Both ends count, since a row may be stamped with the end of its interval.
            rows = np.flatnonzero((wall_s >= to_s) & (wall_s <= from_s))
            times_s = wall_s[rows]
            if len(back := np.flatnonzero(np.diff(times_s) < 0)) == 1:
                second = np.arange(len(rows)) > back[0]
            else:
                second = (times_s == from_s) & ((times_s == from_s).sum() == 1)
                second |= ~np.isin(np.arange(len(rows)), np.unique(times_s, return_index=True)[1])
            instants_s[rows] = change_s + times_s - np.where(second, to_s, from_s)
        return instants_s

    def never_shown(self, wall_s: Floats) -> Mask:
        """Which of these times fall into an hour that the clock skips."""
        mask = np.zeros(len(wall_s), np.bool_)
        for _, from_s, to_s in self.jumps():
            if to_s > from_s:  # the moment of the jump has two names, and a file may use either
                mask |= (wall_s < to_s) & ((wall_s >= from_s) if to_s in wall_s else (wall_s > from_s))
        return mask


def guess_clock(wall_s: Floats) -> tuple[WallClock, str] | None:
    """The clock whose changes explain a skipped or doubled hour in a series' times, and where it is used."""
    times_s = np.sort(wall_s)
    steps_s = np.diff(times_s)
    if not steps_s.any():
        return None
    step_s = float(np.median(steps_s[steps_s > 0]))
    if step_s > 3600 or (steps_s.min() > 0 and steps_s.max() < 3600 + step_s / 2):
        return None
    for zone, region in COMMON_RULES.items():
        clock = WallClock.of_zone(zone, times_s[[0, -1]])
        if (
            any(_shows_jump(times_s, step_s, *jump[1:]) for jump in clock.jumps())
            and not clock.never_shown(times_s).any()
        ):
            return clock, region
    return None


def _shows_jump(times_s: Floats, step_s: float, from_s: float, to_s: float) -> bool:
    def between(early_s: float, late_s: float) -> Floats:
        return times_s[np.searchsorted(times_s, early_s) : np.searchsorted(times_s, late_s, side="right")]

    if to_s > from_s:
        steps_s = np.diff(between(from_s - step_s, to_s + step_s))
        return bool((abs(steps_s - step_s - (to_s - from_s)) < step_s / 2).any())

    def crowding(early_s: float, late_s: float) -> float:
        return len(between(early_s, late_s)) * step_s / (late_s - early_s + step_s)

    return crowding(to_s, from_s) >= 1.5 > max(crowding(to_s - 7200, to_s - 1), crowding(from_s + 1, from_s + 7200))
