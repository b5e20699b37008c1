"""One MQTT 3.1.1 connection: paho, driven from the event loop."""

import asyncio
import contextlib
import logging
import secrets
import socket
import ssl
import struct
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from gridflock.broker.mqtt.settings import Broker
from gridflock.broker.mqtt.threads import in_thread

log = logging.getLogger(__name__)

KEEPALIVE_S = 4
"""A link that has gone silent is given up after about twice this."""
ANSWER_S = 6.0
_READS_AT_ONCE = 500

OnMessage = Callable[[str, bytes, bool], None]
"""Takes the topic, the payload, and whether it was retained."""


class BrokerRefusedError(ConnectionError):
    """The broker is there, but does not accept us or cannot be trusted. Trying again will not help."""


class Connection:
    """It lives until the link is lost. A new one is made each time, so no subscription is ever forgotten."""

    def __init__(self, broker: Broker, on_message: OnMessage, on_drained: Callable[[], None]) -> None:
        self._broker, self._on_message, self._on_drained = broker, on_message, on_drained
        self._loop = asyncio.get_running_loop()
        self._answer: asyncio.Future[list[ReasonCode]] = self._loop.create_future()
        self._socket: Any = None
        self._read = 0
        self.lost = asyncio.Event()
        client = self._client = Client(
            CallbackAPIVersion.VERSION2,
            client_id=f"gridflock-{secrets.token_hex(6)}",
            protocol=MQTTProtocolVersion.MQTTv311,
            reconnect_on_failure=False,
        )
        if broker.username is not None:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls is not None:
            client.tls_set_context(broker.tls)

    async def open(self, filters: Sequence[str], connect_s: float) -> None:
        """Connect and subscribe, or raise OSError."""
        client = self._client
        client.connect_timeout = connect_s
        try:
            await in_thread(lambda: client.connect(self._broker.host, self._broker.port, KEEPALIVE_S))
        except ssl.SSLCertVerificationError as error:
            raise BrokerRefusedError(f"its certificate is not trusted: {error.verify_message}") from error
        except ValueError as error:
            raise BrokerRefusedError(f"not a usable address: {error}") from error
        self._socket = client.socket()
        if self._socket is None:
            raise ConnectionError("it closed the connection")
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.on_connect = lambda _client, _data, _flags, code, _properties: self._answered([code])
        client.on_subscribe = lambda _client, _data, _id, codes, _properties: self._answered(codes)
        client.on_message = self._received
        client.on_socket_close = lambda *_: self._detach()
        self._loop.add_reader(self._socket, self._readable)
        self._watch_writes()
        if (code := (await self._next_answer())[0]).is_failure:
            error_type = ConnectionError if code == "Server unavailable" else BrokerRefusedError
            raise error_type(f"it refused the connection: {code}")
        await self.subscribe(filters)

    async def subscribe(self, filters: Sequence[str]) -> None:
        for start in range(0, len(filters), 200):
            batch = filters[start : start + 200]
            self._client.subscribe([(topic, 0) for topic in batch])
            self._watch_writes()
            codes = await self._next_answer()
            for topic, code in zip(batch, codes, strict=False):
                if code.is_failure:
                    log.warning("%s does not allow a subscription to %s", self._broker, topic)

    async def keep_alive(self) -> None:
        """Returns when the link is lost."""
        while not self.lost.is_set():
            try:
                async with asyncio.timeout(0.5):
                    await self.lost.wait()
            except TimeoutError:
                self._readable()  # after a stall, the answer to a ping may be waiting
                self._client.loop_misc()
                self._watch_writes()

    @property
    def is_ready(self) -> bool:
        """Whether the socket has taken all that it was given."""
        return self._socket is not None and not self._client.want_write()

    @contextlib.contextmanager
    def batch(self) -> Iterator[None]:
        """What is published inside leaves in full packets, where the system can: the broker wakes far less often."""
        self._cork(True)
        try:
            yield
        finally:
            self._cork(False)

    def publish(self, topic: str, payload: bytes) -> None:
        self._client.publish(topic, payload)
        self._watch_writes()

    async def settle(self) -> None:
        """Ends the link once the broker has read all that was sent, as it answers a client's packets in order.

        A broker that writes to a closed socket drops the client, and with it whatever it has not read yet.
        """
        self._client.on_unsubscribe = lambda *_: self.lost.set()
        self._client.unsubscribe("gridflock/none")
        self._watch_writes()
        await self.lost.wait()

    def close(self) -> None:
        if (sock := self._socket) is not None:
            self._client.disconnect()
            self._detach()
            sock.close()

    def _cork(self, on: bool) -> None:
        if sys.platform == "linux" and self._socket is not None:
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, on)

    async def _next_answer(self) -> list[ReasonCode]:
        try:
            async with asyncio.timeout(ANSWER_S):
                codes = await self._answer
        except TimeoutError:
            raise TimeoutError("it does not answer as an MQTT broker would") from None
        if not codes:
            raise ConnectionError("it closed the connection")
        self._answer = self._loop.create_future()
        if self.lost.is_set():
            self._answered([])
        return codes

    def _answered(self, codes: list[ReasonCode]) -> None:
        if not self._answer.done():
            self._answer.set_result(codes)

    def _received(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        self._read += 1
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""
        self._on_message(topic, bytes(message.payload), bool(message.retain))

    def _readable(self) -> None:
        for _ in range(_READS_AT_ONCE):
            if self._socket is None:
                return
            before = self._read
            try:
                self._client.loop_read()
            except (ValueError, KeyError, IndexError, struct.error):  # what answered does not speak MQTT
                self.close()
            if self._read == before:
                break
        # TLS may hold decrypted bytes of which the selector knows nothing.
        if isinstance(self._socket, ssl.SSLSocket) and self._socket.pending():
            self._loop.call_soon(self._readable)

    def _watch_writes(self) -> None:
        if self._socket is not None and self._client.want_write():
            self._loop.add_writer(self._socket, self._writable)

    def _writable(self) -> None:
        self._client.loop_write()
        if self.is_ready:
            self._loop.remove_writer(self._socket)
            self._on_drained()

    def _detach(self) -> None:
        if self._socket is not None:
            self._loop.remove_reader(self._socket)
            self._loop.remove_writer(self._socket)
            self._socket = None
        self._answered([])
        self.lost.set()
