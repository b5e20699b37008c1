"""A socket with a buffer each way, so that many MQTT packets share one system call."""

import asyncio
import contextlib
import socket
import ssl
from collections.abc import Callable
from typing import Any

CHUNK_BYTES = 2**16
_PACKETS_AT_ONCE = 500
_NOT_NOW = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Stream:
    """Stands where paho expects a socket. It wraps a plain one, a TLS one, or paho's WebSocket.

    `send` takes all that it is given, because paho loses a packet that its WebSocket takes only in part.
    Whoever sends must hold back while `is_ready` is false; `on_drained` tells when to go on.
    """

    def __init__(self, sock: Any, on_drained: Callable[[], None], on_closed: Callable[[], None]) -> None:
        self._socket, self._on_drained, self._on_closed = sock, on_drained, on_closed
        self._loop = asyncio.get_running_loop()
        self._fd: int = sock.fileno()
        self._is_plain = type(sock) is socket.socket
        self._received, self._position, self._may_have_more, self._packets = b"", 0, False, 0
        self._unsent, self._held = bytearray(), False
        self.is_ready = True
        """Whether the system has taken all that it was offered."""

    def fileno(self) -> int:
        return self._fd

    def setblocking(self, flag: bool) -> None:
        self._socket.setblocking(flag)

    def recv(self, size: int) -> bytes:
        if self._position == len(self._received):
            self._received, self._position, self._may_have_more = b"", 0, False
            self._received = self._socket.recv(CHUNK_BYTES)
            # TLS gives one record at a time, and a WebSocket one frame.
            self._may_have_more = not self._is_plain or len(self._received) == CHUNK_BYTES
        data = self._received[self._position : self._position + size]
        self._position += len(data)
        return data

    def pending(self) -> bool:
        """aiomqtt asks this after each packet, and reads another at once if it is true."""
        self._packets += 1
        if (
            self._position < len(self._received)
            or (self._may_have_more and self._packets < _PACKETS_AT_ONCE)
            or (not self._is_plain and self._socket.pending())
        ):
            return True
        self._received, self._position, self._packets = b"", 0, 0
        return False

    def send(self, data: bytes) -> int:
        self._unsent += data
        if self.is_ready and (not self._held or len(self._unsent) >= CHUNK_BYTES):
            self._write()
        return len(data)

    def hold(self) -> None:
        """Gather what is sent, until `release` or until it fills a chunk."""
        self._held = True

    def release(self) -> None:
        self._held = False
        if self.is_ready:
            self._write()

    def close(self) -> None:
        self.is_ready = False
        self._loop.remove_writer(self._fd)
        with contextlib.suppress(OSError):
            self._send_unsent()
        self._socket.close()
        self._unsent.clear()
        self._on_closed()

    def _write(self) -> None:
        try:
            self._send_unsent()
        except _NOT_NOW:
            self.is_ready = False
            self._loop.add_writer(self._fd, self._writable)
        except OSError:  # the reader ends the link, once it has read all that the broker sent
            self.is_ready = False

    def _send_unsent(self) -> None:
        while self._unsent:
            del self._unsent[: self._socket.send(self._unsent[:CHUNK_BYTES])]

    def _writable(self) -> None:
        self._loop.remove_writer(self._fd)
        self.is_ready = True
        self._write()
        if self.is_ready:
            self._on_drained()
