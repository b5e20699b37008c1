"""The repository's compose.cluster.yaml, with the gateway's profile: the permissions on NATS, and a charger."""

import secrets

import pytest

from gridflock.messages.chargers import ChargerReadings
from tests.broker import probe
from tests.compose.stack import Stack, patiently
from tests.compose.watch import Watch
from tests.support import ROOT

pytestmark = pytest.mark.compose

CHARGER = {"CP1_PASSWORD": secrets.token_hex(16)}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    options = "--file=compose.cluster.yaml", "--env-file=deploy/gateway.env"
    with Stack("cluster", tmp_path_factory.getbasetemp(), ROOT, *options, env=CHARGER) as stack:
        yield stack


def test_a_charger_joins_the_regulating_fleet_through_the_gateway(stack, launch):
    assert {"gateway", "station-bench", "evs-bench", "nats-3", "aggregator-standby-1"} < set(stack.containers())
    with Watch(stack) as watch:
        watch.wait_until_delivering(["cs-1", "cs-2"])
        bench = '--set=stations.bench.chargers.CP1={protocol="ocpp", password_env="CP1_PASSWORD"}'
        launch("charge-point", "demo", bench, f"--url=ws://127.0.0.1:{stack.gateway_port}", env=CHARGER)

        def obeys():
            return any(r.following[0] and r.power_kw[0] > 1 for r in watch.of(ChargerReadings, station="bench"))

        patiently(obeys, "the charger to carry out its EV's commands")
    stack.compose("run", "--rm", "-T", "admin", "stand-down")
    # NATS logs each packet that it refuses, so this shows that the permissions leave out nothing that is used.
    logs = stack.logs()
    assert "Violation" not in logs
    assert CHARGER["CP1_PASSWORD"] not in logs


def test_every_node_refuses_strangers(stack):
    for port in stack.mqtt_ports:
        probe.check_strangers_are_refused(port, stack.password)


def test_what_mosquitto_forbids_has_no_effect_here_either(stack):
    for case in probe.FORBIDDEN_WRITES:
        probe.check_write_has_no_effect(stack.login, *case)
    for case in probe.FORBIDDEN_READS:
        probe.check_read_has_no_effect(stack.login, *case)
    assert "Violation" in stack.logs()
