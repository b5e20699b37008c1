"""A meter that publishes JSON on the fleet's broker."""

import asyncio
import math
import time
from collections.abc import Sequence

from gridflock.broker.mqtt.client import MqttClient
from gridflock.broker.mqtt.settings import Broker
from gridflock.hardware import lenient
from gridflock.hardware.meters import Hear, Reading
from gridflock.scenario.hardware import Meter


def read_json(payload: bytes, meter: Meter, oldest_unix_s: float) -> Reading:
    """Raises ValueError. A bare number is the frequency."""
    try:
        document = lenient.load_json(payload)
    except ValueError as error:
        raise ValueError(f"its message is {error}") from None
    if meter.time_field:
        stamp = _find(document, meter.time_field)
        unix_s = lenient.number(stamp) or lenient.unix_s(stamp) or 0.0
        if (unix_s / 1000 if unix_s > 1e11 else unix_s) < oldest_unix_s:
            raise ValueError(f"its '{meter.time_field}' is missing or old")
    hz = lenient.number(_find(document, meter.field) if isinstance(document, dict | list) else document)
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


async def listen(meter: Meter, brokers: Sequence[Broker], stale_s: float, hear: Hear) -> None:
    def arrived(_topic: str, payload: bytes, retained: bool) -> None:
        try:
            if retained:
                raise ValueError("its only message is a retained one, which may be of any age")
            hear(read_json(payload, meter, time.time() - stale_s))
        except ValueError as error:
            hear(str(error))

    assert meter.topic is not None
    async with MqttClient(brokers, [meter.topic], arrived).connected(math.inf):
        await asyncio.Event().wait()
