import numpy as np
import pytest

import gridflock
from gridflock.messages.admin import Health
from gridflock.messages.grid import GeneratorOrder, GridMeasurement
from gridflock.messages.regulation import Decision, EvTask, StationTask
from tests.fleets import heard_in, regulation_kw, small, tapped
from tests.runtime import campaign

# Whatever the grid does, the fleet is asked for 100 kW less.
STEADY = {"control.strategy": "droop", "control.curve": [[-9, -1], [9, -1]], "control.reserve_kw": 100}


def run(*faults, **settings):
    return gridflock.simulate(small(STEADY | settings, faults))


def delivers(results, from_s, until_s):
    return np.abs(regulation_kw(results)[from_s:until_s] + 100).max() < 2


@pytest.mark.parametrize("number", range(28))
def test_no_random_schedule_leaves_a_visit_short_or_crosses_a_limit(number):
    assert campaign.check(number)[0] is None


@pytest.mark.parametrize("role", ["plant", "operator", "aggregator", "station", "ev"])
@pytest.mark.parametrize("until_s", [160, 162.5])
def test_regulation_expires_in_a_crash_and_is_back_within_three_cycles(role, until_s):
    results = run(f"crash,role={role},from_s=100,until_s={until_s}", duration_s=200)
    assert delivers(results, 20, 100)
    assert np.abs(regulation_kw(results)[125:160]).max() < 0.01
    assert delivers(results, int(until_s) + 12, 200)


@pytest.mark.parametrize("agents", ["batched", "each"])
@pytest.mark.parametrize("agent", ["operator", "aggregator", "cs-1", "cs-1/evs", "cs-1-07"])
def test_a_restarted_agent_speaks_within_two_cycles_and_is_counted_within_three(agent, agents):
    for until_s in (60.1, 62.2, 63.9):
        settings = STEADY | {"duration_s": 80, "vehicles.agents": agents}
        tap = heard_in(small(settings, [f"crash,agent={agent},from_s=20,until_s={until_s}"]))
        sender = "cs-1-07" if (agent, agents) == ("cs-1/evs", "each") else agent
        spoken_s = min(m.sent_s for m in tap.heard if m.sender == sender and m.CONTROL and m.sent_s > 20)
        assert until_s <= spoken_s <= until_s + 8
        if agent != "cs-1-07":  # one EV's offer outlasts so short a crash
            rooms = [(d.sent_s, d.capacity.room_up_kw + d.capacity.room_down_kw) for d in tap.of(Decision)]
            back_s = min(sent_s for sent_s, room_kw in rooms if sent_s > 45 and room_kw > 1390)
            assert until_s <= back_s <= until_s + 12


@pytest.mark.parametrize(
    "fault", ["partition,station=cs-1", "crash,agent=cs-1", "crash,agent=cs-1/evs", "skew,offset_s=60,agent=cs-1"]
)
def test_a_silent_childs_capacity_ages_out_and_the_others_take_its_share(fault):
    results = run(f"{fault},from_s=100", duration_s=200)
    frc_kw = results.timeseries["frc_up_kw"] + results.timeseries["frc_down_kw"]
    assert (frc_kw[90], frc_kw[140]) == pytest.approx((1400, 700), rel=0.02)
    assert delivers(results, 130, 200)


def test_one_ev_can_be_picked_out():
    results = run("crash,agent=cs-1-07,from_s=0", duration_s=100)
    untouched = results.visits["ev"][results.visits["discharged_kwh"] + results.visits["charged_kwh"] == 0]
    assert "cs-1-07" in untouched
    assert results.timeseries["frc_up_kw"][-1] + results.timeseries["frc_down_kw"][-1] == pytest.approx(
        99 * 14, rel=0.005
    )


@pytest.mark.parametrize("burst", ["", ",burst_s=5"])
def test_drop_loses_its_share_on_every_link(burst):
    summary = run(f"drop,rate=0.3{burst}", duration_s=1500).summary
    shares = {link: counts["dropped"] / counts["messages"] for link, counts in summary["links"].items()}
    assert len(shares) == 11
    assert shares == pytest.approx(dict.fromkeys(shares, 0.3), abs=0.1)
    assert summary["messages_dropped"] == sum(counts["dropped"] for counts in summary["links"].values())


@pytest.mark.parametrize(
    ("selector", "links"),
    [
        ("link=station-to-ev", {"station-to-ev"}),
        ("link=ev-station", {"station-to-ev", "ev-to-station"}),
        ("role=aggregator", {"operator-to-aggregator", "aggregator-to-operator", "aggregator-to-station", "station-to-aggregator"}),
        ("agent=operator,link=plant-operator", {"plant-to-operator", "operator-to-plant"}),
        ("from_s=500", set()),
    ],
)  # fmt: skip
def test_a_fault_keeps_to_its_selector_and_window(selector, links):
    summary = run(f"drop,rate=0.5,{selector}", duration_s=100).summary
    assert {link for link, counts in summary["links"].items() if counts["dropped"]} == links


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("duplicate,rate=1", "superseded"), ("reorder,rate=0.2", "superseded"), ("corrupt,rate=0.1", "malformed")],
)
def test_doubled_reordered_and_damaged_messages_are_counted_and_do_no_harm(fault, cause):
    results = run(fault)
    assert results.summary["messages_rejected"][cause] > 20
    assert np.median(regulation_kw(results)) == pytest.approx(-100, abs=1)
    assert regulation_kw(results).min() > -115


def test_a_delay_postpones_and_a_long_one_makes_stale():
    tap = heard_in(small(STEADY, ["delay,delay_s=2,jitter_s=1,link=aggregator-to-station"]))
    delays_s = [task.sent_s - task.decided_s for task in tap.of(EvTask) if task.decided_s is not None]
    assert 1 <= min(delays_s) < 1.2 and 2.8 < max(delays_s) <= 3.001  # noqa: PT018
    late = run("delay,delay_s=30,link=aggregator-to-station")
    assert late.summary["messages_rejected"]["stale"] > 100
    assert np.abs(regulation_kw(late)).max() < 0.01


def test_tasks_are_repeated_only_while_the_network_is_losing_messages():
    assert run("drop,rate=0.3").summary["links"]["operator-to-aggregator"]["messages"] > 2 * 75
    assert run().summary["links"]["operator-to-aggregator"]["messages"] == 75


def test_meter_faults_change_what_is_shown_and_not_what_is_recorded():
    calm = {"grid.meter_noise_hz": 0, "control.strategy": "none", "duration_s": 60}
    faults = ["bias,offset_hz=0.25,from_s=10,until_s=20", "stuck,from_s=30,until_s=40", "stuck,value_hz=40,from_s=50"]
    shown_hz = np.array([m.frequency_hz for m in heard_in(small(calm, faults)).of(GridMeasurement)])
    results = gridflock.simulate(small(calm, faults))
    true_hz = results.timeseries["frequency_hz"]
    assert shown_hz[10:20] == pytest.approx(true_hz[10:20] + 0.25, abs=1e-5)
    assert shown_hz[30:40] == pytest.approx([true_hz[29]] * 10, abs=1e-5)
    assert results.summary["frequency_min_hz"] > 49.9
    assert [entry["alarm"] for entry in results.summary["alarms"]] == [
        "the frequency is implausible: regulation has stopped"
    ]


def test_a_restarted_operator_carries_on_from_the_generators_order():
    faults = ["load,step_kw=600", "crash,role=operator,from_s=500,until_s=503"]
    orders = heard_in(small({"grid.synthetic.sd_kw": 0, "duration_s": 520}, faults)).of(GeneratorOrder)
    assert min(order.order_kw for order in orders if order.sent_s > 480) > 500


@pytest.mark.parametrize("agent", ["operator", "aggregator"])
def test_a_standby_takes_over_without_a_gap_and_gives_way_again(agent):
    fault = f"crash,agent={agent},from_s=101,until_s=200"
    assert delivers(run(fault, standbys=1), 20, 200)
    tap = heard_in(small(STEADY | {"standbys": 1}, [fault]))
    spoken_s = [m.sent_s for m in tap.of(Decision) + tap.of(StationTask) if m.sender == f"{agent}-standby-1"]
    assert min(spoken_s) <= 101 + 8
    assert 196 <= max(spoken_s) <= 204


def test_children_obey_only_one_while_primary_and_standby_cannot_hear_each_other():
    run, tap = tapped(small(STEADY | {"standbys": 1}))
    standby = next(host for host in run.hosts if host.identity.name == "aggregator-standby-1")
    standby.receiver.filter.outranked = lambda *_: False
    run.run(100)
    assert tap.of(Health, agent="cs-1")[-1].rejected["outranked"] > 20
    assert len(tap.of(EvTask, station="cs-1", decided_s=60)) == 1
