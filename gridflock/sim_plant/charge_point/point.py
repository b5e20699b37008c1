"""A virtual charge point: dials a server, obeys its profiles, and goes on by them when the link is lost."""

import asyncio
import logging
import math
import random
import secrets
import ssl
import time
from collections import deque
from collections.abc import Sequence
from urllib.parse import quote

import aiohttp

from gridflock.errors import InputError
from gridflock.hardware import lenient
from gridflock.hardware.chargers.driver import WriteError
from gridflock.hardware.ocpp import Version
from gridflock.hardware.ocpp.peer import Peer
from gridflock.hardware.ocpp.security import basic_header
from gridflock.sim_plant.charge_point.answers import Answers
from gridflock.sim_plant.charge_point.calls import Call, Calls
from gridflock.sim_plant.charge_point.firmware import Firmware, Quirk
from gridflock.sim_plant.charge_point.outlet import Outlet
from gridflock.sim_plant.charge_point.profiles import ProfileStore

log = logging.getLogger(__name__)

STEP_S = 0.1
REDIAL_S = 1.0
MOST_QUEUED = 10_000


class ChargePoint:
    def __init__(
        self, name: str, version: Version, outlets: Sequence[Outlet], firmware: Firmware = frozenset()
    ) -> None:
        self.name, self.version, self.outlets, self._firmware = name, version, dict(enumerate(outlets, 1)), firmware
        units = "A" if outlets[0].is_ac else "W"
        self.store, self._calls = (
            ProfileStore(version, units, firmware, outlets[0].model.phases),
            Calls(version, firmware),
        )
        self.answers = Answers(version, firmware, self.outlets, self.store, self.allowed_kw)
        self._booted = False
        self._heartbeat_s = 60.0
        self._offline_from_s: float | None = time.time()
        self._told: dict[int, object] = {}
        self._read_s: dict[int, float] = {}
        self._queue: deque[tuple[Outlet, Call]] = deque(maxlen=MOST_QUEUED)
        """What it has to tell of transactions. Each is sent until it is answered, however often the link is lost."""

    @property
    def is_done(self) -> bool:
        """No transaction is under way, and the server knows."""
        return not (self._queue or any(outlet.transaction for outlet in self.outlets.values()))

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
        headers = {} if password is None else {"Authorization": basic_header(self.name, password)}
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
                peer = Peer(socket, self.version, self.name, self.answers.handle)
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
                self._transact(evse, outlet, time.time())
            await asyncio.sleep(STEP_S)

    def _transact(self, evse: int, outlet: Outlet, now_s: float) -> None:
        calls, orders, is_free = self._calls, self.answers.orders, Quirk.FREE_VEND in self._firmware
        if outlet.transaction and not outlet.plugged:
            self._tell(outlet, calls.stop(outlet, now_s))
            outlet.transaction = outlet.started_s = None
            self.store.clear(evse=evse, purpose="TxProfile")
        elif outlet.plugged and outlet.started_s is None and (orders.take("start", evse) or is_free):
            outlet.start(now_s)
            outlet.transaction = None if self.version == "1.6" else secrets.token_hex(8)
            self._tell(outlet, calls.start(evse, outlet, now_s))
            self._tell(outlet, calls.needs(evse, outlet, is_granted=not is_free))
        elif outlet.transaction:
            if orders.take("grant", evse):
                self._tell(outlet, calls.needs(evse, outlet, is_granted=True))
            is_asked, interval_s = orders.take("reading", evse), self.answers.interval_s
            if is_asked or now_s - self._read_s.get(evse, -math.inf) >= interval_s - STEP_S / 2:
                self._read_s[evse] = now_s
                self._tell(outlet, calls.reading(evse, outlet, self.answers.measurands, now_s, is_asked))

    def _tell(self, outlet: Outlet, call: Call | None) -> None:
        if call is not None:
            is_offline = call[0] == "TransactionEvent" and not self.is_online
            self._queue.append((outlet, (call[0], call[1] | {"offline": True}) if is_offline else call))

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
                while self._queue:
                    outlet, call = self._queue[0]
                    answer = await peer.call(*call)
                    self._queue.popleft()
                    if call[0] == "StartTransaction":
                        outlet.transaction = lenient.whole(answer.get("transactionId"), 1, 2**31)
                if time.time() - beat_s >= self._heartbeat_s:
                    beat_s = time.time()
                    await peer.call("Heartbeat", {})
                await asyncio.sleep(STEP_S)
        except WriteError as error:
            return f"the server {error}"

    async def _report(self, peer: Peer, evse: int, outlet: Outlet) -> None:
        calls, orders = self._calls, self.answers.orders
        for plug in (1, 2)[: calls.plug]:
            if orders.take(f"status {plug}", evse):
                await peer.call(*calls.status(evse, plug, outlet, time.time()))
        action, status = calls.status(evse, calls.plug, outlet, time.time())
        if (state := status.get("status") or status["connectorStatus"]) == self._told.get(evse):
            return
        # A second plug is not named again after a lost link, as nothing has changed.
        if calls.plug == 1 or evse in self._told or outlet.started_s is None:
            await peer.call(action, status)
        self._told[evse] = state
        if (
            outlet.plugged
            and outlet.started_s is None
            and not self._firmware & {Quirk.FREE_VEND, Quirk.WAITS_FOR_START}
        ):
            answer = await peer.call(*calls.authorize())
            if lenient.table(answer.get("idTagInfo") or answer.get("idTokenInfo")).get("status") == "Accepted":
                orders.give("start", evse)
            else:
                log.warning("%s: its card was refused", self.name)
