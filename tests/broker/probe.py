"""A plain MQTT client that shares no code with Gridflock's, and what it must find on any broker of a deployment."""

import queue
import secrets

from paho.mqtt.client import CallbackAPIVersion, Client

PREFIX = "gridflock/v1/default/"
TASK_1, TASK_2 = (f"aggregators/aggregator/stations/{station}/task" for station in ("cs-1", "cs-2"))

# Who must not publish where, who may, and who listens there.
FORBIDDEN_WRITES = [
    ("evs-cs-1", "stations/cs-1/task", "station-cs-1", "evs-cs-1"),
    ("evs-cs-1", TASK_1, "aggregator", "station-cs-1"),
    ("evs-cs-1", "aggregators/aggregator/task", "operator", "aggregator"),
    ("evs-cs-1", "stations/cs-2/commands/x", "evs-cs-2", "plant"),
    ("evs-cs-1", "stations/cs-1/shares", "station-cs-1", "plant"),
    ("evs-cs-1", "admin/faults", "admin", "plant"),
    ("evs-cs-1", "health/operator/operator", "operator", "recorder"),
    ("station-cs-1", "stations/cs-2/task", "station-cs-2", "evs-cs-2"),
    ("station-cs-1", TASK_2, "aggregator", "station-cs-2"),
    ("station-cs-1", "stations/cs-2/shares", "station-cs-2", "plant"),
    ("station-cs-1", "stations/cs-2/commands/x", "evs-cs-2", "plant"),
    ("station-cs-1", "aggregators/aggregator/stations/cs-2/offer", "station-cs-2", "aggregator"),
    ("station-cs-1", "health/station/cs-2", "station-cs-2", "recorder"),
    ("aggregator", "grid/order", "operator", "plant"),
    ("aggregator", "operator/decision", "operator", "operator"),  # as a standby hears its primary
    ("operator", "clock", "plant", "aggregator"),
    ("recorder", "stations/cs-1/commands/x", "evs-cs-1", "plant"),
]

# Who must not read where, who publishes there, and who may read it.
FORBIDDEN_READS = [
    ("aggregator", "stations/cs-1/readings", "plant", "station-cs-1"),
    ("aggregator", "stations/cs-1/ledger", "station-cs-1", "recorder"),
    ("aggregator", "stations/cs-1/truth", "plant", "recorder"),
    ("aggregator", "stations/cs-1/evs/x/offer", "evs-cs-1", "station-cs-1"),
    ("operator", "stations/cs-1/readings", "plant", "station-cs-1"),
    ("station-cs-1", "stations/cs-2/readings", "plant", "station-cs-2"),
    ("station-cs-1", "stations/cs-2/evs/x/offer", "evs-cs-2", "station-cs-2"),
    ("station-cs-1", TASK_2, "aggregator", "station-cs-2"),
    ("evs-cs-1", "stations/cs-2/readings", "plant", "evs-cs-2"),
]


class Probe:
    def __init__(self, port, username=None, password=None, will=None):
        self._answers, self._messages = queue.SimpleQueue(), queue.SimpleQueue()
        name = f"probe-{secrets.token_hex(4)}"
        client = self.client = Client(CallbackAPIVersion.VERSION2, name, reconnect_on_failure=False)
        if username is not None:
            client.username_pw_set(username, password)
        if will is not None:
            client.will_set(*will)
        client.on_connect = lambda _c, _d, _f, code, _p: self._answers.put(code)
        client.on_subscribe = lambda _c, _d, _id, codes, _p: self._answers.put(codes[0])
        client.on_message = lambda _c, _d, message: self._messages.put(message.payload)
        client.connect("127.0.0.1", port)
        client.loop_start()
        self.accepted = not self._answers.get(timeout=60).is_failure

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()

    def subscribe(self, topic):
        self.client.subscribe(topic)
        self._answers.get(timeout=60)

    def publish(self, topic, payload):
        """Returns once the broker has dealt with it: it answers a client's packets in order."""
        self.client.publish(topic, payload)
        self.subscribe("nothing")

    def heard_before(self, last):
        return list(iter(lambda: self._messages.get(timeout=60), last))


def check_write_has_no_effect(login, intruder, topic, sender, listener):
    with login(listener) as listening, login(intruder) as intruding, login(sender) as sending:
        listening.subscribe(PREFIX + topic)
        intruding.publish(PREFIX + topic, b"forbidden")
        sending.publish(PREFIX + topic, b"allowed")
        assert b"forbidden" not in listening.heard_before(b"allowed")


def check_read_has_no_effect(login, intruder, topic, sender, listener):
    with login(listener) as listening, login(intruder) as intruding, login(sender) as sending, login("plant") as plant:
        for wanted in (PREFIX + topic, "#", PREFIX + "/".join("+" for _ in topic.split("/")), PREFIX + "clock"):
            intruding.subscribe(wanted)
        listening.subscribe(PREFIX + topic)
        sending.publish(PREFIX + topic, b"private")
        listening.heard_before(b"private")
        plant.publish(PREFIX + "clock", b"public")
        assert b"private" not in intruding.heard_before(b"public")


def check_strangers_are_refused(port, password_of):
    for username, password in [(None, None), ("plant", "wrong"), ("plant", ""), ("plant", password_of("evs-cs-1"))]:
        with Probe(port, username, password) as probe:
            assert not probe.accepted, username
    with Probe(port, "plant", password_of("plant")) as probe:
        assert probe.accepted
