"""The in-memory transport and its clock: whole ticks, and a fixed order for ties."""

import heapq
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from operator import itemgetter
from typing import Generic, TypeVar

from gridflock.agent import Job
from gridflock.messages.base import Message
from gridflock.messages.subscription import Subscription

TICKS_PER_S = 1000
T = TypeVar("T")
_Names = tuple[str, ...]


class Router(Generic[T]):
    """Finds the subscribers of a message, in the order in which they subscribed."""

    def __init__(self) -> None:
        self._by_kind: dict[type[Message], dict[_Names, dict[_Names, dict[T, int]]]] = {}
        """By kind, by the levels that are given, and by their names: each subscriber's serial number."""
        self._routes: dict[object, list[T]] = {}
        self._serial = count()

    def add(self, subscriptions: Iterable[Subscription], subscriber: T) -> None:
        for subscription in subscriptions:
            by_names = self._by_kind.setdefault(subscription.kind, {}).setdefault(tuple(subscription.levels), {})
            by_names.setdefault(tuple(subscription.levels.values()), {}).setdefault(subscriber, next(self._serial))
        self._routes.clear()

    def remove(self, subscriptions: Iterable[Subscription], subscriber: T) -> None:
        for subscription in subscriptions:
            by_names = self._by_kind[subscription.kind][tuple(subscription.levels)]
            by_names[names := tuple(subscription.levels.values())].pop(subscriber, None)
            if not by_names[names]:
                del by_names[names]
        self._routes.clear()

    def route(self, message: Message) -> list[T]:
        address = message.address
        found = self._routes.get(address)
        if found is None:
            if len(self._routes) > 2**18:  # topics of EVs that have left
                self._routes.clear()
            matches = [
                entry
                for levels, by_names in self._by_kind.get(type(message), {}).items()
                for entry in by_names.get(tuple(getattr(message, level) for level in levels), {}).items()
            ]
            found = self._routes[address] = list(dict(sorted(matches, key=itemgetter(1))))
        return found


class MemoryBus:
    """Delivers each message within the tick in which it was sent, before the next timer."""

    def __init__(self) -> None:
        self.router: Router[Callable[[Message, float], None]] = Router()
        self.now_s = 0.0
        self._tick = 0
        self._timers: list[tuple[int, int, int, Callable[[float], None]]] = []
        self._serial = count()
        self._queue: deque[Message] = deque()
        self.is_paused = False
        """Set it from inside a handler to make `run_until` return. Clear it to go on exactly where it was."""
        self._under_way: tuple[Message, Iterator[Callable[[Message, float], None]]] | None = None

    def publish(self, message: Message) -> None:
        self._queue.append(message)

    def at(self, time_s: float, order: int, action: Callable[[float], None]) -> None:
        tick = max(math.ceil(time_s * TICKS_PER_S - 1e-4), self._tick)
        heapq.heappush(self._timers, (tick, order, next(self._serial), action))

    def start_job(self, job: Job, done: Callable[[object, float], None]) -> None:
        done(job.outcome(), self.now_s)

    def run_until(self, time_s: float) -> None:
        """Run every timer up to and including `time_s`."""
        last, timers = round(time_s * TICKS_PER_S), self._timers
        self.deliver()
        while timers and timers[0][0] <= last and not self.is_paused:
            self._tick, _, _, action = heapq.heappop(timers)
            self.now_s = self._tick / TICKS_PER_S
            action(self.now_s)
            self.deliver()
        if not self.is_paused:
            self._tick, self.now_s = last, last / TICKS_PER_S

    def deliver(self) -> None:
        queue, route, now_s = self._queue, self.router.route, self.now_s
        while (queue or self._under_way) and not self.is_paused:
            message, receivers = self._under_way or (first := queue.popleft(), iter(route(first)))
            self._under_way = None
            for receive in receivers:
                receive(message, now_s)
                if self.is_paused:
                    self._under_way = message, receivers
                    return
