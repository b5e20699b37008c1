"""Writes to an OCPP charger, in the first form that it takes."""

import asyncio
import logging
from collections.abc import Callable

from aiohttp import web

from gridflock.hardware import lenient
from gridflock.hardware.chargers.charger import Charger
from gridflock.hardware.chargers.connector import Connector
from gridflock.hardware.chargers.driver import Driver, RefusedError, Setpoint, TooOftenError, WriteError
from gridflock.hardware.lenient import Json
from gridflock.hardware.ocpp import Version
from gridflock.hardware.ocpp.profiles import Form, Profiles, Unit, amount, setpoint_id
from gridflock.hardware.ocpp.session import OcppSession

log = logging.getLogger(__name__)

PROFILE_INTERVAL_S = 10.0
"""Each profile may be a write to flash (ours)."""
UPDATE_INTERVAL_S = 2.0
SILENT_HEARTBEATS = 3


class OcppDriver(Driver):
    per_visit = True

    def __init__(self, charger: Charger) -> None:
        self.charger = charger
        self._session: OcppSession | None = None
        self._configured: set[str] = set()

    async def run(self) -> None:
        """Nothing: the charger dials, and the server calls `attend`."""

    async def attend(self, socket: web.WebSocketResponse, version: Version, drop: Callable[[], None]) -> None:
        """Serves a connection until it ends. It takes the place of an older one, whose end then changes nothing."""
        charger, old = self.charger, self._session
        session = self._session = OcppSession(charger, version, socket, drop)
        if old is not None:
            old.drop()
        log.info("%s has connected with OCPP %s", charger.name, version)
        charger.offline = "it has just connected"
        charger.allow_discharge(version == "2.1" or charger.config.negative_limit)
        for connector in charger.connectors:
            connector.fault = None
        attending, why = asyncio.create_task(session.attend(self._configured)), "the connection was lost"
        try:
            why = await session.peer.serve(SILENT_HEARTBEATS * charger.site.scenario.gateway.heartbeat_s)
        finally:
            attending.cancel()
            if self._session is session:
                self._session = None
                charger.disconnect(f"it is not connected: {why}")

    def write_interval_s(self, connector: Connector) -> float:
        dynamic = self._session is not None and connector.number in self._session.dynamic
        return UPDATE_INTERVAL_S if dynamic else PROFILE_INTERVAL_S

    async def set_default(self, connector: Connector, power_kw: float) -> None:
        session = self._live_session()
        if first := not any(other.commissioned for other in self.charger.connectors):
            await self._clear_others(session, connector)
        unit = await self._put_default(session, connector, power_kw)
        if connector.number not in session.checked:
            session.checked.add(connector.number)
            await session.ask(session.dialect.clear(setpoint_id(connector)))
            limit = amount(power_kw, connector.wired, unit, connector.lasting_kw)
            found = await self._composite(session, connector, unit)
            if not first and found not in (None, limit):
                # Either ours is not in force, or a lower limit is: so the moment without it risks nothing.
                await self._clear_others(session, connector)
                await self._put_default(session, connector, power_kw)
                found = await self._composite(session, connector, unit)
            if found not in (None, limit):
                log.warning("%s says that its limit is %g %s, not our %g", connector.name, found, unit, limit)

    async def set_point(self, connector: Connector, setpoint: Setpoint) -> None:
        session = self._live_session()
        if connector.visit is None or (connector.visit.transaction is None and session.version != "1.6"):
            raise RefusedError("has not named its transaction")
        profiles = self._profiles(session, connector, self._units(session, connector.supply.is_ac)[0])
        made_for = connector.visit.transaction, profiles.unit, profiles.lifetime_s(setpoint)
        signed = session.version == "2.1" and connector.two_way and setpoint.until_s > profiles.now_s
        if signed and session.dynamic.get(connector.number) == made_for:
            update = {"chargingProfileId": setpoint_id(connector), "scheduleUpdate": profiles.update(setpoint)}
            try:
                return _confirm(await session.write(("UpdateDynamicSchedule", update)))
            except TooOftenError:
                raise
            except RefusedError as error:
                log.warning("%s %s to an update: it gets whole profiles from now on", connector.name, error)
                session.unfit.add("dynamic")
        ladder: tuple[Form, ...] = ("dynamic", "signed") if signed else ("two periods", "one period")
        forms = [form for form in ladder if form not in session.unfit]
        requests = [profiles.setpoint(setpoint, form) for form in forms]
        taken = await self._first_taken(session, requests)
        session.unfit.update(forms[:taken])
        session.dynamic.pop(connector.number, None)
        if forms[taken] == "dynamic":
            session.dynamic[connector.number] = made_for
        return None

    async def release(self, connector: Connector) -> None:
        session = self._live_session()
        session.dynamic.pop(connector.number, None)
        cleared = await session.ask(session.dialect.clear(setpoint_id(connector)))
        if cleared.get("status") in ("Accepted", "Unknown") or (connector.visit is None and self._session is session):
            return
        # It cannot clear a profile, so ours is replaced by one that ends at once.
        profiles = self._profiles(session, connector, self._units(session, connector.supply.is_ac)[0])
        safe_kw = self.charger.writers[connector.number].safe_kw
        await self._first_taken(
            session, [profiles.setpoint(Setpoint(safe_kw, profiles.now_s + 1, safe_kw), "one period")]
        )

    def _live_session(self) -> OcppSession:
        if self._session is None:
            raise WriteError("went away")
        return self._session

    def _profiles(self, session: OcppSession, connector: Connector, unit: Unit) -> Profiles:
        return Profiles(session.version, connector, unit, session.dialect.now_s, session.dialect.skew.shift_s)

    def _units(self, session: OcppSession, is_ac: bool) -> list[Unit]:
        """Amps first for AC, as some chargers accept watts and ignore them."""
        if self.charger.config.unit:
            return [self.charger.config.unit]
        order: tuple[Unit, ...] = ("A", "W") if is_ac else ("W", "A")
        return [unit for unit in order if unit in session.units or not session.units]

    async def _put_default(self, session: OcppSession, connector: Connector, power_kw: float) -> Unit:
        # A default for connector 0 holds for each connector, so it will do only where there is one.
        evses = [connector.number, 0] if len(self.charger.connectors) == 1 else [connector.number]
        ways = [(unit, evse) for evse in evses for unit in self._units(session, connector.wired.is_ac)]
        requests = [self._profiles(session, connector, unit).default(power_kw, evse) for unit, evse in ways]
        unit = ways[await self._first_taken(session, requests)][0]
        if unit != ways[0][0]:
            session.units = (unit,)
        return unit

    async def _first_taken(self, session: OcppSession, requests: list[Json]) -> int:
        for index, request in enumerate(requests[:-1]):
            try:
                _confirm(await session.write(("SetChargingProfile", request)))
            except TooOftenError:
                raise
            except RefusedError:
                continue
            return index
        _confirm(await session.write(("SetChargingProfile", requests[-1])))
        return len(requests) - 1

    async def _clear_others(self, session: OcppSession, connector: Connector) -> None:
        """Profiles of an earlier controller, at any level. The station's maximum stays."""
        for purpose in ("TxProfile", "TxDefaultProfile"):
            await session.ask(session.dialect.clear(purpose))
        for writer in self.charger.writers.values():
            writer.connector.commissioned = False
            if writer.connector is not connector and writer.default_kw is not None:
                writer.forget()

    async def _composite(self, session: OcppSession, connector: Connector, unit: Unit) -> float | None:
        """The limit that the charger says is in force."""
        answer = await session.ask(session.dialect.composite(connector, unit))
        schedule = lenient.table(answer.get("chargingSchedule") or answer.get("schedule"))
        periods = lenient.tables(schedule.get("chargingSchedulePeriod"))
        return lenient.number(periods[0].get("limit")) if periods and schedule.get("chargingRateUnit") == unit else None


def _confirm(answer: Json) -> None:
    status = lenient.text(answer.get("status"))
    reason = lenient.text(lenient.table(answer.get("statusInfo")).get("reasonCode"))
    if status not in ("Accepted", "Rejected", "NotSupported"):
        raise WriteError(f"answered '{status}'")
    if status != "Accepted":
        raise (TooOftenError if reason == "RateLimitExceeded" else RefusedError)(f"answered {status} {reason}".strip())
