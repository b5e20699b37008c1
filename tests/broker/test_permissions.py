"""The generated users and permissions, as a real Mosquitto and a real NATS server enforce them."""

import socket

import pytest

from gridflock.broker.access.credentials import read_secret
from gridflock.deploy.layout import Layout, slug
from gridflock.scenario.load import load_scenario
from tests.broker import probe
from tests.broker.probe import PREFIX, Probe
from tests.broker.servers import Nats
from tests.support import Mosquitto

ODD, METER = "a/+/# é.*>", "/meters/main.1"


@pytest.fixture(scope="module", params=["mosquitto", "nats"])
def broker(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    settings = {f'stations."{ODD}".hold': 1, "grid": {"model": "meter", "meter": {"topic": METER}}}
    settings["vehicles.outside"] = ["cs-1-007"]
    Layout(load_scenario("demo", settings)).provision(folder)
    if request.param == "nats":
        server = Nats(folder, 'include "broker/users.conf"')
    else:
        files = f"password_file {folder}/broker/passwords\nacl_file {folder}/broker/acl"
        server = Mosquitto(folder, f"allow_anonymous false\nset_tcp_nodelay true\n{files}")
    server.password = lambda account: read_secret(folder / account / "password")
    server.login = lambda account: Probe(server.port, account, server.password(account))
    yield server
    server.kill()


def test_strangers_are_refused(broker):
    probe.check_strangers_are_refused(broker.port, broker.password)


@pytest.mark.parametrize("case", probe.FORBIDDEN_WRITES, ids=lambda case: " ".join(case[:2]))
def test_a_forbidden_publish_has_no_effect(broker, case):
    probe.check_write_has_no_effect(broker.login, *case)


@pytest.mark.parametrize("case", probe.FORBIDDEN_READS, ids=lambda case: " ".join(case[:2]))
def test_a_forbidden_subscription_has_no_effect(broker, case):
    probe.check_read_has_no_effect(broker.login, *case)


@pytest.mark.parametrize(
    "topic",
    [
        "stations/cs-1/evs/cs-1-008/offer",
        "stations/cs-1/commands/cs-1-008",
        "stations/cs-1/commands/cs-1%2Fevs",
        "health/ev/cs-1-008",
    ],
)
def test_an_evs_login_speaks_for_that_ev_alone(broker, topic):
    listener = {"stations/cs-1/evs": "station-cs-1", "stations/cs-1/commands": "plant"}.get(
        "/".join(topic.split("/")[:3]), "recorder"
    )
    probe.check_write_has_no_effect(broker.login, "ev-cs-1-007", topic, "evs-cs-1", listener)
    own = topic.replace("008", "007").replace("cs-1%2Fevs", "cs-1-007")
    probe.check_write_has_no_effect(
        broker.login, "evs-cs-2" if "stations" in own else "operator", own, "ev-cs-1-007", listener
    )


@pytest.mark.parametrize(
    ("topic", "sender"),
    [("readings", "plant"), ("parked", "plant"), ("evs/cs-1-008/reading", "plant"), ("plan", "station-cs-1")],
)
def test_an_evs_login_hears_nothing_of_its_neighbours(broker, topic, sender):
    probe.check_read_has_no_effect(broker.login, "ev-cs-1-007", f"stations/cs-1/{topic}", sender, "evs-cs-1")


def test_an_evs_login_hears_its_own_charger(broker):
    probe.check_read_has_no_effect(
        broker.login, "evs-cs-2", "stations/cs-1/evs/cs-1-007/reading", "plant", "ev-cs-1-007"
    )


def test_wildcards_in_a_name_grant_nothing(broker):
    odd, own = f"station-{slug(ODD)}", "stations/a%2F%2B%2F%23%20%C3%A9%2E%2A%3E"
    probe.check_read_has_no_effect(broker.login, odd, "stations/cs-1/readings", "plant", "station-cs-1")
    probe.check_write_has_no_effect(broker.login, "station-cs-1", f"{own}/shares", odd, "plant")


def test_a_last_will_is_held_to_the_same_permissions(broker):
    topic = PREFIX + "stations/cs-1/task"
    with broker.login("evs-cs-1") as listener:
        listener.subscribe(topic)
        for account in ("evs-cs-2", "station-cs-1"):
            with Probe(broker.port, account, broker.password(account), will=(topic, account)) as dying:
                if dying.accepted:
                    dying.client.socket().shutdown(socket.SHUT_RDWR)
        assert listener.heard_before(b"station-cs-1") == []


@pytest.mark.parametrize("qos", [0, 1])
def test_a_meter_reaches_the_gateway_and_nothing_else(broker, qos):
    with broker.login("gateway") as gateway, broker.login("meter") as meter:
        gateway.subscribe(METER)
        meter.client.publish(METER, b"50.0", qos)
        assert gateway.heard_before(b"50.0") == []
    probe.check_write_has_no_effect(broker.login, "meter", "grid/measurement", "gateway", "operator")
