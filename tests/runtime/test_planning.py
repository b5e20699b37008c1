"""Plans in the hierarchy, in virtual time and live."""

import asyncio
import sys

import numpy as np
import pytest

from gridflock.agent import Agent, AgentSpec, Identity
from gridflock.agents.planning.worker import PlanWorker
from gridflock.broker.mqtt.settings import parse_brokers
from gridflock.control.planning.planner import plan
from gridflock.control.planning.problem import PlanningError
from gridflock.messages import KINDS
from gridflock.messages.base import Role
from gridflock.messages.chargers import ChargerCommands
from gridflock.messages.subscription import Subscription
from gridflock.recording.results import read_table
from gridflock.runtime.build import planning
from gridflock.runtime.build.fleet import Fleet
from gridflock.runtime.virtual.run import VirtualRun
from gridflock.runtime.virtual.simulation import PreparedRun
from gridflock.scenario.load import load_scenario
from gridflock.studies.plan.run import problem_of, read_day
from tests.fleets import run_live
from tests.support import eventually, summary_of

# Twenty EVs need 2 kWh each within two hours, and the second hour is the cheap one.
PRICED = """
duration_s = 7300
control = { cycle_s = 20, strategy = "none" }
vehicles = { stay_s = 7200, soc_arrival = 0.5, soc_target = 0.625, efficiency = 1, two_way = false }
planning.price = { file = "prices.csv", unit = "EUR/kWh", step_s = 3600 }
stations.free.charge = 10
stations.limited = { charge = 10, limit_kw = 60 }
"""
# A load that swings every half hour, and two stations that differ in what they can do about it.
SWINGING = """
duration_s = 7200
control = { cycle_s = 20, strategy = "none" }
vehicles = { stay_s = 7200, soc_arrival = 0.5, soc_target = 0.625 }
grid.load = { file = "load.csv", unit = "kW", step_s = 900 }
planning = { horizon_s = 7200 }
stations.strong.hold = 10
stations.weak = { charge = 20, two_way = false, limit_kw = 40 }
"""


class Listener(Agent):
    def __init__(self, *kinds):
        self.kinds, self.heard = kinds, []

    def subscriptions(self):
        return [Subscription(kind) for kind in self.kinds]

    def on_message(self, message, now_s):
        self.heard.append(message)
        return ()

    @property
    def spec(self):
        return AgentSpec(Identity(Role.RECORDER, "listener"), lambda _boot: self)


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "prices.csv").write_text("0.5\n0.1\n0.5\n")
    (tmp_path / "load.csv").write_text("100\n160\n100\n40\n" * 2 + "100\n")

    def scenario(text, *settings, faults=()):
        (tmp_path / "case.toml").write_text(text)
        return load_scenario(tmp_path / "case.toml", settings, faults)

    return scenario


@pytest.fixture
def simulate(tmp_path_factory):
    def simulate(scenario):
        folder = tmp_path_factory.mktemp("run")
        PreparedRun(scenario).record(folder)
        summary = summary_of(folder)
        assert (summary["visits_below_target"], summary["limit_violations"]) == (0, 0)
        return summary, read_table(folder / "timeseries.csv"), read_table(folder / "ledger.csv")

    return simulate


def test_the_cheap_hour_becomes_the_baseline_and_the_ledger_bills_each_visit(scenario, simulate):
    _, series, ledger = simulate(scenario(PRICED))
    assert series["baseline_kw"][300:3600].max() < 0.1
    assert series["fleet_kw"][3600:].sum() / 3600 > 39
    # Charging evenly would cost each 2 kWh × 0.30, and the cheap hour alone 2 kWh × 0.10.
    assert ledger["bill"] == pytest.approx(np.full(20, 0.2), abs=0.02)
    price = np.where(series["time_s"] < 3600, 0.5, 0.1)
    assert ledger["bill"].sum() == pytest.approx(price @ series["fleet_kw"] / 3600, rel=0.01)


def test_the_baseline_ramps_to_a_new_step(scenario, simulate):
    _, series, _ = simulate(scenario(PRICED, "duration_s=4000"))
    assert np.abs(np.diff(series["fleet_kw"][3000:])).max() < series["fleet_kw"][3900] / 4


def test_regulation_works_around_the_plan(scenario, simulate):
    settings = (
        "duration_s=900",
        "control.cycle_s=4",
        "control.strategy=proportional",
        "planning.price=0.1",
        "stations.limited.limit_kw=999",
    )
    _, series, _ = simulate(scenario(PRICED, *settings, faults=["load,step_kw=-200,from_s=600"]))
    regulation_kw = series["fleet_kw"] - series["baseline_kw"]
    assert series["baseline_kw"][300:] == pytest.approx(np.full(len(regulation_kw) - 300, 20), abs=2)
    assert np.abs(regulation_kw[300:600]).max() < 1
    assert regulation_kw[600:700].max() > 30


def test_stations_that_share_only_profiles_balance_nearly_as_well_as_one_planner(scenario, simulate):
    swinging = scenario(SWINGING)
    _, series, _ = simulate(swinging)
    problem = problem_of(read_day(swinging))
    best = np.std(problem.objective.surplus_kw - plan(problem).fleet_kw)
    left, unbalanced = np.std(series["net_load_kw"] + series["fleet_kw"]), np.std(series["net_load_kw"])
    assert unbalanced - left > 0.7 * (unbalanced - best)


def test_nothing_but_sums_of_power_goes_above_a_station(scenario):
    swinging = scenario(SWINGING)
    above = {Role.AGGREGATOR, Role.OPERATOR}
    listener = Listener(*(kind for kind in KINDS if kind.CONTROL and above & set(kind.RECEIVERS)))
    fleet = Fleet(swinging)
    VirtualRun([*fleet.everything(60), listener.spec], swinging, fleet.faults).run(700)
    said = " ".join(message.model_dump_json() for message in listener.heard)
    assert "flexible_kw" in said
    assert not any(word in said for word in ("soc", "kwh", "departure", "strong-0", "weak-0"))


def test_no_visit_is_short_through_loss_and_a_planner_that_crashes(scenario, simulate):
    faults = ["drop,rate=0.3", "crash,agent=limited/planner,from_s=1000,until_s=5000"]
    summary, _, ledger = simulate(scenario(PRICED, faults=faults))
    assert summary["messages_dropped"] > 0
    assert ledger["bill"][ledger["station"] == "free"].mean() < 0.45  # the baseline's is 0.60


@pytest.mark.parametrize(("good_plans", "bill"), [(0, 0.6), (2, 0.2)], ids=["baseline", "last plan"])
def test_when_the_solver_fails_charging_goes_on_and_an_alarm_says_so(scenario, simulate, monkeypatch, good_plans, bill):
    turns = iter(range(10_000))

    def solve(problem, timeout_s):
        if next(turns) >= good_plans:
            raise PlanningError("out of order")
        return plan(problem)

    monkeypatch.setattr(planning, "solve_aside", solve)
    summary, _, ledger = simulate(scenario(PRICED))
    assert ledger["bill"] == pytest.approx(np.full(20, bill), abs=0.02)
    assert "out of order" in summary["alarms"][0]["alarm"]


def test_a_station_names_who_will_be_short(scenario, tmp_path):
    PreparedRun(scenario(PRICED, "duration_s=100", "stations.limited.limit_kw=5")).record(tmp_path)
    alarms = {alarm["agent"]: alarm["alarm"] for alarm in summary_of(tmp_path)["alarms"]}
    assert alarms.keys() == {"limited", "limited/planner"}
    assert alarms["limited/planner"].startswith("will be short: limited-01, ")
    assert alarms["limited"].endswith("cannot bring every parked car to its target (limit)")


async def test_live_the_plan_is_the_baseline_and_cycles_go_on_while_the_solver_hangs(scenario, mosquitto, monkeypatch):
    stuck = PlanWorker((sys.executable, "-c", "import time; time.sleep(600)"))
    hanging, solve_aside = [], planning.solve_aside

    def solve(problem, timeout_s):
        if problem.edges_s[0] < hang_from_s:
            return solve_aside(problem, timeout_s)
        hanging.append(problem)
        try:
            return stuck.solve(problem, timeout_s)
        finally:
            hanging.remove(problem)

    def decisions():
        return {command.decided_s for command in listener.heard if command.decided_s and command.station == "free"}

    def on_plan():
        """The plain baseline is 1 kW, and the plan's is 0 in the dear hour."""
        return [command for command in listener.heard if command.station == "free" and not command.baseline_kw.any()]

    monkeypatch.setattr(planning, "solve_aside", solve)
    settings = ("control.cycle_s=4", "planning.step_s=60", "planning.ramp_s=0", "control.strategy=proportional")
    fleet, listener, stop = Fleet(scenario(PRICED, *settings)), Listener(ChargerCommands), asyncio.Event()
    specs, hang_from_s = [*fleet.everything(60), listener.spec], np.inf
    running = asyncio.create_task(run_live(fleet, parse_brokers([mosquitto.url]), specs, 40, stop))
    try:
        await eventually(on_plan, what="the planned baseline")
        hang_from_s = 0
        await eventually(lambda: len(hanging) == 2, what="both planners to hang")
        listener.heard.clear()
        await eventually(lambda: len(decisions()) >= 20 and len(on_plan()) >= 20, what="cycles on the last plan")
        assert len(hanging) == 2
    finally:
        stop.set()
        await running
        await eventually(lambda: stuck.close() or not hanging, what="the solves to end")
