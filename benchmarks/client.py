"""What a small message costs the MQTT client, beside plain aiomqtt: `python benchmarks/client.py`."""

import asyncio
import contextlib
import socket
import statistics
import time
from collections.abc import AsyncIterator, Awaitable, Callable

import aiomqtt
from harness import mosquitto
from paho.mqtt.client import CallbackAPIVersion, Client

from gridflock.broker.mqtt.client import MqttClient
from gridflock.broker.mqtt.settings import Broker

HOST = "127.0.0.1"
OUT, IN = (f"gridflock/v1/default/stations/cs-1/evs/ev-1/{name}" for name in ("offer", "task"))
PAYLOAD = b"x" * 200
MESSAGES, ROUNDS = 1_000, 5
BURSTS = (1, 20, 200)
"""Messages that come at once. 2,000 a second are 20 at once, where agents hold the loop for 10 ms."""
IDLE_CLIENTS, IDLE_S = 500, 12.0

Burst = Callable[[int], Awaitable[None]]


@contextlib.asynccontextmanager
async def ours(port: int) -> AsyncIterator[tuple[Burst, Burst]]:
    heard = asyncio.Semaphore(0)
    client = MqttClient([Broker(HOST, port)], [IN], lambda *_: heard.release())

    async def send(count: int) -> None:
        for _ in range(count):
            client.publish(lambda: (OUT, PAYLOAD))
        while client.backlog:  # noqa: ASYNC110
            await asyncio.sleep(0)

    async def receive(count: int) -> None:
        for _ in range(count):
            await heard.acquire()

    async with client.connected():
        yield send, receive


@contextlib.asynccontextmanager
async def plain(port: int) -> AsyncIterator[tuple[Burst, Burst]]:
    async def send(count: int) -> None:
        for _ in range(count):
            await client.publish(OUT, PAYLOAD)

    async def receive(count: int) -> None:
        for _ in range(count):
            await anext(client.messages)

    async with aiomqtt.Client(HOST, port) as client:
        await client.subscribe(IN)
        yield send, receive


async def cpu_us(work: Awaitable[None]) -> float:
    started_s = time.process_time()
    await work
    return (time.process_time() - started_s) * 1e6


async def each_message_us(port: int, send: Burst, receive: Burst, burst: int) -> tuple[float, float]:
    """Out and in. What comes in is sent by another client, outside the time that is counted."""
    other = Client(CallbackAPIVersion.VERSION2)
    other.connect(HOST, port)
    other.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    out_us = in_us = 0.0
    for _ in range(MESSAGES // burst):
        out_us += await cpu_us(send(burst))
        for _ in range(burst):
            other.publish(IN, PAYLOAD)
        time.sleep(0.0002 + burst * 0.0001)  # noqa: ASYNC251 (the broker works while the loop stands still)
        in_us += await cpu_us(receive(burst))
    other.disconnect()
    return out_us / MESSAGES, in_us / MESSAGES


async def idle_share(port: int) -> float:
    async with contextlib.AsyncExitStack() as stack:
        await asyncio.gather(*(stack.enter_async_context(ours(port)) for _ in range(IDLE_CLIENTS)))
        return await cpu_us(asyncio.sleep(IDLE_S)) / 1e6 / IDLE_S


async def main(port: int) -> None:
    print(f"CPU µs for each message of {len(PAYLOAD)} bytes, the median of {ROUNDS} rounds")
    print(f"{'client':14} {'at once':>7} {'out':>6} {'in':>6}")
    for burst in BURSTS:
        for name, client in (("Gridflock", ours), ("plain aiomqtt", plain)):
            async with client(port) as (send, receive):
                rounds = [await each_message_us(port, send, receive, burst) for _ in range(ROUNDS)]
            out_us, in_us = map(statistics.median, zip(*rounds, strict=True))
            print(f"{name:14} {burst:7} {out_us:6.0f} {in_us:6.0f}")
    print(f"{IDLE_CLIENTS} idle Gridflock clients take {await idle_share(port):.1%} of a core")


if __name__ == "__main__":
    with mosquitto() as broker_port:
        asyncio.run(main(broker_port))
