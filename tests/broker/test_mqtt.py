import asyncio

import pytest

from gridflock.broker.mqtt.client import MqttClient
from gridflock.broker.mqtt.embedded import embedded_broker
from gridflock.broker.mqtt.settings import Broker, parse_brokers
from gridflock.errors import InputError
from tests.support import Mosquitto, eventually, free_port, is_listening


def listener(brokers):
    heard = []
    return MqttClient(brokers, ["test/#"], lambda _topic, payload, _retained: heard.append(payload)), heard


async def hears_itself(client, heard, payload):
    await eventually(lambda: client.publish(lambda: ("test/a", payload)) or payload in heard)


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
