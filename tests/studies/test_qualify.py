import pytest

from gridflock import InputError, load_scenario
from gridflock.agent import AgentSpec, Identity
from gridflock.messages.base import Role
from gridflock.recording.recorder import Recorder
from gridflock.recording.results import load_results
from gridflock.runtime.virtual.run import VirtualRun
from gridflock.studies.qualify.attributes import measure
from gridflock.studies.qualify.bench import Bench
from gridflock.studies.qualify.pattern import Pace


def bench(name="qualify-charger", settings=None, faults=(), charger=None, hold_s=30):
    scenario = load_scenario(name, {"vehicles.report_s": 0.5, **(settings or {})}, faults)
    return Bench(scenario, charger, Pace(1, hold_s, repeats=1), wait_s=20)


def findings(bench):
    bench.simulate(lambda _: True)
    assert bench.tester.problem is None
    return measure(bench.tester.trial(), aggregate=bench.charger is None)


def verdicts(found):
    return [found.attributes[name]["verdict"] for name in ("direction", "linearity", "start", "ramp_up", "accuracy")]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"delay_s": 2.3, "ramp_up_kw_per_s": 1.5, "ramp_down_kw_per_s": 6, "step_kw": 0.25, "noise_kw": 0.2}
        | {"bias_charge_kw": 1.8, "bias_discharge_kw": 0.2, "idle_kw": 0.1},
    ],
)
def test_a_chademo_charger_is_recovered_from_its_readings_and_fails_steps_and_accuracy(changes):
    tested = bench(settings={"vehicles.charger": {"model": "chademo", **changes}})
    model, found = tested.scenario.vehicles.charger, findings(tested)
    measured, accuracy = found.attributes, found.attributes["accuracy"]
    assert measured["start"]["delay_s"] == pytest.approx(model.delay_s, abs=0.1)
    assert measured["ramp_up"]["kw_per_s"] == pytest.approx(model.ramp_up_kw_per_s, rel=0.03)
    assert measured["ramp_down"]["kw_per_s"] == pytest.approx(model.ramp_down_kw_per_s, rel=0.03)
    assert measured["linearity"]["step_kw"] == pytest.approx(model.step_kw, rel=0.01)
    assert accuracy["bias_charge_kw"] == pytest.approx(model.bias_charge_kw, abs=0.02)
    assert accuracy["bias_discharge_kw"] == pytest.approx(model.bias_discharge_kw, abs=0.02)
    assert accuracy["error_rest_kw"] == pytest.approx(model.idle_kw, abs=0.01)
    assert measured["precision"]["span_kw"] == pytest.approx(model.noise_kw, rel=0.15)
    assert verdicts(found) == ["pass", "fail", "pass", "no target", "fail"]


def test_a_fleet_of_50_passes_what_one_charger_fails():
    assert verdicts(findings(bench("qualify-fleet"))) == ["pass"] * 5


def test_a_fleet_too_small_to_ramp_or_to_smooth_its_steps_fails():
    found = findings(bench("qualify-fleet", {"stations.lab.hold": 2, "vehicles.report_s": 1}))
    assert verdicts(found)[:4] == ["pass", "fail", "pass", "fail"]
    assert found.attributes["ramp_up"]["kw_per_s"] == pytest.approx(2 * 3.35, rel=0.05)


def test_what_is_too_fine_or_too_fast_to_see_is_given_as_a_bound():
    found = findings(bench(settings={"vehicles.charger": "ideal", "vehicles.report_s": 1}, hold_s=9))
    assert verdicts(found) == ["pass", "pass", "pass", "no target", "pass"]
    assert found.attributes["linearity"]["upper_bound"]
    assert found.attributes["ramp_up"]["lower_bound"]


def test_a_delay_longer_than_the_hold_is_not_mistaken_for_a_short_one():
    found = findings(bench(settings={"vehicles.charger.delay_s": 20, "vehicles.report_s": 1}, hold_s=15))
    assert (found.attributes["start"]["verdict"], found.attributes["start"]["delay_s"]) == ("fail", None)


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"vehicles.capacity_kwh": 1}, "SOC limit"),
        ({"vehicles.capacity_kwh": 0.5, "vehicles.two_way": False, "stations.lab.limit_kw": 8}, "SOC limit"),
        ({"vehicles.capacity_kwh": 4, "vehicles.soc_arrival": 0.7}, "departure"),
    ],
)
def test_the_guard_ends_a_test_before_it_harms_the_car_or_its_neighbour(tmp_path, settings, problem):
    stay_s = 600 if problem == "departure" else 3000
    two_cars = {"stations.lab.hold": 2, "vehicles.stay_s": stay_s, "vehicles.report_s": 1}
    tested = bench(settings=two_cars | settings, charger="1")
    recorder = Recorder(tmp_path, tested.scenario, ())
    specs = [*tested.specs(60), AgentSpec(Identity(Role.RECORDER, "recorder"), lambda _: recorder)]
    VirtualRun(specs, tested.scenario, tested.fleet.faults).run(610)
    results, vehicles = load_results(tmp_path), tested.scenario.vehicles
    assert problem in tested.tester.problem
    assert (results.summary["limit_violations"], results.summary["visits_short"]) == (0, 0)
    assert vehicles.soc_min < results.visits["soc_lowest"].min() < results.visits["soc_highest"].max() < 0.98
    assert (results.visits["discharged_kwh"][0] > 0) <= vehicles.two_way


def test_a_charger_whose_bias_passes_its_share_is_let_go():
    tested = bench(settings={"stations.lab.limit_kw": 4, "vehicles.report_s": 1})
    hear = tested.tester.on_message  # a simulated charger keeps to its share, but a real one need not
    tested.tester.on_message = lambda m, now_s: hear(m.model_copy(update={"power_kw": m.setpoint_kw + 1.5}), now_s)
    tested.simulate(lambda _: True)
    assert "past its share" in tested.tester.problem
    assert tested.tester.trial().power_kw.max() < 4.5


def test_the_test_ends_when_the_chargers_fall_silent():
    tested = bench(faults=["partition,from_s=20"])
    tested.simulate(lambda _: True)
    assert tested.tester.problem == "the chargers of lab fell silent"


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"charger": "51"}, "no such charger"),
        ({"charger": "1", "settings": {"stations.lab.copies": 2}}, "as in 'lab-1/1'"),
        ({"settings": {"stations": {}}}, "no charger to test"),
        ({"faults": ["crash,role=aggregator"]}, "no grid, operator or aggregator"),
    ],
)
def test_what_cannot_be_tested_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        bench("qualify-fleet", **given)
