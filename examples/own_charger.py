"""Any charger, through two topics. Replace `Wallbox` with your own.

[stations.depot.chargers.box]
protocol = "mqtt"

python own_charger.py localhost 1883 depot box
"""

import json
import secrets
import sys
import time

from paho.mqtt.client import CallbackAPIVersion, Client


class Wallbox:
    """Pretends that a car is plugged in and draws whatever it is allowed."""

    plugged, power_kw = True, 0.0

    def allow(self, power_kw):
        self.power_kw = power_kw


def main(host, port, station, charger, site="default"):
    root = f"gridflock/v1/{site}"
    topics = f"{root}/stations/{station}/devices/{charger}"
    # Until the first order it draws nothing. A real one keeps `safe_kw` across its own restart.
    heard = {f"{topics}/order": {"order": 0, "power_kw": 0, "until_s": 0, "safe_kw": 0}}
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe([(f"{root}/clock", 0), (f"{topics}/order", 0)])
    client.on_message = lambda _client, _data, message: heard.update({message.topic: json.loads(message.payload)})
    client.connect_async(host, int(port))
    client.loop_start()

    box, boot, seq, epoch_s = Wallbox(), secrets.randbits(48), 0, None
    while True:
        time.sleep(0.25)
        if (clock := heard.get(f"{root}/clock")) is None:
            continue
        order = heard[f"{topics}/order"]
        if clock["epoch_unix_s"] != epoch_s:  # a new run, whose times are not the old order's
            epoch_s, order["until_s"] = clock["epoch_unix_s"], 0
        now_s = time.time() - epoch_s
        # The set-point must end here, whether or not anything is heard again.
        box.allow(order["power_kw"] if now_s < order["until_s"] else order["safe_kw"])
        seq += 1
        envelope = {"v": 1, "sender": charger, "boot": boot, "seq": seq, "sent_s": now_s, "ttl_s": 5}
        state = {"order": order["order"], "plugged": box.plugged, "power_kw": box.power_kw}
        client.publish(f"{topics}/state", json.dumps({**envelope, "station": station, "charger": charger, **state}))


if __name__ == "__main__":
    main(*sys.argv[1:])
