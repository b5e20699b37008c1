"""A small live fleet with a steady task, and what can be seen of it on its broker."""

import asyncio
import contextlib
import signal

from gridflock.broker.mqtt.settings import parse_brokers
from gridflock.messages.admin import Clock, Health
from gridflock.messages.chargers import ChargerReadings
from gridflock.messages.subscription import Subscription
from gridflock.runtime.clock import RunClock
from gridflock.runtime.live.bus import MqttBus
from tests.support import eventually

# Whatever the grid does, the fleet is asked for 100 kW less.
STEADY = """
[control]
strategy = "droop"
curve = [[-9, -1], [9, -1]]
reserve_kw = 100
[stations.cs-1]
hold = 20
limit_kw = 100
groups = [{ count = 5, stay_s = 40, soc_arrival = 0.4, soc_target = 0.403 }]
[stations.cs-2]
charge = 20
"""


class Watcher:
    """What a person with an MQTT client sees of a fleet."""

    def __init__(self, url):
        self.bus = MqttBus(parse_brokers([url]), "default", map(Subscription, (ChargerReadings, Health, Clock)))
        self.bus.on_message = self._hear
        self.readings, self.health, self.clock = {}, {}, None

    def _hear(self, message):
        if isinstance(message, ChargerReadings):
            self.readings[message.station] = message
        elif isinstance(message, Health):
            self.health[message.agent] = message
        else:
            self.clock = message

    def now_s(self):
        return RunClock(self.clock.epoch_unix_s, self.clock.speed).now_s()

    async def delivers(self, task_kw=-100):
        """Waits for fresh readings in which every EV is following, and the fleet gives `task_kw`."""
        self.readings.clear()

        def holds():
            both = self.readings.values()
            following = all(r.following.sum() == sum(map(bool, r.roster.ev)) for r in both)
            return (
                len(both) == 2
                and following
                and abs(sum((r.power_kw - r.baseline_kw).sum() for r in both) - task_kw) < 2
            )

        await eventually(holds, what=f"a regulation of {task_kw} kW")


@contextlib.asynccontextmanager
async def watching(mosquitto, url=None):
    watcher = Watcher(url or mosquitto.url)
    async with watcher.bus.client.connected():
        yield watcher


async def stop(process):
    process.send_signal(signal.SIGINT)
    return await asyncio.to_thread(process.succeeds)
