"""Transactions, what is known of a car, and what outlasts a restart."""

import json

import pytest

from gridflock.agent import ForeignMessageError
from gridflock.errors import InputError
from gridflock.messages.needs import DriverNeeds
from gridflock.messages.records import StationTruth, VisitReceipt
from tests.hardware.rig import unix

VERSIONS = pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])


def needs(rig, **said):
    (readings,) = rig.tell(DriverNeeds(ttl_s=9, station="depot", charger="CP1", **said))
    return readings


def missing_kwh(readings):
    """From the grid, as the EV agent will work it out."""
    roster = readings.roster
    return float(((roster.soc_target - readings.soc) * roster.capacity_kwh / roster.efficiency)[0])


async def car_says(charger, mode="DC_BPT", **more):
    request = {"evseId": 1, "chargingNeeds": {"requestedEnergyTransfer": mode, **more}}
    assert await charger.call("NotifyEVChargingNeeds", request) == {"status": "Accepted"}


async def two_way(charging, config=None, **answers):
    rig, charger = await charging("2.1", {"quiet_s": 3600, **(config or {})}, **answers)
    await car_says(charger, v2xChargingParameters={"evTargetEnergyRequest": 9200, "maxDischargePower": 6000})
    return rig, charger


@VERSIONS
async def test_a_visit_runs_from_plug_to_unplug_by_the_meters_register(charging, version):
    rig, charger = await charging(version)
    readings = rig.readings()
    roster = readings.roster
    assert (roster.ev, roster.label, roster.estimated[0], roster.two_way[0]) == (("CP1-1",), ("CARD",), True, False)
    assert roster.departure_s[0] - roster.arrival_s[0] == pytest.approx(10_800)
    assert missing_kwh(readings) == pytest.approx(20, abs=0.01)
    rig.skip(1800)
    await charger.unplug(register_wh=4450)
    readings = rig.readings()
    (visit,) = readings.left
    assert (readings.roster.ev, readings.power_kw[0], visit.estimated) == (("",), 0, True)
    assert visit.charged_kwh == pytest.approx(3.45)
    assert [truth.finished for truth in rig.sent if isinstance(truth, StationTruth) and truth.finished]
    rig.tell(VisitReceipt(ttl_s=9, station="depot", visits=(visit.key,)))
    assert rig.gateway.on_stop(rig.now_s())[0].finished == ()


async def test_without_a_register_energy_comes_from_power_and_a_reset_register_loses_none(charging):
    rig, charger = await charging()
    for _ in range(30):
        rig.skip(20)
        await charger.draw(6.9)
    assert rig.readings().charged_kwh[0] == pytest.approx(1.15, abs=0.02)
    for register_wh in (0, 500):
        await charger.values({"value": register_wh})
    assert rig.readings().charged_kwh[0] == pytest.approx(1.65, abs=0.02)


async def test_a_driver_who_said_nothing_is_not_cut_off_at_the_default_energy(charging):
    rig, charger = await charging()
    rig.skip(9000)
    await charger.values({"value": 21_000})
    await charger.draw(6.9)
    await rig.ask(0)
    assert "default energy" in rig.note()
    assert (rig.readings().setpoint_kw[0], charger.profiles("TxProfile")) == (6.9, [])


@VERSIONS
async def test_connectors_are_rows_and_one_that_is_not_listed_is_added(rigs, version):
    rig = await rigs({"CP1": {"connectors": 2}})
    charger = await rig.dial(version=version)
    for connector in (2, 3):
        await charger.plug(connector)
        await charger.draw(connector, connector)
    await rig.ask(0, 9, 5)
    readings = rig.readings()
    assert (readings.roster.charger, readings.power_kw.tolist()) == (("CP1/1", "CP1/2", "CP1/3"), [0, 2, 3])
    assert {p["evse"] for p in charger.profiles("TxDefaultProfile")} == {1, 2, 3}
    assert {p["evse"]: p["limits"][0] for p in charger.profiles("TxProfile")} == {2: 13, 3: 7.2}


@VERSIONS
async def test_only_listed_cards_may_charge(rigs, version):
    charger = await (await rigs(gateway={"id_tags": ["ab12"]})).dial(version=version)
    for tag, status in (("AB12", "Accepted"), ("other", "Invalid")):
        answer = await charger.call("Authorize", {"idTag": tag, "idToken": {"idToken": tag}})
        assert (answer.get("idTagInfo") or answer["idTokenInfo"])["status"] == status


@pytest.mark.parametrize("transaction", [-1, 0, 2**63 - 1, "x", None])
async def test_an_unknown_transaction_is_confirmed_and_the_status_decides(charging, transaction):
    rig, charger = await charging(TriggerMessage={"status": "Accepted"})
    charger.calls.clear()
    assert await charger.call("StopTransaction", {"transactionId": transaction, "meterStop": 10}) == {}
    await rig.settle(skip_s=10)
    assert "StatusNotification" in str(charger.heard("TriggerMessage"))
    assert rig.readings().roster.ev == ("CP1-1",)
    await charger.status("Available")
    rig.skip(2)
    assert rig.readings().roster.ev == ("",)


@pytest.mark.parametrize(
    ("transaction", "context", "age_s", "adopted"),
    [(77, "Sample.Periodic", 0, True), (77, "Transaction.End", 0, False), (77, "Other", 900, False), (2**63 - 1, "Other", 0, False), (0, "Other", 0, False)],
)  # fmt: skip
async def test_a_plausible_transaction_is_adopted_from_live_readings(rigs, transaction, context, age_s, adopted):
    rig = await rigs()
    charger = await rig.dial()
    values = [{"timestamp": rig.stamp(-age_s), "sampledValue": [{"value": "5", "context": context}]}]
    await charger.call("MeterValues", {"connectorId": 1, "transactionId": transaction, "meterValue": values})
    await rig.ask(9)
    assert [profile["transactionId"] for profile in charger.profiles("TxProfile")] == [77] * adopted


async def test_a_repeated_start_is_the_same_visit_and_a_new_one_ends_the_old(rigs):
    rig = await rigs()
    charger = await rig.dial()
    start = {"connectorId": 1, "idTag": "A", "meterStart": 5, "timestamp": rig.stamp()}
    first, again, new = [await charger.call("StartTransaction", start | {"meterStart": wh}) for wh in (5, 5, 90)]
    assert first == again != new
    assert (rig.readings().roster.ev, len(rig.readings().left)) == (("CP1-2",), 1)


async def test_the_idle_plug_of_an_evse_does_not_end_the_visit_at_the_other(charging):
    rig, charger = await charging("2.1")
    for plug, status in ((2, "Available"), (1, "Occupied"), (2, "Unavailable")):
        await charger.call("StatusNotification", {"evseId": 1, "connectorId": plug, "connectorStatus": status})
    await rig.ask(6.9)
    assert rig.readings().following[0]
    component = {"name": "Connector", "evse": {"id": 1, "connectorId": 1}}
    event = {"component": component, "variable": {"name": "AvailabilityState"}, "actualValue": "Available"}
    await charger.call("NotifyEvent", {"eventData": [event]})
    rig.skip(2)
    assert rig.readings().roster.ev == ("",)


@VERSIONS
@pytest.mark.parametrize("new_run", [False, True])
async def test_a_transaction_survives_a_restart(charging, rigs, version, new_run):
    rig, charger = await charging(version)
    before = needs(rig, energy_kwh=33, departure_s=20_000).roster
    await rig.stop()
    later = await rigs(epoch_unix_s=rig.epoch_unix_s - 100 * new_run)
    after = later.readings().roster
    assert (after.ev, after.soc_target) == (before.ev, pytest.approx(before.soc_target))
    assert after.departure_s[0] + later.epoch_unix_s == pytest.approx(20_000 + rig.epoch_unix_s, abs=0.01)
    again = await later.dial(version=version, boot=False)
    again.transactions = charger.transactions
    await again.draw(6.9)
    await later.ask(9)
    assert again.setpoint["transactionId"] == charger.transactions[1]
    await again.unplug(register_wh=1800)
    await later.stop()
    (visit,) = (await rigs()).gateway.on_stop(0)[0].finished  # the recorder had not confirmed it
    assert (visit.ev, visit.charged_kwh) == ("CP1-1", pytest.approx(0.8))


async def test_shares_survive_a_restart_and_a_lower_limit_is_not_claimed_before_it_holds(rigs):
    chargers = {"CP1": {"safe_kw": 11}, "CP2": {"safe_kw": 11}}
    rig = await rigs(chargers, limit_kw=16)
    await rig.dial("CP1"), await rig.dial("CP2")
    for _ in range(3):
        rig.share(11, 5)
        await rig.settle(skip_s=31)
    await rig.stop()
    for limit_kw in (16, 10):
        later = await rigs(chargers, limit_kw=limit_kw)
        assert later.readings().share_kw.tolist() == [11, 5]
        await later.stop()


@pytest.mark.parametrize("text", ["", "[]", '{"format": 2}', '{"stations": {"depot": {"connectors": [{}]}}}'])
async def test_a_state_that_cannot_be_read_is_named_and_kept(rigs, tmp_path, text):
    (tmp_path / "state.json").write_text(text)
    with pytest.raises(InputError, match=r"state\.json: not a gateway state"):
        await rigs()
    assert (tmp_path / "state.json").read_text() == text


async def test_a_start_is_on_disk_before_it_is_answered(charging, tmp_path):
    _, charger = await charging()
    (connector,) = json.loads((tmp_path / "state.json").read_text())["stations"]["depot"]["connectors"]
    assert connector["visit"]["transaction"] == str(charger.transactions[1])


async def test_a_driver_sets_the_needs_that_the_car_cannot_tell(charging):
    rig, _ = await charging()
    readings = needs(rig, energy_kwh=70, departure_s=30_000)
    assert (missing_kwh(readings), readings.roster.departure_s[0]) == pytest.approx((70, 30_000), abs=0.02)
    assert readings.roster.estimated[0]
    assert missing_kwh(needs(rig, soc_target=0.8)) == pytest.approx(0.8 * 60 / 0.92, abs=0.02)  # it may be empty
    readings = needs(rig, soc=0.3, capacity_kwh=46)
    assert (missing_kwh(readings), readings.roster.estimated[0]) == (pytest.approx(25, abs=0.02), False)
    with pytest.raises(ForeignMessageError):
        needs(rig, ev="CP1-0", energy_kwh=1)


async def test_an_energy_that_was_asked_for_is_delivered_even_if_the_battery_is_smaller_than_assumed(charging):
    rig, charger = await charging(config={"current": "dc"})
    await charger.values({"measurand": "SoC", "value": 20})
    needs(rig, energy_kwh=15)
    rig.skip(3600)
    await charger.values({"measurand": "SoC", "value": 50}, {"value": 11_000})
    assert missing_kwh(rig.readings()) == pytest.approx(5, abs=0.02)


async def test_a_car_on_2_0_1_tells_its_battery_and_departure(charging):
    rig, charger = await charging("2.0.1")
    battery = {"energyAmount": 16_000, "stateOfCharge": 35, "evEnergyCapacity": 40_000, "evMaxPower": 9000}
    await car_says(charger, "DC", departureTime=rig.stamp(7200), dcChargingParameters=battery)
    readings = rig.readings()
    roster = readings.roster
    shown = (readings.soc[0], roster.soc_target[0], roster.max_kw[0], roster.gap_kw[0])
    assert shown == pytest.approx((0.35, 0.75, 9, 0), abs=0.001)
    assert (roster.departure_s[0] - rig.now_s(), roster.estimated[0]) == (pytest.approx(7200, abs=5), False)


async def test_2_1_discharges_by_a_dynamic_profile_with_a_watchdog_and_then_by_updates(charging):
    rig, charger = await two_way(charging)
    readings = rig.readings()
    assert (readings.roster.two_way[0], missing_kwh(readings)) == (True, pytest.approx(10, abs=0.02))
    assert readings.roster.max_kw[0] == 6  # all that it gives
    await rig.ask(-3.5)
    profile = charger.setpoint
    assert (profile["chargingProfileKind"], profile["chargingRateUnit"]) == ("Dynamic", "W")
    assert (profile["duration"], profile["maxOfflineDuration"], profile["invalidAfterOfflineDuration"]) == (
        18,
        18,
        True,
    )
    limits = {"limit": 11_000, "dischargeLimit": -11_000}
    assert profile["periods"] == [{"startPeriod": 0, "operationMode": "CentralSetpoint", "setpoint": -3500, **limits}]
    assert needs(rig, energy_kwh=30).roster.max_kw[0] == 11
    await rig.ask(-9, after_s=2)
    assert charger.heard("UpdateDynamicSchedule") == [{"chargingProfileId": 4703, "scheduleUpdate": {"setpoint": -6000, **limits}}]  # fmt: skip


@pytest.mark.parametrize(
    "answers",
    [
        {"UpdateDynamicSchedule": "NotImplemented"},
        {"SetChargingProfile": lambda request: {"status": "Rejected" if "Dynamic" in str(request) else "Accepted"}},
    ],
)
async def test_2_1_without_dynamic_profiles_gets_signed_absolute_ones(charging, answers):
    rig, charger = await two_way(charging, **answers)
    for power_kw in (-2, -4):
        await rig.ask(power_kw)
    first, then = charger.setpoint["periods"]
    assert (first["setpoint"], then.keys()) == (-4000, {"startPeriod", "limit"})
    assert 15 < unix(charger.setpoint["startSchedule"]) + then["startPeriod"] - rig.unix_s <= 18


async def test_two_way_ac_crosses_zero_but_not_the_gap(charging):
    rig, charger = await charging("2.1", {"quiet_s": 3600})
    await car_says(charger, "AC_BPT", v2xChargingParameters={"evTargetEnergyRequest": 5000})
    await rig.ask(-6.9)
    assert (charger.setpoint["chargingRateUnit"], charger.setpoint["periods"][0]["setpoint"]) == ("A", -10)
    for power_kw in (1, 3):
        await rig.ask(power_kw)
    assert [request["scheduleUpdate"]["setpoint"] for request in charger.heard("UpdateDynamicSchedule")] == [0, 6]


@pytest.mark.parametrize(
    ("version", "config", "mode", "driver", "discharges"),
    [
        ("2.1", {}, "DC", None, False),
        ("2.1", {}, None, None, False),
        ("2.1", {}, "DC_BPT", False, False),
        ("2.1", {"two_way": False}, "DC_BPT", True, False),
        ("2.1", {"two_way": True}, None, None, True),
        ("2.1", {"two_way": True}, "DC", None, False),
        ("2.1", {}, None, True, True),
        ("2.0.1", {"two_way": True}, None, True, False),
        ("1.6", {"negative_limit": True}, None, None, False),
        ("1.6", {"negative_limit": True}, None, True, True),
    ],
)
async def test_there_is_no_discharge_without_consent(charging, version, config, mode, driver, discharges):
    rig, charger = await charging(version, {"current": "dc", **config})
    await charger.values({"measurand": "SoC", "value": 60})
    if mode:
        await car_says(charger, mode)
    assert needs(rig, two_way=driver).roster.two_way[0] == discharges
    await rig.ask(-5)
    period = charger.setpoint["periods"][0]
    assert period.get("setpoint", period["limit"]) == (-5000 if discharges else 0)


async def test_consent_that_is_withdrawn_ends_the_discharge_at_once(charging):
    rig, charger = await two_way(charging, {"write_interval_s": 60})
    await rig.ask(-5)
    needs(rig, two_way=False)
    await car_says(charger)  # the car does not overrule its driver
    await rig.settle(skip_s=1)
    assert charger.setpoint["limits"][0] == 0


async def test_a_battery_of_which_nothing_is_known_is_not_discharged(charging):
    rig, _ = await charging("2.1", {"two_way": True})
    assert not rig.readings().roster.two_way[0]
    assert not needs(rig, energy_kwh=5).roster.two_way[0]
    assert needs(rig, soc=0.7).roster.two_way[0]


@pytest.mark.parametrize("asked_wh", [0, 60])
@pytest.mark.parametrize(("mode", "table", "key"), [("DC", "dc", "energyAmount"), ("AC_three_phase", "ac", "energyAmount"), ("DC_BPT", "v2x", "evTargetEnergyRequest")])  # fmt: skip
async def test_an_implausible_request_is_no_request(charging, mode, table, key, asked_wh):
    rig, charger = await charging("2.1")
    await car_says(charger, mode, **{f"{table}ChargingParameters": {key: asked_wh}})
    assert missing_kwh(rig.readings()) == pytest.approx(20, abs=0.02)


async def test_a_cars_largest_power_is_the_sum_of_its_phases(charging):
    rig, charger = await charging("2.1")
    powers = {f"max{way}Power{phase}": 3680 for way in ("Charge", "Discharge") for phase in ("", "_L2", "_L3")}
    await car_says(charger, "AC_BPT", v2xChargingParameters=powers | {"evTargetEnergyRequest": 5000})
    assert rig.readings().roster.max_kw[0] == pytest.approx(11, abs=0.05)


@VERSIONS
async def test_a_session_that_is_replayed_is_booked_by_its_registers(rigs, version):
    rig = await rigs()
    charger, stamp = await rig.dial(version=version), rig.stamp
    rig.stamp = lambda: stamp(-7200)
    await charger.plug(register_wh=1000)
    await charger.values({"value": 6000}, stamp=stamp(-5400))
    assert rig.readings().power_kw[0] == 0
    rig.stamp = lambda: stamp(-3600)
    await charger.unplug(register_wh=11_500)
    assert rig.readings().left[0].charged_kwh == pytest.approx(10.5)


async def test_a_transaction_that_turns_out_to_be_alive_gets_its_visit_back(charging):
    rig, charger = await charging("2.0.1")
    needs(rig, energy_kwh=30, departure_s=30_000)
    await charger.call("StatusNotification", {"evseId": 1, "connectorId": 1, "connectorStatus": "Available"})
    for _ in range(4):  # the car may be at another plug, and its events keep it there
        await charger.draw(6.9)
        rig.skip(20)
        assert rig.readings().roster.ev == ("CP1-1",)
    rig.skip(20)
    (left,) = rig.readings().left
    await charger.draw(6.9)
    readings = rig.readings()
    assert readings.roster.departure_s[0] == pytest.approx(30_000)
    assert missing_kwh(readings) + left.charged_kwh == pytest.approx(30, abs=0.02)
