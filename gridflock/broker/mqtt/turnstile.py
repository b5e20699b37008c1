"""The clients of a process take turns at connecting to a broker."""

import asyncio
import contextlib
import errno
import math
import socket
import time
from collections.abc import AsyncIterator
from weakref import WeakValueDictionary

from gridflock.broker.mqtt.settings import Broker

AT_ONCE = 32
"""Each takes a thread while it dials, and a place in the broker's listen backlog, of which Mosquitto has 100."""
_DOWN = (errno.ECONNREFUSED, errno.EHOSTUNREACH, errno.ENETUNREACH)


class Turnstile:
    """When one client finds the broker down, those that wait behind it are told, and need not find out in turn."""

    def __init__(self) -> None:
        self._places = asyncio.Semaphore(AT_ONCE)
        self._problem, self._found_s = "", -math.inf

    @contextlib.asynccontextmanager
    async def turn(self, recall_s: float) -> AsyncIterator[None]:
        """Raises OSError if the broker was found down during the wait, or up to `recall_s` before it."""
        since_s = time.monotonic() - recall_s
        async with self._places:
            if self._found_s > since_s:
                raise ConnectionError(self._problem)
            try:
                yield
            except OSError as error:
                if isinstance(error, TimeoutError | socket.gaierror) or error.errno in _DOWN:
                    self._problem, self._found_s = error.strerror or str(error), time.monotonic()
                raise


_in_use: WeakValueDictionary[object, Turnstile] = WeakValueDictionary()


def turnstile_of(broker: Broker) -> Turnstile:
    """The same one for all clients on this event loop, as long as any holds it."""
    address = asyncio.get_running_loop(), broker.host, broker.port, broker.websocket_path, broker.tls is None
    return _in_use.setdefault(address, Turnstile())
