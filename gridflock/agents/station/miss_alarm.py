"""A station's alarm for cars that are going to miss their targets."""

import math

from gridflock.agents.station.limit import StationLimit
from gridflock.control.station.misses import coming_misses
from gridflock.messages.chargers import ChargerReadings

NAMED = 5
LOOK_S = 10.0


class MissAlarm:
    """The alarm leaves the station, so it says who and why, but gives no SOC."""

    def __init__(self, limit: StationLimit | None) -> None:
        self._limit, self._looked_s = limit, -math.inf
        self.text: str | None = None

    def update(self, readings: ChargerReadings, has_newcomers: bool) -> None:
        if not has_newcomers and abs(readings.time_s - self._looked_s) < LOOK_S:
            return
        self._looked_s, limit, roster = readings.time_s, self._limit, readings.roster
        misses = coming_misses(readings, limit.alone_kw() if limit else roster.max_kw, bool(limit and limit.is_tight))
        named = [f"{roster.ev[row]} ({cause})" for row, cause in misses.items()]
        parts = []
        if named:
            more = f" and {len(named) - NAMED} more" if len(named) > NAMED else ""
            parts.append(f"going to miss the target: {', '.join(named[:NAMED])}{more}")
        if limit and limit.is_overrun(readings):
            parts.append("the connection cannot bring every parked car to its target (limit)")
        self.text = "; ".join(parts) or None
