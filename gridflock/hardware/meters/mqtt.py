"""A meter that publishes JSON on the fleet's broker."""

import asyncio
import math
from collections.abc import Callable, Sequence
from datetime import UTC
from typing import TypeVar
from zoneinfo import ZoneInfo

from gridflock.broker.mqtt.client import MqttClient
from gridflock.broker.mqtt.settings import Broker
from gridflock.hardware import lenient
from gridflock.hardware.meters import Reading
from gridflock.scenario.meters import Meter, MeterLink

T = TypeVar("T")
AHEAD_S = 3.0
"""How far a meter's clock may be ahead, if `stale_s` is less."""


def fresh_json(payload: bytes, meter: MeterLink, unix_s: float, stale_s: float) -> object:
    """Raises ValueError."""
    try:
        document = lenient.load_json(payload)
    except ValueError as error:
        raise ValueError(f"its message is {error}") from None
    if field := meter.time_field:
        stamp, zone = _find(document, field), ZoneInfo(meter.zone) if meter.zone else UTC
        # In the hour that comes twice, a local time has two meanings.
        times_s = (lenient.number(stamp) or lenient.unix_s(stamp, zone, fold) or 0.0 for fold in (0, 1))
        age_s = min((unix_s - (time_s / 1000 if time_s > 1e11 else time_s) for time_s in times_s), key=abs)
        if age_s > stale_s:
            raise ValueError(f"its '{field}' is missing or old: if it is local time, check zone")
        if -age_s > max(stale_s, AHEAD_S):
            raise ValueError(f"its '{field}' is {-age_s:.0f} s in the future: if it is local time, check zone")
    return document


def number_at(document: object, field: str) -> float | None:
    """A document that is a bare number is that number."""
    return lenient.number(_find(document, field) if isinstance(document, dict | list) else document)


def read_json(payload: bytes, meter: Meter, unix_s: float, stale_s: float) -> Reading:
    """Raises ValueError."""
    document = fresh_json(payload, meter, unix_s, stale_s)
    hz = number_at(document, meter.field)
    if hz is None:
        raise ValueError(f"its message has no number at '{meter.field}'")
    voltage_v, power = (lenient.number(_find(document, key)) for key in (meter.voltage_field, meter.tie_field))
    return Reading.checked(hz, voltage_v, lenient.scaled(power, meter.tie_scale), meter.tie_field is not None)


def _find(node: object, path: str | None) -> object:
    """Of a list at the end, such as a value for each phase, the first."""
    if path is None:
        return None
    for key in [path] if path in lenient.table(node) else path.split("."):
        if isinstance(node, list):
            index = lenient.whole(key, 0, len(node) - 1)
            node = None if index is None else node[index]
        else:
            node = lenient.table(node).get(key)
    return node[0] if isinstance(node, list) and node else node


async def listen(
    topic: str, brokers: Sequence[Broker], read: Callable[[bytes], T], hear: Callable[[T | str], None]
) -> None:
    """`read` raises ValueError, and `hear` is then told why."""

    def arrived(_topic: str, payload: bytes, retained: bool) -> None:
        try:
            if retained:
                raise ValueError("its only message is a retained one, which may be of any age")
            hear(read(payload))
        except ValueError as error:
            hear(str(error))

    async with MqttClient(brokers, [topic], arrived).connected(math.inf):
        await asyncio.Event().wait()
