"""Listens to a stack from outside, and says whether and since when it regulates."""

import time

import numpy as np
from paho.mqtt.client import CallbackAPIVersion, Client

from gridflock.messages.admin import Clock
from gridflock.messages.chargers import ChargerCommands, ChargerReadings
from gridflock.messages.codec import Codec, DecodeError
from gridflock.messages.regulation import Decision
from tests.compose.stack import patiently

CYCLE_S = 4
_CODEC = Codec("default")


class Watch:
    """It connects to every node, so it hears both sides of a cut, and keeps each message once."""

    def __init__(self, stack, nodes=1, also=()):
        self._heard, self._clients = {}, []
        wanted = [("recorder", "clock"), ("recorder", "operator/decision"), *also]
        wanted += [("recorder", "stations/+/readings"), ("recorder", "stations/+/commands/+")]
        for account in {account for account, _ in wanted}:
            topics = [(_CODEC.prefix + topic, 0) for owner, topic in wanted if owner == account]
            for port in stack.mqtt_ports[:nodes]:
                client = Client(CallbackAPIVersion.VERSION2, f"watch-{account}-{port}")
                client.username_pw_set(account, stack.password(account))
                client.on_connect = lambda client, *_, topics=topics: client.subscribe(topics)
                client.on_message = self._hear
                client.reconnect_delay_set(0.2, 0.5)
                client.connect_async("127.0.0.1", port)
                client.loop_start()
                self._clients.append(client)

    def __enter__(self):
        self.epoch_unix_s = patiently(lambda: self.of(Clock), "the clock")[0].epoch_unix_s
        return self

    def __exit__(self, *_):
        for client in self._clients:
            client.disconnect()

    def of(self, kind, since=0.0, **fields):
        """Those that were sent after the Unix time `since`, in order."""
        from_s = since and since - self.epoch_unix_s
        found = [m for m in list(self._heard.values()) if type(m) is kind and m.sent_s >= from_s]
        found = [m for m in found if all(getattr(m, key) == value for key, value in fields.items())]
        return sorted(found, key=lambda message: message.sent_s)

    def back_after_s(self, since, stations):
        """From `since` until each station's chargers had carried out a task that was decided after it."""
        firsts_s = [patiently(lambda s=s: self._obeyed_s(since, s), f"{s} to regulate")[0] for s in stations]
        return max(firsts_s) - (since - self.epoch_unix_s)

    def longest_pause_s(self, since, stations):
        """The longest time from one task that a station carried out to its next. Undisturbed, it is one cycle."""
        return max(np.diff(self._obeyed_s(since, station)).max() for station in stations)

    def wait_until_delivering(self, stations, since=None):
        """Until the measured power of `stations`, less their baseline, is the operator's whole task."""
        since = since or time.time()

        def delivers(decision):
            cycle = [r for r in self.of(ChargerReadings, since) if 0 < r.time_s - decision.time_s < CYCLE_S]
            parts = {r.station: (r.power_kw - r.baseline_kw)[r.following].sum() for r in cycle if r.station in stations}
            all_help = len(parts) == len(stations) and all(part * decision.task_kw > 0 for part in parts.values())
            return all_help and abs(sum(parts.values()) - decision.task_kw) < 0.05 * abs(decision.task_kw)

        patiently(lambda: any(map(delivers, self.of(Decision, since))), f"{stations} to deliver the task")

    def _obeyed_s(self, since, station):
        """When commands were sent that regulated, and whose set-points the plant's readings then showed."""
        readings = self.of(ChargerReadings, since, station=station)
        return [
            command.sent_s
            for command in self.of(ChargerCommands, since, station=station)
            if (command.decided_s or 0) > since - self.epoch_unix_s
            and any(_shows(later, command) for later in readings if 0 < later.time_s - command.sent_s < CYCLE_S)
        ]

    def _hear(self, _client, _data, packet):
        try:
            message = _CODEC.decode(packet.topic, packet.payload)
        except DecodeError:  # a probe's
            return
        self._heard.setdefault((packet.topic, message.boot, message.seq), message)


def _shows(readings, command):
    """Judged by the EVs that hold their SOC, which never leave between a command and the readings."""
    stays = readings.roster.hold[command.row]
    asked_kw, shown_kw = command.power_kw[stays], readings.setpoint_kw[command.row][stays]
    return not np.allclose(asked_kw, command.baseline_kw[stays]) and np.allclose(shown_kw, asked_kw, atol=0.005)
