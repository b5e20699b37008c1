"""The dashboard's HTTP server. Anyone who can reach it may look; only the token changes anything."""

import contextlib
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from functools import partial
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import generate_latest
from pydantic import ValidationError

from gridflock.agent import LiveContext, Outputs, Service
from gridflock.dashboard.access import Access
from gridflock.dashboard.metrics import FleetMetrics
from gridflock.dashboard.orders import NeedsBody, OrderError, Orders, StandDownBody
from gridflock.dashboard.view import HEARD, FleetView
from gridflock.errors import InputError, suggest
from gridflock.messages.base import Message
from gridflock.messages.faults import Fault
from gridflock.messages.subscription import Subscription
from gridflock.report import frame

log = logging.getLogger(__name__)

MAX_BODY_BYTES = 16 * 2**10
ASSETS = Path(__file__).parent / "assets"
_FILES = {
    "/": (ASSETS / "dashboard.html", "text/html"),
    "/assets/base.css": (frame.ASSETS / "base.css", "text/css"),
    "/assets/dashboard.css": (ASSETS / "dashboard.css", "text/css"),
    **{f"/assets/{path.name}": (path, "text/javascript") for path in ASSETS.glob("*.js")},
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Dashboard(Service):
    """`on_serving` is called once it answers."""

    def __init__(self, view: FleetView, access: Access, on_serving: Callable[[], object] = lambda: None) -> None:
        self._view, self._access, self._on_serving = view, access, on_serving

    def subscriptions(self) -> Sequence[Subscription]:
        return [Subscription(kind) for kind in HEARD]

    def on_message(self, message: Message, now_s: float) -> Outputs:
        self._view.hear(message, now_s)
        return ()

    @contextlib.asynccontextmanager
    async def serve(self, context: LiveContext) -> AsyncIterator[None]:
        self._now_s, self._orders = context.now_s, Orders(self._view, context)
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_BODY_BYTES)
        app.add_routes(web.get(path, partial(_file, *file)) for path, file in _FILES.items())
        app.add_routes(
            [
                web.get("/healthz", self._health),
                web.get("/metrics", self._metrics),
                web.get("/api/v1/state", self._state),
                web.get("/api/v1/evs", self._evs),
                web.post("/api/v1/faults", self._inject),
                web.delete("/api/v1/faults", self._clear),
                web.post("/api/v1/stand-down", self._stand_down),
                web.post("/api/v1/needs", self._set_needs),
            ]
        )
        # aiohttp would log a malformed request's lines, and the token may be among them.
        unheard = logging.Logger("aiohttp", logging.CRITICAL)
        runner = web.AppRunner(app, access_log=None, logger=unheard, shutdown_timeout=0.2)
        await runner.setup()
        try:
            # A copy, so that the address outlives this run when the process goes on to the next.
            await web.SockSite(runner, self._access.listener.dup()).start()
            self._on_serving()
            yield
        finally:
            await runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            refusal = self._refusal(request)
            response = await handler(request) if refusal is None else refusal
        except web.HTTPException as error:
            response = _error(error.status, error.text or error.reason)
        except ValidationError as error:
            first = error.errors()[0]
            response = _error(400, ": ".join([*map(str, first["loc"]), first["msg"].removeprefix("Value error, ")]))
        except InputError as error:
            response = _error(400, str(error))
        except OrderError as error:
            response = _error(error.status, str(error))
        except (ConnectionError, web.RequestPayloadError):
            response = _error(400, "the body is damaged or incomplete")
        except Exception:
            log.exception("the dashboard could not answer %r", request.path)
            response = _error(500, "the dashboard failed: see its log")
        response.headers.update(_HEADERS)
        return response

    def _refusal(self, request: web.Request) -> web.Response | None:
        access, host, origin = self._access, request.headers.get("Host", ""), request.headers.get("Origin")
        is_authorised = access.is_authorised(request.headers.get("Authorization", ""))
        if not (is_authorised or access.knows_host(host) or request.path == "/healthz"):
            return _error(403, "this host name is not the dashboard's: set GRIDFLOCK_DASHBOARD_URL, or send the token")
        if origin is not None and not access.knows_origin(origin, host):
            return _error(403, "pages of other sites may not call the dashboard")
        if request.method not in ("GET", "HEAD") and not is_authorised:
            refusal = _error(401, "the token is missing or wrong")
            refusal.headers["WWW-Authenticate"] = "Bearer"
            return refusal
        return None

    async def _health(self, request: web.Request) -> web.Response:
        stale = self._view.staleness(self._now_s())
        return _error(503, stale) if stale else _done()

    async def _metrics(self, request: web.Request) -> web.Response:
        body = generate_latest(FleetMetrics(self._view, self._now_s()))
        return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    async def _state(self, request: web.Request) -> web.Response:
        return web.json_response(self._view.state(self._now_s()))

    async def _evs(self, request: web.Request) -> web.Response:
        stations, name, offset = self._view.stations, request.query.get("station", ""), request.query.get("offset", "0")
        if name not in stations.is_real:
            return _error(404, f"there is no such station. {suggest(name[:200], stations.is_real)}")
        if not offset.isdecimal() or len(offset) > 9:
            raise InputError("offset must be a count of rows")
        page = self._view.page_of_evs(name, self._now_s(), request.query.get("find", ""), int(offset))
        return web.json_response(page)

    async def _inject(self, request: web.Request) -> web.Response:
        fault = Fault.model_validate_json(await request.read())
        await self._orders.inject(fault)
        log.info("the dashboard injected the fault %r", str(fault))
        return _done()

    async def _clear(self, request: web.Request) -> web.Response:
        await self._orders.inject(None)
        log.info("the dashboard cleared the injected faults")
        return _done()

    async def _stand_down(self, request: web.Request) -> web.Response:
        active = StandDownBody.model_validate_json(await request.read()).active
        await self._orders.stand_down(active)
        log.info("the dashboard %s", "stood the fleet down" if active else "released the fleet")
        return _done()

    async def _set_needs(self, request: web.Request) -> web.Response:
        body = NeedsBody.model_validate_json(await request.read())
        row = await self._orders.set_needs(body)
        log.info("the dashboard set the driver's needs at %r of %r", body.charger, body.station)
        return web.json_response(row)


async def _file(path: Path, content_type: str, request: web.Request) -> web.Response:
    return web.Response(body=path.read_bytes(), content_type=content_type, charset="utf-8")  # noqa: ASYNC240


def _done() -> web.Response:
    return web.json_response({"ok": True})


def _error(status: int, why: str) -> web.Response:
    return web.json_response({"error": why}, status=status)
