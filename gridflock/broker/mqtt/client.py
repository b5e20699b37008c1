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
from gridflock.broker.mqtt.parts import Parts
from gridflock.broker.mqtt.settings import Broker
from gridflock.broker.mqtt.turnstile import Turnstile, turnstile_of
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
    """Everything is QoS 0 and not retained. What is published while there is no link is dropped.

    A `quiet` client logs at debug level what others warn of, for a process that has hundreds.
    """

    def __init__(
        self, brokers: Sequence[Broker], filters: Sequence[str], on_message: OnMessage, *, quiet: bool = False
    ) -> None:
        self._brokers, self._choices, self._on_message = cycle(brokers), len(brokers), on_message
        self._filters, self._known_filters = list(dict.fromkeys(filters)), set(filters)
        self._warn = log.debug if quiet else log.warning
        self._turnstiles: dict[Broker, Turnstile] = {}
        self._connection: Connection | None = None
        self.backlog: Backlog[Packet] = Backlog()
        self._flush_due = False
        self.parts = Parts()
        self._confirming: asyncio.Task[None] | None = None
        self.on_reconnect: Callable[[], None] = lambda: None

    @contextlib.asynccontextmanager
    async def connected(self, wait_s: float = 0.0) -> AsyncIterator[None]:
        """Raises `InputError` if a broker refuses us, or none can be reached within `wait_s`."""
        await self._connect(asyncio.get_running_loop().time() + wait_s)
        reconnecting = asyncio.create_task(self._stay_connected())
        try:
            yield
            await self.drain(2.0)
            reconnecting.cancel()
            if self._connection is not None and self.is_connected:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(2.0):
                        await self._connection.settle()
        finally:
            reconnecting.cancel()
            await asyncio.wait([reconnecting])
            if self._confirming is not None:
                self._confirming.cancel()
            if self._connection:
                self._connection.close()

    @property
    def is_connected(self) -> bool:
        return self._connection is not None and not self._connection.lost.done()

    @property
    def broker(self) -> Broker | None:
        """The one that it is connected to."""
        return self._connection.broker if self._connection and self.is_connected else None

    def publish(self, packet: Packet, urgent: bool = False, topic: object = None) -> None:
        """Under overload, a newer packet with an equal `topic` may take this one's place."""
        if not self.is_connected and self.parts.on_trial is None:
            return
        self.backlog.put(topic or packet, packet, urgent)
        self._flush_soon()

    async def subscribe(self, filters: Sequence[str]) -> None:
        """Add `filters`, for this link and every later one. Returns once the broker has them, or the link is lost."""
        self._filters += [topic for topic in dict.fromkeys(filters) if topic not in self._known_filters]
        self._known_filters.update(filters)
        if (connection := self._connection) is not None and self.is_connected:
            try:
                await self._catch_up(connection)
            except OSError:
                connection.close()

    def move_on(self) -> None:
        """Give up this broker for the next, if there is another."""
        if self._choices > 1 and self._connection is not None:
            self._connection.close()

    async def drain(self, timeout_s: float) -> None:
        """Wait until all that was published has left, for at most `timeout_s`."""
        for _ in range(round(timeout_s / 0.01)):
            link = self._connection
            is_done = link is None or link.lost.done() or (link.stream.is_ready and not self.backlog)
            if is_done and self.parts.on_trial is None:
                return
            await asyncio.sleep(0.01)

    def _flush_soon(self) -> None:
        if not self._flush_due:
            self._flush_due = True
            asyncio.get_running_loop().call_soon(self._flush)

    def _flush(self) -> None:
        self._flush_due = False
        if (connection := self._connection) is None or connection.lost.done():
            return
        until_s, stream = time.monotonic() + SLICE_S, connection.stream
        stream.hold()
        try:
            # What follows a message on trial would be lost with it, so it waits for one round trip.
            while stream.is_ready and self.parts.on_trial is None and (packet := self.backlog.get()):
                self._send(connection, *packet())
                if time.monotonic() > until_s and not self.backlog.has_urgent:
                    self._flush_soon()
                    return
        finally:
            stream.release()

    def _send(self, connection: Connection, topic: str, payload: bytes) -> None:
        for part in self.parts.split(topic, payload):
            connection.publish(topic, part)
        if self.parts.on_trial is not None:
            self._confirming = asyncio.create_task(self._confirm(connection))

    async def _confirm(self, connection: Connection) -> None:
        await connection.settle()
        if not connection.lost.done():
            self.parts.taken()
            self._flush_soon()

    def _arrived(self, topic: str, payload: bytes, retained: bool) -> None:
        if (whole := self.parts.join(topic, payload)) is not None:
            self._on_message(topic, whole, retained)

    async def _stay_connected(self) -> None:
        while self._connection is not None:
            await asyncio.wait([self._connection.lost])
            if self.parts.on_trial is None:
                self.backlog.clear()
            self._warn("lost the broker; reconnecting")
            lost_s = time.monotonic()
            await asyncio.sleep(random.uniform(0, FIRST_RETRY_S))
            broker = await self._connect(None)
            self._warn("reconnected to %s", broker)
            if (trial := self.parts.on_trial) is not None:
                if time.monotonic() - lost_s < LAST_RETRY_S:  # or the broker itself was gone
                    self.parts.hung_up()
                self.parts.on_trial = None
                self._send(self._connection, *trial)
                self._flush_soon()
            self.on_reconnect()

    async def _connect(self, deadline: float | None) -> Broker:
        """Try each broker in turn, until `deadline` on the loop's clock, or for ever."""
        pause_s, logged = FIRST_RETRY_S, set[str]()
        while True:
            problems, refusals = [], 0
            for _ in range(self._choices):
                broker = next(self._brokers)
                try:
                    await self._open(broker, hurried=self._choices > 1 and not logged, again=deadline is None)
                except OSError as error:
                    problems.append(f"cannot use the broker {broker}: {error.strerror or error}")
                    refusals += isinstance(error, BrokerRefusedError)
                else:
                    return broker
            if deadline is not None and (refusals == self._choices or asyncio.get_running_loop().time() >= deadline):
                raise InputError("\n".join(problems))
            for problem in sorted(set(problems) - logged):
                self._warn("%s; trying again", problem)
            logged.update(problems)
            # The jitter keeps a fleet from coming back as one wave.
            await asyncio.sleep(pause_s * random.uniform(0.5, 1))
            pause_s = min(2 * pause_s, LAST_RETRY_S)

    async def _open(self, broker: Broker, hurried: bool, again: bool) -> None:
        turnstile = self._turnstiles[broker] = turnstile_of(broker)
        with contextlib.ExitStack() as on_failure:
            async with turnstile.turn(recall_s=FIRST_RETRY_S if again else 0.0):
                connection = Connection(broker, self._arrived)
                on_failure.callback(connection.close)
                await connection.open(HURRIED_S if hurried else CONNECT_S, self._flush)
            await self._catch_up(connection)
            on_failure.pop_all()
        # With no await since catching up, no filter can have been added and missed.
        self._connection = connection

    async def _catch_up(self, connection: Connection) -> None:
        for topic in await connection.subscribe(self._filters):
            self._warn("%s does not allow a subscription to %s", connection.broker, topic)
