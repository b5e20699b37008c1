"""The agents together, in virtual time, seen from the bus."""

from collections import defaultdict

import pytest

from gridflock.messages.admin import Health
from gridflock.messages.chargers import ChargerCommands
from gridflock.messages.codec import Codec
from gridflock.messages.records import Ledger, StationTruth
from gridflock.messages.regulation import AggregatorTask, Decision, EvOffer, EvTask, StationOffer, StationTask
from tests.fleets import heard_in, small, tapped

TWO_AGGREGATORS = {"stations.cs-3": {"hold": 5, "charge": 5, "aggregator": "north", "two_way": False}}


@pytest.fixture(scope="module")
def bus():
    return heard_in(
        small(
            TWO_AGGREGATORS
            | {
                "vehicles.stay_s": 9000,
                "stations.cs-2.groups": [{"count": 3, "arrival_s": 30, "stay_s": 200, "label": "van"}],
            }
        )
    )


def by_decision(messages, value):
    sums = defaultdict(float)
    for message in messages:
        if message.decided_s is not None:
            sums[message.decided_s] += value(message)
    return sums


def test_every_level_passes_on_the_whole_task_in_the_same_instant(bus):
    decided = {decision.sent_s: decision.task_kw for decision in bus.of(Decision)}
    assert max(map(abs, decided.values())) > 20
    for kind in (AggregatorTask, StationTask, EvTask):
        assert by_decision(bus.of(kind), lambda task: task.task_kw) == pytest.approx(decided, abs=1e-6)
    commanded = by_decision(bus.of(ChargerCommands), lambda command: (command.power_kw - command.baseline_kw).sum())
    assert commanded == pytest.approx(decided, abs=0.01)
    assert all(command.decided_s in (None, command.sent_s) for command in bus.of(ChargerCommands))


def test_frc_is_the_rating_plus_or_minus_the_present_power(bus):
    capacity = max(
        (offer.capacity for offer in bus.of(StationOffer, station="cs-1")),
        key=lambda c: abs(c.power_kw - c.baseline_kw),
    )
    assert capacity.frc_up_kw == pytest.approx(350 + capacity.power_kw, rel=0.05)
    assert capacity.frc_down_kw == pytest.approx(350 - capacity.power_kw, rel=0.05)


def test_evs_without_consent_never_discharge(bus):
    assert min(command.power_kw.min() for command in bus.of(ChargerCommands, station="cs-3")) >= 0
    assert min(command.power_kw.min() for command in bus.of(ChargerCommands, station="cs-1")) < 0


def test_no_soc_and_no_ev_appears_above_the_station(bus):
    codec = Codec("default")
    above = [codec.encode(m) for m in bus.heard if not codec.topic(m).startswith(f"{codec.prefix}stations/")]
    assert len(above) > 500
    assert not any(b"soc" in payload or b"cs-1-0" in payload for payload in above)


def test_each_ev_offers_on_its_own_topic_and_far_less_often_than_each_cycle(bus):
    offers = bus.of(EvOffer)
    assert len({Codec("default").topic(offer) for offer in offers}) == 113
    assert len(offers) < 113 * 75 / 4


def test_the_ledger_agrees_with_the_plants_truth(bus):
    entries = bus.of(Ledger, station="cs-2", final=True)[0]
    truth = bus.of(StationTruth, station="cs-2", final=True)[0]
    keys = ("ev", "arrival_s", "departure_s", "soc_arrival", "soc_departure", "charged_kwh", "discharged_kwh")
    assert len(entries.finished) == 3
    assert [e.model_dump(include=keys) for e in entries.finished] == [
        v.model_dump(include=keys) for v in truth.finished
    ]
    assert {(e.label, e.two_way, e.capacity_kwh, e.max_kw, e.planned_departure_s) for e in entries.finished} == {
        ("van", True, 16, 7, 230)
    }
    assert len(entries.parked) == 50


def test_stale_and_foreign_messages_are_counted_and_change_nothing():
    run, tap = tapped(small({"control.strategy": "none", "duration_s": 140}))
    run.bus.run_until(101)
    envelope = {"sender": "someone", "boot": 5, "seq": 1, "ttl_s": 18}
    capacity = tap.of(StationOffer)[-1].capacity
    run.bus.publish(StationTask(**envelope, sent_s=50, aggregator="aggregator", station="cs-1", task_kw=300))
    run.bus.publish(StationOffer(**envelope, sent_s=101, aggregator="aggregator", station="ghost", capacity=capacity))
    run.run(140)
    assert tap.of(Health, agent="cs-1")[-1].rejected == {"stale": 1}
    assert tap.of(Health, agent="aggregator")[-1].rejected == {"foreign": 1}
    assert {task.task_kw for task in tap.of(EvTask)} == {0}
    assert tap.of(Decision)[-1].capacity.evs == 100
