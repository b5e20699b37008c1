"""The dashboard on its own, against a fleet that the test plays."""

import asyncio
import logging
import socket
from types import SimpleNamespace

import aiohttp
import numpy as np
import pytest
from playwright.async_api import expect
from prometheus_client.parser import text_string_to_metric_families

from gridflock import Scenario
from gridflock.dashboard import orders
from gridflock.dashboard.access import Access
from gridflock.dashboard.server import Dashboard
from gridflock.dashboard.view import FleetView
from gridflock.messages.admin import Clock, FaultRequest, Health, StandDown
from gridflock.messages.chargers import CarReadings, ChargerCommands, ChargerReadings, Roster
from gridflock.messages.records import SeriesTruth
from gridflock.recording.figures import SeriesFigures
from gridflock.recording.tally import Tally
from gridflock.scenario.operations import Dashboard as DashboardTable
from tests.report.browsing import MARKUP, browsing
from tests.support import eventually

TOKEN = "the-token-of-this-test"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
ORDERS = (("POST", "faults"), ("DELETE", "faults"), ("POST", "stand-down"), ("POST", "needs"))
DEPOT = {"limit_kw": 22, "chargers": {"CP1": {"protocol": "ocpp", "password_env": "CP1_PASSWORD", "max_kw": 11}}}
SCENARIO = Scenario.model_validate({"name": MARKUP, "stations": {"big": {"hold": 20_000}, "depot": DEPOT}})


def readings(station, chargers, evs, revision=0, soc_target=0.8, notes=None):
    """Chargers with a note are real ones: they are out of the reserve, and their figures are estimates."""

    def columns(model, value):
        plain = (name for name, field in model.model_fields.items() if field.is_required())
        return dict.fromkeys(plain, np.full(len(evs), value))

    real = np.full(len(evs), bool(notes))
    known = {"charger": chargers, "ev": evs, "estimated": real, "soc_target": np.full(len(evs), soc_target)}
    roster = Roster(**columns(Roster, 7200.0) | known | {"revision": revision})
    known = {"station": station, "roster": roster, "following": ~real, "notes": notes or {}}
    return ChargerReadings(**columns(ChargerReadings, 0.5) | known | {"ttl_s": 1000, "time_s": 0})


def depot(**changes):
    return readings("depot", ("CP1", "CP2"), ("car", ""), notes={0: MARKUP, 1: "not connected"}, **changes)


class PlayedFleet:
    """The dashboard's link. It answers orders as the plant and the gateway do."""

    epoch_unix_s, speed, time_s = 1.0, 1.0, 100.0

    def __init__(self, listener):
        self.url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        summary = Tally(series=SeriesFigures(50)).summary(None, (), 0, closed=False)
        access = Access(listener, self.url, frozenset({"localhost"}), TOKEN, token_is_generated=False)
        self.dashboard = Dashboard(FleetView(SCENARIO, 1.0, lambda: summary), access)
        self.sent, self.unheard = [], 0
        self.beat()

    def now_s(self):
        return self.time_s

    def tell(self, message):
        self.dashboard.on_message(message, self.time_s)

    def beat(self, **clock):
        self.tell(Clock(ttl_s=1, epoch_unix_s=1, speed=1, **clock))
        powers = dict.fromkeys(("tie_kw", "generator_kw", "net_load_kw", "baseline_kw"), (10.0,))
        row = {"frequency_hz": [49.95], "ace_kw": [None], "fleet_kw": [30.0]}
        self.tell(SeriesTruth(ttl_s=1, first_s=int(self.time_s), **row, **powers))

    def send(self, message):
        self.sent.append(message)
        if len(self.sent) <= self.unheard:
            return
        if isinstance(message, FaultRequest):
            self.beat(answered={message.request: "not allowed here" if message.fault else ""})
        elif isinstance(message, StandDown):
            self.beat(standing_down=message.active)
        else:
            self.tell(depot(revision=len(self.sent), soc_target=message.soc_target or 0.8))

    async def call(self, method, path, **options):
        path = path if path.startswith("/") else f"/api/v1/{path}"
        async with aiohttp.request(method, self.url + path, **options) as answer:
            body = await (answer.json() if answer.content_type == "application/json" else answer.text())
            return SimpleNamespace(status=answer.status, body=body, headers=answer.headers)


@pytest.fixture
async def fleet():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        fleet = PlayedFleet(listener)
        fleet.tell(depot())
        async with fleet.dashboard.serve(fleet):
            yield fleet


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 401),
        ({"Authorization": "Bearer wröng"}, 401),
        ({"Authorization": "Bearer "}, 401),
        ({"Cookie": f"token={TOKEN}"}, 401),
        (BEARER | {"Origin": "http://other.example"}, 403),
        (BEARER | {"Origin": "http://127.0.0.1:1"}, 403),
        (BEARER | {"Origin": "null"}, 403),
    ],
)
async def test_nothing_changes_without_the_token_or_from_another_site(fleet, headers, status):
    for method, path in ORDERS:
        assert (await fleet.call(method, path, headers=headers, json={"active": True})).status == status
    assert fleet.sent == []


async def test_another_sites_name_for_this_machine_can_neither_read_nor_frame_it(fleet):
    for path in ("/", "state", "evs?station=depot", "/metrics"):
        assert (await fleet.call("GET", path, headers={"Host": "other.example:8050"})).status == 403
        assert (await fleet.call("GET", path, headers=BEARER | {"Host": "recorder:8050"})).status == 200
        answer = await fleet.call("GET", path, headers={"Host": "localhost:9999"})
        assert answer.status == 200
        assert "frame-ancestors 'none'" in answer.headers["Content-Security-Policy"]
        assert "Access-Control-Allow-Origin" not in answer.headers


async def test_the_token_of_a_malformed_request_is_not_logged(fleet, caplog):
    caplog.set_level(logging.DEBUG)
    reader, writer = await asyncio.open_connection("127.0.0.1", int(fleet.url.rpartition(":")[2]))
    writer.write(f"GET / HTTP/1.1\r\nHost: localhost\r\nAuthorization Bearer {TOKEN}\r\n\r\n".encode())
    assert b" 400 " in await reader.readline()
    writer.close()
    assert TOKEN not in caplog.text


@pytest.mark.parametrize(
    ("path", "body", "status", "message"),
    [
        ("faults", '{"kind": "drop"}', 400, "needs rate"),
        ("faults", '{"kind": "drop", "rate": NaN}', 400, "rate: "),
        ("faults", "[" * 5000, 400, "Invalid JSON"),
        ("faults", " " * 20_000, 413, "16384"),
        ("stand-down", '{"active": "no"}', 400, "active: "),
        ("needs", '{"station": "big", "charger": "1"}', 400, "no station of real chargers"),
        ("needs", '{"station": "depot", "charger": "CP11"}', 400, "Did you mean 'CP1'"),
        ("needs", '{"station": "depot", "charger": "CP1", "soc_target": 80}', 400, "soc_target: "),
        ("needs", '{"station": "depot", "charger": "CP1", "energy_kwh": -1}', 400, "energy_kwh: "),
        ("needs", '{"station": "depot", "charger": "CP1", "soc_target": 1, "energy_kwh": 5}', 400, "not both"),
        ("needs", '{"station": "depot", "charger": "CP1", "ev": "the last one"}', 409, "is not plugged in"),
        ("needs", '{"station": "depot", "charger": "CP2"}', 409, "no EV is plugged in"),
    ],
    ids=lambda value: str(value)[:24],
)
async def test_a_bad_order_is_refused_with_its_cause_and_not_sent(fleet, path, body, status, message):
    answer = await fleet.call("POST", path, headers=BEARER, data=body)
    assert (answer.status, fleet.sent) == (status, [])
    assert message in answer.body["error"]


async def test_an_order_is_repeated_until_the_fleet_answers_and_its_refusal_is_passed_on(fleet):
    fleet.unheard = 1
    answer = await fleet.call("POST", "faults", headers=BEARER, json={"kind": "stuck"})
    assert (answer.status, answer.body) == (409, {"error": "not allowed here"})
    assert [message.request for message in fleet.sent] == [fleet.sent[0].request] * 2


async def test_an_unanswered_order_is_not_called_done_and_only_so_many_may_wait(fleet, monkeypatch):
    monkeypatch.setattr(orders, "MAX_WAIT_S", 0.5)
    monkeypatch.setattr(orders, "MAX_WAITING", 1)
    fleet.unheard = 100
    calls = [fleet.call("POST", "stand-down", headers=BEARER, json={"active": False}) for _ in range(2)]
    assert sorted(answer.status for answer in await asyncio.gather(*calls)) == [429, 504]


async def test_health_and_metrics_tell_of_a_silent_plant_and_never_show_old_values(fleet):
    async def scrape():
        families = text_string_to_metric_families((await fleet.call("GET", "/metrics")).body)
        return {(s.name, s.labels.get("agent")): s.value for family in families for s in family.samples}

    fleet.tell(Health(ttl_s=1, role="ev", agent=MARKUP + "\n", parent="big", dropped={"station-to-ev": 4}))
    values = await scrape()
    assert (await fleet.call("GET", "/healthz")).status == 200
    assert values["gridflock_frequency_hertz", None] == 49.95
    assert values["gridflock_delivered_watts", None] == 20_000
    assert values["gridflock_messages_dropped_total", MARKUP + "\n"] == 4
    assert ("gridflock_ace_watts", None) not in values
    fleet.time_s += 30
    values = await scrape()
    assert (await fleet.call("GET", "/healthz")).status == 503
    assert values["gridflock_up", None] == values["gridflock_agent_healthy", MARKUP + "\n"] == 0
    assert ("gridflock_frequency_hertz", None) not in values


async def test_the_tree_shows_who_is_missing_or_silent_and_the_recent_loss(fleet):
    fleet.tell(Health(ttl_s=1, role="operator", agent="operator"))
    fleet.time_s += 30
    for received, dropped in ((1000, 0), (1010, 3)):
        counts = {"received": {"ev-to-station": received}, "dropped": {"ev-to-station": dropped}}
        fleet.tell(Health(ttl_s=1, role="station", agent="big", parent="aggregator", **counts))
    agents = (await fleet.call("GET", "state")).body["agents"]
    assert [(a["name"], a["depth"], a["status"], a["loss"]) for a in agents[2:5]] == [
        ("operator", 0, "silent", None),
        ("aggregator", 1, "not started", None),
        ("big", 2, "ok", 0.3),
    ]


async def test_on_a_phone_it_pages_through_20000_evs_takes_a_drivers_needs_and_outlasts_an_outage(fleet):
    names = tuple(f"ev-{row}" for row in range(20_000))
    fleet.tell(readings("big", names, names))
    powers = dict.fromkeys(("power_kw", "baseline_kw", "fallback_kw"), (0.0,))
    fleet.tell(ChargerCommands(ttl_s=999, station="big", group="g", based_on_s=0, row=[51], cause=[4], **powers))
    async with browsing(fleet.url, viewport={"width": 360, "height": 740}) as page:
        evs = page.locator("#evs tr")
        await expect(evs).to_have_count(50)
        await expect(page.get_by_role("button", name="Drop messages")).to_be_disabled()
        await page.get_by_role("button", name="Next").click()
        await expect(evs.nth(1)).to_contain_text("station limit")
        await page.get_by_label("Find").fill("EV-19999")
        await expect(evs).to_have_count(1)
        await page.get_by_label("Find").fill("")

        await page.locator("#station").select_option("depot")
        await expect(evs.first).to_contain_text(f"Out of the reserve: {MARKUP}")
        await expect(evs.first).to_contain_text("≈ 80 %")
        await expect(evs.last).to_contain_text("not connected")
        await expect(page.locator("h1")).to_have_text(MARKUP)
        assert await page.locator("img, a").count() == 0
        assert await page.evaluate("document.documentElement.scrollWidth") <= 360

        await page.get_by_role("button", name="Set needs at CP1").click()
        await page.get_by_label("Leaves in").fill("2")
        await page.get_by_label("Target SOC").fill("95")
        await page.keyboard.press("Enter")
        for token, prompt in (("wrong", "Whoever started"), (TOKEN, "That token is wrong")):
            await expect(page.get_by_role("dialog")).to_contain_text(prompt)
            await page.keyboard.type(token + "\n")
        await expect(evs.first).to_contain_text("≈ 95 %")
        (needs,) = fleet.sent
        assert (needs.charger, needs.ev, needs.departure_s, needs.two_way) == ("CP1", "car", 7300, None)

        fleet.time_s += 30
        await expect(page.get_by_role("status")).to_contain_text("the plant has not been heard for 30 s")
        await page.context.set_offline(True)
        await expect(page.get_by_role("status")).to_contain_text("cannot be reached")
        fleet.beat()
        await page.context.set_offline(False)
        await expect(page.get_by_role("status")).to_have_text("Live")


async def test_the_form_asks_for_the_present_soc_of_a_car_that_tells_none(fleet):
    no, zeros = np.zeros(2, dtype=bool), np.zeros(2)
    cars = CarReadings(usable_kw=zeros, proven_kw=zeros, reserve_s=zeros, idle=no, soc_told=no, target_known=no)
    fleet.tell(depot().model_copy(update={"cars": cars}))
    async with browsing(fleet.url) as page:
        await page.locator("#station").select_option("depot")
        await expect(page.locator("#evs tr").first).to_contain_text("unknown")
        await page.get_by_role("button", name="Set needs at CP1").click()
        await page.get_by_label("Target SOC").fill("80")
        await page.keyboard.press("Enter")
        await expect(page.get_by_role("dialog")).to_contain_text("This car does not tell its SOC")
        await expect(page.get_by_label("SOC now")).to_be_focused()
        await page.keyboard.type("75\n")
        await expect(page.get_by_role("dialog")).to_contain_text("Whoever started")
        await page.keyboard.type(TOKEN + "\n")
        await eventually(lambda: fleet.sent)
        assert (fleet.sent[0].soc, fleet.sent[0].soc_target) == (0.75, 0.8)


async def test_a_private_dashboard_shows_nothing_without_the_token_and_asks_for_it(fleet):
    fleet.dashboard._view.scenario = SCENARIO.model_copy(update={"dashboard": DashboardTable(private=True)})
    for path in ("state", "evs?station=depot", "/metrics"):
        assert [(await fleet.call("GET", path, headers=headers)).status for headers in ({}, BEARER)] == [401, 200]
    async with browsing(fleet.url) as page:
        await expect(page.locator("body")).to_contain_text("token")
        await expect(page.locator("#evs tr")).to_have_count(0)
        await page.get_by_role("textbox", name="Token").fill(TOKEN)
        await page.keyboard.press("Enter")
        await expect(page.locator("body")).to_contain_text("49.95")


async def test_an_alarm_is_a_metric(fleet):
    fleet.dashboard._view.alarms = {"fleet/twice": MARKUP}
    families = text_string_to_metric_families((await fleet.call("GET", "/metrics")).body)
    (sample,) = next(family.samples for family in families if family.name == "gridflock_alarm")
    assert (sample.labels, sample.value) == ({"agent": "fleet/twice", "alarm": MARKUP}, 1)
