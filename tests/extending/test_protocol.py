"""The example's protocol against a small HTTP charger, in a live run."""

import asyncio
import contextlib

import pytest
from aiohttp import web

import gridflock
from tests.extending.examples import PROTOCOL, asking


@contextlib.asynccontextmanager
async def http_charger(orders, status):
    async def read(_):
        return web.json_response(status | {"watts": orders[-1]["watts"] if orders else 0})

    async def limit(request):
        orders.append(await request.json())
        return web.json_response({})

    app = web.Application()
    app.add_routes([web.get("/status", read), web.put("/limit", limit)])
    await (runner := web.AppRunner(app)).setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    try:
        yield f"http://127.0.0.1:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()


async def run_with(status, duration_s, tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDFLOCK_STATE", str(tmp_path))
    async with http_charger(orders := [], status) as url:
        charger = {"protocol": PROTOCOL, "url": url, "write_interval_s": 0.5}
        stations = {"depot": {"limit_kw": 9, "chargers": {"box": charger}}}
        settings = {"duration_s": duration_s, "control.cycle_s": 0.5, "stations": stations}
        scenario = gridflock.load_scenario("two-area", settings, ["drop,rate=0.1"])
        return orders, await asyncio.to_thread(gridflock.run, scenario, strategy=asking(1000))


async def test_it_is_driven_within_the_stations_limit(tmp_path, monkeypatch):
    orders, results = await run_with({"connected": True, "soc": 0.5}, 8, tmp_path, monkeypatch)
    assert 8000 < max(order["watts"] for order in orders if order["seconds"] > 0) <= 9000
    assert max(order["then_watts"] for order in orders) <= 9000
    assert results.timeseries["fleet_kw"].max() == pytest.approx(9, abs=0.7)
    assert (results.summary["visits"], results.summary["limit_violations"]) == (1, 0)


async def test_an_error_in_it_names_the_line(tmp_path, monkeypatch, caplog):
    _, results = await run_with({}, 3, tmp_path, monkeypatch)
    assert "own_protocol.py, line 15: KeyError: 'connected'" in caplog.text + str(results.summary["alarms"])
