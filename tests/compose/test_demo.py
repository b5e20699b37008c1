"""The repository's compose.yaml, as a newcomer starts it. The tests share one fleet, and the last takes it down."""

import json
import os
import subprocess
import time
import urllib.error

import pytest

from gridflock.messages.admin import Clock
from gridflock.messages.chargers import ChargerReadings
from gridflock.messages.regulation import Decision
from tests.broker import probe
from tests.compose.stack import Stack, patiently, run
from tests.compose.watch import Watch
from tests.support import ROOT, summary_of

pytestmark = pytest.mark.compose

PARKED = range(490, 511)
STATIONS = ("cs-1", "cs-2")
AGENTS = {"plant", "operator", "aggregator", "recorder", "station-cs-1", "station-cs-2", "evs-cs-1", "evs-cs-2"}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Stack("demo", tmp_path_factory.getbasetemp(), ROOT) as stack:
        yield stack


@pytest.fixture(scope="module")
def watch(stack):
    with Watch(stack) as watch:
        yield watch


def test_up_starts_each_service_healthy_and_confined(stack):
    containers = stack.containers()
    assert set(containers) == AGENTS | {"broker", "setup"}
    assert containers.pop("setup")["State"]["ExitCode"] == 0
    assert len({containers[name]["Image"] for name in AGENTS}) == 1
    for name, container in containers.items():
        assert container["State"]["Health"]["Status"] == "healthy"
        assert container["HostConfig"]["RestartPolicy"]["Name"] == "unless-stopped"
        assert "root" not in run("docker", "top", container["Id"], "-o", "pid,user")
        assert {bound["HostIp"] for port in container["HostConfig"]["PortBindings"].values() for bound in port} <= {
            "127.0.0.1"
        }
        held = [mount["Name"] for mount in container["Mounts"] if "credentials" in mount.get("Name", "")]
        assert held == [f"{stack.project}_credentials-{name}"]


def test_the_image_knows_nothing_of_the_mirror(stack):
    mirror = os.environ["PIP_FIND_LINKS"]
    assert mirror not in run("docker", "history", "--no-trunc", stack.project) + run("docker", "inspect", stack.project)
    search = ["docker", "exec", stack.id("operator"), "grep", "-rlsF", mirror, "/opt"]
    assert subprocess.run(search, capture_output=True).returncode == 1


def test_about_500_evs_deliver_the_task(watch):
    watch.wait_until_delivering(STATIONS)
    assert watch.of(Decision)[-1].capacity.evs in PARKED


def test_it_prints_the_address_of_a_live_dashboard(stack):
    assert f"http://127.0.0.1:{stack.dashboard_port}" in stack.logs()
    assert "<html" in stack.dashboard("/")
    assert "gridflock_" in stack.dashboard("/metrics")
    patiently(lambda: json.loads(stack.dashboard("/api/v1/state"))["now"]["evs"] in PARKED, "the EVs on the dashboard")


def test_no_agent_shares_a_network_with_the_dashboard(stack):
    networks = {name: set(c["NetworkSettings"]["Networks"]) for name, c in stack.containers().items()}
    assert [name for name in AGENTS if networks[name] & networks["recorder"]] == ["recorder"]


def test_a_fault_needs_the_token_or_the_admins_login(stack, watch):
    fault = {"kind": "load", "step_kw": 100, "until_s": 60}
    with pytest.raises(urllib.error.HTTPError, match="401"):
        stack.dashboard("/api/v1/faults", fault)
    stack.dashboard("/api/v1/faults", fault, token=stack.secret("recorder", "token"))
    patiently(lambda: watch.of(Clock)[-1].injected, "the fault")
    assert "no faults" in stack.compose("run", "--rm", "-T", "admin", "fault", "clear")


def test_strangers_are_refused(stack):
    probe.check_strangers_are_refused(stack.mqtt_ports[0], stack.password)


@pytest.mark.parametrize("case", probe.FORBIDDEN_WRITES, ids=lambda case: " ".join(case[:2]))
def test_a_forbidden_publish_has_no_effect(stack, case):
    probe.check_write_has_no_effect(stack.login, *case)


@pytest.mark.parametrize("case", probe.FORBIDDEN_READS, ids=lambda case: " ".join(case[:2]))
def test_a_forbidden_subscription_has_no_effect(stack, case):
    probe.check_read_has_no_effect(stack.login, *case)


def test_a_killed_station_is_restarted_and_regulates_again(stack, watch):
    stack.crash("station-cs-1")
    patiently(lambda: stack.containers()["station-cs-1"]["RestartCount"] == 1, "the restart")
    watch.wait_until_delivering(STATIONS)


def test_the_other_station_covers_for_one_that_is_cut_off_until_it_is_back(stack, watch):
    network, station = f"{stack.project}_fleet", stack.id("station-cs-2")
    run("docker", "network", "disconnect", network, station)
    try:
        watch.wait_until_delivering(["cs-1"])
        patiently(lambda: stack.containers()["station-cs-2"]["State"]["Health"]["Status"] == "unhealthy", "its check")
        assert watch.of(ChargerReadings, station="cs-2")[-1].power_kw.sum() > 1  # its cars go on charging
    finally:
        run("docker", "network", "connect", network, station)
    watch.wait_until_delivering(STATIONS)


def test_the_fleet_outlives_a_restart_of_the_broker(stack, watch):
    before = {name: container["State"]["StartedAt"] for name, container in stack.containers().items()}
    run("docker", "restart", stack.id("broker"))
    watch.wait_until_delivering(STATIONS)
    restarted = [name for name, c in stack.containers().items() if c["State"]["StartedAt"] != before[name]]
    assert restarted == ["broker"]


def test_a_killed_plant_and_recorder_take_up_the_same_run(stack, watch):
    killed = max(stack.crash("plant"), stack.crash("recorder"))
    watch.wait_until_delivering(STATIONS, since=killed)
    assert watch.of(Clock)[-1].epoch_unix_s == watch.epoch_unix_s
    patiently(lambda: "Dashboard" in run("docker", "logs", f"--since={killed}", stack.id("recorder")), "the recorder")
    stack.wait_until_healthy()


def test_it_stops_by_itself_with_a_report_and_has_logged_no_secret(stack, tmp_path):
    started_s = time.monotonic()
    stack.compose("stop")
    print(f"stopped in {time.monotonic() - started_s:.1f} s")
    # One that overran its grace period would have been killed, and show 137.
    assert {name: c["State"]["ExitCode"] for name, c in stack.containers().items() if c["State"]["ExitCode"]} == {}
    folder = stack.results(tmp_path)
    summary = summary_of(folder)
    assert (summary["visits_short"], summary["limit_violations"], summary["ev_agents"]) == (0, 0, "each")
    assert summary["visits_judged"] > 0
    assert summary["visits"] - summary["visits_judged"] in PARKED
    assert abs(summary["agents"]["ev"] - summary["visits"]) < 10
    assert (folder / "report.html").stat().st_size > 0

    shown = stack.logs() + json.dumps(stack.containers())
    secrets = [stack.secret("recorder", "token"), *map(stack.password, [*AGENTS, "admin", "broker"])]
    assert len(set(secrets)) == len(secrets)
    assert not [secret for secret in secrets if secret in shown]
    assert "Traceback" not in shown


def test_down_leaves_only_the_volumes_and_the_credentials_last(stack):
    before = stack.password("plant"), stack.secret("recorder", "token")
    stack.compose("down")
    assert stack.listed("container") == stack.listed("network") == []
    stack.compose("up", "setup")
    assert (stack.secret("plant", "password"), stack.secret("recorder", "token")) == before
    stack.compose("down", "--volumes")
    assert stack.listed("container") == stack.listed("network") == stack.listed("volume") == []
