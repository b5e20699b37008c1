"""Polls a meter over Modbus TCP, or over RTU on a serial port."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import TypeVar
from weakref import WeakValueDictionary

from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException

from gridflock.scenario.hardware import host_and_port
from gridflock.scenario.meters import MeterLink

TIMEOUT_S = 1.0
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it would log each failed poll; the alarm says it once

Read = Callable[[int, int, int], Awaitable[Sequence[int]]]
"""Gives the words for a function, an address and a count."""
Client = AsyncModbusSerialClient | AsyncModbusTcpClient
T = TypeVar("T")
Prepare = Callable[[Read], Awaitable[Callable[[], Awaitable[T]]]]
"""Is called at the start and after each failure, and gives the function that takes one reading."""


class _Line:
    """One connection. Meters on the same serial port share it, and take turns."""

    def __init__(self, link: MeterLink) -> None:
        self._link, self._turn = link, asyncio.Lock()
        self._client: Client | None = None

    async def read(self, unit: int, function: int, address: int, count: int) -> Sequence[int]:
        """An exception from the meter, or a reply of another length, has no words. Raises OSError."""
        async with self._turn:
            client = self._client = self._client or _forgiving(self._new_client())
            try:
                if not (client.connected or await client.connect()):
                    raise OSError("cannot be opened" if self._link.is_serial else "cannot be reached")
                ask = client.read_holding_registers if function == 3 else client.read_input_registers
                reply = await ask(address, count=count, device_id=unit)
            except ModbusException as error:
                self.close()  # so that a late reply cannot pass for the next one
                raise OSError(f"does not answer as unit {unit}") from error
        return reply.registers if reply.function_code == function and len(reply.registers) == count else ()

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    def _new_client(self) -> Client:
        link, place = self._link, self._link.modbus or ""
        if link.is_serial:
            return AsyncModbusSerialClient(
                place,
                baudrate=link.baud,
                parity=link.parity[0].upper(),
                stopbits=link.stop_bits,
                timeout=TIMEOUT_S,
                retries=0,
                reconnect_delay=0,
            )
        host, port = host_and_port(place, 502)
        return AsyncModbusTcpClient(host, port=port, timeout=TIMEOUT_S, retries=0, reconnect_delay=0)


def _forgiving(client: Client) -> Client:
    """pymodbus raises into the event loop, with a traceback, for a reply that is cut short. Let the read time out."""
    receive = client.ctx.data_received

    def receive_quietly(data: bytes) -> None:
        with contextlib.suppress(ModbusException):
            receive(data)

    client.ctx.data_received = receive_quietly  # type: ignore[method-assign]
    return client


_serial_lines: WeakValueDictionary[str | None, _Line] = WeakValueDictionary()


async def poll(
    link: MeterLink, prepare: Prepare[T], pause_s: Callable[[], float], hear: Callable[[T | str], None]
) -> None:
    """Until cancelled. `hear` gets each reading, or why there is none."""
    line = _serial_lines.setdefault(link.modbus, _Line(link)) if link.is_serial else _Line(link)
    try:
        while True:
            try:
                read_once = await prepare(partial(line.read, link.unit))
                while True:
                    hear(await read_once())
                    await asyncio.sleep(pause_s())
            except ValueError as error:
                hear(str(error))
            except OSError as error:
                hear(f"{link.modbus} {error}")
            await asyncio.sleep(pause_s())
    finally:
        line.close()
