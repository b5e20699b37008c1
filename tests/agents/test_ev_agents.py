"""An agent for each EV, beside a batch of them, in virtual time."""

from collections import Counter

import numpy as np
import pytest

import gridflock
from gridflock.agent import AgentSpec, Identity
from gridflock.agents.ev.agent import Ev
from gridflock.agents.ev.station_evs import FALLBACK
from gridflock.messages.admin import Health
from gridflock.messages.base import Role
from gridflock.messages.chargers import ChargerCommands, ChargerReadings
from gridflock.messages.ev import EvReading, ParkedEvs
from gridflock.messages.faults import Fault
from gridflock.messages.regulation import Decision, EvOffer, EvTask
from gridflock.runtime.build.fleet import Fleet
from gridflock.scenario.load import parse_fault
from tests.fleets import heard_in, regulation_kw, small, tapped

EACH = {"vehicles.agents": "each"}
STEADY = {"control.strategy": "droop", "control.curve": [[-9, -1], [9, -1]], "control.reserve_kw": 20}
SEVEN = {"stations": {"cs": {"hold": 4, "charge": 3}}, "duration_s": 120}
MODES = pytest.mark.parametrize("agents", ["each", "batched"])


def seven(*tables, faults=()):
    settings = SEVEN | {"stations": {"cs": dict(SEVEN["stations"]["cs"])}}
    for table in tables:
        settings |= table
    return small(settings, faults)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"stations.cs.limit_kw": 20, "vehicles.two_way": False},
        {"control.strategy": "droop", "control.local": True, "control.bands": True, "grid.synthetic.steps": [[20, 2000]]},
        {"control.strategy": "fpc", "control.droop": 0.002, "control.stabilizer": True, "vehicles.charger": "ac"},
        {"vehicles.charger": "ebox", "planning": {"step_s": 20, "horizon_s": 600}},
    ],
    ids=["published", "limit", "local", "fpc", "plan"],
)  # fmt: skip
def test_both_modes_command_the_same_powers_to_the_last_bit(settings):
    def commanded(agents):
        tap = heard_in(seven(settings, {"vehicles.agents": agents}))
        columns = ("row", "power_kw", "baseline_kw", "fallback_kw", "cause")
        rows = (
            (c.sent_s, *row)
            for c in tap.of(ChargerCommands)
            for row in zip(*(getattr(c, k).tolist() for k in columns), strict=True)
        )
        return sorted(rows), {c.sender for c in tap.of(ChargerCommands)}

    (each, senders), (batched, batch) = commanded("each"), commanded("batched")
    assert (len(senders), batch) == (7, {"cs/evs"})
    assert each == batched
    assert len({row[2] for row in each}) > 3


def test_bundled_offers_add_up_to_the_same_and_are_still_lost_one_by_one():
    fleet, bundled = {"stations": {"cs": {"hold": 40}}, "duration_s": 60}, {"vehicles.offers": "bundled"}
    apart, together = heard_in(small(fleet)), heard_in(small(fleet | bundled))
    assert [d.capacity for d in apart.of(Decision)] == [d.capacity for d in together.of(Decision)]
    assert len(together.of(EvOffer)) <= 16 < 40 <= len(apart.of(EvOffer))
    lossy = heard_in(small(fleet | bundled, ["drop,rate=0.5,link=ev-to-station"]))
    assert 10 <= len(lossy.of(EvTask, sent_s=4)[0].roll_call) <= 30


def test_an_agent_starts_with_its_cars_arrival_and_ends_as_it_leaves():
    tap = heard_in(seven(EACH, {"stations.cs.groups": [{"count": 1, "arrival_s": 41, "stay_s": 40}]}))
    spoken_s = [command.sent_s for command in tap.of(ChargerCommands, sender="cs-8")]
    assert (spoken_s[0], spoken_s[-1]) == (42, 80)
    assert [health.sent_s for health in tap.of(Health, agent="cs-8", final=True)] == [82]


@pytest.mark.parametrize(("agents", "evs"), [("each", 8), ("batched", 1), (None, 1)])
def test_the_summary_counts_the_agents_by_role(agents, evs):
    visitor = {"stations.cs.groups": [{"count": 1, "arrival_s": 5, "stay_s": 10}], "duration_s": 30}
    summary = gridflock.simulate(seven(visitor, {"vehicles.agents": agents})).summary
    assert summary["agents"] == {"operator": 1, "aggregator": 1, "station": 1, "ev": evs, "plant": 1, "recorder": 1}
    assert summary["ev_agents"] == (agents or "batched")


def test_an_ev_hears_nothing_of_its_neighbours_however_many_there_are(monkeypatch):
    def heard_by_one(neighbours):
        heard, on_message = [], Ev.on_message
        with monkeypatch.context() as patch:
            patch.setattr(Ev, "on_message", lambda ev, m, s: heard.append((ev, m)) or on_message(ev, m, s))
            heard_in(
                seven(
                    EACH,
                    {"stations.cs.hold": neighbours, "duration_s": 20, "planning": {"step_s": 20, "horizon_s": 600}},
                )
            )
        return [message for ev, message in heard if ev is heard[0][0]]

    few, many = heard_by_one(1), heard_by_one(60)
    assert Counter(map(type, few)) == Counter(map(type, many)) == {EvReading: 6, EvTask: 5}
    assert len({message.ev for message in many if isinstance(message, EvReading)}) == 1
    assert max(len(m.model_dump_json()) for m in many) < 1.1 * max(len(m.model_dump_json()) for m in few)


@pytest.mark.parametrize(
    ("settings", "speed", "agents"),
    [({}, 1, "each"), ({}, 6, "each"), ({}, 20, "batched"), (EACH, 20, "each"), ({"vehicles.connections": "each"}, 20, "each"),
     ({"vehicles.agents": "batched"}, 1, "batched"), ({"control.cycle_s": 0.5}, 1, "batched"), ({}, None, "batched")],
)  # fmt: skip
def test_a_live_run_takes_each_unless_the_fleet_is_too_large_for_its_speed(settings, speed, agents):
    assert Fleet(gridflock.load_scenario("two-area", settings), speed).ev_agents == agents


@MODES
@pytest.mark.parametrize("fault", ["drop,rate=0.3", "drop,rate=0.3,burst_s=10", "corrupt,rate=0.3"])
def test_each_ev_loses_its_own_messages(agents, fault):
    fleet = {"stations": {"cs": {"hold": 40}}, "vehicles.agents": agents, "duration_s": 160}
    answers = Counter()
    for command in heard_in(small(fleet, [f"{fault},link=station-to-ev"])).of(ChargerCommands):
        answers.update((command.decided_s, row) for row in command.row.tolist() if command.decided_s is not None)
    answering = list(Counter(decided_s for decided_s, _ in answers).values())
    assert len(answering) >= 39
    assert 16 <= min(answering) <= max(answering) < 40
    assert np.mean(answering) == pytest.approx(28, abs=2)


@MODES
def test_each_evs_commands_are_lost_by_themselves(agents):
    fleet = {"stations": {"cs": {"hold": 40}}, "vehicles.agents": agents, "duration_s": 160}
    readings = heard_in(small(fleet, ["drop,rate=0.8,burst_s=40,link=ev-to-plant"])).of(ChargerReadings)[5:]
    following = [int(message.following.sum()) for message in readings]
    assert 3 <= min(following) <= max(following) <= 33


@MODES
@pytest.mark.parametrize("fault", ["delay,delay_s=1,jitter_s=1", "reorder,rate=0.5,delay_s=3"])
def test_each_ev_has_its_own_delay(agents, fault):
    tap = heard_in(seven({"vehicles.agents": agents}, faults=[f"{fault},link=station-to-ev"]))
    delays_s = [(c.decided_s, c.sent_s - c.decided_s) for c in tap.of(ChargerCommands) if c.decided_s for _ in c.row]
    assert len(set(delays_s)) > 2 * len({decided_s for decided_s, _ in delays_s})
    assert np.mean([s for _, s in delays_s]) == pytest.approx(1 if "jitter" in fault else 0.75, abs=0.2)


def test_at_30_percent_loss_the_two_modes_leave_the_same_control_error():
    fleet = {"stations": {"cs": {"hold": 24}}, "vehicles.max_kw": 100, "vehicles.capacity_kwh": 400, "duration_s": 400}
    fleet |= {"control.strategy": "observer"}
    each, batched = (
        gridflock.simulate(small(fleet | {"vehicles.agents": agents}, ["drop,rate=0.3"])).summary["ace_rms_kw"]
        for agents in ("each", "batched")
    )
    assert batched == pytest.approx(each, rel=0.05)


@MODES
@pytest.mark.parametrize("kind", ["crash", "partition", "skew,offset_s=60"])
def test_a_fault_injected_into_the_running_fleet_hits_one_ev_alone(agents, kind):
    run, tap = tapped(seven(STEADY, {"vehicles.agents": agents}))
    run.bus.run_until(21)
    kind, *skew = kind.split(",")
    run.inject(Fault(kind=kind, agent="cs-3", from_s=21, until_s=70, offset_s=60 if skew else None))
    run.run(120)
    following = {message.time_s: message.following.tolist() for message in tap.of(ChargerReadings)}
    assert following[62] == [True, True, False, True, True, True, True]
    assert following[18] == following[102] == [True] * 7
    assert [health.alarm for health in tap.of(Health) if health.alarm] == []


@pytest.mark.parametrize("fault", ["crash", "partition", "drop,rate=1,link=ev-to-plant"])
def test_the_name_of_a_stations_evs_selects_all_their_agents(fault):
    fleet = {"stations": {"cs-1": {"hold": 3}, "cs-2": {"hold": 3}}, "duration_s": 100}
    tap = heard_in(small(fleet | EACH | STEADY, [f"{fault},agent=cs-1/evs,from_s=20,until_s=70"]))
    following = {(m.station, m.time_s): int(m.following.sum()) for m in tap.of(ChargerReadings)}
    assert [following[key] for key in (("cs-1", 18), ("cs-1", 62), ("cs-2", 62), ("cs-1", 82))] == [3, 0, 3, 3]


def test_while_the_new_topics_are_dropped_the_evs_run_batched_and_say_so():
    run, tap = tapped(seven(EACH, STEADY, {"duration_s": 160}))
    route, closed = run.bus.router.route, [True]
    run.bus.router.route = lambda m: [] if closed[0] and isinstance(m, EvReading | ParkedEvs) else route(m)
    for until_s in (40, 80, 120):
        run.bus.run_until(until_s)
        closed[0] = not closed[0]
    run.run(160)
    senders = [{c.sender for c in tap.of(ChargerCommands, sent_s=time_s)} for time_s in (4, 76, 116, 156)]
    assert [len(names) for names in senders] == [1, 7, 1, 7]
    assert [health.alarm for health in tap.of(Health, agent="cs/evs")] == [FALLBACK, None, FALLBACK, None, None]
    assert all(readings.following.all() for readings in tap.of(ChargerReadings)[1:])
    assert [health.alarm for health in tap.of(Health, agent="plant")] == [None]


@MODES
def test_an_outside_agent_takes_one_car_over(agents):
    scenario = seven(STEADY, {"vehicles.agents": agents, "vehicles.outside": ["cs-2"]})
    without = heard_in(scenario)
    assert without.of(ChargerReadings)[-1].following.tolist() == [True, False, *[True] * 5]
    assert {reading.ev for reading in without.of(EvReading)} >= {"cs-2"}
    tap = heard_in(scenario, lambda fleet: [*fleet.everything(60), fleet.one_ev("cs", "cs-2")])
    assert tap.of(ChargerReadings)[-1].following.all()
    assert tap.of(Decision)[-1].capacity.room_up_kw + tap.of(Decision)[-1].capacity.room_down_kw == pytest.approx(
        98, abs=0.1
    )
    assert [health.alarm for health in tap.of(Health, agent="plant")] == [None]


@MODES
@pytest.mark.parametrize("fault", [[], ["delay,delay_s=0.5,agent=twin"]], ids=["prompt", "late"])
def test_two_senders_for_one_charger_raise_an_alarm_until_one_stops(agents, fault):
    scenario = seven(STEADY, {"vehicles.agents": agents}, {"vehicles.outside": ["cs-2"]})
    inside = seven(STEADY, {"vehicles.agents": agents})
    twin = AgentSpec(Identity(Role.EV, "twin", station="cs"), lambda _boot: Ev("cs-2", "cs", scenario))
    run, tap = tapped(
        scenario,
        lambda fleet: [*(s for s in fleet.everything(60) if s.identity.role != "ev"), Fleet(inside).evs("cs"), twin],
    )
    for text in [*fault, "crash,agent=twin,from_s=60"]:
        run.inject(parse_fault(text))
    run.run(120)
    raised, ended, _ = tap.of(Health, agent="plant")
    assert "two senders" in raised.alarm and "'twin'" in raised.alarm and "charger '2' of cs" in raised.alarm  # noqa: PT018
    assert (raised.sent_s < 12, ended.alarm, 60 < ended.sent_s < 85) == (True, None, True)


@pytest.mark.parametrize(
    ("group", "row", "foreign"),
    [("cs-2", 2, 1), ("cs-8", 2, 0), ("anybody", 99, 1)],
    ids=["a neighbour's", "by an EV that has left", "none"],
)
def test_under_an_evs_name_no_other_charger_can_be_commanded(group, row, foreign):
    run, tap = tapped(seven({"control.strategy": "none", "stations.cs.groups": [{"count": 1, "stay_s": 5}]}))
    run.bus.run_until(20.5)
    columns = {key: np.array([-7.0]) for key in ("power_kw", "baseline_kw")} | {"fallback_kw": np.zeros(1)}
    envelope = {"sender": group, "boot": 5, "seq": 1, "sent_s": 20.5, "ttl_s": 18, "based_on_s": 18}
    run.bus.publish(
        ChargerCommands(**envelope, **columns, station="cs", group=group, row=np.array([row]), cause=np.zeros(1, int))
    )
    run.run(30)
    assert min(readings.power_kw.min() for readings in tap.of(ChargerReadings)) == 0
    assert tap.of(Health, agent="plant")[-1].rejected.get("foreign", 0) == foreign


def test_an_alarm_that_all_of_a_stations_evs_have_stands_once():
    local = {"control.strategy": "droop", "control.local": True}
    results = gridflock.simulate(seven(EACH, local, faults=["stuck,value_hz=40,from_s=20,until_s=40"]))
    assert [(a["time_s"], bool(a["alarm"])) for a in results.summary["alarms"] if a["agent"].startswith("cs")] == [
        (20, True),
        (40, False),
    ]
    assert np.abs(regulation_kw(results)[25:40]).max() < 0.01
