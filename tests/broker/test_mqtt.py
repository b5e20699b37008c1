import asyncio
import contextlib
import gc
import logging
import os
import resource
import signal
import socket
import subprocess
import sys
import threading
import time

import pytest

from gridflock.broker.mqtt import connection, tuned, turnstile
from gridflock.broker.mqtt.client import MqttClient
from gridflock.broker.mqtt.embedded import embedded_broker
from gridflock.broker.mqtt.settings import Broker, parse_brokers
from gridflock.errors import InputError
from tests.broker.servers import Nats
from tests.support import Mosquitto, eventually, free_port, is_listening


def listener(brokers, filters=("test/#",), **options):
    heard = []
    return MqttClient(brokers, filters, lambda _topic, payload, _retained: heard.append(payload), **options), heard


async def hears_itself(client, heard, payload):
    await eventually(lambda: client.publish(lambda: ("test/a", payload)) or payload in heard)


def descriptors():
    return len(os.listdir("/dev/fd"))  # noqa: PTH208


@contextlib.asynccontextmanager
async def made_up_broker(answer):
    """Gives `answer` to whatever a client says first, and then only listens."""
    callers = []

    async def serve(reader, writer):
        callers.append(writer)
        with contextlib.closing(writer), contextlib.suppress(ConnectionError, asyncio.CancelledError):
            await reader.read(1)
            writer.write(answer)
            await reader.read()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield Broker("127.0.0.1", server.sockets[0].getsockname()[1]), callers


ACCEPTED = b"\x20\x02\x00\x00"


@pytest.fixture(autouse=True)
def no_stray_log_lines(caplog):
    caplog.set_level(logging.INFO)
    yield
    gc.collect()
    assert [r for r in caplog.get_records("call") + caplog.records if not r.name.startswith("gridflock")] == []


async def test_the_embedded_broker_carries_large_messages_in_order_and_ends_with_its_run():
    payloads = [bytes([n]) * size for n, size in enumerate((10, 5_000_000, 10, 0, 70_000))]
    with embedded_broker() as broker:
        client, heard = listener([broker])
        async with client.connected():
            for payload in payloads:
                client.publish(lambda payload=payload: ("test/a", payload))
            await eventually(lambda: len(heard) == len(payloads))
    assert heard == payloads
    assert not is_listening(broker.port)


async def test_a_client_resubscribes_after_its_broker_is_killed_and_restarted(mosquitto):
    client, heard = listener(parse_brokers([mosquitto.url]))
    async with client.connected():
        mosquitto.kill()
        await eventually(lambda: not client.is_connected)
        client.publish(lambda: ("test/a", b"while away"))
        mosquitto.start()
        await hears_itself(client, heard, b"back")
    assert b"while away" not in heard


async def test_last_words_arrive_although_the_broker_is_behind_when_their_sender_leaves(mosquitto):
    (hearer, heard), (leaver, _) = (listener(parse_brokers([mosquitto.url])) for _ in range(2))
    async with hearer.connected():
        async with leaver.connected():
            mosquitto.pause_for(0.3)
            for number in range(10):
                leaver.publish(lambda number=number: ("test/a", bytes([number])))
        await eventually(lambda: len(heard) == 10, timeout_s=10)


async def test_a_client_fails_over_to_the_next_broker(mosquitto, tmp_path):
    first = Mosquitto(tmp_path)
    try:
        client, heard = listener(parse_brokers([first.url, mosquitto.url]))
        async with client.connected():
            await hears_itself(client, heard, b"first")
            first.kill()
            await hears_itself(client, heard, b"second")
    finally:
        first.kill()


async def test_a_client_waits_for_a_broker_that_starts_later(mosquitto):
    mosquitto.kill()
    asyncio.get_running_loop().call_later(0.3, mosquitto.start)
    client, heard = listener(parse_brokers([mosquitto.url]))
    async with client.connected(wait_s=60):
        await hears_itself(client, heard, b"hello")


async def test_an_unreachable_broker_is_named_without_its_password():
    port = free_port()
    with pytest.raises(InputError, match=f"mqtt://127.0.0.1:{port}: Connection refused") as error:
        async with listener(parse_brokers([f"mqtt://me:secret@127.0.0.1:{port}"]))[0].connected():
            pass
    assert "secret" not in str(error.value)


async def test_a_server_that_does_not_speak_mqtt_is_an_input_error():
    def answer(_reader, writer):
        writer.write(b"HTTP/1.1 400 Bad Request\r\n\r\n" * 10)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        with pytest.raises(InputError, match="cannot use the broker"):
            async with listener([Broker("127.0.0.1", server.sockets[0].getsockname()[1])])[0].connected():
                pass


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"", "does not answer as an MQTT broker would"),
        (b"\x20\x02\x00\x05", "refused the connection: Not authorized"),
        (b"\x20\x02\x00\x63", "cannot use the broker"),
        (b"\x90\x01\x00", "closed the connection"),
    ],
)
async def test_a_failed_login_is_explained_and_leaves_no_socket_open(answer, cause, monkeypatch):
    if not answer:
        monkeypatch.setattr(connection, "ANSWER_S", 0.1)
    async with made_up_broker(answer) as (broker, callers):
        with pytest.raises(InputError, match=cause):
            async with listener([broker])[0].connected():
                pass
        await eventually(lambda: callers and callers[0].is_closing())


async def test_a_bad_topic_or_a_failing_receiver_does_not_cost_the_link(caplog):
    packets = b"".join(b"\x30\x04\x00\x01" + pair for pair in (b"\xff1", b"#2", b"a0", b"a4"))
    heard = []
    async with made_up_broker(ACCEPTED + packets) as (broker, callers):
        client = MqttClient([broker], [], lambda _topic, payload, _retained: heard.append(8 // int(payload)))
        async with client.connected():
            await eventually(lambda: heard)
            assert (heard, client.is_connected, len(callers)) == ([2], True, 1)
            callers[0].close()
    assert "could not handle a message on 'a'" in caplog.text


async def test_a_silent_broker_is_given_up(monkeypatch):
    monkeypatch.setattr(tuned, "KEEPALIVE_S", 1)
    async with made_up_broker(ACCEPTED) as (broker, callers), listener([broker], [])[0].connected():
        await eventually(lambda: len(callers) > 1)
        callers[1].close()


async def test_a_link_outlives_a_stall_of_the_process_between_a_ping_and_its_answer(monkeypatch, caplog):
    monkeypatch.setattr(tuned, "KEEPALIVE_S", 1)
    ping, pings = b"\xc0\x00", []

    async def serve(reader, writer):
        with contextlib.closing(writer):
            await reader.read(999)
            writer.write(ACCEPTED)
            while await reader.read(999) == ping:
                writer.write(b"\xd0\x00")
                if not pings:
                    time.sleep(1.5)  # noqa: ASYNC251
                pings.append(ping)

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        client, _ = listener([Broker("127.0.0.1", server.sockets[0].getsockname()[1])], [])
        async with client.connected():
            await eventually(lambda: len(pings) > 1)
            assert "lost the broker" not in caplog.text


def test_ctrl_c_ends_a_process_whose_connect_hangs():
    script = """
import asyncio, sys
from gridflock.broker.mqtt import client, settings
client.CONNECT_S = 9999
async def main():
    async with client.MqttClient(settings.parse_brokers(sys.argv[1:]), [], print).connected():
        pass
asyncio.run(main())
"""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        words = [sys.executable, "-c", script, f"ws://127.0.0.1:{server.getsockname()[1]}"]
        with subprocess.Popen(words, stderr=subprocess.DEVNULL) as process:
            try:
                with server.accept()[0]:
                    process.send_signal(signal.SIGINT)
                    assert process.wait(60) == -signal.SIGINT
            finally:
                process.kill()


async def test_an_urgent_message_overtakes_those_that_a_slow_broker_holds_up(mosquitto):
    client, heard = listener(parse_brokers([mosquitto.url]))
    async with client.connected():
        mosquitto.pause_for(0.5)
        for _ in range(300):
            client.publish(lambda: ("nobody/listens", bytes(100_000)))
        client.publish(lambda: ("test/a", b"bulk"))
        await eventually(lambda: len(client.backlog) < 301)
        client.publish(lambda: ("test/a", b"task"), urgent=True)
        await eventually(lambda: len(heard) == 2)
    assert heard == [b"task", b"bulk"]


async def test_filters_that_are_added_at_any_moment_of_a_reconnect_are_all_subscribed(mosquitto):
    filters = [f"test/{number}" for number in range(1000)]
    client, heard = listener(parse_brokers([mosquitto.url] * 2), filters)
    async with client.connected():
        client.move_on()
        while not client.is_connected:
            filters.append(f"test/{len(filters)}")
            await client.subscribe(filters[-2:])
            await asyncio.sleep(0.002)
        for topic in filters:
            client.publish(lambda topic=topic: (topic, topic.encode()))
        client.publish(lambda: ("test/0", b"last"))
        await eventually(lambda: b"last" in heard)
    assert heard[:-1] == [topic.encode() for topic in filters]


async def test_subscribe_waits_for_a_filter_that_another_call_has_asked_for(mosquitto):
    client, _ = listener(parse_brokers([mosquitto.url]))
    async with client.connected():
        mosquitto.pause_for(0.2)
        first = asyncio.create_task(client.subscribe(["other"]))
        await asyncio.sleep(0)
        await client.subscribe(["other"])
        assert first.done()


@pytest.mark.parametrize(("program", "largest"), [("mosquitto", 70_000), ("nats", 5_000_000)])
async def test_a_websocket_carries_large_messages_in_order_and_reconnects(program, largest, tmp_path):
    if program == "nats":
        server = Nats(tmp_path, "max_payload: 8MB", websocket="no_tls: true")
    else:
        server = Mosquitto(tmp_path, websockets=True)
    payloads = [bytes([n]) * size for n, size in enumerate((10, largest, 0, *[100] * 200))]
    try:
        client, heard = listener(parse_brokers([f"ws://127.0.0.1:{server.port}"]))
        async with client.connected():
            for payload in payloads:
                client.publish(lambda payload=payload: ("test/a", payload))
            await eventually(lambda: len(heard) == len(payloads))
            assert heard == payloads
            server.kill()
            await eventually(lambda: not client.is_connected)
            server.start()
            await hears_itself(client, heard, b"back")
    finally:
        server.kill()


async def test_a_websocket_that_takes_a_packet_only_in_part_loses_nothing(tmp_path):
    server = Mosquitto(tmp_path, websockets=True)
    try:
        client, heard = listener(parse_brokers([server.url]))
        async with client.connected():
            server.pause_for(3)
            client.publish(lambda: ("nobody/listens", bytes(6_000_000)))
            client.publish(lambda: ("test/a", b"after it"))
            await eventually(lambda: heard)
    finally:
        server.kill()


async def test_an_address_that_serves_no_websocket_is_an_input_error(mosquitto):
    with pytest.raises(InputError, match=r"ws://127.0.0.1:\d+/mqtt: it does not accept a WebSocket"):
        async with listener(parse_brokers([f"ws://127.0.0.1:{mosquitto.port}"]))[0].connected():
            pass


async def test_clients_that_wait_for_their_turn_learn_from_the_first_that_the_broker_is_silent(monkeypatch):
    monkeypatch.setattr(connection, "ANSWER_S", 0.1)
    async with made_up_broker(b"") as (broker, callers):
        clients = [listener([broker])[0].connected().__aenter__() for _ in range(3 * turnstile.AT_ONCE)]
        errors = await asyncio.gather(*clients, return_exceptions=True)
    assert {str(error) for error in errors} == {
        f"cannot use the broker {broker}: it does not answer as an MQTT broker would"
    }
    assert len(callers) <= turnstile.AT_ONCE


@pytest.fixture
def low_descriptors_taken():
    """`select` cannot watch a descriptor above 1023."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
    taken = [os.open(os.devnull, os.O_RDONLY) for _ in range(1024)]
    yield
    for descriptor in taken:
        os.close(descriptor)
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


@pytest.mark.usefixtures("low_descriptors_taken")
async def test_500_quiet_clients_take_a_descriptor_each_and_come_back_after_a_restart(mosquitto, caplog):
    gc.collect()
    brokers, before, threads = parse_brokers([mosquitto.url]), descriptors(), set(threading.enumerate())
    fleet = [listener(brokers, [f"ev/{number}"], quiet=True) for number in range(500)]
    leave = asyncio.Event()

    async def stay(client):
        async with client.connected():
            await leave.wait()

    async with asyncio.TaskGroup() as group:
        for client, _ in fleet:
            group.create_task(stay(client))
        await eventually(lambda: all(client.is_connected for client, _ in fleet))
        mosquitto.kill()
        await eventually(lambda: not any(client.is_connected for client, _ in fleet))
        mosquitto.start()
        await eventually(lambda: all(client.is_connected for client, _ in fleet))
        for number, (client, _) in enumerate(fleet):
            client.publish(lambda number=number: (f"ev/{499 - number}", b"back"))
        await eventually(lambda: all(heard == [b"back"] for _, heard in fleet))
        await eventually(lambda: set(threading.enumerate()) <= threads)
        assert descriptors() - before <= 500
        leave.set()
    assert descriptors() <= before
    assert caplog.records == []
