"""A station's chargers, commanded by hand."""

import numpy as np
import pytest

from gridflock.messages.chargers import ChargerCommands, ChargerShares
from gridflock.runtime.build.fleet import Fleet
from gridflock.sim_plant.bank import ChargerBank
from gridflock.sim_plant.checkpoint import Snapshot
from tests.fleets import small


class Bench:
    def __init__(self, charger="ideal", limit_kw=None, max_kw=None, **group):
        group = {"count": 1, "soc_arrival": 0.4, "soc_target": 0.7, "stay_s": 7200} | group
        station = {"groups": [group], "charger": charger} | {
            k: v for k, v in (("limit_kw", limit_kw), ("max_kw", max_kw)) if v
        }
        scenario = small({"stations": {"cs": station}, "duration_s": 20_000})
        self.bank = ChargerBank(
            "cs", Fleet(scenario).inputs.stations["cs"], scenario, lambda roster, *_: roster.idle_kw
        )
        self.now_s = 0.0

    def until(self, time_s):
        while self.bank.next_s <= time_s:
            self.bank.update(self.bank.next_s)
        self.now_s = time_s
        return self.bank.readings(time_s, None)

    def power_at(self, time_s):
        return self.until(time_s).power_kw[0]

    def command(self, power_kw, ttl_s=18.0, fallback_kw=0.0, row=0, **more):
        columns = {
            "row": [row],
            "power_kw": [power_kw],
            "baseline_kw": [0.0],
            "fallback_kw": [fallback_kw],
            "cause": [0],
        }
        envelope = {"ttl_s": ttl_s, "station": "cs", "group": "g", "based_on_s": self.now_s} | more
        self.bank.command(ChargerCommands(**envelope, **columns), self.now_s)

    def grant(self, share_kw, replaces, token):
        self.bank.grant(
            ChargerShares(ttl_s=18, station="cs", token=token, replaces=[replaces], share_kw=[share_kw]), self.now_s
        )
        return self.until(self.now_s + 1).share_kw[0]


def test_an_ideal_charger_answers_after_one_second_and_loses_its_efficiency_each_way():
    bench = Bench()
    bench.command(4, ttl_s=900)
    assert (bench.power_at(0.9), bench.power_at(1)) == (0, 4)
    bench.until(900)
    bench.command(-2, ttl_s=1000)
    end = bench.until(1801)
    assert (end.charged_kwh[0], end.discharged_kwh[0]) == pytest.approx((1, 0.5))
    assert end.soc[0] == pytest.approx(0.4 + (0.92 - 0.5 / 0.92) / 16)


def test_a_chademo_charger_has_the_measured_delay_ramp_steps_and_bias():
    bench = Bench("chademo")
    bench.command(8.1, ttl_s=100)
    assert bench.power_at(6.9) == pytest.approx(0.42, abs=0.003)
    assert bench.power_at(9) == pytest.approx(0.42 + 2 * 3.35, abs=0.025)
    steady_kw = [bench.power_at(time_s) for time_s in range(12, 60)]
    assert np.mean(steady_kw) == pytest.approx(8.74, abs=0.01)
    assert 0.03 < np.ptp(steady_kw) <= 0.05
    bench.command(-4.1, ttl_s=100)
    assert bench.power_at(80) == pytest.approx(-4.44, abs=0.025)


@pytest.mark.parametrize(
    ("charger", "asked_kw", "given_kw"),
    [("ac", 2.5, 2.53), ("ac", 1.0, 0), ("ac", 9, 3.68), ("ac", -3, 0), ({"model": "ac", "phases": 3}, 20, 11.04)],
)
def test_an_ac_charger_gives_whole_amperes_from_6_to_16_one_way(charger, asked_kw, given_kw):
    bench = Bench(charger)
    bench.command(asked_kw)
    assert (bench.power_at(1.9), bench.power_at(4)) == pytest.approx((0, given_kw))


@pytest.mark.parametrize(("power_kw", "efficiency"), [(1.1, 0.80), (7, 0.92)])
def test_the_ebox_is_less_efficient_at_low_power(power_kw, efficiency):
    bench = Bench("ebox")
    bench.command(power_kw, ttl_s=1000)
    assert bench.power_at(5.4) == 0
    end = bench.until(600)
    assert (end.soc[0] - 0.4) * 16 / end.charged_kwh[0] == pytest.approx(efficiency, abs=0.005)


@pytest.mark.parametrize("charger", ["ideal", "ac", "chademo", "ebox"])
def test_a_charger_that_hears_nothing_meets_the_target_and_stops_there(charger):
    bench = Bench(charger)
    bench.command(0, fallback_kw=3.4)
    assert (bench.until(17).following[0], bench.until(30).following[0]) == (True, False)
    assert bench.power_at(31) >= 3.4
    assert bench.until(7000).soc[0] == pytest.approx(0.7, abs=0.001)
    assert bench.power_at(7001) < 0.43


def test_a_commands_lifetime_counts_from_the_readings_behind_it():
    bench = Bench(goal="hold")
    bench.until(100)
    bench.command(5, based_on_s=90.0)
    assert (bench.power_at(108), bench.power_at(109.5)) == (5, 0)
    bench.command(5, based_on_s=90.0)
    assert bench.power_at(112) == 0


def test_an_ev_that_has_just_arrived_ignores_a_command_meant_for_the_one_before():
    bench = Bench(goal="hold", arrival_s=100)
    bench.until(101)
    bench.command(-5, based_on_s=98.0)
    assert bench.power_at(104) == 0


def test_a_share_binds_at_once_is_taken_only_for_the_token_held_and_keeps_the_drivers_need():
    bench = Bench(limit_kw=5)
    bench.command(7, ttl_s=100)
    assert bench.power_at(2) == 5
    assert bench.grant(4, replaces=0, token=11) == 4
    assert bench.power_at(3) == 4
    assert bench.grant(5, replaces=0, token=12) == 4
    assert bench.grant(0, replaces=11, token=13) == pytest.approx(1.02 * 4.8 / 0.92 / 2, rel=0.01)


def test_a_visit_that_was_held_back_is_short_and_one_beyond_reach_is_not():
    held_back, hurried = Bench(stay_s=3600), Bench(stay_s=600)
    held_back.command(0, ttl_s=3000)
    for bench in (held_back, hurried):
        bench.until(3600)
    assert [bench.bank.finished.all()[0].short for bench in (held_back, hurried)] == [True, False]
    assert hurried.bank.finished.all()[0].soc_reachable == pytest.approx(0.4 + 7 * 0.92 / 6 / 16)


@pytest.mark.parametrize(
    ("group", "power_kw"), [({}, -7), ({}, 7.5), ({"two_way": False}, -0.5), ({"soc_arrival": 0.97}, 3)]
)
def test_the_referee_sees_a_command_that_crosses_a_limit(group, power_kw):
    bench = Bench(**group)
    bench.command(power_kw, ttl_s=1800)
    bench.until(1810)
    assert bench.bank.violations == 1


def test_a_restored_plant_carries_on_from_its_snapshot():
    scenario = small({"stations.cs-1.limit_kw": 60, "stations.cs-2.groups": [{"count": 3, "stay_s": 50}]})
    first, second = (Fleet(scenario).plant(1) for _ in range(2))
    first.on_wake(100)
    second.restore(Snapshot.model_validate_json(first.snapshot().model_dump_json()))
    ends = [list(plant.on_stop(200)) for plant in (first, second)]
    assert ends[1][-1].frequency_hz[-1] == pytest.approx(ends[0][-1].frequency_hz[-1], abs=0.002)
    for before, after in zip(ends[0][:2], ends[1][:2], strict=True):
        assert [v.ev for v in after.finished] == [v.ev for v in before.finished]
        assert [v.charged_kwh for v in after.parked] == pytest.approx([v.charged_kwh for v in before.parked], abs=1e-3)
