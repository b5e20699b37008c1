"""One connection of a charger: learns what it can do, sets up its readings, and asks for those that are late."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Callable

from aiohttp import web

from gridflock.hardware import lenient
from gridflock.hardware.chargers.charger import Charger
from gridflock.hardware.chargers.driver import WriteError
from gridflock.hardware.lenient import Json
from gridflock.hardware.ocpp import Version
from gridflock.hardware.ocpp.dialect import Dialect, Request, Setting
from gridflock.hardware.ocpp.peer import NoAnswerError, Peer, UnsupportedError
from gridflock.hardware.ocpp.profiles import Form, Unit
from gridflock.hardware.ocpp.v2 import V2
from gridflock.hardware.ocpp.v16 import V16

log = logging.getLogger(__name__)

FIRST_FRAME_S = 2.0
"""Some chargers loop if they are asked anything before their boot is answered, and some never send one."""
OPTIONAL_S = 5.0
MOST_TIMEOUTS = 3
"""After this many unanswered writes in a row the connection is dropped, for the charger to dial again."""
_LOOK_S = 0.25
_NEEDED = ("Power.Active.Import", "Energy.Active.Import.Register")


class OcppSession:
    def __init__(self, charger: Charger, version: Version, socket: web.WebSocketResponse, drop: Callable[[], None]):
        self.charger, self.version, self.drop = charger, version, drop
        self.dialect: Dialect = (V16 if version == "1.6" else V2)(version, charger)
        self.peer = Peer(socket, version, charger.name, self.dialect.handle)
        self.units: tuple[Unit, ...] = ()
        """Those that it says it takes, or has taken."""
        self.unfit: set[Form] = set()
        self.checked: set[int] = set()
        """Connectors whose default has been compared with the charger's own account of its limit."""
        self.dynamic: dict[int, object] = {}
        """By connector, what the dynamic profile in place was made for."""
        self._unsupported: set[str] = set()
        self._timeouts, self._logged_skew_s = 0, 0.0
        self._polled_s: dict[int, float] = {}
        scenario = charger.site.scenario
        self._sample_s = max(math.floor(min(scenario.vehicles.report_s or 60, scenario.control.cycle_s)), 1)

    async def write(self, request: Request) -> Json:
        """Raises `WriteError`."""
        try:
            answer = await self.peer.call(*request)
        except NoAnswerError:
            self._timeouts += 1
            if self._timeouts >= MOST_TIMEOUTS:
                log.warning("%s: dropped after %d calls without an answer", self.charger.name, self._timeouts)
                self.drop()
            raise
        self._timeouts = 0
        return answer

    async def ask(self, request: Request) -> Json:
        """A call that may fail: then the answer is empty. One that is unknown or ignored is not tried again."""
        if request[0] not in self._unsupported:
            try:
                return await self.peer.call(*request, OPTIONAL_S)
            except (UnsupportedError, NoAnswerError):
                self._unsupported.add(request[0])
            except WriteError as error:
                log.debug("%s %s to %s", self.charger.name, error, request[0])
        return {}

    async def attend(self, configured: set[str]) -> None:
        """Until cancelled. `configured` outlives the connection: some chargers reboot when they are probed."""
        charger, dialect = self.charger, self.dialect
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(FIRST_FRAME_S):
                await self.peer.answered.wait()
        commanding = not charger.site.scenario.gateway.dry_run
        while True:
            dialect.booted = False
            await self._begin()
            while not dialect.booted:
                # Nothing may queue in front of the safe default.
                if commanding and all(w.default_kw is not None or w.failure for w in charger.writers.values()):
                    if charger.config.configure and self.version not in configured:
                        configured.add(self.version)
                        await self._configure()
                    await self._poll()
                await asyncio.sleep(_LOOK_S)

    async def _begin(self) -> None:
        self._unsupported.clear()
        settings = await self._get("units", "periods", "dynamic")
        words = {word.strip().lower() for word in settings.get("units", "").split(",")}
        known: dict[Unit, set[str]] = {"A": {"a", "current"}, "W": {"w", "power"}}
        self.units = tuple(unit for unit, names in known.items() if names & words)
        self.unfit, self.checked, self.dynamic = set(), set(), {}
        if settings.get("periods") == "1":
            self.unfit.add("two periods")
        if settings.get("dynamic", "").lower() == "false":
            self.unfit.add("dynamic")
        log.info("%s takes limits in %s", self.charger.name, " or ".join(self.units) or "a unit that it does not name")
        self.dialect.in_doubt = True
        self.charger.connect()

    async def _get(self, *settings: Setting) -> dict[Setting, str]:
        return self.dialect.got(await self.ask(self.dialect.get(*settings)))

    async def _configure(self) -> None:
        """Adds to what it measures, takes nothing away, and writes only what changes."""
        config, dialect = self.charger.config, self.dialect
        settings = await self._get("measurands", "interval")
        present = [name.strip() for name in settings.get("measurands", "").split(",") if name.strip()]
        plain = (*_NEEDED, "Current.Import", "Voltage") if config.is_ac else (*_NEEDED, "SoC")
        wishes = [plain, _NEEDED, _NEEDED[:1]]
        if config.two_way is not False and (self.version == "2.1" or config.negative_limit):
            wishes.insert(0, (*plain, "SoC", "Power.Active.Export", "Energy.Active.Export.Register"))
        for wish in wishes:
            wanted = list(dict.fromkeys([*present, *wish]))
            if set(wanted) == set(present):
                break
            value = ",".join(wanted)
            if len(value) <= 500 and dialect.was_set(await self.ask(dialect.set("measurands", value))):
                break
        if not 0 < (lenient.number(settings.get("interval")) or 0) <= self._sample_s:
            for interval_s in dict.fromkeys([self._sample_s, max(self._sample_s, 10)]):
                if dialect.was_set(await self.ask(dialect.set("interval", str(interval_s)))):
                    break

    async def _poll(self) -> None:
        dialect = self.dialect
        if abs(dialect.skew.ahead_s - self._logged_skew_s) > 10:
            self._logged_skew_s = dialect.skew.ahead_s
            log.warning("%s stamps its readings %+.0f s off our time", self.charger.name, self._logged_skew_s)
        in_doubt, dialect.in_doubt = dialect.in_doubt, False
        max_wait_s = min(2 * self._sample_s + 1, self.charger.config.quiet_s / 2)
        for connector in self.charger.connectors:
            last_s = self._polled_s.get(connector.number, -math.inf)
            # The answer to a trigger may raise the same doubt again, so doubts are paced like late readings.
            if dialect.now_s - last_s < max_wait_s:
                dialect.in_doubt = dialect.in_doubt or in_doubt
                continue
            visit = connector.visit
            late = visit is not None and dialect.now_s - max(connector.measured_s, visit.arrival_s) > max_wait_s
            if in_doubt or late:
                self._polled_s[connector.number] = dialect.now_s
            if in_doubt:
                await self.ask(dialect.trigger("status", connector))
            if late or (in_doubt and connector.is_quiet(dialect.now_s)):
                await self.ask(dialect.trigger("power", connector))
