"""A whole EV in plain MQTT: python own_ev.py 127.0.0.1 1883 cs-1 cs-1-200 [LOGIN PASSWORD_FILE]

Start the fleet without it: gridflock run --broker-port 1883 --skip-ev cs-1-200
"""

import json
import secrets
import sys
import time
from pathlib import Path

from paho.mqtt.client import CallbackAPIVersion, Client

host, port, station, ev, *login = sys.argv[1:]
root, boot, heard, seqs = "gridflock/v1/default", secrets.randbits(48), {}, {}


def send(topic, **content):
    clock, seqs[topic] = heard["clock"], seqs.get(topic, 0) + 1
    now_s = (time.time() - clock["epoch_unix_s"]) * clock["speed"]
    envelope = {"v": 1, "sender": ev, "boot": boot, "seq": seqs[topic], "sent_s": now_s, "station": station}
    client.publish(f"{root}/stations/{station}/{topic}", json.dumps(envelope | content))


def on_message(_client, _data, message):
    heard[kind := message.topic.rpartition("/")[2]] = json.loads(message.payload)
    if kind == "clock" or not {"clock", "reading"} <= heard.keys():
        return
    reading, car, ttl_s = heard["reading"], heard["reading"]["visit"], heard["reading"]["ttl_s"]
    top_kw, soc = min(car["max_kw"], reading["share_kw"]), reading["soc"]
    left_h = (car["departure_s"] - reading["time_s"]) / 3600
    need_kw = min(top_kw, max(0, car["soc_target"] - soc) * car["capacity_kwh"] / car["efficiency"] / max(left_h, 0.01))
    # Nobody else guards this battery: it regulates only well inside its limits, and while it has time to catch up.
    free = car["soc_min"] + 0.02 < soc < car["soc_max"] - 0.02 and need_kw < 0.8 * top_kw and left_h > 0.25
    up_kw, down_kw = free * (need_kw + top_kw * car["two_way"]), free * (top_kw - need_kw)
    if kind == "reading":
        room = {"room_up_kw": up_kw, "room_down_kw": down_kw, "ev2g_up_kw": up_kw / 2, "ev2g_down_kw": down_kw / 2}
        send(f"evs/{ev}/offer", ttl_s=ttl_s, ev=ev, **room)
    else:
        ratio = heard["task"]["ratio"]
        power_kw = need_kw + max(-up_kw, min(ratio * (down_kw if ratio > 0 else up_kw) / 2, down_kw))
        row = {"row": reading["row"], "power_kw": power_kw, "baseline_kw": need_kw, "fallback_kw": need_kw, "cause": 0}
        columns = {key: [value] for key, value in row.items()}
        send(f"commands/{ev}", ttl_s=ttl_s, group=ev, based_on_s=reading["time_s"], **columns)


client = Client(CallbackAPIVersion.VERSION2)
if login:
    client.username_pw_set(login[0], Path(login[1]).read_text().strip())
topics = ("clock", f"stations/{station}/task", f"stations/{station}/evs/{ev}/reading")
client.on_connect, client.on_message = lambda *_: client.subscribe([(f"{root}/{t}", 0) for t in topics]), on_message
client.connect(host, int(port))
client.loop_forever()
