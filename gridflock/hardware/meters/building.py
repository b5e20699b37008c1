"""The meter of a building that shares a station's connection."""

import math
import time
from collections.abc import Awaitable, Callable, Sequence

import numpy as np

from gridflock.agent import LiveContext
from gridflock.broker.mqtt.settings import Broker
from gridflock.hardware import lenient
from gridflock.hardware.meters import modbus, modbus_link, mqtt
from gridflock.messages.columns import Array
from gridflock.scenario.building import Building
from gridflock.scenario.control import Control

LARGEST_KW = 1e9


class BuildingFeed:
    def __init__(self, station: str, building: Building, control: Control, brokers: Sequence[Broker]) -> None:
        assert building.meter is not None
        self._station, self._meter, self._brokers, self._period_s = station, building.meter, brokers, control.meter_s
        self._stale_s = building.meter.stale_s or max(3.0, 1.5 * control.cycle_s)
        self._shares = np.array(building.shares)
        self.worst_kw: Array = np.array(building.worst_phases_kw())
        self._load_kw, self._heard_s, self._started_s = self.worst_kw, -math.inf, math.inf
        self._cause = f"nothing has come on '{self._meter.topic}'" if self._meter.topic else "it has not answered yet"

    async def run(self, context: LiveContext) -> None:
        self._context, self._started_s, meter = context, context.now_s(), self._meter
        if meter.topic is not None:
            await mqtt.listen(meter.topic, self._brokers, self._from_json, self._hear)
        else:
            await modbus_link.poll(meter, self._reader, lambda: self._period_s, self._hear)

    def load_kw(self, now_s: float) -> Array | None:
        """On L1, L2 and L3. None while the meter is silent."""
        return self._load_kw if now_s - self._heard_s <= self._stale_s else None

    def alarm(self, now_s: float) -> str | None:
        if (load_kw := self.load_kw(now_s)) is None:
            silent = f"the building's meter at {self._station} gives no value, so its worst load is assumed"
            return f"{silent}: {self._cause}" if now_s - self._started_s > self._stale_s else None
        if (load_kw > 1.02 * self.worst_kw + 0.1).any():
            return f"the building at {self._station} draws more than its worst_kw allows on a phase: raise worst_kw"
        return None

    def _hear(self, load_kw: Array | str) -> None:
        if isinstance(load_kw, str):
            self._cause = load_kw
        else:
            self._load_kw, self._heard_s, self._cause = load_kw, self._context.now_s(), "it has gone silent"

    def _from_json(self, payload: bytes) -> Array:
        document = mqtt.fresh_json(payload, self._meter, time.time(), self._stale_s)
        values = [mqtt.number_at(document, field) for field in self._meter.fields]
        return self._on_phases(values, [f"'{field}'" for field in self._meter.fields])

    async def _reader(self, read: modbus_link.Read) -> Callable[[], Awaitable[Array]]:
        async def once() -> Array:
            registers = self._meter.registers
            values = [await modbus.value(modbus.Point(register), read) for register in registers]
            return self._on_phases(values, [f"address {register.address}" for register in registers])

        return once

    def _on_phases(self, values: Sequence[float | None], places: Sequence[str]) -> Array:
        """Raises ValueError."""
        loads_kw = [
            lenient.number(lenient.scaled(value, self._meter.scale), -LARGEST_KW, LARGEST_KW) for value in values
        ]
        if None in loads_kw:
            raise ValueError(f"it gave no load at {places[loads_kw.index(None)]}")
        return np.array(loads_kw) * (self._shares if len(loads_kw) == 1 else 1.0)
