"""An MQTT client that stays connected: it backs off, fails over, resubscribes, and never queues without bound."""

import asyncio
import contextlib
import logging
import random
import time
from collections.abc import AsyncIterator, Callable, Sequence
from itertools import cycle

from gridflock.broker.mqtt.backlog import Backlog
from gridflock.broker.mqtt.connection import BrokerRefusedError, Connection, OnMessage
from gridflock.broker.mqtt.settings import Broker
from gridflock.errors import InputError

log = logging.getLogger(__name__)

FIRST_RETRY_S, LAST_RETRY_S = 0.1, 2.0
CONNECT_S, HURRIED_S = 3.0, 1.0
"""How long a broker has to pick up: the shorter on the first round, where there is another to try."""
SLICE_S = 0.01
"""Encoding and decoding give way to the agents and the socket this often, unless a task or command waits."""

Packet = Callable[[], tuple[str, bytes]]
"""Gives a topic and a payload. It is called only when the socket is ready for them."""


class MqttClient:
    """Everything is QoS 0 and not retained. What is published while there is no link is dropped."""

    def __init__(self, brokers: Sequence[Broker], filters: Sequence[str], on_message: OnMessage) -> None:
        self._brokers, self._filters, self._on_message = cycle(brokers), list(filters), on_message
        self._choices = len(brokers)
        self._connection: Connection | None = None
        self.backlog: Backlog[Packet] = Backlog()
        self._flush_due = False
        self.on_reconnect: Callable[[], None] = lambda: None

    @contextlib.asynccontextmanager
    async def connected(self, wait_s: float = 0.0) -> AsyncIterator[None]:
        """Raises `InputError` if a broker refuses us, or none can be reached within `wait_s`."""
        await self._connect(asyncio.get_running_loop().time() + wait_s)
        keeper = asyncio.create_task(self._stay_connected())
        try:
            yield
            await self.drain(2.0)
            keeper.cancel()
            if self._connection is not None and self.is_connected:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(2.0):
                        await self._connection.settle()
        finally:
            keeper.cancel()
            await asyncio.wait([keeper])
            if self._connection:
                self._connection.close()

    @property
    def is_connected(self) -> bool:
        return self._connection is not None and not self._connection.lost.is_set()

    def publish(self, packet: Packet, urgent: bool = False, topic: object = None) -> None:
        """Under overload, a newer packet with an equal `topic` may take this one's place."""
        if not self.is_connected:
            return
        self.backlog.put(topic or packet, packet, urgent)
        self._flush_soon()

    async def subscribe(self, filters: Sequence[str]) -> None:
        """Add `filters`, for this link and every later one. Returns once the broker has them, or the link is lost."""
        new = [topic for topic in filters if topic not in self._filters]
        self._filters += new
        if self._connection is not None and self.is_connected:
            try:
                await self._connection.subscribe(new)
            except OSError:
                self._connection.close()

    def move_on(self) -> None:
        """Give up this broker for the next, if there is another."""
        if self._choices > 1 and self._connection is not None:
            self._connection.close()

    async def drain(self, timeout_s: float) -> None:
        """Wait until all that was published has left, for at most `timeout_s`."""
        for _ in range(round(timeout_s / 0.01)):
            link = self._connection
            if link is None or link.lost.is_set() or (link.is_ready and not self.backlog):
                return
            await asyncio.sleep(0.01)

    def _flush_soon(self) -> None:
        if not self._flush_due:
            self._flush_due = True
            asyncio.get_running_loop().call_soon(self._flush)

    def _flush(self) -> None:
        self._flush_due = False
        if (connection := self._connection) is None:
            return
        until_s = time.monotonic() + SLICE_S
        with connection.batch():
            while connection.is_ready and (packet := self.backlog.get()):
                connection.publish(*packet())
                if time.monotonic() > until_s and not self.backlog.has_urgent:
                    self._flush_soon()
                    return

    async def _stay_connected(self) -> None:
        while self._connection is not None:
            await self._connection.keep_alive()
            self.backlog.clear()
            log.warning("lost the broker; reconnecting")
            await asyncio.sleep(random.uniform(0, FIRST_RETRY_S))
            broker = await self._connect(None)
            log.warning("reconnected to %s", broker)
            self.on_reconnect()

    async def _connect(self, deadline: float | None) -> Broker:
        """Try each broker in turn, until `deadline` on the loop's clock, or for ever."""
        pause_s, logged = FIRST_RETRY_S, set[str]()
        while True:
            problems, refusals = [], 0
            for _ in range(self._choices):
                broker = next(self._brokers)
                try:
                    await self._open(broker, hurried=self._choices > 1 and not logged)
                except OSError as error:
                    problems.append(f"cannot use the broker {broker}: {error.strerror or error}")
                    refusals += isinstance(error, BrokerRefusedError)
                else:
                    return broker
            if deadline is not None and (refusals == self._choices or asyncio.get_running_loop().time() >= deadline):
                raise InputError("\n".join(problems))
            for problem in sorted(set(problems) - logged):
                log.warning("%s; trying again", problem)
            logged.update(problems)
            # The jitter keeps a fleet from coming back as one wave.
            await asyncio.sleep(pause_s * random.uniform(0.5, 1))
            pause_s = min(2 * pause_s, LAST_RETRY_S)

    async def _open(self, broker: Broker, hurried: bool) -> None:
        connection = Connection(broker, self._on_message, self._flush)
        try:
            await connection.open(self._filters, HURRIED_S if hurried else CONNECT_S)
        except BaseException:
            connection.close()
            raise
        self._connection = connection
