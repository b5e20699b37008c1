"""The guard and the station's limit stay outside a user's classes, and a mistake names its file and line."""

import inspect
import math

import numpy as np
import pytest

import gridflock
from gridflock import InputError, Offer, Subscription
from tests.extending.examples import asking, parked
from tests.fleets import regulation_kw


class Drains(gridflock.Policy):
    def baseline_kw(self, ev, usual_kw):
        return -1e6

    def offer(self, ev, usual):
        return Offer(1e6, 1e6, 1e6, 1e6)

    def answer_kw(self, ev, part_kw):
        return -1e6


class Floods(Drains):
    def baseline_kw(self, ev, usual_kw):
        return 1e6

    def answer_kw(self, ev, part_kw):
        return 1e6


class Flips(Drains):
    def baseline_kw(self, ev, usual_kw):
        return 1e6 * math.sin(ev.time_s)


class AllOnOne(gridflock.Sharing):
    def parts_kw(self, task_kw, evs):
        return [task_kw] + [0] * (len(evs.ev) - 1)


class AllOnEach(gridflock.Sharing):
    def parts_kw(self, task_kw, evs):
        evs.room_kw[:] = 1e6
        return [task_kw] * len(evs.ev)


class Backwards(gridflock.Sharing):
    def parts_kw(self, task_kw, evs):
        return -evs.room_kw * np.sign(task_kw)


class NotANumber(gridflock.Sharing):
    def parts_kw(self, task_kw, evs):
        return evs.room_kw * math.nan


@pytest.mark.parametrize("cars", [{}, {"vehicles.charger": "ac"}, {"vehicles.taper_from_soc": 0.55}], ids=str)
@pytest.mark.parametrize(
    ("policy", "sharing", "task_kw"),
    [(Drains, AllOnOne, -1e6), (Floods, AllOnEach, 1e6), (Flips, None, 0), (None, AllOnEach, -10)],
)
def test_no_driver_is_harmed_and_no_limit_crossed(policy, sharing, task_kw, cars):
    vehicles = {"capacity_kwh": 2, "stay_s": 600, "soc_arrival": 0.4, "soc_target": 0.6}
    station = {"hold": 2, "charge": 4, "limit_kw": 30}
    scenario = gridflock.load_scenario(
        "two-area", {"duration_s": 610, "vehicles": vehicles, "stations": {"cs": station}} | cars
    )
    results = gridflock.simulate(scenario, strategy=asking(task_kw), policy=policy, sharing=sharing)
    summary = results.summary
    assert (summary["visits_judged"], summary["visits_below_target"], summary["limit_violations"]) == (6, 0, 0)
    assert np.abs(results.timeseries["fleet_kw"]).max() <= 30 + 1e-6


@pytest.mark.parametrize("rule", [AllOnOne, AllOnEach, Backwards, NotANumber])
def test_parts_that_do_not_add_up_are_corrected_and_raise_an_alarm(rule):
    results = gridflock.simulate(parked(0.5, 0.6, 0.7, 0.8), strategy=asking(-10), sharing=rule)
    assert regulation_kw(results)[20:] == pytest.approx(-10)
    (alarm,) = results.summary["alarms"]
    assert f"test_reckless.py, line {inspect.getsourcelines(rule.parts_kw)[1]}: parts_kw gave parts" in str(alarm)


class Quiet(gridflock.OwnAgent):
    def hears(self):
        return []

    def sends(self):
        return []


FAILING = [
    ("strategy", gridflock.Strategy, "task_kw"),
    ("sharing", gridflock.Sharing, "parts_kw"),
    ("policy", gridflock.Policy, "__init__"),
    ("policy", gridflock.Policy, "baseline_kw"),
    ("policy", gridflock.Policy, "offer"),
    ("policy", gridflock.Policy, "answer_kw"),
    ("grid", gridflock.GridModel, "step"),
    ("agents", Quiet, "hears"),
    ("agents", Quiet, "on_cycle"),
]


def simulate_with(argument, given):
    classes = {"strategy": asking(-1), argument: {"mine": given} if argument == "agents" else given}
    return gridflock.simulate(parked(0.5), **classes)


@pytest.mark.parametrize(("argument", "base", "method"), FAILING)
def test_an_exception_names_the_file_and_line(argument, base, method):
    def fails(*_):
        return 1 / 0

    with pytest.raises(InputError, match=f"test_reckless.py, line {fails.__code__.co_firstlineno + 1}: ZeroDivision"):
        simulate_with(argument, type("Mine", (base,), {method: fails}))


@pytest.mark.parametrize("answer", ["five", math.nan, object(), [[1, 2]]], ids=["text", "nan", "object", "nested"])
@pytest.mark.parametrize(("argument", "base", "method"), [*FAILING[:2], *FAILING[3:6], *FAILING[7:]])
def test_so_does_a_wrong_answer(argument, base, method, answer):
    def answers(*_):
        return answer

    with pytest.raises(InputError, match=f"test_reckless.py, line {answers.__code__.co_firstlineno}: "):
        simulate_with(argument, type("Mine", (base,), {method: answers}))


def test_a_grid_that_blows_up_is_named():
    class Unstable(gridflock.GridModel):
        def step(self, dt_s, load_kw, order_kw):
            self.deviation_hz = 2 * self.deviation_hz + 1e-3

    with pytest.raises(InputError, match=r"line \d+: step left deviation_hz at .* is the model stable"):
        simulate_with("grid", Unstable)


def test_an_agent_may_send_only_what_it_declared_and_its_own_topics_only_under_agents():
    class Sneaks(Quiet):
        def sends(self):
            return [Subscription(gridflock.PowerDraw, agent=self.name)]

        def on_cycle(self, now_s):
            return [gridflock.PowerDraw(ttl_s=5, agent="other", power_kw=1)]

    class Clock(gridflock.Message):
        TOPIC = "clock"

    class Usurps(Quiet):
        def sends(self):
            return [Subscription(Clock)]

    with pytest.raises(InputError, match="on_cycle returned a PowerDraw that sends"):
        simulate_with("agents", Sneaks)
    with pytest.raises(InputError, match="whose TOPIC must begin with agents/"):
        simulate_with("agents", Usurps)


def test_a_live_run_goes_on_after_an_error_and_shows_it_as_an_alarm():
    class Fails(gridflock.Sharing):
        def parts_kw(self, task_kw, evs):
            raise KeyError("mine")

    results = gridflock.run(parked(0.5, duration_s=60), speed=20, strategy=asking(-1), sharing=Fails)
    assert results.summary["duration_s"] >= 59
    assert "test_reckless.py, line" in str(results.summary["alarms"])
