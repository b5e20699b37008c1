"""The dashboard's HTTP server. Only the token changes anything. Unless it is private, anyone may look."""

import contextlib
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from functools import partial
from pathlib import Path

from aiohttp import web
from prometheus_client import generate_latest

from gridflock.agent import LiveContext, Outputs, Service
from gridflock.dashboard.access import Access
from gridflock.dashboard.http import MAX_BODY_BYTES, error_response, file_response, guarded, serving
from gridflock.dashboard.metrics import FleetMetrics
from gridflock.dashboard.orders import NeedsBody, Orders, StandDownBody
from gridflock.dashboard.view import HEARD, FleetView
from gridflock.errors import InputError, suggest
from gridflock.messages.base import Message
from gridflock.messages.faults import Fault
from gridflock.messages.subscription import Subscription
from gridflock.report import frame

log = logging.getLogger(__name__)

ASSETS = Path(__file__).parent / "assets"
_FILES = {
    "/": (ASSETS / "dashboard.html", "text/html"),
    "/assets/base.css": (frame.ASSETS / "base.css", "text/css"),
    "/assets/dashboard.css": (ASSETS / "dashboard.css", "text/css"),
    **{f"/assets/{path.name}": (path, "text/javascript") for path in ASSETS.glob("*.js")},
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
        app = web.Application(middlewares=[guarded(self._refusal)], client_max_size=MAX_BODY_BYTES)
        app.add_routes(web.get(path, partial(file_response, *file)) for path, file in _FILES.items())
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
        # A copy, so that the address outlives this run when the process goes on to the next.
        async with serving(app, self._access.listener.dup()):
            self._on_serving()
            yield

    def _refusal(self, request: web.Request) -> web.Response | None:
        access, host, origin = self._access, request.headers.get("Host", ""), request.headers.get("Origin")
        is_authorised = access.is_authorised(request.headers.get("Authorization", ""))
        if not (is_authorised or access.knows_host(host) or request.path == "/healthz"):
            return error_response(
                403, "this host name is not the dashboard's: set GRIDFLOCK_DASHBOARD_URL, or send the token"
            )
        if origin is not None and not access.knows_origin(origin, host):
            return error_response(403, "pages of other sites may not call the dashboard")
        is_private = (table := self._view.scenario.dashboard) and table.private
        shows_data = request.path not in _FILES and request.path != "/healthz"
        if (request.method not in ("GET", "HEAD") or (is_private and shows_data)) and not is_authorised:
            refusal = error_response(401, "the token is missing or wrong")
            refusal.headers["WWW-Authenticate"] = "Bearer"
            return refusal
        return None

    async def _health(self, request: web.Request) -> web.Response:
        stale = self._view.staleness(self._now_s())
        return error_response(503, stale) if stale else _done()

    async def _metrics(self, request: web.Request) -> web.Response:
        body = generate_latest(FleetMetrics(self._view, self._now_s()))
        return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    async def _state(self, request: web.Request) -> web.Response:
        return web.json_response(self._view.state(self._now_s()))

    async def _evs(self, request: web.Request) -> web.Response:
        stations, name, offset = self._view.stations, request.query.get("station", ""), request.query.get("offset", "0")
        if name not in stations.is_real:
            return error_response(404, f"there is no such station. {suggest(name[:200], stations.is_real)}")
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
        warnings = await self._orders.stand_down(active)
        log.info("the dashboard %s", "stood the fleet down" if active else "released the fleet")
        return web.json_response({"ok": True, **({"warnings": warnings} if warnings else {})})

    async def _set_needs(self, request: web.Request) -> web.Response:
        body = NeedsBody.model_validate_json(await request.read())
        row = await self._orders.set_needs(body)
        log.info("the dashboard set the driver's needs at %r of %r", body.charger, body.station)
        return web.json_response(row)


def _done() -> web.Response:
    return web.json_response({"ok": True})
