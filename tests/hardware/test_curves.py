"""Frequency curves at real chargers. The gateway's meter is played by the test."""

import asyncio

import numpy as np
import pytest

from gridflock.hardware.gateway import agent
from gridflock.messages.chargers import ChargerCommands
from gridflock.messages.curves import Curves
from gridflock.messages.devices import DeviceOrder, DeviceState
from tests.hardware import rig as rig_module

TABLES = {
    "grid": {"model": "meter", "meter": {"topic": "meter"}},
    "control": {"strategy": "droop", "local": "charger"},
}


@pytest.fixture(autouse=True)
def played_meter(monkeypatch):
    async def silent(self, context):
        """No broker is there."""

    monkeypatch.setattr(agent.MeterFeed, "run", silent)
    monkeypatch.setattr(rig_module, "is_polled", lambda chargers, tables: False)


def command(rig, holds_s=300, floor_kw=-4, power_kw=2):
    """2 kW, and 8 kW more or less at 0.1 Hz."""
    columns = {"up_kw": [8], "down_kw": [8], "floor_kw": [floor_kw], "ceiling_kw": [9], "holds_s": [holds_s]}
    curves = Curves(points=((-0.1, -1), (0.1, 1)), **columns)
    head = {"ttl_s": 18, "station": "depot", "group": "evs", "based_on_s": rig.now_s()}
    rig.tell(
        ChargerCommands(
            **head, row=[0], power_kw=[power_kw], baseline_kw=[2], fallback_kw=[1], cause=[0], curves=curves
        )
    )


async def run(bench, seconds, hz, own_hz=None, **keys):
    bench.point.store.frequency_hz = own_hz or hz
    bench.rig.gateway._hear_frequency(hz)
    for _ in range(seconds // 2):
        command(bench.rig, **keys)
        await bench.run(2)


async def test_a_curve_is_followed_with_no_write_outlasts_the_link_and_then_ends(benches):
    bench = await benches("2.1", config={"current": "dc"}, **TABLES)
    await run(bench, 50, 50.0)
    assert bench.rig.readings().roster.follows_curves.all()
    writes, given_kw = len(bench.sent("SetChargingProfile")), []
    for hz in (49.95, 49.7, 50.05, 50.3):
        await run(bench, 16, hz)
        given_kw.append(bench.power_kw())
    assert given_kw == pytest.approx([-2, -4, 6, 9], abs=0.01)
    assert (len(bench.sent("SetChargingProfile")), bench.rig.note()) == (writes, "")
    bench.is_down, bench.point.store.frequency_hz = True, 49.0
    await bench.run(100, step_s=10)
    assert bench.power_kw() == pytest.approx(-4)
    await bench.run(200, step_s=10)
    assert bench.power_kw() == pytest.approx(bench.rig.gateway.chargers[0].writers[1].safe_kw, abs=0.01)


async def test_a_curve_is_replaced_when_its_ev_narrows_or_shortens_it_and_cleared_by_a_stand_down(benches):
    bench = await benches("2.1", config={"current": "dc"}, **TABLES)
    await run(bench, 50, 49.7)
    await run(bench, 16, 49.7, floor_kw=-1)
    assert bench.power_kw() == pytest.approx(-1)
    await run(bench, 16, 49.7, floor_kw=-1, holds_s=0)
    assert bench.rig.gateway.chargers[0].writers[1]._written.until_s < bench.rig.unix_s + 19
    bench.rig.gateway._stand_down(True, bench.rig.now_s())
    await run(bench, 6, 49.7)
    assert bench.power_kw() > 1


@pytest.mark.parametrize(("firmware", "own_hz"), [(["libocpp"], None), ([], 50.0)], ids=["drops it", "stuck meter"])
async def test_a_charger_that_is_seen_not_to_follow_gets_set_points(benches, firmware, own_hz):
    bench = await benches("2.1", *firmware, config={"current": "dc"}, **TABLES)
    await run(bench, 230, 49.7, own_hz, power_kw=5)
    assert "LocalFrequency" in str(bench.sent("SetChargingProfile"))
    assert not bench.rig.readings().roster.follows_curves.any()
    assert (bench.power_kw(), bench.rig.note()) == (pytest.approx(5), "")


@pytest.mark.parametrize(("version", "keys"), [("2.1", {"limit_kw": 8}), ("2.0.1", {})])
async def test_no_curve_is_tried_where_it_cannot_work_or_a_failure_would_pass_the_share(benches, version, keys):
    bench = await benches(version, "libocpp", config={"current": "dc"}, **TABLES, **keys)
    await run(bench, 60, 49.7, power_kw=5)
    assert "LocalFrequency" not in str(bench.sent("SetChargingProfile"))
    assert bench.power_kw() == pytest.approx(5)


@pytest.mark.parametrize("follows", [True, False])
async def test_a_charger_on_the_device_topics_gets_a_curve_if_it_says_so(rigs, follows):
    rig = await rigs({"box": {"protocol": "mqtt", "password_env": None, "current": "dc"}}, **TABLES)
    for _ in range(60):
        orders = [message for message in rig.sent if isinstance(message, DeviceOrder)]
        state = {"order": orders[-1].order if orders else 0, "plugged": True, "power_kw": 2, "follows_curves": follows}
        rig.tell(DeviceState(ttl_s=5, station="depot", charger="box", **state))
        command(rig)
        rig.skip(0.1)
        await asyncio.sleep(0.005)
    assert orders[-1].power_kw == 2
    if follows:  # it has not said that it can discharge
        assert np.interp([49.8, 50, 50.05, 50.2], *np.array(orders[-1].curve).T) == pytest.approx([0, 2, 6, 9])
    else:
        assert orders[-1].curve is None
