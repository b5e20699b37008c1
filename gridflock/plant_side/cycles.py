"""Measures how long decisions take to reach the chargers. The plant and the gateway each keep one."""

import math
from collections import deque
from collections.abc import Callable, Iterable

from gridflock.agent import beat_at
from gridflock.messages.records import CycleStats

_WAIT_CYCLES = 2
"""A command that has not come after this many cycles counts as having taken that long."""


class CycleTimer:
    """A cycle is missed when some station's commands take longer than a cycle, or no decision is made.

    The fleet has joined once a cycle has reached every station in time, and counting starts after that.
    `expects(station, time_s)` tells whether a station has an EV that has been parked since before `time_s`.
    """

    def __init__(self, cycle_s: float, stations: Iterable[str], expects: Callable[[str, float], bool]) -> None:
        self._cycle_s, self._stations, self._expects = cycle_s, tuple(stations), expects
        self._open: dict[int, dict[str, float]] = {}
        self._next: int | None = None
        self._latencies_s: deque[float] = deque(maxlen=20_000)
        self._cycles = self._missed = 0
        self._joined = False

    def note(self, station: str, decided_s: float, now_s: float) -> None:
        """A command that carries the decision of `decided_s` has arrived."""
        if -self._cycle_s < now_s - decided_s < _WAIT_CYCLES * self._cycle_s:
            heard = self._open.setdefault(beat_at(decided_s, self._cycle_s), {})
            heard[station] = max(heard.get(station, 0.0), now_s - decided_s)

    def advance(self, now_s: float) -> None:
        """Judge the cycles whose commands have had their time."""
        ripe = math.floor(now_s / self._cycle_s) - _WAIT_CYCLES
        if self._next is None:
            self._next = ripe + _WAIT_CYCLES
        for cycle in range(self._next, ripe):
            self._judge(cycle, self._open.get(cycle, {}))
        if ripe > self._next:
            self._next, self._open = (
                ripe,
                {cycle: heard for cycle, heard in self._open.items() if cycle >= ripe},
            )

    def stats(self) -> CycleStats:
        """If the fleet never joined, every cycle was missed. The percentile is of the last 20,000 cycles."""
        ordered = sorted(self._latencies_s)
        p99_s = ordered[math.ceil(0.99 * len(ordered)) - 1] if ordered else None
        return CycleStats(cycles=self._cycles, missed=self._missed, latency_p99_s=p99_s)

    def _judge(self, cycle: int, heard: dict[str, float]) -> None:
        # An EV that has just arrived is not yet known to its agent.
        settled_s = max((cycle - 2) * self._cycle_s, 0.0)
        if any(station not in heard and self._expects(station, settled_s) for station in self._stations):
            latency_s = _WAIT_CYCLES * self._cycle_s
        elif heard:
            latency_s = max(heard.values())
        else:
            return
        if not self._joined and latency_s <= self._cycle_s:
            self._joined, self._cycles, self._missed = True, 0, 0
            self._latencies_s.clear()
            return
        self._cycles += 1
        self._missed += latency_s > self._cycle_s
        self._latencies_s.append(latency_s)
