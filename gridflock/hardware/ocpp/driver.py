"""Writes to an OCPP charger, in the first form that it takes."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import replace

from aiohttp import ClientWebSocketResponse, web

from gridflock.hardware import lenient
from gridflock.hardware.chargers.charger import Charger
from gridflock.hardware.chargers.connector import Connector
from gridflock.hardware.chargers.driver import Driver, RefusedError, Setpoint, TooOftenError, WriteError
from gridflock.hardware.lenient import Json
from gridflock.hardware.ocpp import Version
from gridflock.hardware.ocpp.peer import Peer, UnsupportedError
from gridflock.hardware.ocpp.profiles import Form, Profiles, Unit, amount, setpoint_id
from gridflock.hardware.ocpp.relay import Relay
from gridflock.hardware.ocpp.session import OcppSession
from gridflock.hardware.ocpp.setup import Chore
from gridflock.hardware.ocpp.v2 import V2
from gridflock.hardware.ocpp.v16 import V16

log = logging.getLogger(__name__)

PROFILE_INTERVAL_S = 10.0
"""Each profile may be a write to flash (ours)."""
UPDATE_INTERVAL_S = 2.0
SILENT_HEARTBEATS = 3
READBACK = {"A": 0.15, "W": 100.0}
"""How far a limit that is read back may lie from the one written: firmware rounds, and keeps it in 32 bits."""


class OcppDriver(Driver):
    per_visit = True

    def __init__(self, charger: Charger) -> None:
        self.charger, self.needs_proof = charger, not charger.config.assume_expiry
        self._session: OcppSession | None = None
        self._last: OcppSession | None = None
        self._configuring: dict[str, Chore] = {}

    async def run(self) -> None:
        """Nothing: the charger dials, and the server calls `attend`."""

    async def attend(
        self,
        socket: web.WebSocketResponse,
        version: Version,
        drop: Callable[[], None],
        back_end: ClientWebSocketResponse | None,
    ) -> None:
        """Serves a connection until it ends. It takes the place of an older one, whose end then changes nothing."""
        charger, old = self.charger, self._session
        dialect = (V16 if version == "1.6" else V2)(version, charger)
        peer = (
            Peer(socket, version, charger.name, dialect.handle)
            if back_end is None
            else Relay(socket, back_end, dialect)
        )
        session = self._session = self._last = OcppSession(dialect, peer, drop)
        if old is not None:
            old.drop()
        log.info("%s has connected with OCPP %s", charger.name, version)
        charger.offline = "it has just connected"
        charger.allow_discharge(version == "2.1" or charger.config.negative_limit)
        for connector in charger.connectors:
            connector.fault = None
        attending, why = asyncio.create_task(session.attend(self._configuring)), "the connection was lost"
        try:
            why = await peer.serve(SILENT_HEARTBEATS * charger.site.scenario.gateway.heartbeat_s)
        finally:
            attending.cancel()
            if self._session is session:
                self._session = None
                charger.disconnect(f"it is not connected: {why}")

    def way(self, connector: Connector) -> str | None:
        if self._last is None:
            return "a way that is not known yet"
        forms = self._last.abilities.forms(connector)
        return self._last.abilities.way(forms[0]) if forms else None

    def takes_curves(self, connector: Connector) -> bool:
        return self._last is not None and self._last.abilities.forms(connector)[:1] == ["curve"]

    def write_interval_s(self, connector: Connector) -> float:
        dynamic = self._session is not None and connector.number in self._session.dynamic
        return UPDATE_INTERVAL_S if dynamic else PROFILE_INTERVAL_S

    async def set_default(self, connector: Connector, power_kw: float) -> None:
        session = self._live_session()
        unit = await self._put_default(session, connector, power_kw)
        connector.commissioned = True
        if connector.number in session.checked:
            return
        session.checked.add(connector.number)
        await session.ask(session.dialect.clear(setpoint_id(connector)))
        limit = amount(power_kw, connector.wired, unit, connector.lasting_kw)
        found = await self._composite(session, connector, unit)
        if found is not None and abs(found - limit) > READBACK[unit]:
            log.warning("%s says that its limit is %g %s, not our %g", connector.name, found, unit, limit)
            self.charger.memory.swept = False

    async def set_point(self, connector: Connector, setpoint: Setpoint) -> None:
        session, memory = self._live_session(), self.charger.memory
        abilities, visit = session.abilities, connector.visit
        if visit is None or (visit.transaction is None and session.version != "1.6"):
            raise RefusedError("has not named its transaction")
        profiles = self._profiles(session, connector, abilities.units(connector.supply.is_ac)[0])
        forms = abilities.forms(connector) if setpoint.until_s > profiles.now_s else []
        if setpoint.must_expire and self.needs_proof:
            forms = [form for form in forms if memory.works(abilities.way(form))]
        if setpoint.curve is not None:
            forms = [form for form in forms if form == "curve"]
        if setpoint.must_expire and not forms:
            raise RefusedError("has no way of ending it that has been seen to work")
        refusal = None
        for index, form in enumerate(forms := forms or ["one period"]):
            try:
                put = self._put_dynamic if form == "dynamic" else self._put
                await put(session, replace(profiles, unit="W") if form == "curve" else profiles, setpoint, form)
            except TooOftenError:
                raise
            except RefusedError as error:
                refusal = error
                if form == "curve" and not memory.works(abilities.way(form)):
                    abilities.refused.add(form)
            else:
                # A form that has worked on this firmware was refused in passing.
                abilities.refused.update(other for other in forms[:index] if not memory.works(abilities.way(other)))
                return
        raise refusal or AssertionError

    async def release(self, connector: Connector) -> None:
        session = self._live_session()
        session.dynamic.pop(connector.number, None)
        cleared = await session.ask(session.dialect.clear(setpoint_id(connector)))
        if cleared.get("status") in ("Accepted", "Unknown") or (connector.visit is None and self._session is session):
            return
        # It cannot clear a profile, so ours is replaced by one that ends at once.
        profiles = self._profiles(session, connector, session.abilities.units(connector.supply.is_ac)[0])
        safe_kw = self.charger.writers[connector.number].safe_kw
        await self._put(session, profiles, Setpoint(safe_kw, profiles.now_s + 1, safe_kw), "one period")

    def _live_session(self) -> OcppSession:
        if self._session is None:
            raise WriteError("went away")
        return self._session

    def _profiles(self, session: OcppSession, connector: Connector, unit: Unit) -> Profiles:
        return Profiles(session.version, connector, unit, session.dialect.now_s, session.dialect.skew.shift_s)

    async def _put(self, session: OcppSession, profiles: Profiles, setpoint: Setpoint, form: Form) -> None:
        _confirm(await session.write(("SetChargingProfile", profiles.setpoint(setpoint, form))))
        session.dynamic.pop(profiles.connector.number, None)

    async def _put_dynamic(self, session: OcppSession, profiles: Profiles, setpoint: Setpoint, form: Form) -> None:
        """Until it has been seen to work, it goes in at the safe power, and an update brings the set-point."""
        connector, way = profiles.connector, session.abilities.way(form)
        assert connector.visit is not None
        made_for = connector.visit.transaction, profiles.unit, connector.supply.phases, profiles.lifetime_s(setpoint)
        if session.dynamic.get(connector.number) != made_for:
            is_shown = self.charger.memory.works(way) or not self.needs_proof
            await self._put(
                session, profiles, setpoint if is_shown else replace(setpoint, power_kw=setpoint.safe_kw), form
            )
            session.dynamic[connector.number] = made_for
            if is_shown:
                return None
        update = {"chargingProfileId": setpoint_id(connector), "scheduleUpdate": profiles.update(setpoint)}
        try:
            _confirm(await session.write(("UpdateDynamicSchedule", update)))
        except TooOftenError:
            raise
        except RefusedError as error:
            del session.dynamic[connector.number]
            if isinstance(error, UnsupportedError):
                log.warning("%s %s to an update: it gets whole profiles from now on", connector.name, error)
                self.charger.memory.note(way, False)
            elif self.charger.memory.works(way):
                return await self._put_dynamic(session, profiles, setpoint, form)
            raise

    async def _put_default(self, session: OcppSession, connector: Connector, power_kw: float) -> Unit:
        # A default for connector 0 holds for each connector, so it will do only where there is one.
        evses = [connector.number, 0] if len(self.charger.connectors) == 1 else [connector.number]
        units = session.abilities.units(connector.wired.is_ac)
        levels = dict.fromkeys([session.abilities.level_of(connector), 0])
        ways = [(unit, evse, level) for level in levels for evse in evses for unit in units]
        if session.version != "1.6" and not (connector.commissioned and self.charger.memory.swept):
            ways += [(unit, connector.number, 1) for unit in units]
        refusal = None
        for unit, evse, level in ways:
            profiles = self._profiles(session, connector, unit)
            try:
                _confirm(await session.write(("SetChargingProfile", profiles.default(power_kw, evse, level))))
            except TooOftenError:
                raise
            except RefusedError as error:
                refusal = refusal or error
                continue
            # OCPP 2 refuses to replace another's default, so ours waits above it while that is cleared.
            if level and session.version != "1.6":
                for place in (evse, 0):
                    await session.ask(session.dialect.clear_all("TxDefaultProfile", place, 0))
                _confirm(await session.write(("SetChargingProfile", profiles.default(power_kw, evse))))
            session.abilities.taken_unit = unit if unit != units[0] else session.abilities.taken_unit
            return unit
        raise refusal or AssertionError

    async def _composite(self, session: OcppSession, connector: Connector, unit: Unit) -> float | None:
        """The limit that the charger says is in force. An idle connector may say -1, for none."""
        answer = await session.ask(session.dialect.composite(connector, unit))
        schedule = lenient.table(answer.get("chargingSchedule") or answer.get("schedule"))
        periods = lenient.tables(schedule.get("chargingSchedulePeriod"))
        return (
            lenient.number(periods[0].get("limit"), 0) if periods and schedule.get("chargingRateUnit") == unit else None
        )


def _confirm(answer: Json) -> None:
    status = lenient.text(answer.get("status"))
    reason = lenient.text(lenient.table(answer.get("statusInfo")).get("reasonCode"))
    if status not in ("Accepted", "Rejected", "NotSupported"):
        raise WriteError(f"answered '{status}'")
    if status != "Accepted":
        raise (TooOftenError if reason == "RateLimitExceeded" else RefusedError)(f"answered {status} {reason}".strip())
