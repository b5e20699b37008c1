from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import aiohttp
import pytest
from playwright.async_api import expect

from gridflock.dashboard.drivers import server
from gridflock.dashboard.drivers.wishes import next_time
from tests.operations.site import ROLES
from tests.report.browsing import browsing
from tests.support import eventually, free_port

OSLO = ZoneInfo("Europe/Oslo")
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "timezone_id": "America/Lima"}


@pytest.mark.parametrize(
    ("now", "leaves", "utc"),
    [
        ("2026-06-01T10:00Z", "17:00", "2026-06-01T15:00Z"),
        ("2026-06-01T21:30Z", "07:00", "2026-06-02T05:00Z"),
        ("2026-06-01T22:30Z", "07:00", "2026-06-02T05:00Z"),
        ("2026-03-28T20:00Z", "07:00", "2026-03-29T05:00Z"),
        ("2026-03-28T20:00Z", "02:30", "2026-03-29T01:00Z"),
        ("2026-10-24T20:00Z", "07:00", "2026-10-25T06:00Z"),
        ("2026-10-24T20:00Z", "02:30", "2026-10-25T00:30Z"),
        ("2026-10-25T00:45Z", "02:30", "2026-10-25T01:30Z"),
    ],
)
def test_a_time_of_day_is_right_across_midnight_and_clock_changes(now, leaves, utc):
    assert next_time(leaves, OSLO, datetime.fromisoformat(now).timestamp()) == datetime.fromisoformat(utc).timestamp()


def in_hours(hours):
    return f"{(datetime.now(UTC) + timedelta(hours=hours)).astimezone(OSLO):%H:%M}"


@pytest.fixture
async def site(sites):
    async with sites(chargers=2, zone="Europe/Oslo", drivers={"listen": f"127.0.0.1:{free_port()}"}).live() as site:
        site.outlets[1].plugged = False
        site.start(*ROLES)
        site.links = dict(line.split() for line in (await site.command("link", "site.toml"))[1].splitlines())
        await site.draws(6)
        yield site


async def call(link, phone, method="GET", wish=None):
    base, secret = link.split("#")
    headers = {"Authorization": f"Bearer {secret}", "X-Phone": 16 * phone}
    async with aiohttp.request(method, f"{base}api/v1/visit", headers=headers, json=wish) as answer:
        return answer.status, await answer.json()


async def test_a_driver_says_what_is_needed_on_a_phone_and_hears_at_once_if_it_is_too_much(site, tmp_path):
    async with browsing(site.links["depot/CP1"], **PHONE) as page:
        await page.get_by_label("I leave at").fill(in_hours(1))
        await page.get_by_role("button", name="Save").click()
        await expect(page.get_by_role("alert")).to_contain_text("does not tell how full it is")
        await page.get_by_label("Now, %").fill("20")
        await page.get_by_role("button", name="Save").click()
        await expect(page.locator("#promise")).to_contain_text("That is less than the 39.1 kWh needed")
        await expect(page.locator("#headline")).to_contain_text("Only 1")
        await page.screenshot(path=tmp_path / "short.png", full_page=True)
        await site.draws(16)
        await page.get_by_label("I leave at").fill(leaves := in_hours(9))
        await page.get_by_role("button", name="Save").click()
        await expect(page.locator("#promise")).to_contain_text("As you asked.")
        await expect(page.locator("#headline")).to_contain_text(f"kWh more by {leaves}")
        await site.draws(6)
        roster = site.readings.roster
        assert (roster.soc_target[0], site.readings.soc[0]) == pytest.approx((0.8, 0.2), abs=0.01)
        assert roster.departure_s[0] - site.readings.time_s == pytest.approx(9 * 3600, abs=150)
        await page.get_by_label("Charge now").check()
        await page.get_by_role("button", name="Save").click()
        await site.draws(16)
        assert await page.evaluate("document.documentElement.scrollWidth") <= 360
        assert await call(site.links["depot/CP1"], "b") == (200, {"state": "in use"})


async def test_a_link_reaches_one_connector_and_a_claim_one_visit(site, tmp_path):
    first, second, wish = *site.links.values(), {"leaves": in_hours(5), "energy_kwh": 7.0}
    assert (await call(first, "a", "POST", wish))[1]["confirmed"]
    assert (await call(first, "b", "POST", wish))[0] == 409
    assert (await call(first, "a", "POST", wish | {"charger": "CP2"}))[0] == 400
    assert (await call(second, "b", "POST", wish | {"energy_kwh": 3.0}))[1]["plugged"] is False
    site.outlets[1].plugged = True

    def wanted_kwh(row):
        readings, roster = site.readings, site.readings.roster
        return (roster.soc_target[row] - readings.soc[row]) * roster.capacity_kwh[row] / roster.efficiency[row]

    await eventually(lambda: [wanted_kwh(0), wanted_kwh(1)] == pytest.approx([7, 3], abs=0.1))
    await site.command("link", "site.toml", "--charger", "CP1", "--reset")
    assert (await call(first, "b", "POST", wish))[0] == 200
    site.outlets[0].plugged = False
    await eventually(lambda: site.visits)
    await eventually(lambda: not site.readings.roster.ev[0])
    assert (await call(first, "b"))[1] == {"charger": "CP1", "zone": "Europe/Oslo", "plugged": False, "state": "free"}
    _, printed = await site.command("link", "site.toml", "--charger", "depot/CP1", "--revoke", "--qr", "sheet.html")
    assert [(await call(link, "a"))[0] for link in (first, printed.split()[1])] == [404, 200]
    assert "<svg" in (tmp_path / "sheet.html").read_text()
    assert 429 in [(await call(second, "b", "POST"))[0] for _ in range(2 * server.CHANGES + 1)]
    assert 429 in [(await call(first, "a"))[0] for _ in range(2 * server.GUESSES + 1)]
    assert (await call(second, "b"))[0] == 200
    async with aiohttp.request("GET", f"{first.split('#')[0]}api/v1/state") as answer:
        assert answer.status == 404
