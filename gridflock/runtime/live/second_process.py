"""Runs some of a fleet's agents in a second process, since one Python process uses one core."""

import asyncio
import contextlib
import logging
import multiprocessing
import os
import signal
import sys
from collections.abc import AsyncIterator, Sequence
from multiprocessing.connection import Connection
from typing import Self

from gridflock.agent import AgentSpec
from gridflock.broker.mqtt.settings import Broker
from gridflock.faults.schedule import FaultSchedule
from gridflock.runtime.clock import RunClock
from gridflock.runtime.live.process import LiveProcess
from gridflock.scenario.model import Scenario

log = logging.getLogger(__name__)

_ENDING_S = 10.0


def has_second_core() -> bool:
    """Only on Linux, where a copy of this process is safe to make, and starts at once."""
    return sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1


class SecondProcess:
    """Enter it before any thread or event loop exists. It ends with this process, however that ends."""

    def __init__(
        self, specs: Sequence[AgentSpec], scenario: Scenario, faults: FaultSchedule, brokers: Sequence[Broker]
    ) -> None:
        self._specs, self._scenario, self._faults, self._brokers = specs, scenario, faults, brokers

    def __enter__(self) -> Self:
        context = multiprocessing.get_context("fork")
        orders, self._orders = context.Pipe(duplex=False)
        self._process = context.Process(target=self._serve, args=(orders,), daemon=True)
        self._process.start()
        orders.close()
        return self

    def __exit__(self, *_: object) -> None:
        self._orders.close()
        self._process.join(_ENDING_S)
        self._process.kill()
        self._process.join()

    @contextlib.asynccontextmanager
    async def running(self, clock: RunClock, stop: asyncio.Event) -> AsyncIterator[None]:
        """Its agents work until the run's end or `stop`."""
        loop = asyncio.get_running_loop()
        with contextlib.suppress(OSError):  # then it has died, which is told below
            self._orders.send(clock)
        stopping = asyncio.create_task(stop.wait())
        stopping.add_done_callback(lambda _: self._orders.close())
        loop.add_reader(self._process.sentinel, self._ended)
        try:
            yield
        finally:
            loop.remove_reader(self._process.sentinel)
            stopping.cancel()

    def _ended(self) -> None:
        asyncio.get_running_loop().remove_reader(self._process.sentinel)
        self._process.join()
        if code := self._process.exitcode:
            log.error("the process of the EVs' agents has died with code %d: their chargers go on by themselves", code)

    def _serve(self, orders: Connection) -> None:
        """In the second process. Ctrl-C reaches both, and the first then stops this one by closing the pipe."""
        self._orders.close()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        with contextlib.suppress(EOFError):  # the run never began
            asyncio.run(self._run(orders.recv(), orders))

    async def _run(self, clock: RunClock, orders: Connection) -> None:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()

        def closed() -> None:
            loop.remove_reader(orders.fileno())
            stop.set()

        loop.add_reader(orders.fileno(), closed)
        process = LiveProcess(self._scenario, self._faults, self._brokers, wait_s=float("inf"), clock=clock)
        async with process.joined(stop) as joined:
            if joined is not None:
                await process.run(self._specs, clock, stop)
