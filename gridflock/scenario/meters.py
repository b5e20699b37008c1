"""Real meters in a scenario: the grid's, and a building's."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gridflock.datafiles.sources import known_zone
from gridflock.scenario.hardware import Key, Seconds, host_and_port
from gridflock.section import Section, written_if_changed

Topic = Annotated[str, Field(min_length=1, max_length=1000, pattern=r"^[^#+\x00]*$")]


class Register(Section):
    """Where a Modbus meter keeps one value."""

    address: Annotated[int, Field(ge=0, le=65_535, strict=True)]
    """From 0, as sent on the wire."""
    function: Literal[3, 4] = 3
    """3 reads holding registers, 4 input registers."""
    type: Literal["int16", "uint16", "int32", "uint32", "float32", "float64"] = "float32"
    """How the value is stored."""
    word_order: Literal["big", "little"] = "big"
    """`little` if the low word comes first."""
    scale: Annotated[float, Field(ge=-1e9, le=1e9)] = 1
    """What turns it into Hz, V or kW of export."""


class MeterLink(Section):
    """How a meter is reached: JSON on MQTT with `topic`, or Modbus with `modbus`."""

    topic: Topic | None = None
    """The topic on the fleet's broker on which it publishes JSON."""
    time_field: Key | None = None
    """MQTT: the key of the time of measurement, as Unix time or ISO 8601. With it, only fresh values count."""
    zone: Annotated[str, AfterValidator(known_zone)] | None = None
    """MQTT: the time zone of a `time_field` that names none, such as "Europe/Oslo". By default UTC."""
    modbus: str | None = None
    """The `HOST` or `HOST:PORT` for Modbus TCP, or the serial port for Modbus RTU, such as `/dev/ttyUSB0` or `COM3`."""
    unit: Annotated[int, Field(ge=0, le=255, strict=True)] = 1
    """Modbus: its unit identifier."""
    baud: Annotated[int, Field(ge=300, le=1_000_000, strict=True)] = written_if_changed(9600)
    """Modbus RTU: the speed of the line."""
    parity: Literal["none", "even", "odd"] = written_if_changed("none")
    """Modbus RTU: its parity."""
    stop_bits: Literal[1, 2] = written_if_changed(1)
    """Modbus RTU: its stop bits."""

    @property
    def is_serial(self) -> bool:
        return bool(re.match(r"/|COM\d+$", self.modbus or ""))

    @model_validator(mode="after")
    def _has_one_link(self) -> Self:
        if (self.topic is None) == (self.modbus is None):
            raise ValueError("a meter needs either topic or modbus")
        if self.modbus is not None and not self.is_serial:
            host_and_port(self.modbus, 502)
        if self.zone and not self.time_field:
            raise ValueError("zone is that of time_field, and there is none")
        if not self.is_serial and (self.baud, self.parity, self.stop_bits) != (9600, "none", 1):
            raise ValueError("baud, parity and stop_bits are for a serial port")
        return self


class _JsonFields(Section):
    """A base of its own keeps the keys in the order in which format 1 stores them."""

    topic: Topic | None = None
    """The topic on the fleet's broker on which it publishes JSON."""
    field: Key = "frequency"
    """MQTT: the key of the frequency, in Hz. Dots lead into objects and lists, as in `ENERGY.Frequency`."""
    voltage_field: Key | None = None
    """MQTT: the key of the voltage, phase to neutral."""
    tie_field: Key | None = None
    """MQTT: the key of the power over the tie line."""
    tie_scale: Annotated[float, Field(ge=-1e9, le=1e9)] = 1
    """What turns the tie line's power into kW of export. On MQTT it is -0.001 for W of import. On Modbus it
    multiplies the register, so -1 suits a meter that counts the other way."""


class Meter(MeterLink, _JsonFields):
    """The grid's meter: JSON on MQTT with `topic`, or Modbus with `modbus`."""

    preset: Literal["sdm120", "sdm630", "janitza", "iem3000", "abb", "em340", "shelly-3em", "sunspec"] | None = None
    """Modbus: a known register map."""
    frequency: Register | None = None
    """Modbus: the frequency's register, instead of the preset's."""
    voltage: Register | None = None
    """Modbus: the voltage's register, instead of the preset's."""
    tie: Register | bool = False
    """Modbus: the register of the tie line's power, or `true` for the preset's total power, read as import."""
    tie_schedule_kw: Annotated[float, Field(ge=-1e9, le=1e9)] = 0
    """The export that is scheduled over the tie line."""
    stale_s: Seconds | None = None
    """A value this old is not acted on. By default one and a half cycles, and at least 3 s."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.modbus is None:
            if self.preset or self.frequency or self.voltage or self.tie:
                raise ValueError("preset, frequency, voltage and tie are for modbus: with topic, name the fields")
            return self
        if self.voltage_field or self.tie_field or self.time_field:
            raise ValueError("the fields are for topic: with modbus, name the registers")
        if self.preset is None and (self.frequency is None or self.tie is True):
            raise ValueError("without a preset, give the register of the frequency, and that of tie if it is wanted")
        return self


class BuildingMeter(MeterLink):
    """A meter of the building alone, without the chargers: JSON on MQTT with `topic`, or Modbus with `modbus`."""

    fields: Annotated[tuple[Key, ...], Field(max_length=3)] = ()
    """MQTT: the key of the whole load, or one key for each of the three phases. Dots lead into objects and lists."""
    registers: Annotated[tuple[Register, ...], Field(max_length=3)] = ()
    """Modbus: the register of the whole load, or one for each of the three phases."""
    scale: Annotated[float, Field(ge=-1e9, le=1e9)] = 1
    """What turns a value into kW of import: 0.001 for W, and 0.23 for A at 230 V."""
    stale_s: Seconds | None = None
    """After this long without a value, the meter counts as silent. By default one and a half cycles, at least 3 s."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        wanted, other = (self.fields, self.registers) if self.topic else (self.registers, self.fields)
        if len(wanted) not in (1, 3) or other or (self.modbus and self.time_field):
            raise ValueError("give topic with fields, or modbus with registers: one for the whole load, or three")
        if self.scale == 0:
            raise ValueError("with scale = 0 the building would never draw anything")
        return self
