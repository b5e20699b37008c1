"""A gateway on a free loopback port, with a clock that can jump, and a charger that says what a test tells it to."""

import asyncio
import base64
import contextlib
import json
import time
from datetime import UTC, datetime
from decimal import Decimal
from functools import cache
from importlib.resources import files

import aiohttp
import numpy as np
from jsonschema import Draft6Validator

from gridflock.faults.schedule import FaultSchedule
from gridflock.hardware.gateway.agent import GatewayAgent
from gridflock.messages.chargers import ChargerCommands, ChargerReadings, ChargerShares
from gridflock.messages.codec import Codec
from gridflock.scenario.model import Scenario
from tests.support import eventually, free_port

PASSWORD = "a-password-of-20-chars"
KW_PER_A = 0.69


@cache
def schema(version, action, answer):
    name = action + ("Response" if answer else "" if version == "1.6" else "Request")
    text = (files("ocpp") / f"v{version.replace('.', '')}" / "schemas" / f"{name}.json").read_text("utf-8-sig")
    return Draft6Validator(json.loads(text, parse_float=Decimal))


def check(version, action, payload, answer=False):
    """Against the Open Charge Alliance's schema. Decimals, as 0.1 has no exact float."""
    schema(version, action, answer).validate(json.loads(json.dumps(payload, allow_nan=False), parse_float=Decimal))


def basic(name, password):
    secret = password if isinstance(password, bytes) else password.encode()
    return {"Authorization": "Basic " + base64.b64encode(name.encode() + b":" + secret).decode()}


def unix(stamp):
    return datetime.fromisoformat(stamp).timestamp()


def is_polled(chargers, tables):
    """Unless something is, time moves only by `skip`, so a slow machine changes no outcome."""
    return "grid" in tables or any("url" in keys for keys in chargers.values())


class Rig:
    """It is the gateway's link, and stands in for the station and the EV agents."""

    speed = 1.0

    def __init__(
        self, folder, chargers, epoch_unix_s=None, limit_kw=None, brokers=(), limit_a=None, building=None, **tables
    ):
        self.port = free_port()
        tables["gateway"] = {"listen": f"127.0.0.1:{self.port}", **tables.get("gateway", {})}
        usual = {"protocol": "ocpp", "password_env": "RIG_PASSWORD", "assume_expiry": True}  # no car follows a script
        depot = {"limit_kw": limit_kw, "chargers": {name: usual | keys for name, keys in chargers.items()}}
        depot |= {"limit_a": limit_a, "building": building}
        self.scenario = Scenario.model_validate({**tables, "stations": {"depot": depot} if chargers else {}})
        self.gateway = GatewayAgent(self.scenario, FaultSchedule(self.scenario.faults), brokers, folder / "state.json")
        self.epoch_unix_s = epoch_unix_s or round(time.time(), 3)
        self._clock = time.monotonic if is_polled(chargers, tables) else lambda: 0.0
        self._start_s = self._clock() - (time.time() - self.epoch_unix_s)
        self.sent, self.chargers, self._token = [], [], 0
        self._stack = contextlib.AsyncExitStack()

    async def start(self):
        await self._stack.enter_async_context(self.gateway.serve(self))
        self.http = await self._stack.enter_async_context(aiohttp.ClientSession())
        return self

    def start_bare(self):
        """With no sockets, no tasks, and nothing to disk."""
        site = self.gateway._site
        site.context = self
        site.save = self.gateway._save = lambda always=False: None

    async def stop(self):
        for charger in self.chargers:
            await charger.hang_up()
        await self._stack.aclose()

    def now_s(self):
        return self._clock() - self._start_s

    def send(self, message):
        self.sent.append(message)

    @property
    def unix_s(self):
        return self.epoch_unix_s + self.now_s()

    def stamp(self, offset_s=0):
        return datetime.fromtimestamp(self.unix_s + offset_s, UTC).isoformat().replace("+00:00", "Z")

    def skip(self, seconds):
        self._start_s -= seconds + 1e-4  # past any deadline that is exactly as far

    async def dial(self, name="CP1", version="1.6", boot=True, **answers):
        url = f"ws://127.0.0.1:{self.port}/{name}"
        socket = await self.http.ws_connect(url, protocols=[f"ocpp{version}"], headers=basic(name, PASSWORD))
        charger = Scripted(self, socket, version, answers)
        self.chargers.append(charger)
        if boot:
            await charger.call("BootNotification", {})
            await self.settle()
        return charger

    async def settle(self, skip_s=0):
        """Until the gateway has nothing more to say to any charger."""
        self.skip(skip_s)
        self.readings()
        real = self.gateway.chargers
        deadline_s, before = time.monotonic() + 60, None
        while time.monotonic() < deadline_s:
            for charger in real:
                charger.wake()
            for _ in range(3):
                await asyncio.sleep(0.002)
                for charger in self.chargers:
                    await charger.flush()
            now = [len(charger.calls) for charger in self.chargers]
            if now == before and not any(c._due(writer) for c in real for writer in c.writers.values()):
                return
            before = now
        raise AssertionError("the gateway does not come to rest")

    def readings(self):
        """Through the codec, so that they are valid on the wire."""
        outputs = list(self.gateway.on_wake(self.now_s()))
        self.sent += outputs
        return on_the_wire(next(message for message in outputs if isinstance(message, ChargerReadings)))

    def tell(self, message):
        return list(self.gateway.on_message(message, self.now_s()))

    def command(self, *power_kw, fallback_kw=0.0, ttl_s=18):
        rows, zeros = np.arange(len(power_kw)), np.zeros(len(power_kw))
        columns = {"power_kw": zeros + power_kw, "baseline_kw": zeros + 5, "fallback_kw": zeros + fallback_kw}
        head = {"ttl_s": ttl_s, "station": "depot", "group": "evs", "based_on_s": self.now_s()}
        self.tell(ChargerCommands(**head, row=rows, cause=0 * rows, **columns))

    async def ask(self, *power_kw, after_s=11, **keys):
        self.skip(after_s)
        self.command(*power_kw, **keys)
        await self.settle()

    def share(self, *share_kw):
        self._token += 1
        shares = {"replaces": self.readings().share_token, "share_kw": np.array(share_kw, dtype=float)}
        self.tell(ChargerShares(ttl_s=18, station="depot", token=self._token, **shares))

    def note(self, row=0):
        return self.readings().notes.get(row, "")


def on_the_wire(message):
    codec = Codec("default")
    return codec.decode(codec.topic(message), codec.encode(message))


class Scripted:
    """Checks all that it hears against the schemas. An answer is a payload, a function of one, an error code,
    or None for silence."""

    def __init__(self, rig, socket, version, answers):
        self.rig, self.socket, self.version = rig, socket, version
        accepted = {"status": "Accepted"}
        usual = dict.fromkeys(("SetChargingProfile", "UpdateDynamicSchedule", "ChangeConfiguration"), accepted)
        usual["ClearChargingProfile"] = lambda request: {"status": "Unknown"} if "Level" in str(request) else accepted
        self.answers = usual | answers
        self.calls, self.transactions = [], {}
        self._waiting, self._count = {}, 0
        self._reader = asyncio.create_task(self._read())

    async def _read(self):
        async for message in self.socket:
            kind, name, *rest = frame = json.loads(message.data)
            if kind != 2:
                self._waiting.setdefault(name, asyncio.Future()).set_result(frame)
                continue
            action, payload = rest
            check(self.version, action, payload)
            self.calls.append((action, payload))
            answer = self.answers.get(action, "NotImplemented")
            answer = answer(payload) if callable(answer) else answer
            if answer is not None:
                await self.socket.send_json([4, name, answer, "", {}] if isinstance(answer, str) else [3, name, answer])

    @property
    def is_closed(self):
        if self._reader.done():
            self._reader.result()
        return self._reader.done()

    async def hang_up(self):
        await self.socket.close()
        await self._reader

    async def raw(self, name, text):
        """Sends `text`, and returns the frame that answers `name`."""
        answer = self._waiting.setdefault(name, asyncio.Future())
        await self.socket.send_str(text)
        await asyncio.wait([answer, self._reader], timeout=60, return_when=asyncio.FIRST_COMPLETED)
        if not answer.done() and self.is_closed:
            raise ConnectionError("the gateway hung up")
        return answer.result()

    async def call(self, action, payload):
        self._count += 1
        kind, _, answer, *_ = await self.raw(str(self._count), json.dumps([2, str(self._count), action, payload]))
        assert kind == 3, answer
        check(self.version, action, answer, answer=True)
        return answer

    async def flush(self):
        with contextlib.suppress(ConnectionError):
            if not self.is_closed:
                self._count += 1
                await self.raw(str(self._count), f'[2,"{self._count}","Heartbeat",{{}}]')

    async def plug(self, connector=1, register_wh=1000, tag="CARD"):
        if self.version == "1.6":
            start = {"connectorId": connector, "idTag": tag, "meterStart": register_wh, "timestamp": self.rig.stamp()}
            self.transactions[connector] = (await self.call("StartTransaction", start))["transactionId"]
        else:
            self.transactions[connector] = f"t{connector}-{self._count}"
            values = [{"timestamp": self.rig.stamp(), "sampledValue": [{"value": register_wh}]}]
            first = {"evse": {"id": connector}, "idToken": {"idToken": tag, "type": "Local"}, "meterValue": values}
            await self.event("Started", connector, **first)

    async def unplug(self, connector=1, register_wh=1000):
        if self.version == "1.6":
            await self.call(
                "StopTransaction", {"transactionId": self.transactions[connector], "meterStop": register_wh}
            )
        else:
            values = [{"timestamp": self.rig.stamp(), "sampledValue": [{"value": register_wh}]}]
            await self.event("Ended", connector, meterValue=values)

    async def event(self, kind, connector=1, state=None, **more):
        info = {"transactionId": self.transactions[connector], **({"chargingState": state} if state else {})}
        head = {"eventType": kind, "timestamp": self.rig.stamp(), "transactionInfo": info}
        return await self.call("TransactionEvent", head | more)

    async def values(self, *values, connector=1, stamp=None):
        entries = [{"timestamp": stamp or self.rig.stamp(), "sampledValue": list(values)}]
        if self.version == "1.6":
            await self.call("MeterValues", {"connectorId": connector, "meterValue": entries})
        else:
            await self.event("Updated", connector, meterValue=entries)

    async def draw(self, power_kw, connector=1, stamp=None):
        measurand = f"Power.Active.{'Export' if power_kw < 0 else 'Import'}"
        await self.values({"measurand": measurand, "value": abs(1000 * power_kw)}, connector=connector, stamp=stamp)

    async def status(self, status, connector=1, **more):
        await self.call("StatusNotification", {"connectorId": connector, "status": status, **more})

    def heard(self, action):
        return [payload for name, payload in self.calls if name == action]

    def profiles(self, purpose=None):
        """Of any version, each as one flat table."""
        flat = []
        for request in self.heard("SetChargingProfile"):
            profile = request.get("csChargingProfiles") or request["chargingProfile"]
            schedule = profile["chargingSchedule"]
            schedule = schedule[0] if isinstance(schedule, list) else schedule
            periods = schedule["chargingSchedulePeriod"]
            more = {"periods": periods, "limits": [period.get("limit") for period in periods]}
            flat.append(schedule | profile | more | {"evse": request.get("connectorId", request.get("evseId"))})
        return [profile for profile in flat if purpose in (None, profile["chargingProfilePurpose"])]

    @property
    def setpoint(self):
        return self.profiles("TxProfile")[-1]

    @property
    def default(self):
        return self.profiles("TxDefaultProfile")[-1]

    async def hears(self, action, count=1):
        await eventually(lambda: len(self.heard(action)) >= count, what=action)


def configuration(**values):
    """A 1.6 charger's answer to GetConfiguration."""
    return lambda request: {
        "configurationKey": [{"key": k, "readonly": False, "value": values[k]} for k in request["key"] if k in values]
    }
