"""Each process may do all that its agents do, and a layout covers the whole fleet."""

import re

import pytest
from paho.mqtt.client import topic_matches_sub

from gridflock.broker.access.credentials import read_secret
from gridflock.broker.memory import MemoryBus
from gridflock.dashboard import view
from gridflock.deploy.layout import Layout
from gridflock.errors import InputError
from gridflock.messages.admin import Clock, Health
from gridflock.messages.base import Role
from gridflock.messages.codec import Codec
from gridflock.messages.subscription import Subscription
from gridflock.recording import recorder
from gridflock.runtime.build.fleet import Fleet, replica_name
from gridflock.runtime.build.gateway import gateway_agents
from gridflock.runtime.live.timekeeper import timekeeper
from gridflock.runtime.virtual.simulation import PreparedRun
from gridflock.scenario.load import load_scenario

FLEET = {
    "site": "a.b",
    "duration_s": 60,
    "standbys": 1,
    "control.bands": True,
    "planning": {"step_s": 20, "horizon_s": 600},
    "vehicles.stay_s": 30,
    "stations": {
        "x/+": {"hold": 2, "charge": 2, "limit_kw": 20},
        "cs": {"hold": 1, "copies": 3, "aggregator": "nørth #1"},
    },
}


def account_of(layout, role, name):
    """That of the one process which runs this agent."""

    def runs_it(process):
        if role is Role.AGGREGATOR:
            return name in [replica_name(member, process.rank) for member in process.members]
        if role is Role.OPERATOR:
            return process.rank == ("standby" in name)
        return not process.members or any(re.fullmatch(rf"{re.escape(m)}([/-].+)?", name) for m in process.members)

    (process,) = [process for process in layout.processes() if process.role is role and runs_it(process)]
    return layout.account(process)


def allows(filters, topic):
    """A `+` in `topic` is matched only by a wildcard, as NATS demands of a subscription."""
    return any(topic_matches_sub(allowed, topic.replace("+", "any one")) for allowed in filters)


@pytest.mark.parametrize(("most", "agents"), [(2, "batched"), (8, "each")])
def test_all_that_the_agents_subscribe_to_and_send_is_allowed(most, agents, tmp_path, monkeypatch):
    scenario = load_scenario(
        "demo", FLEET | {"vehicles.agents": agents}, ["crash,agent=operator,from_s=20", "drop,rate=0.5,agent=x/+-1"]
    )
    layout, codec, simulation = Layout(scenario, most), Codec(scenario.site), PreparedRun(scenario)
    sent, publish = {}, MemoryBus.publish

    def note(bus, message):
        sent[message.sender, codec.topic(message)] = type(message).__name__
        publish(bus, message)

    monkeypatch.setattr(MemoryBus, "publish", note)
    simulation.record(tmp_path)

    accounts = {"recorder": account_of(layout, Role.RECORDER, "recorder")}
    for spec in simulation.specs:
        account = accounts[spec.identity.name] = account_of(layout, spec.identity.role, spec.identity.name)
        for subscription in (
            *spec.make(1).subscriptions(),
            *spec.standby_topics,
            *spec.member_topics,
            Subscription(Clock),
        ):
            assert allows(account.reads, codec.filter(subscription)), (account.name, codec.filter(subscription))
    evs = {sender for sender, _ in sent if scenario.station_of(sender) and sender not in accounts}
    assert len(evs) == {"batched": 1, "each": 7}[agents]
    accounts |= {ev: account_of(layout, Role.EV, ev) for ev in evs}
    assert [(sender, topic) for sender, topic in sent if not allows(accounts[sender].writes, topic)] == []
    assert {"Plan", "PlanRequest", "Ledger", "VisitReceipt", "ChargerShares", "EvOffer", "Health"} < {*sent.values()}
    assert {sender for sender, _ in sent} == set(accounts)


def test_so_is_all_that_the_agents_of_a_live_run_alone_subscribe_to(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDFLOCK_STATE", str(tmp_path))
    fleet = Fleet(load_scenario("demo", {"stations.real.chargers.own.protocol": "mqtt"}))
    layout, codec = Layout(fleet.scenario), Codec("default")
    rejoining = [Subscription(Health, role=role) for role in (Role.OPERATOR, Role.RECORDER)]
    wanted = {
        Role.PLANT: [
            *timekeeper(fleet, 1).make(1).subscriptions(),
            *fleet.plant(1).subscriptions(),
            *rejoining,
        ],
        Role.GATEWAY: gateway_agents(fleet, [])[0].make(1).subscriptions(),
        Role.RECORDER: [Subscription(kind) for kind in (*recorder.HEARD, *view.HEARD)],
    }
    for role, subscriptions in wanted.items():
        reads = account_of(layout, role, role).reads
        assert [topic for topic in map(codec.filter, subscriptions) if not allows(reads, topic)] == []
    assert not allows(account_of(layout, Role.GATEWAY, "gateway").writes, f"{codec.prefix}stations/cs-1/readings")


def test_no_account_above_a_station_may_read_a_topic_of_the_stations():
    layout = Layout(load_scenario("demo", FLEET))
    above = [layout.account(p) for p in layout.processes() if p.role in (Role.OPERATOR, Role.AGGREGATOR)]
    assert len(above) == 6
    assert [topic for account in above for topic in account.reads if topic.split("/")[3] in ("stations", "+")] == []


def test_passwords_outlive_a_change_of_scenario_and_a_removed_station_is_locked_out(tmp_path):
    Layout(load_scenario("demo")).provision(tmp_path)
    before = {path: read_secret(path) for name in ("password", "token") for path in tmp_path.glob(f"*/{name}")}
    Layout(load_scenario("demo", {"stations": {"cs-1": {"hold": 1}, "new": {"hold": 1}}}), cluster=True).provision(
        tmp_path
    )
    assert {path: read_secret(path) for path in before} == before
    for name in ("passwords", "acl", "users.conf"):
        text = (tmp_path / "broker" / name).read_text()
        assert "station-new" in text
        assert "cs-2" not in text
    assert read_secret(tmp_path / "plant" / "password") not in (tmp_path / "broker" / "passwords").read_text()


def test_names_that_look_alike_give_distinct_services():
    alike = ["a", "A", "a-", "a b", "a-b", "a--b", "a_b", "ø", "å", "a-standby-1", "1", "x" * 62, "x" * 63, "$'{"]
    stations = {f"s{name}": {"hold": 1, "aggregator": name} for name in alike}
    names = [p.name for p in Layout(load_scenario("demo", {"stations": stations}), 20, cluster=True).processes()]
    assert len(set(names)) == len(names) == 4 + 4 * len(alike)
    assert all(re.fullmatch(r"[a-z0-9]+(-+[a-z0-9]+)*", name) and len(name) < 64 for name in names)


@pytest.mark.parametrize(("topic", "cluster"), [("a\ntopic x", False), ("a ", False), ("a b", True), ("a/>", True)])
def test_a_meters_topic_that_would_mean_more_to_the_broker_is_refused(topic, cluster):
    scenario = load_scenario("demo", {"grid": {"model": "meter", "meter": {"topic": topic}}})
    with pytest.raises(InputError, match=r"grid\.meter"):
        Layout(scenario, cluster=cluster).accounts()
