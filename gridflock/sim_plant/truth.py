"""What the plant tells the recorder."""

import math
from collections import deque
from collections.abc import Iterator, Mapping

from gridflock.messages.base import Message
from gridflock.messages.records import CycleTruth, StationTruth
from gridflock.plant_side.cycles import CycleTimer
from gridflock.plant_side.series import SeriesRows
from gridflock.sim_plant.bank import ChargerBank

COUNTS_S, PARKED_S = 10.0, 600.0
TTL_S = 86_400.0


class TruthWriter:
    def __init__(self, banks: Mapping[str, ChargerBank], cycle_s: float, period_s: float) -> None:
        self._banks = banks
        self.cycles = CycleTimer(cycle_s, banks, lambda name, time_s: banks[name].has_ev_since(time_s))
        self.rows = SeriesRows(period_s)
        self._counts_s = -math.inf
        self._recorders: deque[int] = deque(maxlen=4)
        self._list_parked_soon()

    def confirm_rows(self, next_s: int, recorder_boot: int) -> None:
        if recorder_boot not in self._recorders:  # it has just started, and missed the last lists
            self._recorders.append(recorder_boot)
            self._list_parked_soon()
        self.rows.confirm(next_s)

    def _list_parked_soon(self) -> None:
        # Stations take turns, so that a large fleet's lists do not all fall into one cycle.
        self._parked_s = {name: self.rows.next_s + index / 4 for index, name in enumerate(self._banks)}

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
        yield self.rows.tell(final)
