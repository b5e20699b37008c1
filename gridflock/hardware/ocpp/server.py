"""The WebSocket server that chargers dial."""

import asyncio
import contextlib
import ipaddress
import logging
import time
from collections.abc import AsyncIterator, Sequence
from urllib.parse import unquote

from aiohttp import ClientWebSocketResponse, hdrs, web
from aiohttp.http import HttpProcessingError

from gridflock.errors import InputError
from gridflock.hardware import lenient
from gridflock.hardware.ocpp import VERSIONS, Version, relay, security
from gridflock.hardware.ocpp.driver import OcppDriver
from gridflock.scenario.hardware import Gateway, host_and_port

log = logging.getLogger(__name__)

_QUIET_S = 60.0
"""The same refusal is logged once in this time, and no more than a few dozen different ones."""


class OcppServer:
    def __init__(self, config: Gateway, drivers: Sequence[OcppDriver]) -> None:
        """Raises `InputError`."""
        self._config, self._drivers = config, dict[str, OcppDriver]()
        for driver in drivers:
            charger = driver.charger
            if (other := self._drivers.setdefault(charger.name, driver)) is not driver:
                stations = f"'{other.charger.station}' and '{charger.station}'"
                raise InputError(f"the stations {stations} both have a charger '{charger.name}': it can dial only one")
        self._passwords = {name: security.password_of(name, d.charger.config) for name, d in self._drivers.items()}
        self._tls = security.tls_context(config) if drivers else None
        self._upstream_passwords = {}
        for name, driver in self._drivers.items():
            self._upstream_passwords[name] = security.secret_in(driver.charger.config.upstream_password_env, name)
            if driver.charger.config.client_cert and not config.client_ca:
                raise InputError(f"the charger '{name}' has client_cert, which needs gateway.client_ca")
        self._open: set[asyncio.Transport] = set()
        self._logged: set[str] = set()
        self._logged_s = time.monotonic()

    @contextlib.asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        if not self._drivers:
            yield
            return
        host, port = host_and_port(self._config.listen)
        quiet = logging.getLogger(f"{__name__}.http")
        quiet.addFilter(_is_our_error)
        runner = web.ServerRunner(web.Server(self._handle, access_log=None, logger=quiet), shutdown_timeout=0.5)
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, host, port, ssl_context=self._tls).start()
            except OSError as error:
                raise InputError(f"gateway.listen: cannot listen on {self._config.listen}: {error.strerror}") from error
            log.info("chargers connect to %s://%s/<charger id>", "wss" if self._tls else "ws", self._config.listen)
            is_ours_to_allow = any(not driver.charger.config.upstream for driver in self._drivers.values())
            if self._config.id_tags is None and is_ours_to_allow and not _is_loopback(host):
                log.warning("any card may charge, and the gateway listens beyond loopback: set gateway.id_tags")
            yield
        finally:
            for transport in list(self._open):
                transport.abort()
            await runner.cleanup()

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        name = unquote(request.rel_url.raw_path.rstrip("/").rpartition("/")[2])
        if (driver := self._drivers.get(name)) is None:
            return self._refuse(404, name, "the scenario has no such charger")
        password = self._passwords[name]
        if password is not None and not security.is_authorized(
            request.headers.get(hdrs.AUTHORIZATION, ""), name, password
        ):
            return self._refuse(401, name, "its name or password is wrong or missing")
        config = driver.charger.config
        if not security.is_certified(request.get_extra_info("peercert"), name, config):
            return self._refuse(403, name, "its certificate is missing, or is for another name")
        offers = request.headers.getall(hdrs.SEC_WEBSOCKET_PROTOCOL, [])
        offered = [word.strip() for line in offers for word in line.split(",") if word.strip()]
        versions = [version for version in VERSIONS if f"ocpp{version}" in offered]
        if not versions and (offered or not config.assume_ocpp16):
            hint = "is none of ocpp1.6, ocpp2.0.1, ocpp2.1" if offered else "is missing: for 1.6, set assume_ocpp16"
            return self._refuse(400, name, f"its subprotocol {hint}")
        if request.headers.get(hdrs.UPGRADE, "").strip().lower() != "websocket":
            return self._refuse(400, name, "it did not ask for a WebSocket")
        versions = versions or ["1.6"]
        if config.upstream is None:
            return await self._attend(request, driver, versions[0], None)
        password = self._upstream_passwords[name]
        login = security.basic_header(name, password) if password else request.headers.get(hdrs.AUTHORIZATION)
        try:
            async with relay.dialled(config.upstream, name, versions, login) as (back_end, version):
                return await self._attend(request, driver, version, back_end)
        except relay.BackEndError as error:
            if driver.charger.offline:
                driver.charger.offline = f"it is not connected: {error}"
            return self._refuse(503, name, str(error))

    async def _attend(
        self, request: web.BaseRequest, driver: OcppDriver, version: Version, back_end: ClientWebSocketResponse | None
    ) -> web.StreamResponse:
        socket = web.WebSocketResponse(
            protocols=[f"ocpp{version}"],
            max_msg_size=lenient.MAX_BYTES + 1,
            compress=False,
            autoping=False,
            heartbeat=self._config.ping_s,
            timeout=1.0,
        )
        if not socket.can_prepare(request) or (transport := request.transport) is None:
            return self._refuse(400, driver.charger.name, "it did not ask for a WebSocket")
        # Links are cut without a closing handshake: some chargers never dial again after a clean close.
        self._open.add(transport)
        try:
            await socket.prepare(request)
            await driver.attend(socket, version, transport.abort, back_end)
        finally:
            self._open.discard(transport)
            transport.abort()
        return socket

    def _refuse(self, status: int, name: str, why: str) -> web.Response:
        if time.monotonic() - self._logged_s > _QUIET_S:
            self._logged, self._logged_s = set(), time.monotonic()
        if (line := f"refused '{lenient.text(name)}': {why}") not in self._logged and len(self._logged) < 40:
            self._logged.add(line)
            log.warning("%s", line)
        headers = {"WWW-Authenticate": 'Basic realm="OCPP"'} if status == 401 else {}
        response = web.Response(status=status, text=why if status == 400 else None, headers=headers)
        response.force_close()
        return response


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _is_our_error(record: logging.LogRecord) -> bool:
    """Or anybody could fill the log with tracebacks by sending garbage."""
    error = record.exc_info[1] if record.exc_info else None
    return record.levelno >= logging.ERROR and not isinstance(error, HttpProcessingError | OSError)
