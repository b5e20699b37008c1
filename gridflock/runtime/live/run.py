"""A whole fleet, live in this process."""

import asyncio
import concurrent.futures
import contextlib
from collections.abc import Awaitable, Callable, Mapping, Sequence
from pathlib import Path

from gridflock.agents.own import OwnAgent
from gridflock.broker.mqtt.embedded import embedded_broker
from gridflock.broker.mqtt.settings import Broker, parse_brokers
from gridflock.control.ev.policy import Policy
from gridflock.control.station.sharing import Sharing
from gridflock.control.strategies.base import Strategy
from gridflock.errors import InputError
from gridflock.hardware.own_protocol import ChargerProtocol
from gridflock.messages.base import Role
from gridflock.recording.folder import require_unused
from gridflock.recording.results import Results
from gridflock.runtime.build.fleet import Fleet, truth_period_s
from gridflock.runtime.build.recording import LiveRecording
from gridflock.runtime.event_loop import new_runner
from gridflock.runtime.live.equipment import gateway_and_clock
from gridflock.runtime.live.process import LiveProcess, Timekeeping
from gridflock.runtime.live.second_process import SecondProcess
from gridflock.runtime.live.timekeeper import require_speed, timekeeper
from gridflock.runtime.virtual.simulation import results_in, run_folder
from gridflock.scenario.load import DEFAULT, with_classes
from gridflock.scenario.model import Scenario
from gridflock.sim_plant.own_grid import GridModel


class LiveRun:
    """Making one reads every file, so bad input shows before a broker is started."""

    def __init__(self, scenario: Scenario, speed: float) -> None:
        self.fleet, self._speed = Fleet(scenario, speed), speed
        require_speed(self.fleet, speed)
        self._specs = [] if scenario.is_all_real else [timekeeper(self.fleet, speed)]
        self._specs += self.fleet.everything(truth_period_s(speed))
        self._second: SecondProcess | None = None

    def connect(self, stack: contextlib.ExitStack, brokers: Sequence[Broker], port: int | None = None) -> None:
        """Without `brokers`, it starts its own, on `port`."""
        self._timekeeping = Timekeeping(self._speed, private=not brokers)
        self.brokers = brokers or [stack.enter_context(embedded_broker(port))]
        self._specs += gateway_and_clock(self.fleet, self.brokers)

    def move_evs_out(self, stack: contextlib.ExitStack) -> None:
        """Into a second process. There must be no thread and no event loop yet."""
        evs = [spec for spec in self._specs if spec.identity.role is Role.EV]
        self._specs = [spec for spec in self._specs if spec.identity.role is not Role.EV]
        self._second = stack.enter_context(SecondProcess(evs, self.fleet.scenario, self.fleet.faults, self.brokers))

    async def serve(self, recording: LiveRecording, on_beat: Callable[[float], None], stop: asyncio.Event) -> None:
        process = LiveProcess(
            self.fleet.scenario, self.fleet.faults, self.brokers, self._timekeeping, wall=self.fleet.wall
        )
        async with process.joined(stop) as clock:
            if clock is not None:
                async with self._second.running(clock, stop) if self._second else contextlib.nullcontext():
                    await process.run([*self._specs, *recording.agents(clock)], clock, stop, on_beat)


def run(
    scenario: Scenario | str | Path = DEFAULT,
    *,
    speed: float = 1.0,
    broker: str | None = None,
    out: str | Path | None = None,
    strategy: type[Strategy] | str | None = None,
    sharing: type[Sharing] | str | None = None,
    policy: type[Policy] | str | None = None,
    grid: type[GridModel] | str | None = None,
    agents: Mapping[str, type[OwnAgent] | str] | None = None,
    protocol: type[ChargerProtocol] | str | None = None,
) -> Results:
    """Run a scenario live over MQTT, until its `duration_s` or an interrupt. Raises `InputError` for bad input.

    The fleet runs on a thread of its own while this call waits, so it also works inside a running event loop.
    An error in a class of yours does not end a live run: it is logged, and stands in the summary's alarms.

    Args:
        scenario: A `Scenario`, the name of a built-in or a TOML file.
        speed: How many times faster than real time, from 0.01 to 10,000.
        broker: A URL such as `mqtt://127.0.0.1:1883`. By default an embedded broker is started on loopback.
        out: A new or empty folder in which the run and its report are kept.
        strategy: As for `simulate`, and so are `sharing`, `policy`, `grid` and `agents`.
        protocol: The protocol of every real charger.
    """
    if not 0.01 <= speed <= 10_000:
        raise InputError(f"speed must be from 0.01 to 10,000, not {speed}")
    live = LiveRun(with_classes(scenario, strategy, sharing, policy, grid, agents, protocol), speed)
    with run_folder(out) as folder:
        require_unused(folder)
        recording = LiveRecording(live.fleet.scenario, folder, live.fleet.inputs.notes)
        with contextlib.ExitStack() as stack:
            live.connect(stack, parse_brokers([broker] if broker else []))
            _run_on_thread(lambda stop: live.serve(recording, lambda now_s: None, stop))
        if recording.folder is None:  # interrupted before it began
            raise KeyboardInterrupt
        return results_in(recording.folder, is_kept=out is not None)


def _run_on_thread(work: Callable[[asyncio.Event], Awaitable[None]]) -> None:
    """An interrupt asks `work` to stop, and waits until it has."""
    started: concurrent.futures.Future[Callable[[], object]] = concurrent.futures.Future()

    async def main() -> None:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()
        started.set_result(lambda: loop.call_soon_threadsafe(stop.set))
        await work(stop)

    def serve() -> None:
        with new_runner() as runner:
            runner.run(main())

    with concurrent.futures.ThreadPoolExecutor(1, "gridflock") as thread:
        ended = thread.submit(serve)
        try:
            ended.result()
        except BaseException as error:
            if not ended.done():
                started.result()()
            ended.result()
            if not isinstance(error, KeyboardInterrupt):
                raise
