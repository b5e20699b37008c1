"""One connection of a charger: looks after its setup and its errands, and asks for readings that are late."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Callable
from functools import partial

from gridflock.hardware.chargers.driver import WriteError
from gridflock.hardware.lenient import Json
from gridflock.hardware.ocpp.abilities import Abilities
from gridflock.hardware.ocpp.dialect import Dialect, Request
from gridflock.hardware.ocpp.peer import MalformedError, NoAnswerError, Peer, UnsupportedError
from gridflock.hardware.ocpp.setup import Chore, PassingError, Setup

log = logging.getLogger(__name__)

FIRST_FRAME_S = 2.0
"""Some chargers loop if they are asked anything before their boot is answered, and some never send one."""
OPTIONAL_S = 5.0
MOST_TIMEOUTS = 3
"""After this many unanswered writes in a row the connection is dropped, for the charger to dial again."""
_LOOK_S = 0.25
IGNORED_S = 30.0
"""An action that got no answer is not tried for this long, as each try holds up the writes."""
ERRAND_TRIES, ERRAND_RETRY_S = 4, 15.0


class OcppSession:
    def __init__(self, dialect: Dialect, peer: Peer, drop: Callable[[], None]) -> None:
        self.dialect, self.peer, self.drop = dialect, peer, drop
        self.charger, self.version = dialect.charger, dialect.version
        self._timeouts, self._logged_skew_s = 0, 0.0
        self._polled_s: dict[int, float] = {}
        scenario = self.charger.site.scenario
        self._sample_s = max(math.floor(min(scenario.vehicles.report_s or 60, scenario.control.cycle_s)), 1)
        self._start_over()

    def _start_over(self) -> None:
        self.abilities = Abilities(self.charger, self.version)
        self.checked: set[int] = set()
        """Connectors whose default has been compared with the charger's own account of its limit."""
        self.dynamic: dict[int, object] = {}
        """By connector, what the dynamic profile in place was made for."""
        self.sweeping, self._discovering = Chore(), Chore()
        self._silent_until_s: dict[str, float] = {}
        self._setup = Setup(self.dialect, self.abilities, self._ask)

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
        """A call that may fail: then the answer is empty."""
        with contextlib.suppress(PassingError):
            return await self._ask(request)
        return {}

    async def attend(self, configuring: dict[str, Chore]) -> None:
        """Until cancelled. `configuring` outlives the connection."""
        charger, dialect = self.charger, self.dialect
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(FIRST_FRAME_S):
                await self.peer.answered.wait()
        commanding = not charger.site.scenario.gateway.dry_run
        while True:
            dialect.booted = False
            self._start_over()
            with contextlib.suppress(PassingError):
                await self._setup.discover("units")
                if self.version == "1.6" and len(charger.connectors) > 1:
                    await self._setup.discover("levels")
            log.info("%s gets limits in %s", charger.name, " or ".join(self.abilities.units(charger.config.is_ac)))
            configuration = configuring.setdefault(f"{self.version} {charger.memory.firmware}", Chore())
            configuration.hurry()
            dialect.in_doubt = True
            charger.connect()
            while not dialect.booted:
                for connector in charger.connectors:
                    connector.can_discharge = self.abilities.can_discharge(connector)
                # Nothing may queue in front of the safe default.
                if commanding and all(w.default_kw is not None or w.failure for w in charger.writers.values()):
                    await self._look_after(configuration)
                await asyncio.sleep(_LOOK_S)

    async def _ask(self, request: Request) -> Json:
        action, now_s = request[0], self.dialect.now_s
        if self._silent_until_s.get(action) == math.inf:
            return {}
        if now_s < self._silent_until_s.get(action, now_s):
            raise PassingError
        try:
            return await self.peer.call(*request, OPTIONAL_S)
        except UnsupportedError:
            self._silent_until_s[action] = math.inf
            return {}
        except WriteError as error:
            log.debug("%s %s to %s", self.charger.name, error, action)
            if isinstance(error, NoAnswerError):
                self._silent_until_s[action] = now_s + IGNORED_S
            elif isinstance(error, MalformedError):
                return {}
            raise PassingError from error

    async def _look_after(self, configuration: Chore) -> None:
        charger, dialect = self.charger, self.dialect
        if not charger.memory.swept:
            await self.sweeping.attend(self._setup.sweep, dialect.now_s)
        await self._discovering.attend(self._setup.discover_all, dialect.now_s)
        if charger.config.configure:
            await configuration.attend(partial(self._setup.configure, self._sample_s), dialect.now_s)
        for (connector, what), errand in list(dialect.errands.items()):
            is_ready = charger.writers[connector.number].default_kw is not None
            is_possible = what != "grant" or self.abilities.can_discharge(connector)
            if is_ready and is_possible and dialect.now_s >= errand.due_s and errand.tries < ERRAND_TRIES:
                errand.tries, errand.due_s = errand.tries + 1, dialect.now_s + ERRAND_RETRY_S
                if (await self.ask(errand.request)).get("status") == "Accepted":
                    errand.tries = ERRAND_TRIES
                elif errand.tries == ERRAND_TRIES:
                    log.warning("%s has not accepted %s", connector.name, errand.request[0])
        await self._poll()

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
            for trigger in dialect.status_triggers(connector) if in_doubt and not self.charger.config.upstream else ():
                await self.ask(trigger)
            if late or (in_doubt and connector.is_quiet(dialect.now_s) and self._may_have_missed_a_start):
                answer = await self.ask(dialect.power_trigger(connector))
                if answer.get("status") != "Accepted":
                    dialect.trigger_failed(connector)

    @property
    def _may_have_missed_a_start(self) -> bool:
        """A back end gets every answer to a trigger too, so it is spared those that are asked on mere suspicion."""
        return not self.charger.config.upstream or self.dialect.has_strays
