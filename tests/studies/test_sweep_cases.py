import pytest

from gridflock import InputError
from gridflock.studies.sweep.cases import load_sweep


def sweep(strategies=(), settings=(), faults=(), seeds=None):
    return load_sweep("two-area", strategies, settings, faults, seeds)


def test_every_combination_is_a_case_and_each_is_also_run_without_faults():
    cases = sweep(["none,proportional"], ["control.cycle_s=1,4", "duration_s=60"], ["drop,rate=0.1,0.3"]).cases
    found = {
        (c.scenario.control.strategy, c.scenario.control.cycle_s, *(f.rate for f in c.scenario.faults)) for c in cases
    }
    assert len(cases) == 12
    assert found == {
        (s, cycle, *rate) for s in ("none", "proportional") for cycle in (1, 4) for rate in ((), (0.1,), (0.3,))
    }
    assert {case.scenario.duration_s for case in cases} == {60}
    assert list(cases[0].settings) == ["control.cycle_s"]


def test_commas_inside_tables_lists_and_quotes_do_not_part_values():
    cases = sweep(settings=['vehicles.charger={model="ac", delay_s=[1, 2]},ebox', 'name="a, b"']).cases
    assert [case.scenario.vehicles.charger.delay_s for case in cases] == [(1, 2), 5.5]
    assert cases[0].scenario.name == "a, b"


def test_a_plus_joins_faults_and_repeated_flags_are_alternatives():
    cases = sweep(faults=["drop,rate=0.1,0.2,from_s=1e+1+partition", "crash,role=ev", "crash,role=ev", "none"]).cases
    assert [case.fault for case in cases] == [
        "none",
        "drop,from_s=10,rate=0.1+partition",
        "drop,from_s=10,rate=0.2+partition",
        "crash,role=ev",
    ]


@pytest.mark.parametrize(
    ("given", "seeds"),
    [({}, (1,)), ({"seeds": "3"}, (1, 2, 3)), ({"seeds": "7-8,2,7"}, (7, 8, 2)), ({"settings": ["seed=4"]}, (4,))],
)
def test_seeds_are_a_count_ranges_or_a_list(given, seeds):
    assert sweep(**given).seeds == seeds


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"strategies": ["none,proportionl"]}, "Did you mean 'proportional'"),
        ({"settings": ["control.cycle_s=1,,2"]}, "a value is missing"),
        ({"settings": ["control.cycle_s"]}, "write it as"),
        ({"faults": ["drop,rate=0.5,1.5"]}, "rate=1.5"),
        ({"seeds": "5-2"}, "cannot read"),
        ({"seeds": "99999999999"}, "limit of 20,000"),
        ({"seeds": "10000", "strategies": ["none,droop,fpc"]}, "30,000 runs"),
    ],
)
def test_bad_flags_are_refused_with_their_cause(given, cause):
    with pytest.raises(InputError, match=cause):
        sweep(**given)
