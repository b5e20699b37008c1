"""Runs a test of `gridflock qualify` live."""

import argparse
import asyncio
import contextlib
from collections.abc import Callable, Sequence

from gridflock.agent import AgentSpec
from gridflock.broker.mqtt.embedded import embedded_broker
from gridflock.cli import options
from gridflock.cli.stopping import run_until_stopped
from gridflock.runtime.build.fleet import Fleet
from gridflock.runtime.build.gateway import gateway_agents
from gridflock.runtime.live.process import LiveProcess, Timekeeping
from gridflock.runtime.live.timekeeper import timekeeper


def run_live_bench(
    args: argparse.Namespace,
    fleet: Fleet,
    specs: Sequence[AgentSpec],
    show: Callable[[float], None],
    is_done: Callable[[], bool],
) -> None:
    """Adds the clock and the gateway to `specs`. `show` is told the run's time."""
    specs, brokers = [timekeeper(fleet, args.speed), *specs], options.brokers_from(args, default=None)
    with contextlib.ExitStack() as stack:
        timekeeping = Timekeeping(args.speed, private=not brokers)
        brokers = brokers or [stack.enter_context(embedded_broker(None))]
        specs += gateway_agents(fleet, brokers)
        process = LiveProcess(fleet.scenario, fleet.faults, brokers, timekeeping)

        async def run(stop: asyncio.Event) -> None:
            def on_beat(now_s: float) -> None:
                show(now_s)
                if is_done():
                    stop.set()

            async with process.joined(stop) as clock:
                if clock is not None:
                    await process.run(specs, clock, stop, on_beat)

        run_until_stopped(run)
