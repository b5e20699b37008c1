"""A virtual charge point: dials a server, obeys its profiles, and goes on by them when the link is lost."""

import asyncio
import logging
import math
import random
import secrets
import ssl
import time
from base64 import b64encode
from collections.abc import Sequence
from urllib.parse import quote

import aiohttp

from gridflock.errors import InputError
from gridflock.hardware import lenient
from gridflock.hardware.chargers.driver import WriteError
from gridflock.hardware.lenient import Json
from gridflock.hardware.ocpp import Version
from gridflock.hardware.ocpp.frames import stamp
from gridflock.hardware.ocpp.peer import Peer
from gridflock.sim_plant.charge_point.calls import MEASURANDS, Calls
from gridflock.sim_plant.charge_point.outlet import Outlet
from gridflock.sim_plant.charge_point.profiles import ProfileStore, RejectedError

log = logging.getLogger(__name__)

STEP_S = 0.1
REDIAL_S = 1.0
_SETTINGS = {
    "ChargingScheduleAllowedChargingRateUnit": "units", "RateUnit": "units",
    "MeterValuesSampledData": "measurands", "TxUpdatedMeasurands": "measurands",
    "MeterValueSampleInterval": "interval", "TxUpdatedInterval": "interval",
    "SupportsDynamicProfiles": "dynamic",
}  # fmt: skip


class ChargePoint:
    def __init__(self, name: str, version: Version, outlets: Sequence[Outlet]) -> None:
        self.name, self.version, self.outlets = name, version, dict(enumerate(outlets, 1))
        units = "A" if outlets[0].is_ac else "W"
        self.store, self._calls = ProfileStore(version, units), Calls(version)
        self._settings = {
            "units": {"A": "Current", "W": "Power"}[units] if version == "1.6" else units,
            "measurands": MEASURANDS[0],
            "interval": "60",
            "dynamic": "true",
        }
        self._booted = False
        self._heartbeat_s = 60.0
        self._offline_from_s: float | None = None
        self._told: dict[int, object] = {}
        self._read_s: dict[int, float] = {}

    @property
    def is_online(self) -> bool:
        return self._booted and self._offline_from_s is None

    def allowed_kw(self, evse: int) -> float:
        """By its profiles, now."""
        now_s, outlet = time.time(), self.outlets[evse]
        offline_s = now_s - (self._offline_from_s or now_s)
        return self.store.power_kw(evse, outlet.model.kw_per_a, now_s, outlet.started_s, offline_s)

    async def run(self, url: str, password: str | None, tls: ssl.SSLContext | None = None) -> None:
        """Until cancelled. Raises `InputError` if the server refuses it."""
        converting = asyncio.create_task(self._convert())
        secret = b64encode(f"{self.name}:{password}".encode()).decode()
        headers = {} if password is None else {"Authorization": f"Basic {secret}"}
        address, problem = f"{url.rstrip('/')}/{quote(self.name, safe='')}", None
        try:
            async with aiohttp.ClientSession(headers=headers, timeout=aiohttp.ClientTimeout(connect=5)) as http:
                while True:
                    if (why := await self._dial(http, address, tls)) != problem:
                        log.warning("%s: %s; dialling again", self.name, problem := why)
                    self._offline_from_s = self._offline_from_s or time.time()
                    await asyncio.sleep(REDIAL_S * random.uniform(0.5, 1))
        finally:
            converting.cancel()

    async def _dial(self, http: aiohttp.ClientSession, address: str, tls: ssl.SSLContext | None) -> str:
        try:
            async with http.ws_connect(address, protocols=[f"ocpp{self.version}"], ssl=tls or True) as socket:
                peer = Peer(socket, self.version, self.name, self.handle)
                self._offline_from_s, self._told = None, {}
                log.info("%s is connected with OCPP %s", self.name, self.version)
                tasks = [asyncio.create_task(peer.serve()), asyncio.create_task(self._speak(peer))]
                try:
                    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                finally:
                    for task in tasks:
                        task.cancel()
                return done.pop().result()
        except aiohttp.WSServerHandshakeError as error:
            if 400 <= error.status < 500:
                raise InputError(f"{address} refused {self.name} with HTTP {error.status}") from None
            return f"{address} answered HTTP {error.status}"
        except aiohttp.ClientConnectorCertificateError as error:
            raise InputError(f"{address}: its certificate is not trusted; give its authority with --ca") from error
        except (aiohttp.ClientError, OSError):
            return f"cannot reach {address}"

    async def _convert(self) -> None:
        while True:
            for evse, outlet in self.outlets.items():
                outlet.advance(self.allowed_kw(evse), time.time())
            await asyncio.sleep(STEP_S)

    async def _speak(self, peer: Peer) -> str:
        try:
            if not self._booted:
                answer = await peer.call(*self._calls.boot())
                if answer.get("status") != "Accepted":
                    return "its boot was not accepted"
                self._booted, self._heartbeat_s = True, lenient.number(answer.get("interval"), 1) or 60.0
            beat_s = time.time()
            while True:
                for evse, outlet in self.outlets.items():
                    await self._report(peer, evse, outlet)
                if time.time() - beat_s >= self._heartbeat_s:
                    beat_s = time.time()
                    await peer.call("Heartbeat", {})
                await asyncio.sleep(STEP_S)
        except WriteError as error:
            return f"the server {error}"

    async def _report(self, peer: Peer, evse: int, outlet: Outlet) -> None:
        calls = self._calls
        if outlet.transaction and not outlet.plugged:
            await peer.call(*calls.stop(outlet, time.time()))
            outlet.transaction = outlet.started_s = None
            self.store.clear(evse=evse, purpose="TxProfile")
        action, status = calls.status(evse, outlet, time.time())
        if (state := status.get("status") or status["connectorStatus"]) != self._told.get(evse):
            self._told[evse] = state
            await peer.call(action, status)
            if outlet.plugged and not outlet.transaction:
                await self._begin(peer, evse, outlet)
        interval_s = float(self._settings["interval"]) or math.inf
        if outlet.transaction and time.time() - self._read_s.get(evse, -math.inf) >= interval_s - STEP_S / 2:
            self._read_s[evse] = time.time()
            await peer.call(*calls.reading(evse, outlet, tuple(self._settings["measurands"].split(",")), time.time()))

    async def _begin(self, peer: Peer, evse: int, outlet: Outlet) -> None:
        answer = await peer.call(*self._calls.authorize())
        if lenient.table(answer.get("idTagInfo") or answer.get("idTokenInfo")).get("status") != "Accepted":
            log.warning("%s: its card was refused", self.name)
            return
        outlet.start(time.time())
        if self.version != "1.6":
            outlet.transaction = secrets.token_hex(8)
        answer = await peer.call(*self._calls.start(evse, outlet, time.time()))
        outlet.transaction = outlet.transaction or lenient.whole(answer.get("transactionId"), 1, 2**31)
        if needs := self._calls.needs(evse, outlet):
            await peer.call(*needs)

    def handle(self, action: str, request: Json) -> Json | None:
        """Answers the server."""
        try:
            if action == "SetChargingProfile":
                self.store.add(request, {evse: o.transaction for evse, o in self.outlets.items()}, time.time())
                return {"status": "Accepted"}
            if action == "UpdateDynamicSchedule" and self.version == "2.1":
                self.store.update(request["chargingProfileId"], request["scheduleUpdate"], time.time())
                return {"status": "Accepted"}
        except RejectedError as error:
            return {"status": "Rejected"} | (
                {} if self.version == "1.6" else {"statusInfo": {"reasonCode": str(error)}}
            )
        if action == "ClearChargingProfile":
            criteria = request.get("chargingProfileCriteria", request)
            name = request.get("id", request.get("chargingProfileId"))
            evse = criteria.get("connectorId", criteria.get("evseId"))
            found = self.store.clear(name, evse, criteria.get("chargingProfilePurpose", ""), criteria.get("stackLevel"))
            return {"status": "Accepted" if found else "Unknown"}
        if action == "GetCompositeSchedule":
            return self._composite(request)
        if action == "TriggerMessage":
            if request["requestedMessage"] not in ("StatusNotification", "MeterValues", "TransactionEvent"):
                return {"status": "NotImplemented"}
            (self._told if request["requestedMessage"] == "StatusNotification" else self._read_s).clear()
            return {"status": "Accepted"}
        return self._configure(action, request)

    def _composite(self, request: Json) -> Json:
        """The limit of the moment, which is all that a server needs to check its profiles."""
        evse = request["connectorId" if self.version == "1.6" else "evseId"]
        if (outlet := self.outlets.get(evse)) is None:
            return {"status": "Rejected"}
        unit = request.get("chargingRateUnit", "A" if outlet.is_ac else "W")
        limit = max(min(self.allowed_kw(evse), outlet.max_kw), 0) / (outlet.model.kw_per_a if unit == "A" else 0.001)
        schedule = {"chargingRateUnit": unit, "chargingSchedulePeriod": [{"startPeriod": 0, "limit": round(limit, 1)}]}
        if self.version == "1.6":
            return {"status": "Accepted", "connectorId": evse, "chargingSchedule": schedule}
        span = {"evseId": evse, "duration": request["duration"], "scheduleStart": stamp(time.time())}
        return {"status": "Accepted", "schedule": schedule | span}

    def _configure(self, action: str, request: Json) -> Json | None:
        if action == "GetConfiguration":
            keys = request.get("key", [])
            known = [{"key": key, "readonly": False, "value": self._get(key)} for key in keys if self._get(key)]
            return {"configurationKey": known, "unknownKey": [key for key in keys if not self._get(key)]}
        if action == "ChangeConfiguration":
            return {"status": self._set(request["key"], request["value"])}
        if action not in ("GetVariables", "SetVariables"):
            return None
        verb, results = action[:3].lower(), []
        for item in request[f"{verb}VariableData"]:
            key, result = item["variable"]["name"], {"component": item["component"], "variable": item["variable"]}
            if not self._get(key):
                results.append(result | {"attributeStatus": "UnknownVariable"})
            elif verb == "get":
                results.append(result | {"attributeStatus": "Accepted", "attributeValue": self._get(key)})
            else:
                results.append(result | {"attributeStatus": self._set(key, item["attributeValue"])})
        return {f"{verb}VariableResult": results}

    def _get(self, key: str) -> str | None:
        return self._settings.get(_SETTINGS.get(key, ""))

    def _set(self, key: str, value: str) -> str:
        setting = _SETTINGS.get(key, "")
        if {"measurands": set(value.split(",")) <= set(MEASURANDS), "interval": value.isdecimal()}.get(setting):
            self._settings[setting] = value
            return "Accepted"
        return "Rejected"
