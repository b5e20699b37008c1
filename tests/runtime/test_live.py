"""Fleets on real brokers."""

import asyncio
import contextlib
import json
import signal

import numpy as np
import pytest

import gridflock
from gridflock.messages.grid import RegulationSignal
from tests.runtime.watching import stop, watching
from tests.support import eventually, summary_of


async def test_a_live_run_on_mosquitto_matches_virtual_time_and_shows_in_mosquitto_sub(mosquitto, launch, tmp_path):
    words = ("-h", "127.0.0.1", "-p", str(mosquitto.port), "-t", "gridflock/v1/+/stations/+/task", "-C", "1")
    subscriber = await asyncio.create_subprocess_exec("mosquitto_sub", *words, stdout=asyncio.subprocess.PIPE)
    try:
        run = launch("run", "--broker", mosquitto.url, "--speed", 15, "--set", "duration_s=150", "--out", "live")
        await asyncio.to_thread(run.succeeds)
        assert "ratio" in json.loads((await asyncio.wait_for(subscriber.communicate(), 10))[0])
    finally:
        with contextlib.suppress(ProcessLookupError):
            subscriber.kill()
    live = gridflock.load_results(tmp_path / "live")
    virtual = gridflock.simulate(gridflock.load_scenario("two-area", {"duration_s": 150}))
    assert live.summary["ace_rms_kw"] == pytest.approx(virtual.summary["ace_rms_kw"], rel=0.15)
    assert np.abs(live.timeseries["task_kw"]).max() > 20
    assert (len(live.timeseries["time_s"]), live.summary["visits"], live.summary["complete"]) == (150, 500, True)
    assert live.summary["cycles"] > 20


async def test_every_role_in_its_own_process_regulates_and_recovers_from_each_being_killed(
    mosquitto, launch, steady, tmp_path
):
    roles = {
        "lone ev": ("ev", "--ev", "cs-2-03"),
        "evs": ("ev", "--skip-ev", "cs-2-03"),
        "stations": ("station",),
        "recorder": ("recorder", "--out", "fleet", "--no-dashboard"),
        "aggregator": ("aggregator",),
        "operator": ("operator",),
        "plant": ("plant", "--speed", 10),
    }

    def start(name):
        role, *options = roles[name]
        return launch("agent", role, steady, "--broker", mosquitto.url, *options)

    async with watching(mosquitto) as watcher:
        running = {name: start(name) for name in roles}
        await watcher.delivers()
        await eventually(lambda: "recorder" in watcher.health and "cs-2-03" in watcher.health and watcher.now_s() > 50)
        epoch = watcher.clock.epoch_unix_s
        for name, agent in {
            "evs": "cs-1/evs",
            "stations": "cs-1",
            "aggregator": "aggregator",
            "operator": "operator",
            "plant": "plant",
        }.items():
            boot = watcher.health[agent].boot
            running[name].kill()
            running[name] = start(name)
            await eventually(lambda agent=agent, boot=boot: watcher.health[agent].boot != boot)
            # What was commanded before the kill must have expired, or it could pass for a recovery.
            back_s = watcher.now_s()
            await eventually(lambda back_s=back_s: watcher.now_s() > back_s + 10)
            await watcher.delivers()
        mosquitto.kill()
        await asyncio.sleep(2)
        mosquitto.start()
        await watcher.delivers()
        assert watcher.clock.epoch_unix_s == epoch
        for name in sorted(running, key="recorder".__eq__):
            await stop(running[name])
    results = gridflock.load_results(tmp_path / "fleet")
    assert (results.summary["visits"], results.summary["visits_short"], results.summary["limit_violations"]) == (
        45,
        0,
        0,
    )
    assert len(set(results.visits["ev"])) == 45
    assert (np.diff(results.timeseries["time_s"]) >= 1).all()
    # The plant came back with its batteries as they were, not as they began.
    assert (results.visits["discharged_kwh"][results.visits["goal"] == "hold"] > 0.02).all()


async def test_junk_on_the_bus_is_counted_and_stops_nobody(mosquitto, launch, steady, tmp_path):
    prefix = "gridflock/v1/default"
    retained = ("-h", "127.0.0.1", "-p", str(mosquitto.port), "-r", "-t", f"{prefix}/grid/measurement", "-m", "{}")
    assert await (await asyncio.create_subprocess_exec("mosquitto_pub", *retained)).wait() == 0
    run = launch("run", steady, "--broker", mosquitto.url, "--speed", 10, "--out", "run")
    async with watching(mosquitto) as watcher:
        await watcher.delivers()
        old = {
            "v": 1,
            "sender": "x",
            "boot": 1,
            "seq": 1,
            "sent_s": -500,
            "ttl_s": 5,
            "task_kw": 9,
            "aggregator": "aggregator",
        }
        for topic, payload in (
            ("stations/cs-1/readings", b"\xff{"),
            ("clock", b"[]"),
            ("aggregators/aggregator/task", json.dumps(old).encode()),
            ("aggregators/aggregator/task", json.dumps(old | {"aggregator": "other"}).encode()),
        ):
            watcher.bus.client.publish(lambda topic=topic, payload=payload: (f"{prefix}/{topic}", payload))
        await eventually(lambda: any("foreign" in health.rejected for health in watcher.health.values()))
        await watcher.delivers()
        second = launch("run", steady, "--broker", mosquitto.url)
        assert await asyncio.to_thread(second.wait, 60) == 2
        assert "already running" in second.output
    logged = [line for line in (await stop(run)).splitlines() if "dropped a message" in line]
    assert ["Invalid JSON" in line for line in logged if "stations/cs-1/readings" in line] == [True]
    rejected = summary_of(tmp_path / "run")["messages_rejected"]
    assert (rejected["retained"], rejected["malformed"], rejected["foreign"]) == (1, 2, 1)
    assert rejected["stale"] >= 1


async def test_faults_are_injected_listed_and_cleared_in_a_running_fleet(mosquitto, launch, steady, tmp_path):
    async def fault(what):
        return await asyncio.to_thread(launch("fault", what, "--broker", mosquitto.url).succeeds)

    run = launch("run", steady, "--broker", mosquitto.url, "--speed", 10, "--set", "allow_faults=true", "--out", "run")
    async with watching(mosquitto) as watcher:
        await watcher.delivers()
        await fault("partition,link=operator-aggregator,until_s=5000")
        await watcher.delivers(0)
        assert "partition" in await fault("list")
        assert "no faults" in await fault("clear")
        await watcher.delivers()
    await stop(run)
    summary = summary_of(tmp_path / "run")
    (injected,) = summary["faults"]
    assert injected["from_s"] < injected["until_s"] < summary["duration_s"]
    assert summary["links"]["operator-to-aggregator"]["dropped"] > 0


async def test_follow_takes_a_live_signal_and_faults_need_the_scenarios_permission(mosquitto, launch, steady):
    run = launch("run", steady, "--broker", mosquitto.url, "--speed", 10, "--set", "control.strategy=follow")
    async with watching(mosquitto) as watcher:
        await watcher.delivers(0)
        refused = launch("fault", "drop,rate=1", "--broker", mosquitto.url)
        watcher.bus.publish(RegulationSignal(ttl_s=900, sender="market", sent_s=watcher.now_s(), value=-0.5))
        assert await asyncio.to_thread(refused.wait, 60) == 2
        await watcher.delivers(50)
        watcher.bus.client.publish(lambda: ("gridflock/v1/default/grid/signal", b"0.25\n"))
        await watcher.delivers(-25)
    assert "allow_faults" in refused.output
    await stop(run)


async def test_an_overloaded_process_says_so_and_recovers(mosquitto, launch, steady, tmp_path):
    run = launch("run", steady, "--broker", mosquitto.url, "--speed", 10, "--out", "run")
    async with watching(mosquitto) as watcher:
        await watcher.delivers()
        run.send_signal(signal.SIGSTOP)
        await asyncio.sleep(2.5)
        run.send_signal(signal.SIGCONT)
        await eventually(lambda: any("overloaded" in (health.alarm or "") for health in watcher.health.values()))
        await watcher.delivers()
    assert "overloaded" in await stop(run)
    summary = summary_of(tmp_path / "run")
    assert summary["cycles_missed"] >= 4
    assert (summary["visits_short"], summary["limit_violations"]) == (0, 0)
