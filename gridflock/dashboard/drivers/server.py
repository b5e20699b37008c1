"""Serves the driver's page. A link's secret reaches one connector, and a claim one visit."""

import asyncio
import contextlib
import hashlib
import logging
import re
import socket
import time
from collections.abc import AsyncIterator, Sequence
from functools import partial
from pathlib import Path

from aiohttp import web

from gridflock.agent import LiveContext, Outputs, Service
from gridflock.dashboard.drivers.links import Claim, Link, Links
from gridflock.dashboard.drivers.outlook import Outlook
from gridflock.dashboard.drivers.wishes import Wish, next_time
from gridflock.dashboard.http import MAX_BODY_BYTES, file_response, guarded, serving
from gridflock.dashboard.orders import NeedsBody, OrderError, Orders
from gridflock.dashboard.view import FleetView
from gridflock.errors import InputError
from gridflock.messages.base import Message
from gridflock.messages.chargers import ChargerReadings
from gridflock.messages.subscription import Subscription
from gridflock.recording.store import Store
from gridflock.report import frame
from gridflock.scenario.hardware import host_and_port
from gridflock.scenario.model import Scenario

log = logging.getLogger(__name__)

EARLY_S = 600.0
"""Needs hold for this long before the car is plugged in."""
LOOK_S = 1.0
LOOKS, CHANGES, GUESSES = 120, 10, 30
"""In a minute: for each link, and wrong secrets from each address."""
_HERE = Path(__file__).parent
_FILES = {
    "/": (_HERE / "driver.html", "text/html"),
    "/base.css": (frame.ASSETS / "base.css", "text/css"),
    "/driver.css": (_HERE / "driver.css", "text/css"),
    "/driver.js": (_HERE / "driver.js", "text/javascript"),
}


class DriverPages(Service):
    def __init__(self, scenario: Scenario, store: Store, view: FleetView) -> None:
        assert scenario.drivers is not None
        self._listen, self._view, self._links = scenario.drivers.listen, view, Links(store)
        self._by_secret: dict[str, Link] = {}
        self._counts: dict[object, int] = {}
        self._counted_from_s = 0.0
        self._telling: set[tuple[str, str]] = set()

    def subscriptions(self) -> Sequence[Subscription]:
        return [
            Subscription(ChargerReadings, station=name) for name, real in self._view.stations.is_real.items() if real
        ]

    def on_message(self, message: Message, now_s: float) -> Outputs:
        self._view.hear(message, now_s)
        return ()

    @contextlib.asynccontextmanager
    async def serve(self, context: LiveContext) -> AsyncIterator[None]:
        self._context, self._orders, self._outlook = context, Orders(self._view, context), Outlook(self._view, context)
        app = web.Application(middlewares=[guarded(lambda request: None)], client_max_size=MAX_BODY_BYTES)
        app.add_routes(web.get(path, partial(file_response, *file)) for path, file in _FILES.items())
        app.add_routes([web.get("/api/v1/visit", self._look), web.post("/api/v1/visit", self._change)])
        host, port = host_and_port(self._listen)
        try:
            listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        except OSError as error:
            raise InputError(f"drivers.listen: cannot listen on {self._listen}: {error.strerror}") from error
        self._reload()
        tending = asyncio.create_task(self._tend())
        try:
            async with serving(app, listener):
                yield
        finally:
            tending.cancel()

    async def _look(self, request: web.Request) -> web.Response:
        """It claims nothing, so a page that an earlier driver left open cannot take the next visit."""
        secret, phone = self._admit(request, LOOKS)
        return self._answer(secret, phone)

    async def _change(self, request: web.Request) -> web.Response:
        """With no body it only claims."""
        secret, phone = self._admit(request, CHANGES)
        wish = Wish.model_validate_json(body) if (body := await request.read()) else None
        link, now_s = self._by_secret.get(secret), self._outlook.unix_s
        if link is None or ((held := self._claim_of(link)) and held.phone != phone):
            raise OrderError(409, "this charger is in use")
        visit = self._outlook.visit_at(link)
        if wish is None and (held or visit is None):
            return self._answer(secret, phone)
        if wish and wish.percent is not None and wish.percent_now is None and not self._outlook.knows_soc(link):
            raise InputError("the car does not tell how full it is: say what it shows now")
        leaves_s = next_time(wish.leaves, self._outlook.zone, now_s) if wish else 0.0
        self._set_claim(secret, Claim(phone=phone, visit=visit, made_unix_s=now_s, wish=wish, leaves_unix_s=leaves_s))
        await self._tell(secret)
        return self._answer(secret, phone)

    def _answer(self, secret: str, phone: str) -> web.Response:
        if (link := self._by_secret.get(secret)) is None:
            raise OrderError(404, "this link is not valid")
        if (claim := self._claim_of(link)) and claim.phone != phone:
            return web.json_response({"state": "in use"})
        return web.json_response(self._outlook.of(link, claim))

    def _admit(self, request: web.Request, most: int) -> tuple[str, str]:
        secret, phone = (
            request.headers.get("Authorization", "").removeprefix("Bearer "),
            request.headers.get("X-Phone", ""),
        )
        if secret not in self._by_secret:
            self._count(request.remote, GUESSES)
        else:
            self._count((secret, most), most)
        self._reload()
        if secret not in self._by_secret:
            raise OrderError(404, "this link is not valid")
        if not re.fullmatch(r"[\w-]{16,64}", phone, re.ASCII):
            raise InputError("X-Phone must be 16 to 64 letters or digits, which the phone picks at random")
        return secret, hashlib.sha256(phone.encode()).hexdigest()

    def _count(self, who: object, most: int) -> None:
        if (now_s := time.monotonic()) - self._counted_from_s > 60:
            self._counts, self._counted_from_s = {}, now_s
        who = who if who in self._counts or isinstance(who, tuple) or len(self._counts) < 10_000 else "the rest"
        self._counts[who] = self._counts.get(who, 0) + 1
        if self._counts[who] > most:
            raise OrderError(429, "too many requests: wait a minute")

    def _reload(self) -> None:
        with contextlib.suppress(OSError):  # the recorder raises the alarm
            self._by_secret = self._links.by_secret()

    def _claim_of(self, link: Link) -> Claim | None:
        """None once its visit has ended, or its car has not come."""
        if (claim := link.claim) is None:
            return None
        if claim.visit is None:
            return claim if self._outlook.unix_s < min(claim.made_unix_s + EARLY_S, claim.leaves_unix_s) else None
        return claim if claim.visit == self._outlook.visit_at(link) else None

    def _set_claim(self, secret: str, claim: Claim | None) -> None:
        link = self._by_secret[secret]
        try:
            self._links.set_claim(link.station, link.charger, claim)
        except OSError as error:
            raise OrderError(503, "your needs cannot be stored just now: tell the site's operator") from error
        self._by_secret[secret] = link._replace(claim=claim)

    async def _tend(self) -> None:
        """Hands early needs on once the car is there, and forgets the claims that have ended."""
        while True:
            await asyncio.sleep(LOOK_S)
            self._reload()
            for secret, link in list(self._by_secret.items()):
                with contextlib.suppress(OrderError, InputError, KeyError):
                    if link.claim and self._claim_of(link) is None:
                        self._set_claim(secret, None)
                    elif link.claim:
                        await self._tell(secret)

    async def _tell(self, secret: str) -> None:
        link = self._by_secret[secret]
        claim, visit, place = link.claim, self._outlook.visit_at(link), (link.station, link.charger)
        if claim is None or (wish := claim.wish) is None or claim.is_told or visit is None or place in self._telling:
            return
        so_far_kwh = 0.0 if claim.visit is None else self._outlook.delivered_kwh(link)
        self._set_claim(secret, claim := claim.model_copy(update={"visit": visit}))
        needs = NeedsBody(
            station=link.station,
            charger=link.charger,
            ev=visit.rpartition("@")[0],
            leaves_in_s=max(claim.leaves_unix_s - self._outlook.unix_s, 1.0),
            energy_kwh=None if wish.energy_kwh is None else max(wish.energy_kwh + so_far_kwh, 0.0),
            soc_target=None if wish.percent is None else wish.percent / 100,
            soc=None if wish.percent_now is None else wish.percent_now / 100,
            **wish.model_dump(include={"capacity_kwh", "two_way", "charge_now"}),
        )
        self._telling.add(place)
        try:
            await self._orders.set_needs(needs)
        except (OrderError, InputError):  # their words are for the operator
            raise OrderError(504, "the charger has not confirmed yet; your needs are kept and sent again") from None
        finally:
            self._telling.discard(place)
        if secret in self._by_secret and self._by_secret[secret].claim == claim:
            self._set_claim(secret, claim.model_copy(update={"is_told": True}))
