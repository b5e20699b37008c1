"""Talks to a running fleet on behalf of a person."""

import asyncio
import secrets
import time
from collections.abc import Callable, Sequence

from gridflock.broker.mqtt.settings import Broker
from gridflock.dashboard.confirming import Confirmations
from gridflock.errors import InputError
from gridflock.messages.admin import Clock, Health
from gridflock.messages.base import Message
from gridflock.messages.subscription import Subscription
from gridflock.runtime.live.bus import MqttBus

MAX_WAIT_S, _REPEAT_S = 6.0, 0.1


async def ask(
    brokers: Sequence[Broker],
    site: str,
    request: Message | None = None,
    is_answer: Callable[[Clock], bool] = lambda clock: True,
) -> Clock:
    """Repeat `request` until the fleet's clock answers it, and return that clock. With no request, any clock."""
    bus = MqttBus(brokers, site, [Subscription(Clock)])
    clocks: asyncio.Queue[Clock] = asyncio.Queue()
    bus.on_message = lambda message: clocks.put_nowait(message) if isinstance(message, Clock) else None
    boot, sent, deadline_s = secrets.randbits(48), 0, time.monotonic() + MAX_WAIT_S
    async with bus.client.connected():
        while True:
            try:
                clock = await asyncio.wait_for(clocks.get(), deadline_s - time.monotonic())
            except TimeoutError:
                if sent:
                    raise InputError("the fleet did not answer: may these credentials administer it?") from None
                raise InputError(f"no fleet is running as site '{site}' on {brokers[0]}") from None
            if request is None or (sent and is_answer(clock)):
                return clock
            sent += 1
            now_s = clock.sent_s
            bus.publish(request.model_copy(update={"sender": "admin", "boot": boot, "seq": sent, "sent_s": now_s}))
            await asyncio.sleep(_REPEAT_S)


async def stand_down(brokers: Sequence[Broker], site: str, active: bool) -> Confirmations:
    """It takes the time from any agent's health, so it needs no clock."""
    confirmations, bus = (
        Confirmations(active, 86_400),
        MqttBus(brokers, site, [Subscription(Clock), Subscription(Health)]),
    )
    boot, times_s = secrets.randbits(48), list[float]()

    def hear(message: Message) -> None:
        times_s[:] = [message.sent_s]
        confirmations.hear(message)

    bus.on_message = hear
    async with bus.client.connected():
        for seq in range(1, round(MAX_WAIT_S / _REPEAT_S)):
            if times_s:
                envelope = {"sender": "admin", "boot": boot, "seq": seq, "sent_s": times_s[0]}
                bus.publish(confirmations.order.model_copy(update=envelope))
            await asyncio.sleep(_REPEAT_S)
            if confirmations.is_done:
                break
    if not times_s:
        raise InputError(f"no fleet is running as site '{site}' on {brokers[0]}, so nobody has confirmed")
    return confirmations
