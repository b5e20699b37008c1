"""Who may connect, and what one charger can do to the others."""

import asyncio
import ssl
import subprocess
import sys
import time

import aiohttp
import pytest
import trustme

from gridflock.errors import InputError
from gridflock.hardware import lenient
from gridflock.hardware.ocpp import peer, server
from gridflock.sim_plant.charge_point.outlet import Car
from gridflock.sim_plant.charge_point.rehearsal import twins
from tests.hardware.rig import PASSWORD, Rig, Scripted, basic
from tests.support import eventually

HEX_KEY = "00ff3a" + "c4" * 17


async def handshake(rig, path="CP1", headers=None, protocols=("ocpp1.6",), scheme="ws", **more):
    """The subprotocol that was agreed, or the status of the refusal."""
    headers = basic("CP1", PASSWORD) if headers is None else headers
    try:
        url = f"{scheme}://127.0.0.1:{rig.port}/{path}"
        async with rig.http.ws_connect(url, protocols=protocols, headers=headers, **more) as socket:
            await socket.send_json([2, "1", "Heartbeat", {}])
            assert (await socket.receive_json())[0] == 3
            return socket.protocol
    except aiohttp.WSServerHandshakeError as error:
        return error.status


@pytest.fixture
def authority(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for kind in (trustme.KeyType.ECDSA, trustme.KeyType.RSA):
        issued = authority.issue_cert("127.0.0.1", key_type=kind)
        issued.private_key_and_cert_chain_pem.write_to_path(tmp_path / f"{kind.name}.pem")
    return {"tls": [{"cert": tmp_path / "ECDSA.pem"}, {"cert": tmp_path / "RSA.pem"}]}


async def test_an_unknown_charger_or_a_wrong_password_is_refused_at_the_handshake(rigs, caplog):
    rig = await rigs({"CP1": {}, "CP 2": {}})
    assert await handshake(rig, "CP9", basic("CP9", PASSWORD)) == 404
    wrong = [basic("CP1", "wrong"), basic("CP1", ""), basic("CP 2", PASSWORD), {}, {"Authorization": "Basic é"}]
    assert [await handshake(rig, headers=headers) for headers in wrong] == [401] * 5
    assert await handshake(rig, "ocpp/CP1/") == await handshake(rig, "CP%202", basic("CP 2", PASSWORD)) == "ocpp1.6"
    assert caplog.text.count("refused 'CP1'") == 1
    assert PASSWORD not in caplog.text


async def test_profile_3_lets_in_only_the_certificate_of_that_charger(rigs, authority, tmp_path):
    signer = trustme.CA()
    signer.cert_pem.write_to_path(tmp_path / "chargers.pem")
    chargers = {"CP1": {"client_cert": True, "password_env": None}, "CP2": {"client_cert": "SN-7"}, "CP3": {}}
    rig = await rigs(chargers, gateway=authority | {"client_ca": tmp_path / "chargers.pem"})

    async def result(name, common_name=None, by=signer):
        context = ssl.create_default_context(cafile=tmp_path / "ca.pem")
        if common_name:
            by.issue_cert("charger.test", common_name=common_name).configure_cert(context)
        return await handshake(rig, name, {} if name == "CP1" else basic(name, PASSWORD), scheme="wss", ssl=context)

    assert [await result("CP1", "CP1"), await result("CP2", "SN-7"), await result("CP3")] == ["ocpp1.6"] * 3
    assert [await result("CP1"), await result("CP1", "SN-7"), await result("CP2", "CP2")] == [403] * 3
    with pytest.raises((aiohttp.ClientError, OSError)):
        await result("CP1", "CP1", by=trustme.CA())


@pytest.mark.parametrize(
    ("beyond", "id_tags", "warns"), [(True, None, True), (True, ["A"], False), (False, None, False)]
)
async def test_it_warns_if_any_card_may_charge_beyond_loopback(rigs, caplog, monkeypatch, beyond, id_tags, warns):
    assert [server._is_loopback(host) for host in ("127.0.0.2", "::1", "localhost", "0.0.0.0", "gateway")] == [
        1,
        1,
        1,
        0,
        0,
    ]
    if beyond:
        monkeypatch.setattr(server, "_is_loopback", lambda host: False)
    await rigs(gateway={"id_tags": id_tags})
    assert ("any card may charge" in caplog.text) == warns


async def test_pings_are_life(rigs):
    rig = await rigs(gateway={"heartbeat_s": 1})
    charger = await rig.dial(boot=False)
    for _ in range(12):  # the gateway is done with its own calls after 2 s
        await charger.socket.ping()
        await asyncio.sleep(0.5)
    assert not charger.is_closed


async def test_a_hex_key_is_taken_as_text_or_as_bytes_and_may_come_from_a_file(rigs, monkeypatch, tmp_path):
    (tmp_path / "key").write_text(HEX_KEY + "\r\n", encoding="utf-8-sig")
    monkeypatch.setenv("KEY_FILE", str(tmp_path / "key"))
    rig = await rigs({"CP1": {"password_env": "KEY"}})
    for key, result in ((HEX_KEY, "ocpp1.6"), (bytes.fromhex(HEX_KEY), "ocpp1.6"), (HEX_KEY[:-2], 401)):
        assert await handshake(rig, headers=basic("CP1", key)) == result


@pytest.mark.parametrize(
    ("chargers", "keys", "cause"),
    [
        ({"CP1": {"password_env": "UNSET_PASSWORD"}}, {}, "set the environment variable UNSET_PASSWORD"),
        ({"CP1": {"password_env": None}}, {}, "needs password_env, or anonymous = true"),
        (None, {"gateway": {"tls": [{"cert": "missing.pem"}]}}, "missing.pem"),
    ],
)
async def test_what_would_keep_the_gateway_from_serving_is_said_at_the_start(rigs, chargers, keys, cause):
    with pytest.raises(InputError, match=cause):
        await rigs(chargers, **keys)


async def test_a_port_that_is_taken_is_named(rigs, tmp_path):
    taken = f"127.0.0.1:{(await rigs()).port}"
    with pytest.raises(InputError, match=f"cannot listen on {taken}"):
        await Rig(tmp_path, {"CP1": {}}, gateway={"listen": taken}).start()


async def test_the_newest_version_is_agreed_and_a_missing_one_needs_a_setting(rigs, caplog):
    rig = await rigs({"CP1": {}, "OLD": {"assume_ocpp16": True, "password_env": None, "anonymous": True}})
    assert await handshake(rig, protocols=["ocpp1.6", "ocpp2.1", "ocpp2.0.1"]) == "ocpp2.1"
    assert await handshake(rig, protocols=["ocpp1.5"]) == await handshake(rig, protocols=[]) == 400
    assert "its subprotocol is missing: for 1.6, set assume_ocpp16" in caplog.text
    charger = Scripted(rig, await rig.http.ws_connect(f"ws://127.0.0.1:{rig.port}/OLD"), "1.6", {})
    await charger.plug()
    assert rig.readings().roster.ev == ("", "OLD-1")
    await charger.hang_up()


async def test_profile_2_serves_the_four_required_suites_and_nothing_in_the_clear(rigs, authority, tmp_path):
    rig = await rigs(gateway=authority)
    for kind in ("ECDHE-ECDSA-", ""):
        for suite in ("AES128-GCM-SHA256", "AES256-GCM-SHA384"):
            context = ssl.create_default_context(cafile=tmp_path / "ca.pem")
            context.maximum_version = ssl.TLSVersion.TLSv1_2
            context.set_ciphers(kind + suite)
            assert await handshake(rig, scheme="wss", ssl=context) == "ocpp1.6"
    assert await handshake(rig, scheme="wss", ssl=context, headers={}) == 401
    with pytest.raises(aiohttp.ClientError):
        await handshake(rig)


@pytest.mark.parametrize(("version", "tls"), [("1.6", False), ("2.0.1", False), ("2.0.1", True)])
async def test_an_independent_client_connects_with_basic_auth_and_boots(rigs, authority, tmp_path, version, tls):
    rig = await rigs(gateway=authority if tls else {})
    where = [f"wss://127.0.0.1:{rig.port}", "--ca", tmp_path / "ca.pem"] if tls else [f"ws://127.0.0.1:{rig.port}"]
    words = [sys.executable, "-m", "test_ocpp", "--ocpp", version, "--password", PASSWORD, *where, "CP1"]
    done = await asyncio.to_thread(subprocess.run, words, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"Negotiated subprotocol: ocpp{version}" in done.stdout
    assert "BootNotification status: Accepted" in done.stdout


async def test_a_virtual_charge_point_uses_tls_and_says_why_it_is_not_let_in(rigs, authority, tmp_path):
    rig = await rigs(gateway=authority)
    ((point, _),) = twins(rig.scenario, ["2.1"], Car())
    url, trusting = f"wss://127.0.0.1:{rig.port}", ssl.create_default_context(cafile=tmp_path / "ca.pem")
    for password, tls, cause in (("wrong", trusting, "HTTP 401"), (PASSWORD, None, "certificate is not trusted")):
        with pytest.raises(InputError, match=cause):
            await point.run(url, password, tls)
    running = asyncio.create_task(point.run(url, PASSWORD, trusting))
    await eventually(lambda: point.allowed_kw(1) == pytest.approx(6.9))
    running.cancel()
    await asyncio.wait([running])


async def test_frames_past_the_limits_cost_only_their_sender(rigs):
    rig = await rigs({"CP1": {}, "BAD": {}})
    good, bad = await rig.dial(), await rig.dial("BAD")
    for name, depth in (("deep", lenient.MAX_DEPTH), ("deeper", 100_000)):
        answer = await bad.raw(name, f'[2,"{name}","DataTransfer",{{"a":{"[" * depth}{"]" * depth}}}]')
        assert (answer[0], answer[3]) == (4, "nested more deeply than 32")
    with pytest.raises(ConnectionError):
        await bad.call("DataTransfer", {"data": "x" * lenient.MAX_BYTES})
    _, garbage = await asyncio.open_connection("127.0.0.1", rig.port)
    garbage.write(b"\x16\x03\x01 no HTTP\r\n\r\n")
    await good.plug()
    await rig.ask(9)
    garbage.close()
    assert good.setpoint["limits"][0] == 13


async def test_a_flood_is_slowed_to_the_stated_rate_while_others_are_served(rigs, monkeypatch):
    rig = await rigs({"CP1": {}, "BAD": {}})
    good, bad = await rig.dial(), await rig.dial("BAD")
    monkeypatch.setattr(peer, "FRAMES_PER_S", 100)
    started_s = time.monotonic()
    for number in range(20_000):
        await bad.socket.send_str(f'[2,"f{number}","Heartbeat",{{}}]')
    await good.plug()
    await eventually(lambda: "f210" in bad._waiting)
    answered = sum(name.startswith("f") for name in bad._waiting)
    assert answered <= peer.BURST_FRAMES + 100 * (time.monotonic() - started_s) + 1
    assert rig.readings().roster.ev[0] == "CP1-1"
    await rig.dial("BAD", boot=False)  # which cuts the flooded link


async def test_a_new_connection_replaces_the_old_whose_end_changes_nothing(charging):
    rig, old = await charging()
    rig.skip(2)
    new = await rig.dial()
    await eventually(lambda: old.is_closed)
    assert old.socket.close_code == aiohttp.WSCloseCode.ABNORMAL_CLOSURE  # some never redial after a clean close
    await rig.ask(9)
    assert (new.setpoint["limits"][0], rig.readings().following[0]) == (13, True)


async def test_a_late_heartbeat_is_no_reason_to_drop_a_charger_but_three_missed_are(rigs):
    rig = await rigs(gateway={"heartbeat_s": 1})
    charger = await rig.dial()
    quiet_from_s = time.monotonic()
    await charger.flush()
    await eventually(lambda: charger.is_closed)
    assert time.monotonic() - quiet_from_s >= 3
    assert rig.note() == "it is not connected: it has been silent for 3 s"
