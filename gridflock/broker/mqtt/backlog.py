"""Messages that wait to be read or sent. Under overload, old work is shed before it costs anything."""

import time
from collections import deque
from typing import Generic, TypeVar

QUEUE_LIMIT = 200_000
LIMIT_BYTES = 256 * 2**20
T = TypeVar("T")


class Backlog(Generic[T]):
    """Urgent messages come out first, and past the limits the oldest are dropped.

    One that has waited past `max_wait_s` is shed if a newer one on its topic waits too.
    """

    def __init__(self, max_wait_s: float = 1.0) -> None:
        self.max_wait_s = max_wait_s
        self._urgent: deque[tuple[object, T, int, float]] = deque()
        self._plain: deque[tuple[object, T, int, float]] = deque()
        self._waiting: dict[object, int] = {}
        self._bytes = 0
        self.shed = 0

    def __len__(self) -> int:
        return len(self._urgent) + len(self._plain)

    @property
    def has_urgent(self) -> bool:
        return bool(self._urgent)

    def put(self, topic: object, item: T, urgent: bool, size: int = 0) -> None:
        (self._urgent if urgent else self._plain).append((topic, item, size, time.monotonic()))
        self._waiting[topic] = self._waiting.get(topic, 0) + 1
        self._bytes += size
        while len(self._urgent) + len(self._plain) > QUEUE_LIMIT or self._bytes > LIMIT_BYTES:
            self._take(max(self._plain, self._urgent, key=len))
            self.shed += 1

    def get(self) -> T | None:
        while queue := self._urgent or self._plain:
            topic, item, _, since = self._take(queue)
            if topic not in self._waiting or time.monotonic() - since <= self.max_wait_s:
                return item
            self.shed += 1
        return None

    def clear(self) -> None:
        self._urgent.clear()
        self._plain.clear()
        self._waiting, self._bytes = {}, 0

    def _take(self, queue: deque[tuple[object, T, int, float]]) -> tuple[object, T, int, float]:
        entry = topic, _, size, _ = queue.popleft()
        self._bytes -= size
        if others := self._waiting.pop(topic) - 1:
            self._waiting[topic] = others
        return entry
