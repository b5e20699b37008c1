"""What chargers are reported to send, and the value that the gateway must make of it."""

import json

import pytest

from gridflock.hardware.chargers.sample import ChargerSample
from gridflock.hardware.ocpp import samples
from gridflock.hardware.ocpp.v2 import V2
from gridflock.hardware.ocpp.v16 import V16
from tests.hardware.rig import unix


def power(value, **more):
    return {"measurand": "Power.Active.Import", "value": value, **more}


def current(value, **more):
    return {"measurand": "Current.Import", "value": value, **more}


def sample(*values, phases=3, ac=True):
    ((_, found),) = samples.read([{"sampledValue": list(values)}], ac, phases, 230)
    return found


PHASES = [power("1500", phase="L1"), power("1600", phase="L2"), power("1700", phase="L3")]


@pytest.mark.parametrize(
    ("values", "power_kw"),
    [
        (PHASES, 4.8),
        ([*PHASES, power("4900")], 4.9),
        ([*PHASES, power("")], 4.8),
        ([power("1.2", phase="L1-N", unit="kW"), power("1300", phase="L2-N", unit="W")], 2.5),
        ([power(52, unitOfMeasure={"unit": "kW", "multiplier": -1})], 5.2),
        ([power(52, unitOfMeasure={"multiplier": 2})], 5.2),
        ([power(" 0 ")], 0),
        ([power(0), {"measurand": "Power.Active.Export", "value": 3300}], -3.3),
        ([{"measurand": "Power.Active.Export", "value": 3300}], -3.3),
        ([power(-3300)], -3.3),
        ([power(4000), power(90_000, location="Upstream"), power(22_000, location="Inlet")], 4),
        ([{"measurand": "Fan.Speed", "value": "9", "unit": "Knots"}, power("700", context="Whenever")], 0.7),
        ([current("8", phase=line) for line in ("L1", "L2", "L3-N")] + [current("1", phase="N")], 5.52),
        ([current("10"), {"measurand": "Voltage", "phase": "L1-N", "value": "240"}], 7.2),
    ],
)
def test_power_is_read_in_any_unit_and_by_any_phases(values, power_kw):
    assert sample(*values).power_kw == pytest.approx(power_kw)


@pytest.mark.parametrize(
    "values",
    [
        [],
        *([power(value)] for value in ("", " ", None, "NaN", "inf", "-Infinity", "1e999", "n/a", True, [1], 10**400)),
        [power(""), {"measurand": "Power.Active.Export", "value": "0"}],
        [*PHASES[:2], power("", phase="L3")],
        [power("5", unit="kvar")],
        [power("123", format="SignedData")],
        [current("10", phase="N")],
    ],
)
def test_what_is_no_power_is_unknown_and_not_zero(values):
    assert sample(*values).power_kw is None


def test_the_neutral_counts_only_as_the_sole_current_of_one_phase():
    assert sample(current("10", phase="N"), phases=1).power_kw == pytest.approx(2.3)
    assert sample(current("10", phase="N"), current("8", phase="L1"), phases=1).power_kw == pytest.approx(1.84)


@pytest.mark.parametrize("unit", [{"unit": "Hz"}, {"unit": "Hertz"}, {}, {"unitOfMeasure": {"unit": "Hz"}}])
def test_frequency_is_read_in_any_spelling(unit):
    assert sample({"measurand": "Frequency", "value": "49.93", **unit}).frequency_hz == 49.93


def test_a_bare_value_is_the_register_and_a_soc_of_zero_is_unknown():
    assert sample({"value": "2500"}, {"measurand": "SoC", "value": "0"}) == ChargerSample(import_kwh=2.5)
    assert sample({"measurand": "Display.PresentSOC", "value": 41}).soc == pytest.approx(0.41)
    assert sample({"measurand": "SoC", "value": 255}).soc is None


async def test_phases_in_separate_entries_of_one_moment_are_summed(charging):
    rig, charger = await charging()
    stamp = rig.stamp()
    entries = [{"timestamp": stamp, "sampledValue": [value]} for value in PHASES]
    await charger.call("MeterValues", {"connectorId": "1", "meterValue": entries})
    assert rig.readings().power_kw[0] == pytest.approx(4.8)


@pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
async def test_empty_readings_are_acknowledged_and_then_count_as_silence(charging, version):
    rig, charger = await charging(version)
    await rig.ask(6.9)
    assert rig.readings().following[0]
    for _ in range(2):
        await rig.ask(6.9)
        await charger.values(power(""))
        await charger.values()
    readings = rig.readings()
    assert (readings.power_kw[0], readings.following[0]) == (6.9, False)
    assert "no power for more than 30 s" in readings.notes[0]


async def test_a_fault_with_an_invented_code_is_not_lost(charging):
    rig, charger = await charging()
    await rig.ask(6.9)
    await charger.status("Faulted", errorCode="Smoke\n<b>", colour="red")
    assert (rig.note(), rig.readings().following[0]) == ("it reports a fault: Smoke <b>", False)
    await charger.status("Charging", errorCode="NoError")
    assert rig.readings().following[0]
    await charger.status("Faulted", connector=0)
    assert rig.note() == "it reports a fault: unknown"


@pytest.mark.parametrize(("version", "code"), [("1.6", "FormationViolation"), ("2.1", "FormatViolation")])
async def test_broken_json_is_answered_where_it_has_an_id_and_the_link_stays(charging, version, code):
    rig, charger = await charging(version)
    for name, rest in (("a", '{"connectorId":,"meterValue":[]}]'), ("b", '{"meterValue":[{},,]}]'), ("c", "[]]")):
        assert (await charger.raw(name, f'[2,"{name}","MeterValues",{rest}'))[:3] == [4, name, code]
    for text in ("", "{", "null", "[2]", '[3,"nobody",{}]', '[6,"s","NotifyPeriodicEventStream",{}]', '[5,"r","X"]'):
        await charger.socket.send_str(text)
    assert (await charger.raw("d", '[2,"d","MakeCoffee",{}]'))[:3] == [4, "d", "NotImplemented"]
    await charger.draw(5.5)
    assert rig.readings().power_kw[0] == 5.5


@pytest.mark.parametrize(
    "stamp",
    [
        lambda rig: rig.stamp(3600).removesuffix("Z"),
        lambda rig: rig.stamp(7200),
        lambda rig: rig.stamp(-3600).replace("Z", "-01:00"),
        lambda rig: "2099-01-01T00:00:00Z",
        lambda rig: "yesterday",
    ],
    ids=["local time", "local time marked Z", "another zone", "far future", "no time"],
)
async def test_an_odd_stamp_neither_loses_its_reading_nor_blocks_the_next(charging, stamp):
    rig, charger = await charging()
    await charger.draw(5.0, stamp=stamp(rig))
    assert rig.readings().power_kw[0] == 5
    await charger.draw(4.5)
    assert rig.readings().power_kw[0] == 4.5


@pytest.mark.parametrize(("behind_s", "shift_s"), [(40, -40), (5 * 3600, 0), (1.7e9, 0)], ids=["slow", "zone", "1970s"])
async def test_a_clock_that_is_behind_is_believed_once_it_keeps_pace(charging, behind_s, shift_s):
    rig, charger = await charging()
    for power_kw, shown_kw in ((6.5, 6.9), (6.6, 6.9), (6.7, 6.7)):
        rig.skip(4)
        await charger.draw(power_kw, stamp=rig.stamp(-behind_s))
        assert rig.readings().power_kw[0] == shown_kw
    await rig.ask(9)
    end_s = unix(charger.setpoint["startSchedule"]) + charger.setpoint["periods"][1]["startPeriod"]
    assert end_s - rig.unix_s == pytest.approx(shift_s + 17, abs=2)
    assert charger.setpoint["startSchedule"][19:] == "Z"


async def test_a_backlog_from_a_clock_that_is_ahead_is_known_too(charging):
    rig, charger = await charging()
    for power_kw, ahead_s in ((6.5, 3600), (6.6, 3600), (11, 1800)):
        rig.skip(6)
        await charger.draw(power_kw, stamp=rig.stamp(ahead_s))
    assert rig.readings().power_kw[0] == pytest.approx(6.6)


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
async def test_a_backlog_is_acknowledged_and_kept_out_of_the_loop(charging, version):
    rig, charger = await charging(version)
    for age_s in range(9000, 60, -300):
        rig.skip(0.5)
        await charger.draw(11, stamp=rig.stamp(-age_s))
    if version != "1.6":
        await charger.event("Updated", offline=True, meterValue=[{"sampledValue": [power(11_000)]}])
    assert rig.readings().power_kw[0] == 6.9


@pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
async def test_long_empty_and_extra_fields_do_not_matter(rigs, version):
    charger = await (await rigs()).dial(version=version, boot=False)
    boot = {"chargePointVendor": "", "chargeBoxSerialNumber": "9" * 300, "chargingStation": 7, "extra": {"a": [1]}}
    assert (await charger.call("BootNotification", boot))["status"] == "Accepted"
    assert (await charger.raw("h", json.dumps([2, "h", "Heartbeat", None])))[0] == 3
    assert unix((await charger.call("Heartbeat", {"x": 1}))["currentTime"]) == pytest.approx(charger.rig.unix_s, abs=5)
    assert (await charger.call("DataTransfer", {"vendorId": ""}))["status"] == "UnknownVendorId"
    for notice in (V16 if version == "1.6" else V2).NOTICES:
        assert await charger.call(notice, {}) == {}


async def test_a_car_on_one_phase_is_noticed_and_given_amps_to_match(charging):
    rig, charger = await charging()
    for _ in range(4):
        rig.skip(11)
        await charger.values(current(10, phase="L1"), current(0, phase="L2"), current(0.1, phase="L3"), power(2300))
    roster = rig.readings().roster
    assert (roster.gap_kw[0], roster.max_kw[0]) == pytest.approx((1.38, 3.657))
    await rig.ask(2.76)
    assert charger.setpoint["limits"] == [12, 15.9]  # it needs all that it can get to meet its target
