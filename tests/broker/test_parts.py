"""Brokers that take only small packets."""

import asyncio
import random

import pytest

from gridflock.broker.mqtt.client import MqttClient
from gridflock.broker.mqtt.parts import Parts
from gridflock.broker.mqtt.settings import parse_brokers
from tests.support import Mosquitto, eventually, summary_of


@pytest.fixture
def managed(tmp_path):
    settings = f"allow_anonymous true\nmax_packet_size 131072\nlog_type all\nlog_dest file {tmp_path / 'broker.log'}"
    broker = Mosquitto(tmp_path, settings)
    yield broker
    broker.kill()


async def test_a_message_that_is_too_large_arrives_whole_and_in_its_turn_and_raises_an_alarm(managed):
    brokers, heard = parse_brokers([managed.url]), []
    payloads = [b"before", b"{" + random.Random(1).randbytes(299_999), b"after"]
    sender, receiver = (
        MqttClient(brokers, [], print),
        MqttClient(brokers, ["a"], lambda _, data, __: heard.append(data)),
    )
    async with receiver.connected(), sender.connected():
        for payload in payloads:
            sender.publish(lambda payload=payload: ("a", payload))
        await eventually(lambda: b"after" in heard)
    assert heard == payloads
    assert "300,000 bytes on a" in sender.parts.alarm


def test_a_message_with_a_part_missing_is_dropped_and_spoils_no_other(monkeypatch):
    monkeypatch.setenv("GRIDFLOCK_MAX_PACKET_BYTES", "2048")
    parts = Parts()
    first, second = (list(parts.split("a", 5000 * letter)) for letter in (b"x", b"y"))
    assert max(map(len, first)) < 2048
    assert list(filter(None, (parts.join("a", part) for part in [*first[:1], *first[2:], *second]))) == [5000 * b"y"]


async def test_a_station_of_700_loses_no_visit_and_no_subscription_has_over_eight_filters(managed, launch, tmp_path):
    (tmp_path / "big.toml").write_text(
        "duration_s = 60\n[stations.big]\nhold = 100\ngroups = [{ count = 600, stay_s = 20, soc_arrival = 0.5 }]"
    )
    await asyncio.to_thread(launch("run", "big.toml", "--broker", managed.url, "--speed", 5, "--out", "out").succeeds)
    summary = summary_of(tmp_path / "out")
    assert (summary["visits"], summary["visits_judged"], summary["complete"]) == (700, 600, True)
    assert len((tmp_path / "out/ledger.csv").read_text().splitlines()) == 701
    assert any("would not take a message of" in (alarm["alarm"] or "") for alarm in summary["alarms"])
    packets = (tmp_path / "broker.log").read_text().split("Received SUBSCRIBE")[1:]
    assert max(packet.partition("Sending SUBACK")[0].count("(QoS 0)") for packet in packets) == 8
