"""Addresses, passwords and TLS, the last against a real Mosquitto and a real NATS server."""

import asyncio

import pytest
import trustme

from gridflock.broker.mqtt.client import MqttClient
from gridflock.broker.mqtt.settings import parse_brokers
from gridflock.errors import InputError
from tests.broker.servers import Nats
from tests.support import Mosquitto


@pytest.fixture(scope="module")
def pem(tmp_path_factory):
    folder, ca, other = tmp_path_factory.mktemp("pem"), trustme.CA(), trustme.CA()
    ca.cert_pem.write_to_path(folder / "ca")
    other.cert_pem.write_to_path(folder / "other-ca")
    for name, leaf in [
        ("server", ca.issue_cert("127.0.0.1")),
        ("elsewhere", ca.issue_cert("broker.example")),
        ("client", ca.issue_cert("client.example")),
        ("stranger", other.issue_cert("client.example")),
    ]:
        leaf.cert_chain_pems[0].write_to_path(folder / name)
        leaf.private_key_pem.write_to_path(folder / f"{name}.key")
        leaf.private_key_and_cert_chain_pem.write_to_path(folder / f"{name}.both")
    return folder


@pytest.fixture(params=["mosquitto mqtts", "nats mqtts", "mosquitto wss", "nats wss"])
def serve(request, pem, tmp_path):
    started, (program, scheme) = [], request.param.split()

    def serve(name, mutual=False):
        cert, key, ca, verify = pem / name, pem / f"{name}.key", pem / "ca", str(mutual).lower()
        if program == "nats":
            tls = f'tls {{ cert_file: "{cert}", key_file: "{key}", ca_file: "{ca}", verify: {verify}, timeout: 30 }}'
            started.append(Nats(tmp_path, websocket=tls) if scheme == "wss" else Nats(tmp_path, mqtt=tls))
        else:
            tls = f"certfile {cert}\nkeyfile {key}\ncafile {ca}\nrequire_certificate {verify}"
            started.append(Mosquitto(tmp_path, f"allow_anonymous true\n{tls}", websockets=scheme == "wss"))
        return f"{scheme}://127.0.0.1:{started[-1].port}"

    yield serve
    for server in started:
        server.kill()


async def echo(url, **files):
    """Sends itself a message of many TLS records, and returns whether it came back whole."""
    # Mosquitto 2.0.11 writes only 40 kB a second to a WebSocket while it has nothing else to do.
    heard, payload = asyncio.Queue(), bytes(range(256)) * (150 if url.startswith("wss") else 2000)
    client = MqttClient(parse_brokers([url], **files), ["echo"], lambda _topic, data, _retained: heard.put_nowait(data))
    async with client.connected():
        client.publish(lambda: ("echo", payload))
        return await asyncio.wait_for(heard.get(), 60) == payload


async def test_only_a_broker_that_the_ca_signed_is_trusted(serve, pem):
    url = serve("server")
    assert await echo(url, ca=pem / "ca")
    for ca in (pem / "other-ca", None):
        with pytest.raises(InputError, match="certificate is not trusted"):
            await echo(url, ca=ca)


async def test_a_certificate_for_another_host_is_not_trusted(serve, pem):
    with pytest.raises(InputError, match=r"not valid for '127\.0\.0\.1'"):
        await echo(serve("elsewhere"), ca=pem / "ca")


async def test_a_broker_may_demand_a_client_certificate(serve, pem):
    url = serve("server", mutual=True)
    assert await echo(url, ca=pem / "ca", cert=pem / "client", key=pem / "client.key")
    assert await echo(url, ca=pem / "ca", cert=pem / "client.both")
    for cert in (None, pem / "stranger.both"):
        with pytest.raises(InputError, match="cannot use the broker"):
            await echo(url, ca=pem / "ca", cert=cert)


@pytest.mark.parametrize(
    ("url", "files", "cause"),
    [
        ("mqtts://u:secret@host:port", {}, "not an address"),
        ("mqtt://u:sec/ret@host", {}, "not an address"),
        ("mqtt://u:123#secret@host", {}, "percent-encode"),
        ("mqqt://u:secret@host", {}, "Did you mean 'mqtt'"),
        ("mqtt://", {}, "host is missing"),
        ("mqtt://host:0", {}, "not an address"),
        ("mqtt://host", {"ca": "ca"}, "need an mqtts://"),
        ("ws://host/mqtt?token=secret", {"ca": "ca"}, "or wss://"),
        ("mqtts://host", {"ca": "absent"}, "--ca .*No such file"),
        ("mqtts://host", {"ca": "client.key"}, "--ca .*no certificate in PEM"),
        ("mqtts://host", {"key": "client.key"}, "--key needs --cert"),
        ("mqtts://host", {"cert": "client"}, "--cert .*unencrypted key"),
        ("mqtts://host", {"cert": "client", "key": "stranger.key"}, "--cert .*unencrypted key"),
    ],
)
def test_a_bad_address_is_explained_without_its_password(pem, url, files, cause):
    with pytest.raises(InputError, match=cause) as error:
        parse_brokers([url], **{option: pem / name for option, name in files.items()})
    assert "secret" not in str(error.value)


@pytest.mark.parametrize(
    ("url", "shown", "path"),
    [
        ("ws://host", "ws://host:80/mqtt", "/mqtt"),
        ("wss://u:secret@host", "wss://host:443/mqtt", "/mqtt"),
        ("ws://host:9001/", "ws://host:9001/", "/"),
        ("wss://host/a b/c%2Fd?token=secret", "wss://host:443/a%20b/c%2Fd", "/a%20b/c%2Fd?token=secret"),
        ("mqtt://host/", "mqtt://host:1883", None),
    ],
)
def test_a_websocket_address_has_a_port_and_a_path_and_its_query_is_not_shown(url, shown, path):
    (broker,) = parse_brokers([url])
    assert (str(broker), broker.websocket_path) == (shown, path)
    assert "secret" not in repr(broker)


def test_credentials_come_from_the_url_a_file_or_the_environment_and_are_never_shown(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDFLOCK_USERNAME", "plant")
    monkeypatch.setenv("GRIDFLOCK_PASSWORD", "from the environment")
    assert parse_brokers(["host"])[0].password == "from the environment"
    (tmp_path / "password").write_text("from a file\n")
    monkeypatch.setenv("GRIDFLOCK_PASSWORD_FILE", str(tmp_path / "password"))
    plain, given = parse_brokers(["host", "mqtts://a%40b:from%20the%20url@[::1]"])
    assert (plain.username, plain.password, str(plain)) == ("plant", "from a file", "mqtt://host:1883")
    assert (given.username, given.password, str(given)) == ("a@b", "from the url", "mqtts://[::1]:8883")
    assert "from" not in repr([plain, given])
