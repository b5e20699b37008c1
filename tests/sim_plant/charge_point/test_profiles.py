"""The virtual charge point reads profiles by the specification's rules, whatever the gateway happens to send."""

import math

import pytest

from gridflock.hardware.ocpp.frames import stamp
from gridflock.sim_plant.charge_point.profiles import ProfileStore, RejectedError

T0 = 1_800_000_000


def add(store, name, purpose, periods, evse=1, level=0, kind="Absolute", schedule=None, **more):
    periods = [{"startPeriod": s, **(v if isinstance(v, dict) else {"limit": v})} for s, v in periods.items()]
    dated = {"startSchedule": stamp(T0)} if kind in ("Absolute", "Recurring") else {}
    whole = {"chargingRateUnit": "A", "chargingSchedulePeriod": periods, **dated, **(schedule or {})}
    profile = {"id": name, "stackLevel": level, "chargingProfilePurpose": purpose, "chargingProfileKind": kind}
    profile |= {"chargingSchedule": [whole], **({"transactionId": "t"} if purpose == "TxProfile" else {}), **more}
    store.add({"evseId": evse, "chargingProfile": profile}, {1: "t", 2: None}, T0)


def amps(store, after_s=0, evse=1, offline_s=0):
    return store.power_kw(evse, 1.0, T0 + after_s, T0 - 600, offline_s)


@pytest.fixture
def store():
    store = ProfileStore("2.1", "A")
    add(store, 1, "TxDefaultProfile", {0: 8}, evse=0)
    return store


def test_a_transaction_overrides_the_default_under_the_stations_maximum(store):
    add(store, 2, "TxProfile", {0: 32, 10: 12}, schedule={"duration": 20})
    add(store, 3, "ChargingStationMaxProfile", {0: 20}, evse=0)
    assert [amps(store, s) for s in (0, 10, 20)] + [amps(store, evse=2)] == [20, 12, 8, 8]


def test_the_highest_valid_level_wins_and_the_same_id_or_level_replaces(store):
    add(store, 2, "TxDefaultProfile", {0: 16}, evse=0, level=3, validFrom=stamp(T0 + 5), validTo=stamp(T0 + 9))
    assert [amps(store, s) for s in (0, 5, 9)] == [8, 16, 8]
    add(store, 2, "TxDefaultProfile", {0: 10}, evse=0)
    assert (len(store.profiles), amps(store, 5)) == (1, 10)
    assert store.clear(purpose="TxDefaultProfile")
    assert amps(store) == math.inf


def test_relative_counts_from_the_start_of_charging_and_recurring_comes_round(store):
    add(store, 2, "TxProfile", {0: 10}, kind="Relative", schedule={"duration": 15})
    assert amps(store) == 8
    add(store, 2, "TxProfile", {0: 10, 60: 6}, kind="Recurring", recurrencyKind="Daily")
    assert [amps(store, s) for s in (70, 86_410)] == [6, 10]


def test_a_dynamic_profile_lives_by_updates_and_dies_offline(store):
    period = {"operationMode": "CentralSetpoint", "setpoint": -5, "limit": 16, "dischargeLimit": -16}
    offline = {"maxOfflineDuration": 3, "invalidAfterOfflineDuration": True}
    add(store, 2, "TxProfile", {0: period}, kind="Dynamic", schedule={"duration": 15}, **offline)
    assert [amps(store, s) for s in (14, 15)] == [-5, 8]
    store.update(2, {"setpoint": -7}, T0 + 20)
    with pytest.raises(RejectedError):
        store.update(2, {"setpoint": -17}, T0 + 21)
    assert [amps(store, 34), amps(store, 30, offline_s=4), amps(store, 30)] == [-7, 8, 8]


@pytest.mark.parametrize(
    ("purpose", "periods", "more", "reason"),
    [
        ("TxProfile", {0: 6}, {"evse": 2}, "TxNotFound"),
        ("TxProfile", {0: 6}, {"transactionId": "other"}, "TxNotFound"),
        ("TxDefaultProfile", {5: 6}, {}, "InvalidSchedule"),
        ("TxDefaultProfile", {0: -6}, {}, "InvalidSchedule"),
        ("TxDefaultProfile", {0: 6}, {"schedule": {"chargingRateUnit": "W"}}, "UnsupportedRateUnit"),
        ("ChargingStationMaxProfile", {0: 6}, {}, "UnknownEVSE"),
    ],
)
def test_what_breaks_the_rules_is_rejected(store, purpose, periods, more, reason):
    with pytest.raises(RejectedError, match=reason):
        add(store, 2, purpose, periods, **more)
