"""A charger that keeps its back end, here a server built on the `ocpp` package."""

import json

import pytest
from aiohttp import WSServerHandshakeError, web
from ocpp import v16, v201
from ocpp.routing import on

from gridflock.hardware.ocpp.frames import stamp
from tests.hardware.rig import KW_PER_A, PASSWORD, basic
from tests.support import eventually

pytestmark = pytest.mark.parametrize("version", ["1.6", "2.0.1"])


def billing(version, card):
    """The class of a server's side of one session."""
    package, token = (v16, "id_tag_info") if version == "1.6" else (v201, "id_token_info")
    answers = {
        "BootNotification": {"current_time": stamp(0), "interval": 900, "status": "Accepted"},
        "Heartbeat": {"current_time": stamp(0)},
        "Authorize": {token: {"status": card}},
        "StartTransaction": {"transaction_id": 4242, token: {"status": card}},
    } | {action: {} for action in ("StatusNotification", "MeterValues", "StopTransaction", "TransactionEvent")}

    def handler(action):
        def answer(self, **_):
            return getattr(package.call_result, action)(**answers[action])

        answer.__name__ = action
        return on(action)(answer)

    return type("Billing", (package.ChargePoint,), {action: handler(action) for action in answers})


class BackEnd:
    card, is_up = "Accepted", True

    def __init__(self, version):
        self.version, self.heard, self.logins = version, [], []
        self.calls = (v16 if version == "1.6" else v201).call

    async def serve(self, request):
        if not self.is_up:
            return web.Response(status=502)
        self.logins.append((request.path, request.headers.get("Authorization")))
        self.socket = socket = web.WebSocketResponse(protocols=[f"ocpp{self.version}"])
        await socket.prepare(request)
        self.send, self.session = socket.send_str, billing(self.version, self.card)("CP1", self)
        async for message in socket:
            self.heard.append(json.loads(message.data))
            await self.session.route_message(message.data)
        return socket

    async def limit(self, amps, purpose="TxDefaultProfile", name=1, evse=1, **schedule):
        schedule |= {"charging_rate_unit": "A", "charging_schedule_period": [{"start_period": 0, "limit": amps}]}
        profile = {"stack_level": 5, "charging_profile_purpose": purpose, "charging_profile_kind": "Absolute"}
        schedule.setdefault("start_schedule", stamp(0))
        if self.version == "1.6":
            request = self.calls.SetChargingProfile(
                evse, profile | {"charging_profile_id": name, "charging_schedule": schedule}
            )
        else:
            request = self.calls.SetChargingProfile(
                evse, profile | {"id": name, "charging_schedule": [{"id": 1, **schedule}]}
            )
        return (await self.session.call(request)).status


@pytest.fixture
async def back_end(version, monkeypatch):
    monkeypatch.setattr("ocpp.messages.ASYNC_VALIDATION", False)
    server = BackEnd(version)
    await (runner := web.ServerRunner(web.Server(server.serve), shutdown_timeout=0.1)).setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    server.url = f"ws://127.0.0.1:{runner.addresses[0][1]}/billing"
    yield server
    await runner.cleanup()


@pytest.fixture
async def relayed(back_end, benches, version):
    bench = await benches(version, "libocpp", config={"upstream": back_end.url}, limit_kw=9)
    await bench.run(70, 11)
    assert bench.power_kw() == pytest.approx(13 * KW_PER_A)
    return bench


async def test_the_back_end_hears_the_whole_session_and_nothing_of_the_smart_charging(relayed, back_end, version):
    relayed.point.outlets[1].plugged = False
    await relayed.run(4)
    frames = relayed.frames["CP1"]
    ours = {"SetChargingProfile", "ClearChargingProfile", "GetCompositeSchedule", "GetConfiguration", "GetVariables", "TriggerMessage"}  # fmt: skip
    (added,) = relayed.sent(setting := "ChangeConfiguration" if version == "1.6" else "SetVariables")
    assert "Energy.Active.Import.Register,Power.Active.Import'" in str(added)
    ours.add(setting)
    assert back_end.heard == [frame for frame in frames if frame[0] == 2 and frame[2] not in ours]
    assert back_end.logins == [("/billing/CP1", basic("CP1", PASSWORD)["Authorization"])]
    assert version != "1.6" or relayed.sent("StopTransaction")[0]["transactionId"] == 4242
    assert relayed.rig.readings().left[0].charged_kwh == pytest.approx(relayed.point.outlets[1].import_kwh, abs=0.005)


async def test_the_back_end_decides_who_may_charge(back_end, benches, version):
    back_end.card = "Blocked"
    bench = await benches(version, config={"upstream": back_end.url})
    await bench.run(8)
    assert (len(bench.sent("Authorize")), bench.power_kw()) == (1, 0)


@pytest.mark.parametrize("purpose", ["TxDefaultProfile", "TxProfile"])
async def test_its_profiles_lower_the_power_and_never_raise_it(relayed, back_end, purpose):
    for amps, drawn_a in ((32, 13), (7, 7), (0, 0)):
        assert await back_end.limit(amps, purpose) == "Accepted"
        await relayed.run(8, 11)
        assert relayed.power_kw() == pytest.approx(drawn_a * KW_PER_A)
    assert (await back_end.session.call(back_end.calls.ClearChargingProfile())).status == "Accepted"
    assert relayed.point.allowed_kw(1) <= 9
    await relayed.run(76, 11, step_s=4)
    assert relayed.power_kw() == pytest.approx(13 * KW_PER_A)


async def test_a_limit_ends_on_time_and_a_stations_maximum_reaches_the_charger(relayed, back_end, version):
    await back_end.limit(6, start_schedule=stamp(relayed.rig.unix_s), duration=20)
    await relayed.run(8, 11)
    assert relayed.power_kw() == pytest.approx(6 * KW_PER_A)
    await relayed.run(28, 11)
    assert relayed.power_kw() == pytest.approx(13 * KW_PER_A)
    maximum = "ChargePointMaxProfile" if version == "1.6" else "ChargingStationMaxProfile"
    assert await back_end.limit(32, maximum, name=4702, evse=0) == "Rejected"
    assert await back_end.limit(10, maximum, name=2, evse=0) == "Accepted"
    assert (await back_end.session.call(back_end.calls.ClearChargingProfile(4702))).status == "Unknown"
    assert relayed.point.allowed_kw(1) == pytest.approx(10 * KW_PER_A)


async def test_a_profile_inside_an_order_to_start_is_a_ceiling_too(back_end, benches, version):
    bench = await benches(version, "waits-for-start", config={"upstream": back_end.url, "safe_kw": 9})
    await bench.run(4)
    schedule = {"charging_rate_unit": "A", "charging_schedule_period": [{"start_period": 0, "limit": 7}]}
    profile = {"stack_level": 3, "charging_profile_purpose": "TxProfile", "charging_profile_kind": "Relative"}
    if version == "1.6":
        order = back_end.calls.RemoteStartTransaction(
            "APP", 1, profile | {"charging_profile_id": 9, "charging_schedule": schedule}
        )
    else:
        profile |= {"id": 9, "charging_schedule": [{"id": 9, **schedule}]}
        order = back_end.calls.RequestStartTransaction(
            {"id_token": "APP", "type": "Central"}, 1, 1, charging_profile=profile
        )
    assert (await back_end.session.call(order)).status == "Accepted"
    await bench.run(12, 11)
    assert "chargingProfile" not in bench.sent(type(order).__name__)[0]
    assert bench.power_kw() == pytest.approx(7 * KW_PER_A)


async def test_while_the_back_end_is_down_the_charger_is_offline_and_no_transaction_is_lost(relayed, back_end, version):
    back_end.is_up = False
    await back_end.socket.close()
    await eventually(lambda: relayed.rig.note() == "it is not connected: its back end answered HTTP 502")
    relayed.rig.skip(20)
    assert relayed.point.allowed_kw(1) == pytest.approx(6 * KW_PER_A)
    relayed.point.outlets[1].plugged = False
    await eventually(lambda: relayed.point.outlets[1].transaction is None)
    back_end.is_up = True
    await eventually(lambda: relayed.point.is_done)
    assert sum(frame[2] == "StopTransaction" or frame[3].get("eventType") == "Ended" for frame in back_end.heard) == 1


async def test_the_back_end_chooses_the_version_and_sees_the_charger_go(back_end, rigs, version, monkeypatch):
    monkeypatch.setenv("BILLING", "another password")
    rig = await rigs({"CP1": {"upstream": f"{back_end.url}/CP1", "upstream_password_env": "BILLING"}})
    url, login = f"ws://127.0.0.1:{rig.port}/CP1", basic("CP1", PASSWORD)
    async with rig.http.ws_connect(url, protocols=["ocpp2.1", "ocpp2.0.1", "ocpp1.6"], headers=login) as socket:
        assert socket.protocol == f"ocpp{version}"
    await eventually(lambda: back_end.socket.closed)
    assert back_end.logins == [("/billing/CP1", basic("CP1", "another password")["Authorization"])]
    with pytest.raises(WSServerHandshakeError, match="401"):
        await rig.http.ws_connect(url, protocols=["ocpp1.6"], headers=basic("CP1", "wrong"))
    assert len(back_end.logins) == 1
