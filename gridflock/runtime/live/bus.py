"""One process's place on the broker: messages in place of bytes, and the run's clock."""

import asyncio
import logging
import re
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from itertools import count

from gridflock.broker.mqtt.backlog import Backlog
from gridflock.broker.mqtt.client import SLICE_S, MqttClient
from gridflock.broker.mqtt.settings import Broker
from gridflock.messages.base import Dated, Message
from gridflock.messages.codec import Codec, DecodeError
from gridflock.messages.grid import RegulationSignal
from gridflock.messages.subscription import Subscription
from gridflock.runtime.clock import RunClock
from gridflock.runtime.rare_log import RareLog

log = RareLog(logging.getLogger(__name__))

BARE_SIGNAL_S = 10.0
_NUMBER = re.compile(rb"\s{0,9}[-+]?(\d{1,6}(\.\d{0,30})?|\.\d{1,30})([eE]-\d{1,3})?\s{0,9}")


class MqttBus:
    """Each message is decoded once, however many agents of the process hear it."""

    def __init__(
        self, brokers: Sequence[Broker], site: str, subscriptions: Iterable[Subscription], quiet: bool = False
    ) -> None:
        self._brokers, self._site, self._codec = brokers, site, Codec(site)
        self._kind = lru_cache(maxsize=2**18)(self._codec.kind)
        self.backlog: Backlog[tuple[str, bytes]] = Backlog()
        self.client = MqttClient(brokers, _filters(self._codec, subscriptions), self._arrived, quiet=quiet)
        self.on_message: Callable[[Message], None] = lambda message: None
        self.rejected: Counter[str] = Counter()
        self._clock: RunClock | None = None
        self._signals = count(1)
        self._reading = False

    def another(self, subscriptions: Iterable[Subscription]) -> "MqttBus":
        """A second connection with the same login. It leaves it to this one to log a lost broker."""
        return MqttBus(self._brokers, self._site, subscriptions, quiet=True)

    def use(self, clock: RunClock, max_wait_s: float) -> None:
        """What has waited for `max_wait_s` is shed if something newer waits too."""
        self._clock, self.backlog.max_wait_s, self.client.backlog.max_wait_s = clock, max_wait_s, max_wait_s

    async def subscribe(self, subscriptions: Sequence[Subscription]) -> None:
        self._codec.learn(subscription.kind for subscription in subscriptions)
        await self.client.subscribe(_filters(self._codec, subscriptions))

    def publish(self, message: Message) -> None:
        if self._clock is not None and isinstance(message, Dated):
            message.__dict__["epoch_unix_s"] = self._clock.epoch_unix_s
        self.client.publish(partial(self._packet, message), message.URGENT, message.address)

    def _packet(self, message: Message) -> tuple[str, bytes]:
        return self._codec.topic(message), self._codec.encode(message)

    def _arrived(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained:
            self.rejected["retained"] += 1
            return
        kind = self._kind(topic)
        if kind is RegulationSignal and self._clock and _NUMBER.fullmatch(payload):
            payload = self._wrap_signal(payload, self._clock)
        self.backlog.put(topic, (topic, payload), kind is not None and kind.URGENT, len(payload))
        if not self._reading:
            self._reading = True
            asyncio.get_running_loop().call_soon(self._read)

    def _wrap_signal(self, number: bytes, clock: RunClock) -> bytes:
        envelope = {"sender": "outside", "seq": next(self._signals), "sent_s": clock.now_s()}
        ttl_s = min(BARE_SIGNAL_S * clock.speed, 86_400)
        return self._codec.encode(RegulationSignal.model_validate({**envelope, "ttl_s": ttl_s, "value": float(number)}))

    def _read(self) -> None:
        until_s = time.monotonic() + SLICE_S
        self._reading = False
        while (item := self.backlog.get()) is not None:
            try:
                self._hand_on(self._codec.decode(*item, kind=self._kind(item[0])))
            except DecodeError as error:
                self.rejected[error.cause] += 1
                log.warn(str(error), "dropped a message on %r: %s", item[0][:300], error)
            if time.monotonic() > until_s and not self.backlog.has_urgent:
                self._reading = True
                asyncio.get_running_loop().call_soon(self._read)
                return

    def _hand_on(self, message: Message) -> None:
        if self._clock and isinstance(message, Dated) and message.epoch_unix_s not in (None, self._clock.epoch_unix_s):
            self.rejected["stale"] += 1
        else:
            self.on_message(message)


def _filters(codec: Codec, subscriptions: Iterable[Subscription]) -> list[str]:
    """Without those that another covers: brokers differ on whether an overlap delivers twice."""
    unique = {(s.kind, frozenset(s.levels.items())): s for s in subscriptions}
    return [
        codec.filter(subscription)
        for (kind, levels), subscription in unique.items()
        if not (levels and (kind, frozenset()) in unique)
        and not any(len(levels) > 1 and (kind, frozenset([level])) in unique for level in levels)
    ]
