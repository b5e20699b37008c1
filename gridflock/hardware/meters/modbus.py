"""Modbus meters: where they keep their values, and how to read them."""

import struct
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial

from gridflock.hardware import lenient
from gridflock.hardware.meters import Reading
from gridflock.hardware.meters.modbus_link import Read
from gridflock.scenario.meters import Meter, Register

_FORMATS = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f", "float64": "d"}
_MISSING = {
    # How SunSpec and ABB mark a value that is not there.
    "int16": (-(2**15), 2**15 - 1),
    "uint16": (2**16 - 1,),
    "int32": (-(2**31), 2**31 - 1),
    "uint32": (2**32 - 1,),
}


@dataclass(frozen=True)
class Point:
    register: Register
    exponent: Register | None = None
    """SunSpec's scale factor."""


def _point(address: int, function: int = 3, kind: str = "float32", scale: float = 1, order: str = "big") -> Point:
    table = {"address": address, "function": function, "type": kind, "scale": scale, "word_order": order}
    return Point(Register.model_validate(table))


PRESETS: dict[str, tuple[Point, Point | None, Point | None]] = {
    # Frequency, the voltage of the first phase, and total power as kW of export. From the source of mbmd, except
    # the Shelly's, which is from mbmap-library.
    "sdm120": (_point(70, 4), _point(0, 4), _point(12, 4, scale=-0.001)),
    "sdm630": (_point(70, 4), _point(0, 4), _point(52, 4, scale=-0.001)),
    "janitza": (_point(19_050), _point(19_000), None),
    "iem3000": (_point(3109), _point(3027), _point(3059, scale=-1)),
    "abb": (_point(0x5B2C, 3, "uint16", 0.01), _point(0x5B00, 3, "uint32", 0.1), _point(0x5B14, 3, "int32", -1e-5)),
    "em340": (
        _point(51, 4, "int16", 0.1),
        _point(0, 4, "int32", 0.1, "little"),
        _point(40, 4, "int32", -1e-4, "little"),
    ),
    "shelly-3em": (_point(1033, 4, order="little"), None, None),
}
_SUNSPEC_BASES = (40_000, 0, 50_000)
_SUNSPEC_MARKER = [0x5375, 0x6E53]
_SUNSPEC: dict[range, tuple[tuple[int, str, int | None], ...]] = {
    # For frequency, voltage and power: the offset from the model's id, the type, and its scale factor's offset.
    range(211, 215): ((26, "float32", None), (12, "float32", None), (28, "float32", None)),
    range(201, 205): ((16, "int16", 17), (8, "int16", 15), (18, "int16", 22)),
    range(701, 702): ((17, "uint32", 115), (16, "uint16", 114)),
    range(111, 114): ((24, "float32", None), (16, "float32", None)),
    range(101, 104): ((16, "uint16", 17), (10, "uint16", 13)),
}
"""Meters before inverters, whose power is not the tie line's."""


def decode(words: Sequence[int], register: Register) -> float | None:
    """None for a reply of the wrong length, and for the marks of a missing value."""
    if len(words) != _count(register):
        return None
    ordered = words if register.word_order == "big" else words[::-1]
    (number,) = struct.unpack(f">{_FORMATS[register.type]}", struct.pack(f">{len(words)}H", *ordered))
    return None if number in _MISSING.get(register.type, ()) else lenient.scaled(lenient.number(number), register.scale)


def _count(register: Register) -> int:
    return struct.calcsize(_FORMATS[register.type]) // 2


async def find_sunspec(read: Read) -> tuple[Point | None, ...]:
    """Walks the chain of models. Raises ValueError if none has a frequency."""
    starts: dict[int, int] = {}
    for base in _SUNSPEC_BASES:
        if list(await read(3, base, 2)) == _SUNSPEC_MARKER:
            address = base + 2
            for _ in range(64):
                if address > 65_400 or len(header := await read(3, address, 2)) != 2 or header[0] in (0, 0xFFFF):
                    break
                starts.setdefault(header[0], address)
                address += 2 + header[1]
            break
    for models, layout in _SUNSPEC.items():
        for start in (starts[model] for model in models if model in starts):
            points = [
                Point(
                    _point(start + offset, 3, kind, scale).register,
                    None if factor is None else _point(start + factor, 3, "int16").register,
                )
                for (offset, kind, factor), scale in zip(layout, (1, 1, -0.001), strict=False)
            ]
            return (*points, None)[:3]
    raise ValueError("it has no SunSpec model with a frequency")


async def read_meter(meter: Meter, preset: Sequence[Point | None], read: Read) -> Reading:
    """Raises ValueError."""
    values: list[float | None] = []
    for own, point in zip((meter.frequency, meter.voltage, meter.tie), preset, strict=True):
        chosen = Point(own) if isinstance(own, Register) else None if own is False else point
        values.append(None if chosen is None else await value(chosen, read))
    hz, voltage_v, export_kw = values
    if hz is None:
        raise ValueError("it gave no frequency: check the unit, the address and the function")
    return Reading.checked(hz, voltage_v, lenient.scaled(export_kw, meter.tie_scale), bool(meter.tie))


async def value(point: Point, read: Read) -> float | None:
    register, exponent = point.register, point.exponent
    if exponent is None:
        return decode(await read(register.function, register.address, _count(register)), register)
    # In one request, as a device may change its scale factor between two.
    words = await read(3, register.address, exponent.address - register.address + 1)
    if len(words) != exponent.address - register.address + 1:
        return None
    power = lenient.whole(decode(words[-1:], exponent), -10, 10)
    return None if power is None else lenient.scaled(decode(words[: _count(register)], register), 10.0**power)


async def grid_reader(meter: Meter, read: Read) -> Callable[[], Awaitable[Reading]]:
    sunspec = meter.preset == "sunspec"
    preset = await find_sunspec(read) if sunspec else PRESETS.get(meter.preset or "", (None, None, None))
    return partial(read_meter, meter, preset, read)
