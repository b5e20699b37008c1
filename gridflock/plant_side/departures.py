"""The visits that a station's readings list as ended."""

from collections import deque
from collections.abc import Iterable
from itertools import islice, takewhile

from gridflock.messages.columns import MAX_ROWS
from gridflock.messages.records import Outbox, VisitRecord

OVERDUE_AT_ONCE = 20


class Departures:
    """Each is listed for `window_s`, and beyond that until its bill is stored, as the station may have been down."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._recent: deque[VisitRecord] = deque(maxlen=MAX_ROWS - OVERDUE_AT_ONCE)
        self.unbilled: dict[str, VisitRecord] = {}

    def add(self, visit: VisitRecord) -> None:
        self._recent.append(visit)
        self.unbilled[visit.key] = visit
        if len(self.unbilled) > Outbox.LIMIT:
            del self.unbilled[next(iter(self.unbilled))]

    def confirm(self, keys: Iterable[str]) -> None:
        for key in keys:
            self.unbilled.pop(key, None)

    def listed(self, now_s: float) -> tuple[VisitRecord, ...]:
        def is_old(visit: VisitRecord) -> bool:
            return (visit.departure_s or 0.0) < now_s - self._window_s

        while self._recent and is_old(self._recent[0]):
            self._recent.popleft()
        return *islice(takewhile(is_old, self.unbilled.values()), OVERDUE_AT_ONCE), *self._recent
