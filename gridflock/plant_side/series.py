"""The run's series, a row a second, until the recorder has confirmed it."""

from collections import deque

import numpy as np

from gridflock.messages.columns import MAX_ROWS
from gridflock.messages.records import SeriesTruth

KEPT_ROWS = 600
"""Seconds of the series that wait for a recorder that is away."""
_COLUMNS = ("frequency_hz", "tie_kw", "ace_kw", "generator_kw", "net_load_kw", "fleet_kw", "baseline_kw")


class SeriesRows:
    def __init__(self, period_s: float) -> None:
        self._rows: deque[tuple[float, ...]] = deque(maxlen=min(KEPT_ROWS + 10 * round(period_s), MAX_ROWS))
        self.next_s = 0

    def add(self, *values: float) -> None:
        """The next second's row, in the order of `_COLUMNS`."""
        self._rows.append(values)
        self.next_s += 1

    def confirm(self, next_s: int) -> None:
        while self._rows and self.next_s - len(self._rows) < next_s:
            self._rows.popleft()

    def tell(self, final: bool) -> SeriesTruth:
        # The newest row waits, so that the recorder has heard the decision of its second first.
        rows = list(self._rows) if final else list(self._rows)[:-1]
        columns = dict(zip(_COLUMNS, np.array(rows).reshape(-1, len(_COLUMNS)).T, strict=True))
        return SeriesTruth(ttl_s=86_400, first_s=self.next_s - len(self._rows), final=final, **columns)
