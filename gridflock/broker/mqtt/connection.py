"""One MQTT 3.1.1 connection, carried by aiomqtt."""

import asyncio
import contextlib
import logging
import ssl
from collections.abc import Callable, Coroutine, Sequence
from functools import partial
from typing import Any, TypeVar, cast

import aiomqtt
from paho.mqtt.client import WebsocketConnectionError

from gridflock.broker.mqtt.settings import Broker
from gridflock.broker.mqtt.stream import Stream
from gridflock.broker.mqtt.tuned import TunedClient

log = logging.getLogger(__name__)

ANSWER_S = 6.0
_FILTERS_AT_ONCE = 8
"""The most that AWS IoT takes in one SUBSCRIBE."""
T = TypeVar("T")

OnMessage = Callable[[str, bytes, bool], None]
"""Takes the topic, the payload, and whether it was retained."""


class BrokerRefusedError(ConnectionError):
    """The broker is there, but does not accept us or cannot be trusted. Trying again will not help."""


class _Handover(asyncio.Queue[aiomqtt.Message]):
    """aiomqtt's queue would drop the newest message when full. This one keeps none: the receiver has a `Backlog`."""

    def __init__(self, on_message: OnMessage, maxsize: int) -> None:
        super().__init__(maxsize)
        self._on_message = on_message

    def put_nowait(self, item: aiomqtt.Message) -> None:
        try:
            self._on_message(item.topic.value, bytes(item.payload), bool(item.retain))
        except Exception:
            log.exception("could not handle a message on %r", item.topic.value)


class Connection:
    """It lives until the link is lost. A new one is made each time, so no subscription is ever forgotten."""

    stream: Stream
    """There once it is open."""

    def __init__(self, broker: Broker, on_message: OnMessage) -> None:
        self.broker = broker
        self._client = TunedClient(broker, queue_type=cast(type[_Handover], partial(_Handover, on_message)))
        self._subscribing, self._subscribed = asyncio.Lock(), 0
        self.lost = self._client.closed
        self.publish = self._client.publish_nowait
        self.close = self._client.close

    async def open(self, connect_s: float, on_drained: Callable[[], None]) -> None:
        """Connect and log in, or raise OSError."""
        try:
            self.stream = await self._client.dial(connect_s, on_drained)
        except ssl.SSLCertVerificationError as error:
            raise BrokerRefusedError(f"its certificate is not trusted: {error.verify_message}") from error
        except WebsocketConnectionError as error:
            raise ConnectionError("it does not accept a WebSocket there") from error
        except ValueError as error:
            raise BrokerRefusedError(f"not a usable address: {error}") from error
        try:
            await self._answer(self._client.log_in())
        except aiomqtt.MqttCodeError as error:
            error_type = ConnectionError if str(error.rc) == "Server unavailable" else BrokerRefusedError
            raise error_type(f"it refused the connection: {error.rc}") from error

    async def subscribe(self, filters: Sequence[str]) -> list[str]:
        """Catch up with `filters`, a list that only grows, even meanwhile. Gives those refused, or raises OSError."""
        refused = []
        async with self._subscribing:
            while batch := filters[self._subscribed : self._subscribed + _FILTERS_AT_ONCE]:
                try:
                    codes = await self._answer(self._client.subscribe([(topic, 0) for topic in batch]))
                except aiomqtt.MqttError as error:
                    raise ConnectionError("it closed the connection") from error
                self._subscribed += len(batch)
                refused += [topic for topic, code in zip(batch, codes, strict=False) if code != 0]
        return refused

    async def settle(self) -> None:
        """Returns once the broker has read all that was sent, as it answers a client's packets in order.

        A broker that writes to a closed socket drops the client, and with it whatever it has not read yet.
        """
        with contextlib.suppress(OSError, aiomqtt.MqttError):
            await self._answer(self._client.unsubscribe("gridflock/none"))

    async def _answer(self, request: Coroutine[Any, Any, T]) -> T:
        """aiomqtt alone would go on waiting after the link is lost."""
        answer = asyncio.create_task(request)
        either: list[asyncio.Future[Any]] = [answer, self.lost]
        try:
            await asyncio.wait(either, timeout=ANSWER_S, return_when=asyncio.FIRST_COMPLETED)
            if answer.done():
                return answer.result()
        finally:
            answer.cancel()
        if self.lost.done():
            raise ConnectionError("it closed the connection")
        raise TimeoutError("it does not answer as an MQTT broker would")
