import asyncio
import json
import os
import struct
import tty

import pytest
from paho.mqtt.publish import single
from pydantic import ValidationError
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from gridflock.broker.mqtt.client import MqttClient
from gridflock.broker.mqtt.settings import parse_brokers
from gridflock.hardware.meters import Reading, modbus_link
from gridflock.hardware.meters.mqtt import read_json
from gridflock.messages.grid import GridMeasurement
from gridflock.scenario.inputs import read_inputs
from gridflock.scenario.load import load_scenario
from gridflock.scenario.meters import Meter
from tests.hardware.rig import on_the_wire
from tests.support import eventually, free_port

NOW_S = 1_800_000_000


def words(form, *values):
    packed = struct.pack(f">{form}", *values)
    return list(struct.unpack(f">{len(packed) // 2}H", packed))


def sunspec(*models):
    """The marker, a common model, and each model given as its id, its length and its values by offset."""
    chain = [*words("4s", b"SunS"), 1, 66, *[0] * 66]
    for model, length, values in models:
        block = [model, length, *[0x8000] * length]
        for offset, value in values.items():
            block[offset : offset + len(value)] = value
        chain += block
    return {(3, 40_000): [*chain, 0xFFFF, 0]}


class ModbusServer:
    """Modbus TCP from its specification. `trouble` turns a good reply's PDU into another, or into None."""

    def __init__(self, blocks):
        self.trouble = lambda pdu: pdu
        self.words = {(fc, start + n): word for (fc, start), block in blocks.items() for n, word in enumerate(block)}

    async def serve(self, reader, writer):
        try:
            while True:
                name, _, _, unit, function, start, count = struct.unpack(">HHHBBHH", await reader.readexactly(12))
                found = [self.words.get((function, start + n)) for n in range(count)]
                good = None not in found and unit == 1
                pdu = struct.pack(f">BB{count}H", function, 2 * count, *found) if good else bytes([function | 128, 2])
                if (pdu := self.trouble(pdu)) is not None:
                    writer.write(struct.pack(">HHHB", name, 0, len(pdu) + 1, unit) + pdu)
        except (asyncio.IncompleteReadError, OSError):
            writer.close()


@pytest.fixture
async def metered(rigs):
    servers = []

    async def start(blocks, **meter):
        device = ModbusServer(blocks)
        servers.append(await asyncio.start_server(device.serve, "127.0.0.1", 0))
        meter["modbus"] = f"127.0.0.1:{servers[-1].sockets[0].getsockname()[1]}"
        return await rigs({}, grid={"model": "meter", "meter": meter}, control={"cycle_s": 0.05}), device

    yield start
    for server in servers:
        server.close()


async def measured(rig, condition=lambda measurement: True):
    rig.sent.clear()
    found = await eventually(lambda: [m for m in rig.sent if isinstance(m, GridMeasurement) and condition(m)])
    return on_the_wire(found[0])


SDM = {(4, 70): words("f", 49.97), (4, 0): words("f", 231), (4, 52): words("f", 12_500)}


@pytest.mark.parametrize(
    ("meter", "blocks"),
    [
        ({"preset": "sdm630"}, SDM),
        ({"preset": "sdm120"}, {(4, 70): SDM[4, 70], (4, 0): SDM[4, 0], (4, 12): SDM[4, 52]}),
        ({"preset": "iem3000"}, {(3, 3109): SDM[4, 70], (3, 3027): SDM[4, 0], (3, 3059): words("f", 12.5)}),
        ({"preset": "abb"}, {(3, 23_340): [4997], (3, 23_296): words("I", 2310), (3, 23_316): words("i", 1_250_000)}),
        (
            {"preset": "janitza", "tie": {"address": 7, "type": "int16", "scale": -0.1}},
            {(3, 19_050): SDM[4, 70], (3, 19_000): SDM[4, 0], (3, 7): [125]},
        ),
        (
            {"preset": "em340", "frequency": {"address": 9, "type": "float64"}},
            {(3, 9): words("d", 49.97), (4, 0): [2310, 0], (4, 40): words("i", 125_000)[::-1]},
        ),
        (
            {"preset": "shelly-3em", "voltage": {"address": 0, "function": 4}, "tie": {"address": 1, "scale": 1}},
            {(4, 1033): SDM[4, 70][::-1], (4, 0): SDM[4, 0], (3, 1): words("f", -12.5)},
        ),
        (
            {"preset": "sunspec"},
            sunspec(
                (103, 50, {16: [5000], 17: words("h", -2)}),
                (203, 105, {16: [4997], 17: words("h", -2), 8: [2310], 15: words("h", -1), 18: [1250], 22: [1]}),
            ),
        ),
        ({"preset": "sunspec"}, sunspec((213, 124, {26: SDM[4, 70], 12: SDM[4, 0], 28: SDM[4, 52]}))),
    ],
)
async def test_a_modbus_meter_gives_frequency_voltage_and_the_tie_line(metered, meter, blocks):
    rig, _ = await metered(blocks, **{"tie": True, "tie_schedule_kw": -10, **meter})
    found = await measured(rig)
    assert (found.frequency_hz, found.voltage_v, found.tie_kw) == pytest.approx((49.97, 231, -2.5))


async def test_a_meter_that_counts_export_as_positive_is_turned_by_tie_scale(metered):
    block = sunspec((203, 105, {16: [4997], 17: words("h", -2), 18: [5000], 22: [0]}))
    rig, _ = await metered(block, preset="sunspec", tie=True, tie_scale=-1)
    assert (await measured(rig)).tie_kw == 5


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


async def test_two_meters_share_a_serial_line_and_a_damaged_reply_is_no_value(rigs, monkeypatch):
    monkeypatch.setattr(modbus_link, "TIMEOUT_S", 0.2)
    units, noise = {1: ModbusServer(SDM).words, 2: ModbusServer({(3, 0): words("f", 6)}).words}, bytearray(1)
    ours, theirs = os.openpty()
    tty.setraw(theirs)

    def answer():
        request = os.read(ours, 8)
        unit, function, start, count = struct.unpack(">BBHH", request[:6])
        assert request[6:] == crc(request[:6])
        found = [units[unit][function, start + n] for n in range(count)]
        reply = struct.pack(f">BBB{count}H", unit, function, 2 * count, *found)
        os.write(ours, reply[:-1] + bytes([reply[-1] ^ noise[0]]) + crc(reply))

    asyncio.get_running_loop().add_reader(ours, answer)
    line = {"modbus": os.ttyname(theirs), "baud": 19_200}
    building = {"worst_kw": 18, "meter": line | {"unit": 2, "registers": [{"address": 0}]}}
    grid = {"model": "meter", "meter": line | {"preset": "sdm630", "stale_s": 0.3}}
    rig = await rigs(limit_kw=30, building=building, grid=grid, control={"cycle_s": 0.1})
    assert (await measured(rig, lambda found: found.frequency_hz)).frequency_hz == pytest.approx(49.97)
    await eventually(lambda: rig.readings().building.now_kw == pytest.approx((2, 2, 2)))
    noise[0] = 1
    await measured(rig, lambda found: found.frequency_hz is None)
    noise[0] = 0
    await measured(rig, lambda found: found.frequency_hz)
    await rig.stop()
    asyncio.get_running_loop().remove_reader(ours)
    os.close(ours)
    os.close(theirs)


def test_the_hour_that_comes_twice_is_read_as_the_present_one():
    meter, payload = (
        Meter(topic="m", time_field="t", zone="Europe/Oslo"),
        b'{"frequency": 50, "t": "2026-10-25T02:30:00"}',
    )
    assert [read_json(payload, meter, 1_792_888_200 + later_s, 3) for later_s in (0, 3600)] == [Reading(50)] * 2


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"grid.meter": {"topic": "m", "tie_scale": -1}}, "grid.meter.tie_scale"),
        ({"grid.meter": {"topic": "m", "unit": 2}}, "grid.meter.unit"),
        ({"grid.meter": {"modbus": "m", "preset": "abb", "field": "hz"}}, "grid.meter.field"),
        ({"stations.s.chargers.c": {"protocol": "mqtt", "unit": "W"}}, "stations.s.chargers.c.unit"),
    ],
)
def test_a_key_that_can_have_no_effect_is_named(settings, key):
    scenario = load_scenario("two-area", {"grid": {"model": "meter", "meter": {"topic": "m"}}} | settings)
    assert [note.split(" has no effect")[0] for note in read_inputs(scenario).notes] == [key]


async def test_an_independent_server_is_read_alike(rigs):
    registers = [
        SimData(address, values=values, datatype=DataType.REGISTERS) for (_, address), values in sorted(SDM.items())
    ]
    server = ModbusTcpServer(SimDevice(7, simdata=registers), address=("127.0.0.1", port := free_port()))
    await server.serve_forever(background=True)
    meter = {"modbus": f"127.0.0.1:{port}", "unit": 7, "preset": "sdm630", "tie": True}
    rig = await rigs({}, grid={"model": "meter", "meter": meter})
    found = await measured(rig)
    await rig.stop()
    await server.shutdown()
    assert (found.frequency_hz, found.voltage_v, found.tie_kw) == pytest.approx((49.97, 231, -12.5))


async def test_power_is_not_taken_for_a_tie_line_unless_it_is_said_to_be(metered):
    rig, _ = await metered(sunspec((701, 153, {17: words("I", 49_971), 115: words("h", -3)})), preset="sunspec")
    found = await measured(rig)
    assert (found.frequency_hz, found.voltage_v, found.tie_kw) == (pytest.approx(49.971), None, None)


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        (lambda pdu: None, "does not answer"),
        (lambda pdu: bytes([0x84, 4]), "no frequency"),
        (lambda pdu: bytes([4, 0]), "no frequency"),
        (lambda pdu: b"", "does not answer"),
        (lambda pdu: pdu[:3], "does not answer"),
        (lambda pdu: bytes(300), "does not answer"),
        (lambda pdu: pdu[:2] + struct.pack(">f", float("nan")), "no frequency"),
        (lambda pdu: pdu[:2] + bytes(4), "a frequency of 0 Hz"),
    ],
    ids=["time-out", "exception", "no registers", "empty", "cut short", "too long", "nan", "zero"],
)
async def test_a_modbus_meter_in_trouble_gives_no_value_says_why_and_recovers(metered, monkeypatch, trouble, cause):
    monkeypatch.setattr(modbus_link, "TIMEOUT_S", 0.1)
    rig, device = await metered(SDM, preset="sdm630", stale_s=0.1)
    await measured(rig, lambda found: found.frequency_hz)
    device.trouble = trouble
    await measured(rig, lambda found: found.frequency_hz is None)
    await eventually(lambda: rig.gateway.on_wake(rig.now_s()) is not None and cause in (rig.gateway.alarm or ""), 20)
    device.trouble = lambda pdu: pdu
    assert (await measured(rig, lambda found: found.frequency_hz)).frequency_hz == pytest.approx(49.97)


@pytest.mark.parametrize(
    ("keys", "payload", "reading"),
    [
        ({}, '{"frequency": 49.98, "other": null}', Reading(49.98)),
        ({}, '\ufeff{"frequency": "49.98"}', Reading(49.98)),
        ({}, "49.98", Reading(49.98)),
        ({"field": "ENERGY.Frequency"}, '{"ENERGY": {"Frequency": [49.98, 50]}}', Reading(49.98)),
        ({"field": "em.1.a.b"}, '{"em": [{}, {"a": {"b": 50}}]}', Reading(50)),
        ({"field": "a.b"}, '{"a.b": 60}', Reading(60)),
        (
            {"field": "a_freq", "voltage_field": "a_voltage", "tie_field": "total_act_power", "tie_scale": -0.001},
            '{"a_freq": 50.01, "a_voltage": 229.5, "total_act_power": 4000}',
            Reading(50.01, 229.5, -4),
        ),
        ({"time_field": "t"}, f'{{"frequency": 50, "t": {NOW_S * 1000}}}', Reading(50)),
        ({"time_field": "t"}, '{"frequency": 50, "t": "2027-01-15T09:00:00+01:00"}', Reading(50)),
        ({"time_field": "t", "zone": "Europe/Oslo"}, '{"frequency": 50, "t": "2027-01-15T09:00:00"}', Reading(50)),
        ({"time_field": "t", "zone": "America/Denver"}, '{"frequency": 50, "t": "2027-01-15T01:00:00"}', Reading(50)),
    ],
)
def test_json_is_read_by_a_path(keys, payload, reading):
    assert read_json(payload.encode(), Meter(topic="m", **keys), NOW_S, 3) == reading


@pytest.mark.parametrize(
    ("keys", "payload"),
    [
        *(({}, text) for text in ("", "{", "[]", '{"hz": 50}', '{"frequency": 0}', '{"frequency": NaN}', "true")),
        ({}, '{"frequency": 49980}'),
        ({"tie_field": "p"}, '{"frequency": 50}'),
        ({"time_field": "t"}, f'{{"frequency": 50, "t": {NOW_S - 60}}}'),
        ({"time_field": "t"}, '{"frequency": 50, "t": "2027-01-15T08:01:00"}'),  # 59 minutes old, in Oslo
        ({"time_field": "t", "zone": "Europe/Oslo"}, '{"frequency": 50, "t": "2027-01-15T08:01:00"}'),
    ],
)
def test_zero_nan_old_and_half_readings_are_refused(keys, payload):
    with pytest.raises(ValueError, match=r"^its? "):
        read_json(payload.encode(), Meter(topic="m", **keys), NOW_S, 3)


@pytest.mark.parametrize(
    "table", [{}, {"topic": "a/#"}, {"topic": "a", "modbus": "b"}, {"modbus": "b"}, {"topic": "a", "preset": "abb"}]
)
def test_a_meter_that_cannot_be_read_is_refused_in_the_scenario(table):
    with pytest.raises(ValidationError):
        Meter.model_validate(table)


async def test_an_mqtt_meter_is_heard_through_faults_but_not_from_a_retained_message(rigs, mosquitto, caplog):
    single("meters/main", '{"frequency": 48}', qos=1, retain=True, hostname="127.0.0.1", port=mosquitto.port)
    brokers, meter = parse_brokers([mosquitto.url]), {"topic": "meters/main", "stale_s": 0.1}
    faults = [{"kind": "bias", "offset_hz": 0.01}]
    rig = await rigs(
        {}, brokers=brokers, grid={"model": "meter", "meter": meter}, faults=faults, control={"cycle_s": 0.05}
    )
    await eventually(lambda: rig.gateway.on_wake(rig.now_s()) is not None and "retained" in (rig.gateway.alarm or ""))
    assert {m.frequency_hz for m in rig.sent} == {None}
    client = MqttClient(brokers, [], print)
    async with client.connected():
        for _ in range(40):
            client.publish(lambda: ("meters/main", json.dumps({"frequency": 49.9}).encode()))
        assert (await measured(rig, lambda found: found.frequency_hz)).frequency_hz == pytest.approx(49.91)
        await eventually(lambda: "only multiples of 100 mHz" in caplog.text)


async def test_a_charger_that_disagrees_with_the_meter_is_logged(rigs, caplog):
    server = await asyncio.start_server(ModbusServer(SDM).serve, "127.0.0.1", 0)
    meter = {"modbus": f"127.0.0.1:{server.sockets[0].getsockname()[1]}", "preset": "sdm630"}
    rig = await rigs(grid={"model": "meter", "meter": meter})
    charger = await rig.dial()
    await charger.values({"measurand": "Frequency", "value": "50.4"}, {"measurand": "Power.Active.Import", "value": 0})
    await eventually(lambda: rig.readings() and "CP1 measures 50.40 Hz, and the meter 49.97 Hz" in caplog.text)
    server.close()


@pytest.mark.parametrize("protocol", ["mqtt", "modbus"])
async def test_a_buildings_meter_is_read_by_phase_and_a_bad_value_counts_as_silence(rigs, mosquitto, protocol):
    server = ModbusServer({(4, 6): words("3f", 10, 20, 5)})
    async with await asyncio.start_server(server.serve, "127.0.0.1", port := free_port()):
        meter = {"modbus": f"127.0.0.1:{port}", "registers": [{"function": 4, "address": n} for n in (6, 8, 10)]}
        meter = meter if protocol == "modbus" else {"topic": "house", "fields": ["a_current", "b_current", "c_current"]}
        building = {"worst_kw": 18, "meter": meter | {"scale": 0.23}}
        tables = {"control": {"cycle_s": 0.1}, "brokers": parse_brokers([mosquitto.url])}
        rig = await rigs(limit_a=32, building=building, **tables)

        def expected_after(payload):
            single("house", payload, hostname="127.0.0.1", port=mosquitto.port)
            return rig.readings().building.now_kw

        good = json.dumps({"a_current": 10, "b_current": 20, "c_current": 5})
        await eventually(lambda: expected_after(good) == pytest.approx((2.3, 4.6, 1.15)))
        server.words[4, 8], server.words[4, 9] = words("f", float("nan"))
        await eventually(
            lambda: (
                rig.skip(4) or (expected_after('{"a_current": 10}') and "gave no load at" in (rig.gateway.alarm or ""))
            )
        )
        assert rig.readings().building.now_kw == (6, 6, 6)
