import asyncio
import time

import pytest
from aiohttp import web

from gridflock.hardware import ebox
from gridflock.messages.admin import StandDown
from tests.support import eventually, free_port


class Pollserver:
    """The interface as its paper gives it. `trouble` answers in its place."""

    def __init__(self):
        self.values = {"Line_V": 229.0, "SOC": 67, "Max_C_Amps": 31, "Max_D_Amps": 25, "Requested_Mode": 1, "Error": 0}
        self.values |= {"Requested_Amps": -1.0, "Actual_Amps": -1.2}
        self.posts, self.trouble = [], {}

    async def handle(self, request):
        if request.method in self.trouble:
            return await self.trouble[request.method]()
        if request.method == "GET" and request.path == "/getData/measurements":
            return web.json_response({"System_Time": time.time(), **self.values})
        assert request.method == "POST"
        self.posts.append(request.path.removeprefix("/setData/"))
        key, value = self.posts[-1].split("=")
        self.values[key] = float(value)
        return web.Response()


@pytest.fixture
async def bench(rigs):
    box, port = Pollserver(), free_port()
    runner = web.ServerRunner(web.Server(box.handle), shutdown_timeout=0.01)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    config = {"protocol": "ebox", "password_env": None, "url": f"http://127.0.0.1:{port}", "max_kw": 7}
    rig = await rigs({"box": config | {"two_way": True, "energy_kwh": 0, "safe_kw": 1.15}}, control={"cycle_s": 0.05})
    await eventually(lambda: rig.note() == "its EV agent has sent no command")
    yield rig, box
    await rig.stop()
    await runner.cleanup()


async def asked(rig, box, power_kw, posts):
    box.posts.clear()
    rig.skip(2)
    rig.command(power_kw)
    await eventually(lambda: box.posts == posts, 20, what=posts)


async def test_its_signs_are_the_reverse_of_ours(bench):
    rig, box = bench
    readings = rig.readings()
    assert (readings.power_kw[0], readings.soc[0], readings.voltage_v) == pytest.approx((0.2748, 0.67, 229), abs=1e-4)
    assert (readings.roster.two_way[0], readings.roster.hold[0], readings.roster.gap_kw[0]) == (True, True, 0)
    assert box.posts[0] == "Requested_Amps=-5"
    await asked(rig, box, 3.664, ["Requested_Amps=-16"])
    await asked(rig, box, -7, ["Requested_Amps=25", "Requested_Mode=2"])
    box.values["Actual_Amps"] = 24
    await eventually(lambda: rig.readings().power_kw[0] == pytest.approx(-5.496))


@pytest.mark.parametrize("end", ["commands stop", "stand-down", "gateway stops"])
async def test_the_gateway_ends_the_set_point_that_the_ebox_cannot(bench, end):
    rig, box = bench
    await asked(rig, box, -2.29, ["Requested_Amps=10", "Requested_Mode=2"])
    await eventually(lambda: rig.readings().setpoint_kw[0] == -2.29)
    rig.skip(19 if end == "commands stop" else 1)
    if end == "stand-down":
        rig.tell(StandDown(ttl_s=9, active=True))
    elif end == "gateway stops":
        await rig.stop()
    await eventually(lambda: box.posts[2:] == ["Requested_Amps=-5", "Requested_Mode=1"], 20)


def reply(wait_s=0, **keys):
    async def answer():
        await asyncio.sleep(wait_s)
        return web.Response(**keys)

    return answer


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        (reply(wait_s=1), "did not answer within"),
        (reply(status=500), "answered HTTP 500"),
        (reply(status=302, headers={"Location": "/elsewhere"}), "answered HTTP 302"),
        (reply(), "has no Line_V and Actual_Amps"),
        (reply(text='{"Line_V": 230, "Actual_Amps": null}'), "has no Line_V and Actual_Amps"),
        (reply(text="<html>"), "not JSON"),
        (reply(body=b" " * 10**6 + b"{}"), "larger than"),
    ],
    ids=["time-out", "error", "redirect", "empty", "no current", "html", "huge"],
)
async def test_an_ebox_that_cannot_be_read_is_out_says_why_and_comes_back(bench, monkeypatch, trouble, cause):
    rig, box = bench
    monkeypatch.setattr(ebox, "TIMEOUT_S", 0.1)
    box.trouble["GET"] = trouble
    await eventually(lambda: cause in rig.note(), 20)
    assert rig.readings().power_kw[0] == pytest.approx(0.2748)
    box.trouble.clear()
    rig.skip(2)
    await eventually(lambda: rig.note() == "its EV agent has sent no command")


async def test_a_failed_write_or_an_error_takes_it_out_of_the_reserve(bench):
    rig, box = bench
    box.trouble["POST"] = reply(status=503)
    rig.command(3)
    await eventually(lambda: rig.note() == "a set-point failed: the charger answered HTTP 503")
    box.trouble.clear()
    box.values["Error"] = 7
    rig.skip(10)
    await eventually(lambda: rig.note() == "the eBox reports error 7")
    box.values["Line_V"] = 0
    await eventually(lambda: rig.skip(1) or rig.readings().roster.ev == ("",))
