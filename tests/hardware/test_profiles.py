"""What the gateway writes, and how it copes with what chargers are reported to make of it."""

import time

import pytest

from gridflock.hardware.ocpp import peer, session
from gridflock.messages.needs import DriverNeeds
from tests.hardware.rig import KW_PER_A, configuration, unix
from tests.support import eventually

ACCEPTED, REJECTED = {"status": "Accepted"}, {"status": "Rejected"}
VERSIONS = pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])


def accepting(condition):
    return lambda request: ACCEPTED if condition(str(request)) else REJECTED


@VERSIONS
async def test_a_lasting_default_goes_in_first_and_each_set_point_ends_in_it(charging, version):
    rig, charger = await charging(version)
    await rig.ask(12.34 * KW_PER_A)
    default, setpoint = charger.profiles()
    assert (default["chargingProfilePurpose"], default["limits"]) == ("TxDefaultProfile", [10])
    assert not default.keys() & {"duration", "validTo", "validFrom"}
    assert unix(default["startSchedule"]) < rig.unix_s - 86_400
    assert (setpoint["chargingProfileKind"], setpoint["limits"]) == ("Absolute", [12.3, 10])
    assert setpoint["transactionId"] == charger.transactions[1]
    start_s = unix(setpoint["startSchedule"])
    assert rig.unix_s - start_s >= 60
    assert 15 < start_s + setpoint["periods"][1]["startPeriod"] - rig.unix_s <= rig.scenario.control.lifetime_s


async def test_ids_and_levels_are_fixed_whatever_is_advertised(charging):
    rig, charger = await charging(GetConfiguration=configuration(ChargeProfileMaxStackLevel="3"))
    for power_kw in (5, 8, 10):
        await charger.draw(6.9)
        await rig.ask(power_kw)
    kinds = {(p["chargingProfilePurpose"], p["chargingProfileId"], p["stackLevel"]) for p in charger.profiles()}
    assert len(charger.profiles()) == 4
    assert kinds == {("TxDefaultProfile", 4702, 0), ("TxProfile", 4703, 0)}


@pytest.mark.parametrize(
    ("config", "answers", "unit", "limits"),
    [
        ({}, {"GetConfiguration": configuration(ChargingScheduleAllowedChargingRateUnit="Power")}, "W", [8280, 6900]),
        ({}, {"GetConfiguration": configuration(ChargingScheduleAllowedChargingRateUnit="Power, Current")}, "A", [12, 10]),
        ({}, {"SetChargingProfile": accepting(lambda text: "'W'" in text)}, "W", [8280, 6900]),
        ({"unit": "W"}, {}, "W", [8280, 6900]),
        ({"current": "dc"}, {}, "W", [8280, 7150]),
        ({"step_a": 1, "voltage_v": 220}, {}, "A", [12, 11]),
    ],
    ids=["watts only", "both", "untold, refuses amps", "set by hand", "dc", "whole amps"],
)  # fmt: skip
async def test_limits_come_in_a_unit_that_the_charger_takes(charging, config, answers, unit, limits):
    rig, charger = await charging(config=config, **answers)
    await rig.ask(8.28)
    assert (charger.setpoint["chargingRateUnit"], charger.setpoint["limits"]) == (unit, limits)


async def test_watts_for_one_phase_say_so(charging):
    rig, charger = await charging(config={"max_kw": 7.4, "unit": "W"})
    await rig.ask(1.0)
    assert charger.setpoint["periods"][0] == {"startPeriod": 0, "limit": 1380, "numberPhases": 1}


@pytest.mark.parametrize(("voltage_v", "power_kw", "amps"), [(240, 8.28, 11.5), (210, 8.28, 13.1), (210, 11, 15.9), (245, 4.14, 6), (400, 8.28, 12)])  # fmt: skip
async def test_amps_follow_the_measured_voltage_within_the_rating_and_the_gap(charging, voltage_v, power_kw, amps):
    rig, charger = await charging()
    await charger.values({"measurand": "Voltage", "value": voltage_v})
    await rig.ask(power_kw)
    assert charger.setpoint["limits"][0] == amps


async def test_ac_never_gets_between_0_and_6_amps_nor_less_than_nothing(charging):
    rig, charger = await charging(config={"dwell_s": 0, "quiet_s": 3600})
    for power_kw, amps in ((4.0, 6), (1.0, 0), (2.5, 6), (-7, 0), (500, 15.9)):
        await rig.ask(power_kw)
        assert charger.setpoint["limits"][0] == amps


async def test_old_profiles_are_cleared_only_once_ours_is_in_place_and_never_the_installers(rigs):
    rig = await rigs()
    charger = await rig.dial(GetConfiguration=configuration(ChargeProfileMaxStackLevel="2"))
    writes = [(action, payload) for action, payload in charger.calls if "Profile" in action]
    assert writes[0][0] == "SetChargingProfile"
    assert [payload for _, payload in writes[1:] if payload != {"id": 4703}] == [
        {"chargingProfilePurpose": "TxDefaultProfile", "stackLevel": 2},
        {"chargingProfilePurpose": "TxDefaultProfile", "stackLevel": 1},
        {"chargingProfilePurpose": "TxProfile"},
    ]
    rig.skip(5)
    again = await rig.dial()  # with no cause, the default is never taken away again
    assert again.default["limits"] == [10]
    assert {tuple(request) for request in again.heard("ClearChargingProfile")} == {("id",)}


async def test_a_restart_is_no_new_commissioning_but_another_device_is(rigs):
    cleared = []
    for model in ("Virtual", "Virtual", "Real"):
        rig = await rigs()
        charger = await rig.dial(boot=False)
        await charger.call("BootNotification", {"chargePointModel": model})
        await rig.settle()
        await rig.stop()
        cleared.append("TxDefaultProfile" in str(charger.heard("ClearChargingProfile")))
    assert cleared == [True, False, True]


async def test_a_profile_that_outranks_ours_later_is_found_by_the_composite_schedule(rigs):
    rig = await rigs()
    await rig.dial()
    in_force = [16]

    def composite(request):
        periods = [{"startPeriod": 0, "limit": in_force[0]}]
        return ACCEPTED | {"chargingSchedule": {"chargingRateUnit": "A", "chargingSchedulePeriod": periods}}

    def clear(request):
        in_force[0] = 10 if request.get("chargingProfilePurpose") == "TxDefaultProfile" else in_force[0]
        return ACCEPTED

    rig.skip(5)
    charger = await rig.dial(GetCompositeSchedule=composite, ClearChargingProfile=clear)
    assert in_force == [10]
    assert [profile["limits"] for profile in charger.profiles()] == [[10], [10]]


async def test_a_relative_profile_ends_by_date(charging):
    rig, charger = await charging("2.0.1", {"profile_kind": "relative"})
    rig.skip(600)
    await charger.draw(6.9)
    await rig.ask(9)
    for profile in charger.profiles():
        assert profile["chargingProfileKind"] == "Relative"
        assert not profile.keys() & {"startSchedule", "duration"}
    assert 15 < unix(charger.setpoint["validTo"]) - rig.unix_s <= 18


@pytest.mark.parametrize(
    "answers",
    [
        {"GetConfiguration": configuration(ChargingScheduleMaxPeriods="1")},
        {"SetChargingProfile": accepting(lambda text: text.count("startPeriod") == 1)},
    ],
)
async def test_a_charger_of_one_period_gets_a_duration(charging, answers):
    rig, charger = await charging(**answers)
    await rig.ask(9)
    assert charger.setpoint["limits"] == [13]
    assert 15 < unix(charger.setpoint["startSchedule"]) + charger.setpoint["duration"] - rig.unix_s <= 18


async def test_writes_are_sparing_and_only_the_newest_waits(charging):
    rig, charger = await charging(config={"quiet_s": 3600})
    await rig.ask(9)
    for power_kw in (5, 10, 6, 8.28):
        await rig.ask(power_kw, after_s=1)
    await rig.settle(skip_s=6)
    assert [profile["limits"][0] for profile in charger.profiles("TxProfile")] == [13, 12]
    await rig.ask(6.9)
    for power_kw in (6.7, 7.1, 6.9, 7.0):  # within the dead band of the safe power, nothing needs renewing
        await rig.ask(power_kw)
    assert len(charger.profiles("TxProfile")) == 3
    (truth, _) = rig.gateway.on_stop(rig.now_s())
    assert truth.setpoint_changes == 3


async def test_a_set_point_that_stands_is_renewed_before_it_ends(charging):
    rig, charger = await charging(config={"quiet_s": 3600})
    for _ in range(15):
        await rig.ask(10, after_s=4)
        assert unix(charger.setpoint["startSchedule"]) + charger.setpoint["periods"][1]["startPeriod"] > rig.unix_s + 4
    assert 4 <= len(charger.profiles("TxProfile")) <= 6


async def test_a_real_change_does_not_wait_behind_a_renewal(charging):
    rig, charger = await charging(config={"quiet_s": 3600, "current": "dc"})
    await rig.ask(10)
    await rig.ask(10.001, after_s=12)
    await rig.ask(5, after_s=1)
    await rig.ask(8, after_s=1)
    assert [profile["limits"][0] for profile in charger.profiles("TxProfile")] == [10_000, 10_001, 5000]


async def test_writes_to_a_fleet_are_staggered(rigs, monkeypatch):
    rig, times_s = await rigs({f"CP{n}": {"write_interval_s": 0.8} for n in range(4)}), []
    for n in range(4):
        charger = await rig.dial(f"CP{n}")
        await charger.plug()
        charger.answers["SetChargingProfile"] = lambda _: times_s.append(time.monotonic()) or ACCEPTED
    monkeypatch.setattr("gridflock.hardware.chargers.charger.LONGEST_TURN_S", 1.0)
    asked_s = time.monotonic()
    rig.command(9, 9, 9, 9)
    await eventually(lambda: len(times_s) >= 4)
    assert all(time_s - asked_s >= 0.099 * turn for turn, time_s in enumerate(times_s[:4]))


async def test_a_charger_that_asks_for_fewer_writes_gets_fewer(charging):
    rig, charger = await charging("2.1", {"quiet_s": 3600})
    charger.answers["SetChargingProfile"] = REJECTED | {"statusInfo": {"reasonCode": "RateLimitExceeded"}}
    await rig.ask(9)
    assert (rig.note(), len(charger.profiles("TxProfile"))) == ("a set-point failed: the charger answered Rejected RateLimitExceeded", 1)  # fmt: skip
    charger.answers["SetChargingProfile"] = ACCEPTED
    counts = []
    for power_kw in (5, 6, 8, 9):
        await rig.ask(power_kw)
        counts.append(len(charger.profiles("TxProfile")))
    assert counts == [1, 2, 2, 3]


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
async def test_the_limit_is_sent_again_when_a_paused_car_resumes(charging, version):
    rig, charger = await charging(version, {"dwell_s": 0})
    await rig.ask(0)
    await charger.draw(0)
    await rig.ask(4.14)
    assert rig.note() == "the car is not drawing power"
    await (charger.status("Charging") if version == "1.6" else charger.event("Updated", state="Charging"))
    await rig.settle(skip_s=1)
    assert [profile["limits"][0] for profile in charger.profiles("TxProfile")] == [0, 6, 6]
    await charger.draw(4.14)
    assert rig.readings().following[0]


async def test_a_car_is_neither_resumed_nor_paused_again_within_the_dwell_time(charging):
    rig, charger = await charging(config={"quiet_s": 3600, "lifetime_s": 300})
    limits = []
    for power_kw, after_s in ((0, 11), (9, 11), (9, 50), (0, 11), (0, 50)):
        await rig.ask(power_kw, after_s=after_s)
        limits.append(charger.setpoint["limits"][0])
    assert limits == [0, 0, 13, 6, 0]
    assert not [action for action, _ in charger.calls if "Stop" in action]


async def test_a_car_that_has_its_charge_is_paused_by_one_write_until_it_needs_more(charging):
    rig, charger = await charging(config={"quiet_s": 3600, "dwell_s": 0})
    rig.tell(DriverNeeds(ttl_s=9, station="depot", charger="CP1", energy_kwh=0))
    for _ in range(5):
        await rig.ask(0)
    assert [profile["limits"] for profile in charger.profiles("TxProfile")] == [[0]]
    rig.tell(DriverNeeds(ttl_s=9, station="depot", charger="CP1", energy_kwh=9))
    await rig.ask(4.14)
    assert charger.setpoint["limits"] == [6, 10]


async def test_nothing_is_asked_before_the_first_frame_is_answered_and_no_boot_is_needed(rigs, monkeypatch):
    monkeypatch.setattr(session, "FIRST_FRAME_S", 60)
    rig = await rigs()
    charger = await rig.dial(boot=False)
    await eventually(lambda: rig.note() == "it has just connected")
    assert not charger.calls
    await charger.status("Charging")
    await rig.settle()
    await rig.ask(9)
    assert [profile["limits"] for profile in charger.profiles()] == [[10], [13, 10]]
    assert "transactionId" not in charger.setpoint


async def test_a_silent_charger_that_ignores_questions_still_gets_its_default(rigs, monkeypatch):
    monkeypatch.setattr(session, "FIRST_FRAME_S", 0.01)
    monkeypatch.setattr(session, "OPTIONAL_S", 0.05)
    silent = dict.fromkeys(["GetConfiguration", "GetCompositeSchedule", "TriggerMessage", "ChangeConfiguration"])
    charger = await (await rigs()).dial(boot=False, **silent)
    await charger.hears("TriggerMessage")
    await charger.rig.settle()
    assert (charger.default["limits"], charger.is_closed) == ([10], False)


async def test_a_reboot_brings_the_default_again(charging):
    rig, charger = await charging()
    rig.skip(2)
    await charger.call("BootNotification", {})
    await charger.hears("SetChargingProfile", 2)
    assert charger.default["limits"] == [10]


@pytest.mark.parametrize(
    ("present", "written"),
    [
        (
            {"MeterValuesSampledData": "Temperature", "MeterValueSampleInterval": "60"},
            ["Temperature,Power.Active.Import,Energy.Active.Import.Register,Current.Import,Voltage", "4"],
        ),
        (
            {
                "MeterValuesSampledData": "Voltage, Current.Import,Energy.Active.Import.Register,Power.Active.Import",
                "MeterValueSampleInterval": "2",
            },
            [],
        ),
    ],
)
async def test_sampling_is_set_once_and_only_if_it_must_change(rigs, present, written):
    rig = await rigs()
    charger = await rig.dial(GetConfiguration=configuration(**present))
    await charger.hears("TriggerMessage")
    assert [request["value"] for request in charger.heard("ChangeConfiguration")] == written
    rig.skip(5)
    again = await rig.dial(GetConfiguration=configuration(**present))
    await again.hears("TriggerMessage")
    assert "MeterValues" not in str(again.heard("GetConfiguration") + again.heard("ChangeConfiguration"))


async def test_refused_measurands_give_way_to_a_shorter_list_that_is_never_empty(rigs):
    def result(kind, status):
        return lambda request: {
            f"{kind}VariableResult": [item | status(item) for item in request[f"{kind}VariableData"]]
        }

    answers = {
        "GetVariables": result("get", lambda _: {"attributeStatus": "Accepted", "attributeValue": ""}),
        "SetVariables": result(
            "set", lambda item: {"attributeStatus": "Rejected" if "Volt" in str(item) else "Accepted"}
        ),
    }
    charger = await (await rigs()).dial(version="2.1", **answers)
    await charger.hears("TriggerMessage")
    values = [request["setVariableData"][0]["attributeValue"] for request in charger.heard("SetVariables")]
    assert "SoC" in values[0]
    assert values[2:] == ["Power.Active.Import,Energy.Active.Import.Register", "4"]


@pytest.mark.parametrize("answer", ["NotSupported", {"configurationKey": [{"key": "MeterValuesSampledData", "readonly": False}]}])  # fmt: skip
async def test_what_could_not_be_read_is_not_overwritten(rigs, answer):
    charger = await (await rigs()).dial(GetConfiguration=answer)
    await charger.hears("TriggerMessage")
    assert not charger.heard("ChangeConfiguration")


@pytest.mark.parametrize("trouble", ["InternalError", None], ids=["error", "silence"])
@pytest.mark.parametrize("action", ["GetConfiguration", "ChangeConfiguration"])
async def test_a_passing_failure_of_the_setup_is_tried_again(rigs, monkeypatch, action, trouble):
    monkeypatch.setattr(session, "OPTIONAL_S", 0.2)
    good = {"GetConfiguration": configuration(MeterValueSampleInterval="60"), "ChangeConfiguration": ACCEPTED}
    charger = await (await rigs()).dial(**good | {action: trouble})
    await charger.hears("TriggerMessage")
    charger.answers |= good
    charger.calls.clear()
    await charger.rig.settle(skip_s=31)
    await charger.hears("ChangeConfiguration")
    assert charger.heard("ChangeConfiguration") == [{"key": "MeterValueSampleInterval", "value": "4"}]


@pytest.mark.parametrize(
    ("said", "two_way"),
    [({}, True), ({"Enabled": "false"}, False), ({"SupportedOperationModes": "ChargingOnly"}, False), ({"SupportedOperationModes": "Idle,CentralSetpoint"}, True)],
)  # fmt: skip
async def test_what_it_says_of_v2x_decides_whether_it_is_asked_to_discharge(charging, said, two_way):
    def variables(request):
        (item,) = request["getVariableData"]
        value = said.get(item["variable"]["name"]) if item["component"].get("evse") == {"id": 1} else None
        return {"getVariableResult": [item | {"attributeStatus": "Accepted", "attributeValue": value}] * bool(value)}

    rig, charger = await charging("2.1", {"two_way": True}, GetVariables=variables)
    await charger.values({"measurand": "SoC", "value": 60})
    assert rig.readings().roster.two_way[0] == two_way


async def test_a_charger_can_be_left_unconfigured_and_is_then_asked_for_late_readings(charging):
    rig, charger = await charging(config={"configure": False}, TriggerMessage=ACCEPTED)
    await rig.settle(skip_s=1)
    asked = len(charger.heard("TriggerMessage"))
    await rig.settle(skip_s=10)
    assert charger.heard("TriggerMessage")[asked:] == [{"requestedMessage": "MeterValues", "connectorId": 1}]
    assert not charger.heard("ChangeConfiguration")


async def test_a_charger_that_beats_but_ignores_writes_is_dropped(charging, monkeypatch):
    rig, charger = await charging(config={"quiet_s": 3600})
    monkeypatch.setattr(peer, "CALL_TIMEOUT_S", 0.02)
    charger.answers["SetChargingProfile"] = None

    def pressed():
        rig.skip(60)
        rig.command(9)
        return charger.is_closed

    await eventually(pressed)
    assert len(charger.profiles("TxProfile")) == 3
