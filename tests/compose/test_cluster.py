"""A deployment from `gridflock init --compose --cluster` loses a node, its aggregator, and half of its network."""

import csv
import math
import time
from itertools import groupby

import pytest

from gridflock.cli import main
from gridflock.messages.chargers import ChargerCommands
from gridflock.messages.regulation import AggregatorTask, EvTask, StationTask
from tests.compose.stack import Stack, patiently, run
from tests.compose.watch import CYCLE_S, Watch
from tests.support import summary_of

pytestmark = pytest.mark.compose

STATIONS = ("cs-1", "cs-2", "cs-3")
NODES = ("nats-1", "nats-2", "nats-3")
# Three stations in two processes. Every 10 s one small battery comes that needs a good part of its short stay,
# so that an outage which stopped the charging would show. The limit is far below the sum of the ratings.
VISITS = ", ".join(
    f"{{ count = 1, arrival_s = {at_s}, stay_s = 60, capacity_kwh = 0.4 }}" for at_s in range(0, 900, 10)
)
SCENARIO = f"""
[control]
strategy = "follow"
reserve_kw = 6
signal = {{ file = "signal.csv" }}

[vehicles]
soc_arrival = 0.5
soc_target = 0.6

[stations.cs]
copies = 3
limit_kw = 40
hold = 6
groups = [{VISITS}]
"""


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    (folder / "fleet.toml").write_text(SCENARIO)
    # It differs from cycle to cycle, so that old set-points cannot pass for new ones.
    rows = (f"{at_s},{0.6 + 0.3 * math.sin(at_s / 3):.3f}\n" for at_s in range(3600))
    (folder / "signal.csv").write_text("time_s,signal\n" + "".join(rows))
    words = ["init", folder / "deployment", "--compose", folder / "fleet.toml", "--cluster", "--processes=2"]
    assert main(list(map(str, words))) == 0
    with Stack("failover", tmp_path_factory.getbasetemp(), folder / "deployment") as stack:
        yield stack


@pytest.fixture(scope="module")
def watch(stack):
    also = [("aggregator", "aggregators/aggregator/task"), ("aggregator", "aggregators/aggregator/stations/+/task")]
    with Watch(stack, nodes=3, also=[*also, ("evs_1", "stations/cs-1/task")]) as watch:
        watch.wait_until_delivering(STATIONS)
        yield watch


def node_of(stack, service):
    """The node that a service has its connection to."""
    containers = stack.containers()
    table = run("docker", "exec", containers[service]["Id"], "cat", "/proc/net/tcp")
    peers = [row[2] for row in map(str.split, table.splitlines()) if row[3] == "01" and row[2].endswith(":075B")]
    (address,) = [".".join(map(str, reversed(bytes.fromhex(peer[:8])))) for peer in peers]
    networks = {node: containers[node]["NetworkSettings"]["Networks"].values() for node in NODES}
    return next(node for node in NODES if address in [network["IPAddress"] for network in networks[node]])


def check_back_in_time(watch, since, stations, event):
    back_s = watch.back_after_s(since, stations)
    print(f"\n{event}: regulation was back after {back_s:.1f} s")
    assert back_s <= 3 * CYCLE_S


def check_hand_back(watch, since, stations, event):
    """A primary that comes back takes over again, which must not stop the regulation for long either."""
    wait_until_standbys_are_quiet(watch)
    watch.wait_until_delivering(STATIONS)
    idle_cycles = round(watch.longest_pause_s(since - 2 * CYCLE_S, stations) / CYCLE_S) - 1
    print(f"{event}: {idle_cycles} cycles without regulation")
    assert idle_cycles <= 3


def wait_until_standbys_are_quiet(watch):
    since = time.time()

    def quiet():
        cycles = [task for task in watch.of(StationTask, since, station="cs-1") if task.rank == 0]
        last_two = cycles[-2].sent_s + watch.epoch_unix_s - 1 if len(cycles) > 2 else math.inf
        tasks = watch.of(StationTask, last_two) + watch.of(AggregatorTask, last_two)
        return {task.rank for task in tasks} == {0}

    patiently(quiet, "the primaries to be alone again")


def check_one_task_a_cycle(watch, since):
    """But for the cycle in which a primary comes back, and overrules what its standby has just said."""
    tasks = [task for task in watch.of(EvTask, since) if task.decided_s is not None]
    counts = [len(list(cycle)) for _, cycle in groupby(tasks, lambda task: task.decided_s // CYCLE_S)]
    assert len(counts) >= 3
    assert sum(count > 1 for count in counts) <= 1, counts


def test_the_processes_are_spread_over_the_nodes(stack, watch):
    agents = set(stack.containers()) - {"setup", *NODES}
    assert {"station_1", "station_2", "evs_1", "evs_2", "operator-standby-1", "aggregator-standby-1"} < agents
    assert len({node_of(stack, agent) for agent in agents}) > 1


def test_a_node_loses_its_peers_but_not_its_clients(stack, watch):
    """No connection to it breaks. Only the silence of the clock tells an agent that it is on the wrong node."""
    with stack.split([node_of(stack, "plant")], NODES) as cut:
        check_back_in_time(watch, cut, STATIONS, "node isolated")
        watch.wait_until_delivering(STATIONS)


def test_the_plants_node_is_killed(stack, watch):
    node = node_of(stack, "plant")
    check_back_in_time(watch, stack.kill(node), STATIONS, "node killed")
    watch.wait_until_delivering(STATIONS)
    stack.start(node)
    stack.wait_until_healthy()


def test_the_active_aggregator_is_killed(stack, watch):
    wait_until_standbys_are_quiet(watch)
    killed = stack.kill("aggregator")
    check_back_in_time(watch, killed, STATIONS, "aggregator killed")
    watch.wait_until_delivering(STATIONS)
    assert {task.sender for task in watch.of(StationTask, killed)} == {"aggregator-standby-1"}
    restarted = time.time()
    stack.start("aggregator")
    check_hand_back(watch, restarted, STATIONS, "aggregator restarted")
    check_one_task_a_cycle(watch, killed)


def test_the_network_is_cut_in_two_and_heals(stack, watch):
    """The plant loses its node, both primaries and a station. They go on among themselves, on the other side."""
    before = time.time()
    wait_until_standbys_are_quiet(watch)
    with stack.split([node_of(stack, "plant"), "operator", "aggregator", "station_2", "evs_2"]) as cut:
        check_back_in_time(watch, cut, ["cs-1", "cs-3"], "network cut")
        watch.wait_until_delivering(["cs-1", "cs-3"])
        assert {task.rank for task in watch.of(AggregatorTask, cut + 1)} == {0, 1}
        healed = time.time()
    check_hand_back(watch, healed, ["cs-1", "cs-3"], "network healed")
    print(f"the station that was cut off had rejoined after {watch.back_after_s(healed, ['cs-2']):.1f} s")

    ranks = {task.decided_s: task.rank for task in watch.of(AggregatorTask)}
    for station in ("cs-1", "cs-3"):
        obeyed = [
            ranks[c.decided_s] for c in watch.of(ChargerCommands, before, station=station) if c.decided_s in ranks
        ]
        assert [rank for rank, _ in groupby(obeyed)] == [0, 1, 0]
    check_one_task_a_cycle(watch, before)


def test_through_it_all_no_visit_was_short_and_no_limit_crossed(stack, watch, tmp_path):
    stack.compose("stop")
    folder = stack.results(tmp_path)
    summary = summary_of(folder)
    with (folder / "visits.csv").open(encoding="utf-8") as file:
        finished = [row for row in csv.DictReader(file) if row["departure_s"]]
    # Each visit that was due to end is there, once, whatever happened to its record on the way.
    due = (summary["duration_s"] - 60) / 10
    assert 3 * math.floor(due) <= len(finished) == len({row["ev"] for row in finished}) <= 3 * (due + 2)
    assert len(finished) > 10
    assert min(float(row["soc_departure"]) for row in finished) >= 0.59
    assert (summary["visits_short"], summary["limit_violations"]) == (0, 0)
    logs = stack.logs()
    assert "Traceback" not in logs
    assert "Violation" not in logs
    assert stack.secret("broker", "peer-password") not in logs
