"""aiomqtt's client, tuned for thousands of messages a second and thousands of connections in a process.

No other module touches a protected member of aiomqtt or paho. These are used: aiomqtt's `_client`, `_client_connect`,
`_connected`, `_disconnected`, `_misc_loop` and `_on_message`, and paho's `_create_socket` and `_handle_on_message`.
"""

import asyncio
import logging
import secrets
import socket
import traceback
from collections.abc import Callable
from typing import Any

import aiomqtt
from paho.mqtt.client import MQTTMessage

from gridflock.broker.mqtt.settings import Broker
from gridflock.broker.mqtt.stream import Stream
from gridflock.broker.mqtt.threads import in_thread

KEEPALIVE_S = 4
"""A link that has gone silent is given up after at most about twice this."""

_SILENT = logging.Logger("aiomqtt")
_SILENT.disabled = True


class TunedClient(aiomqtt.Client):
    """Good for one connection: `dial`, `log_in`, and at last `close`.

    These stand in for `async with`, which dials in a thread that the process waits for at exit,
    hides why a dial failed, and leaves the socket open if the broker does not answer.
    """

    def __init__(self, broker: Broker, queue_type: type[asyncio.Queue[aiomqtt.Message]]) -> None:
        super().__init__(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            identifier=f"gridflock-{secrets.token_hex(6)}",
            protocol=aiomqtt.ProtocolVersion.V311,
            transport="tcp" if broker.websocket_path is None else "websockets",
            websocket_path=broker.websocket_path,
            tls_context=broker.tls,
            keepalive=KEEPALIVE_S,
            # With no timeout aiomqtt avoids `asyncio.wait_for`, which can swallow a cancellation in Python 3.11.
            timeout=float("inf"),
            queue_type=queue_type,
            logger=_SILENT,
        )
        self._broker = broker
        self.closed: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        paho = self._client
        paho.disable_logger()
        paho._handle_on_message = self._take  # type: ignore[method-assign]
        # Nothing waits for a publish, and the stream does its own writing and tells of its own end.
        paho.on_publish = paho.on_disconnect = None
        paho.on_socket_register_write = paho.on_socket_unregister_write = None
        self._disconnected.add_done_callback(self._unreadable)

    async def dial(self, timeout_s: float, on_drained: Callable[[], None]) -> Stream:
        """Open the socket, with its TLS and WebSocket handshakes, and ask to log in."""
        self._client.connect_timeout = timeout_s
        self._client.connect_async(self._broker.host, self._broker.port)
        dialing = in_thread(self._open_socket)
        try:
            stream = Stream(await asyncio.shield(dialing), on_drained, self._mark_closed)
        except asyncio.CancelledError:
            dialing.add_done_callback(lambda late: late.exception() or late.result().close())
            raise
        self._client._create_socket = lambda: stream  # type: ignore[method-assign, assignment, return-value]
        self._client_connect()
        return stream

    async def log_in(self) -> None:
        """Wait for the broker's answer. A refusal is an `aiomqtt.MqttCodeError`."""
        await self._connected

    def publish_nowait(self, topic: str, payload: bytes) -> None:
        """At QoS 0 there is no answer to wait for."""
        self._client.publish(topic, payload)

    def close(self) -> None:
        self._client.disconnect()
        if self._client.socket() is not None:  # paho does not write while it delivers a message
            asyncio.get_running_loop().call_soon(self._client.loop_write)
        self._mark_closed()

    def _open_socket(self) -> Any:
        try:
            sock = self._client._create_socket()
        except OSError as error:
            traceback.clear_frames(error.__traceback__)  # they hold the socket of a failed handshake open
            raise
        tcp = socket.socket(fileno=sock.fileno())  # paho's WebSocket has no setsockopt
        try:
            tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        finally:
            tcp.detach()
        return sock

    def _take(self, message: MQTTMessage) -> None:
        """Straight to aiomqtt. paho would first search for callbacks by topic, of which there are none."""
        try:
            self._on_message(self._client, None, message)
        except ValueError:  # a topic that aiomqtt finds invalid must not cost the link
            return

    def _mark_closed(self) -> None:
        if not self.closed.done():
            self.closed.set_result(None)

    def _unreadable(self, failure: asyncio.Future[None]) -> None:
        """What answered does not speak MQTT."""
        failure.exception()
        self.close()

    async def _misc_loop(self) -> None:
        """Wakes only when a ping is due, where aiomqtt would each second."""
        while not self.closed.done():
            await asyncio.sleep(KEEPALIVE_S + 0.02)
            await asyncio.sleep(0)  # after a stall, the answer to the last ping may wait to be read
            self._client.loop_misc()
