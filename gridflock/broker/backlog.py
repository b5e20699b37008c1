"""Messages that have arrived and wait to be read. Under overload, old work is shed before it costs anything."""

import time
from collections import deque

from gridflock.broker.mqtt import QUEUE_LIMIT

LIMIT_BYTES = 256 * 2**20


class Backlog:
    """Urgent messages come out first. One that has waited past `patience_s` is shed if a newer one waits too."""

    def __init__(self, patience_s: float) -> None:
        self.patience_s = patience_s
        self._urgent: deque[tuple[str, bytes, float]] = deque()
        self._plain: deque[tuple[str, bytes, float]] = deque()
        self._waiting: dict[str, int] = {}
        self._bytes = 0
        self.shed = 0

    def __len__(self) -> int:
        return len(self._urgent) + len(self._plain)

    def put(self, topic: str, payload: bytes, urgent: bool) -> None:
        (self._urgent if urgent else self._plain).append((topic, payload, time.monotonic()))
        self._waiting[topic] = self._waiting.get(topic, 0) + 1
        self._bytes += len(payload)
        while len(self) > QUEUE_LIMIT or self._bytes > LIMIT_BYTES:
            self._take(max(self._plain, self._urgent, key=len))
            self.shed += 1

    def get(self) -> tuple[str, bytes] | None:
        while queue := self._urgent or self._plain:
            topic, payload, since = self._take(queue)
            if topic not in self._waiting or time.monotonic() - since <= self.patience_s:
                return topic, payload
            self.shed += 1
        return None

    def _take(self, queue: deque[tuple[str, bytes, float]]) -> tuple[str, bytes, float]:
        item = topic, payload, _ = queue.popleft()
        self._bytes -= len(payload)
        if others := self._waiting.pop(topic) - 1:
            self._waiting[topic] = others
        return item
