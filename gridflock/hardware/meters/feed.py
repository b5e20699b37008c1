"""Turns a meter's readings into the grid's measurements."""

import asyncio
import logging
import math
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise

from gridflock.agent import LiveContext, next_beat
from gridflock.broker.mqtt.settings import Broker
from gridflock.errors import InputError
from gridflock.faults.meter import MeterFaults
from gridflock.faults.schedule import FaultSchedule
from gridflock.hardware.meters import Reading, Source, modbus, modbus_link, mqtt
from gridflock.messages.grid import GridMeasurement
from gridflock.scenario.model import Scenario

log = logging.getLogger(__name__)

JUDGED_READINGS = 30
"""A meter's resolution and pace are judged on its first readings."""
DISAGREEMENT_HZ = 0.2


class MeterFeed:
    """Passes on a reading at once, but no more than one in each period of the meter: then the newest waits."""

    def __init__(self, scenario: Scenario, faults: FaultSchedule, brokers: Sequence[Broker]) -> None:
        meter, control = scenario.grid.meter, scenario.control
        assert meter is not None
        if meter.tie is True and meter.preset in modbus.PRESETS and modbus.PRESETS[meter.preset][2] is None:
            raise InputError(f"[grid.meter]: the preset '{meter.preset}' has no power: give tie as a register")
        self._meter, self._faults, self._period_s = meter, MeterFaults(faults), control.meter_s
        self._stale_s = meter.stale_s or max(3.0, 1.5 * control.cycle_s)
        self._source: Source = partial(mqtt.listen, meter.topic or "", brokers, self._read_json)
        if meter.modbus:
            self._source = partial(modbus_link.poll, meter, partial(modbus.grid_reader, meter), self._to_next_period_s)
        self._waiting: tuple[float, Reading] | None = None
        self._first: list[tuple[float, float]] = []
        self._hz: float | None = None
        self._sent_until_s = self._heard_s = -math.inf
        self._cause = f"nothing has come on '{meter.topic}'" if meter.topic else "it has not answered yet"
        self._disagreeing: set[str] = set()
        self.problem: str | None = None
        self.on_frequency: Callable[[float | None], None] = lambda hz: None
        """Is told each value as measured, with no injected fault in it."""
        self.latest: GridMeasurement | None = None

    async def run(self, context: LiveContext) -> None:
        self._context, self._heard_s = context, context.now_s()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_time())
            await self._source(self._hear)

    def cross_check(self, chargers_hz: Mapping[str, float | None]) -> None:
        """Chargers measure too seldom to regulate by, but can show that the meter is on another grid or scale."""
        for name, hz in chargers_hz.items():
            if hz and self._hz and abs(hz - self._hz) > DISAGREEMENT_HZ and name not in self._disagreeing:
                self._disagreeing.add(name)
                log.warning("%s measures %.2f Hz, and the meter %.2f Hz", name, hz, self._hz)

    def _read_json(self, payload: bytes) -> Reading:
        return mqtt.read_json(payload, self._meter, time.time(), self._stale_s)

    def _hear(self, reading: Reading | str) -> None:
        if isinstance(reading, str):
            self._cause = reading
            return
        self._heard_s = now_s = self._context.now_s()
        self._waiting, self._cause, self.problem = (now_s, reading), "it has gone silent", None
        self._hz = reading.frequency_hz
        self.on_frequency(self._hz)
        if now_s >= self._sent_until_s:
            self._send(now_s)
        if len(self._first) < JUDGED_READINGS:
            self._first.append((now_s, reading.frequency_hz))
            if len(self._first) == JUDGED_READINGS:
                self._judge()

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(self._to_next_period_s())
            if (now_s := self._context.now_s()) - self._heard_s > self._stale_s:
                if self.problem is None:
                    log.warning("the meter gives no value: %s", self._cause)
                self.problem, self._hz = f"the meter gives no value: {self._cause}", None
                self.on_frequency(None)
                self._context.send(GridMeasurement(ttl_s=self._stale_s, time_s=now_s, frequency_hz=None))
            elif now_s >= self._sent_until_s:
                self._send(now_s)

    def _to_next_period_s(self) -> float:
        now_s = self._context.now_s()
        return next_beat(now_s, self._period_s) - now_s + 0.002

    def _send(self, now_s: float) -> None:
        if self._waiting is None:
            return
        (time_s, reading), self._waiting = self._waiting, None
        self._sent_until_s = next_beat(now_s, self._period_s)
        measurement = GridMeasurement(
            ttl_s=self._stale_s,
            time_s=time_s,
            frequency_hz=self._faults.shown_hz(reading.frequency_hz, now_s),
            tie_kw=None if reading.export_kw is None else reading.export_kw - self._meter.tie_schedule_kw,
            voltage_v=reading.voltage_v,
        )
        self.latest = measurement
        self._context.send(measurement)

    def _judge(self) -> None:
        step_mhz = math.gcd(*(round(1000 * hz) for _, hz in self._first), 1000)
        if step_mhz > 10:
            log.warning("the meter has shown only multiples of %d mHz: primary reserve needs 10 mHz", step_mhz)
        if (gap_s := statistics.median(b[0] - a[0] for a, b in pairwise(self._first))) > 1.2:
            log.warning("the meter gives a value only every %.1f s: regulation needs one each second", gap_s)
