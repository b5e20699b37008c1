"""Reads a charger's settings, sets up its readings, and clears what an earlier controller left on it."""

import math
from collections.abc import Awaitable, Callable

from gridflock.hardware import lenient
from gridflock.hardware.lenient import Json
from gridflock.hardware.ocpp.abilities import Abilities
from gridflock.hardware.ocpp.dialect import Dialect, Request, Setting

QUICK_TRIES = 5
FIRST_RETRY_S, LONGEST_RETRY_S = 5.0, 3600.0
_NEEDED = ("Power.Active.Import", "Energy.Active.Import.Register")


class PassingError(Exception):
    """A call got no proper answer this time. That says nothing of what the charger can do."""


Ask = Callable[[Request], Awaitable[Json]]
"""Gives the answer, which is empty if the charger does not know the action. Raises `PassingError`."""


class Chore:
    """Work that is tried until it is done, ever less often. Some chargers reboot when they are probed."""

    def __init__(self) -> None:
        self.is_done, self._tries, self._due_s = False, 0, -math.inf

    def hurry(self) -> None:
        """There is a new connection."""
        if self._tries < QUICK_TRIES:
            self._due_s = -math.inf

    async def attend(self, work: Callable[[], Awaitable[None]], now_s: float) -> None:
        if not self.is_done and now_s >= self._due_s:
            self._due_s = now_s + (FIRST_RETRY_S * 2**self._tries if self._tries < QUICK_TRIES else LONGEST_RETRY_S)
            self._tries += 1
            try:
                await work()
            except PassingError:
                return
            self.is_done = True


class Setup:
    """Each method may raise `PassingError`, and can then be called again."""

    def __init__(self, dialect: Dialect, abilities: Abilities, ask: Ask) -> None:
        self._dialect, self._charger, self._abilities, self._ask = dialect, dialect.charger, abilities, ask

    async def discover(self, *settings: Setting, evse: int = 0) -> None:
        for setting in settings:
            if (setting, evse) not in self._abilities.said:
                self._abilities.said[setting, evse] = await self._get(setting, evse)

    async def discover_all(self) -> None:
        await self.discover("units", "periods", "dynamic", "dynamic feature")
        for connector in self._charger.connectors if self._charger.config.two_way is not False else ():
            await self.discover("v2x available", "v2x enabled", "v2x modes", evse=connector.number)

    async def configure(self, sample_s: int) -> None:
        """Adds to what it measures, takes nothing away, and writes only what it has read and must change."""
        config = self._charger.config
        if (listed := await self._get("measurands")) is not None:
            present = [name.strip() for name in listed.split(",") if name.strip()]
            plain = (*_NEEDED, "Current.Import", "Voltage") if config.is_ac else (*_NEEDED, "SoC")
            wishes = [plain, _NEEDED, _NEEDED[:1]]
            if config.two_way is not False and (self._dialect.version == "2.1" or config.negative_limit):
                wishes.insert(0, (*plain, "SoC", "Power.Active.Export", "Energy.Active.Export.Register"))
            if config.upstream:  # the readings are the back end's, and are touched only if they show no power
                wishes = [] if {_NEEDED[0], "Current.Import"} & {*present} else [_NEEDED[:1]]
            for wish in wishes:
                value = ",".join(wanted := list(dict.fromkeys([*present, *wish])))
                if set(wanted) == set(present) or (len(value) <= 500 and await self._set("measurands", value)):
                    break
        interval = None if config.upstream else await self._get("interval")
        if interval is not None and not 0 < (lenient.number(interval) or 0) <= sample_s:
            for interval_s in dict.fromkeys([sample_s, max(sample_s, 10)]):
                if await self._set("interval", str(interval_s)):
                    break

    async def sweep(self) -> None:
        """Ours are in place by now, and only what is above them goes, so each connector keeps a limit."""
        charger, dialect = self._charger, self._dialect
        covered = [writer for writer in charger.writers.values() if writer.default_kw is not None]
        is_whole = len(covered) == len(charger.writers)
        await self.discover("levels")
        found = False
        try:
            ours = {writer.connector.number: self._abilities.level_of(writer.connector) for writer in covered}
            for level in self._abilities.other_levels:
                below = [evse for evse, own in ours.items() if own < level]
                for evse in [None] if is_whole and len(below) == len(ours) else below:
                    answer = await self._ask(dialect.clear_all("TxDefaultProfile", evse, level))
                    found = found or answer.get("status") == "Accepted"
            for evse in [None] if is_whole else ours:
                await self._ask(dialect.clear_all("TxProfile", evse))
        finally:
            for writer in covered:
                writer.doubt(default_too=found)  # firmware that overlooks the level has cleared ours too
            charger.wake()
        charger.memory.swept = is_whole

    async def _get(self, setting: Setting, evse: int = 0) -> str | None:
        request = self._dialect.get(setting, evse)
        return None if request is None else self._dialect.got(setting, await self._ask(request))

    async def _set(self, setting: Setting, value: str) -> bool:
        return self._dialect.was_set(await self._ask(self._dialect.set(setting, value)))
