"""What the plant tells the recorder."""

import math
from collections import deque
from collections.abc import Iterator, Mapping

import numpy as np

from gridflock.messages.base import Message
from gridflock.messages.columns import MAX_ROWS
from gridflock.messages.records import CycleTruth, SeriesTruth, StationTruth
from gridflock.plant_side.cycles import CycleTimer
from gridflock.sim_plant.bank import ChargerBank

KEPT_ROWS = 600
"""Seconds of the series that wait for a recorder that is away."""
COUNTS_S, PARKED_S = 10.0, 600.0
TTL_S = 86_400.0
_COLUMNS = ("frequency_hz", "tie_kw", "ace_kw", "generator_kw", "net_load_kw", "fleet_kw", "baseline_kw")


class TruthWriter:
    def __init__(self, banks: Mapping[str, ChargerBank], cycle_s: float, period_s: float) -> None:
        self._banks = banks
        self.cycles = CycleTimer(cycle_s, banks, lambda name, time_s: banks[name].has_ev_since(time_s))
        self._rows: deque[tuple[float, ...]] = deque(maxlen=min(KEPT_ROWS + 10 * round(period_s), MAX_ROWS))
        self.next_row_s = 0
        self._counts_s = -math.inf
        self._recorders: deque[int] = deque(maxlen=4)
        self._list_parked_soon()

    def add_row(self, *values: float) -> None:
        """The next second's row, in the order of `_COLUMNS`."""
        self._rows.append(values)
        self.next_row_s += 1

    def confirm_rows(self, next_s: int, recorder_boot: int) -> None:
        if recorder_boot not in self._recorders:  # it has just started, and missed the last lists
            self._recorders.append(recorder_boot)
            self._list_parked_soon()
        while self._rows and self.next_row_s - len(self._rows) < next_s:
            self._rows.popleft()

    def _list_parked_soon(self) -> None:
        # Stations take turns, so that a large fleet's lists do not all fall into one cycle.
        self._parked_s = {name: self.next_row_s + index / 4 for index, name in enumerate(self._banks)}

    def tell(self, now_s: float, final: bool = False) -> Iterator[Message]:
        counts_due = final or now_s >= self._counts_s
        for name, bank in self._banks.items():
            finished = bank.finished.all() if final else bank.finished.due(now_s)
            parked_due = final or now_s >= self._parked_s[name]
            if parked_due:
                self._parked_s[name] = now_s + PARKED_S
            if finished or parked_due or counts_due:
                yield StationTruth(
                    ttl_s=TTL_S,
                    station=name,
                    finished=finished,
                    parked=bank.parked(now_s) if parked_due else None,
                    limit_violations=bank.violations,
                    setpoint_changes=bank.setpoint_changes,
                    final=final,
                )
        if counts_due:
            self._counts_s = now_s + COUNTS_S
            yield CycleTruth(ttl_s=TTL_S, source="plant", stats=self.cycles.stats(), final=final)
        # The newest row waits, so that the recorder has heard the decision of its second first.
        rows = list(self._rows) if final else list(self._rows)[:-1]
        columns = np.array(rows).reshape(-1, len(_COLUMNS)).T
        first_s = self.next_row_s - len(self._rows)
        yield SeriesTruth(ttl_s=TTL_S, first_s=first_s, final=final, **dict(zip(_COLUMNS, columns, strict=True)))
