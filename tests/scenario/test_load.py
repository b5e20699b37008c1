import pytest

from gridflock import InputError, load_scenario
from gridflock.runtime.virtual.simulation import PreparedRun
from gridflock.scenario.inputs import read_inputs
from gridflock.scenario.load import built_in_names, dump_scenario, parse_fault


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "case.toml").write_text(text, encoding=encoding)
        return tmp_path / "case.toml"

    return write


@pytest.mark.parametrize("name", built_in_names())
def test_a_built_in_needs_no_files_and_reads_back_from_its_resolved_form(name, write):
    scenario = load_scenario(name)
    assert any(station.visits for station in read_inputs(scenario).stations.values())
    assert load_scenario(write(dump_scenario(scenario))).model_dump() == scenario.model_dump()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = 1\n[control]\nstratgy = 'none'", r"line 3: control.stratgy: there is no such key. Did you mean 'strategy'\?"),
        ("[contrl]\ncycle_s = 1", r"line 1: contrl: .*Did you mean 'control'"),
        ("[control]\nstrategy = 'proportinal'", r"line 2: .*Did you mean 'proportional'"),
        ("[grid]\nmodel = 'two_area'", r"grid.model: .*Did you mean 'two-area'"),
        ("[vehicles]\ncharger = 'chadmo'", r"line 2: .*Did you mean 'chademo'"),
        ("[stations.a]\nhold = -3", r"line 2: stations.a.hold: should be greater than or equal to 0, not -3"),
        ("[stations.a]\nlimit = 3", r"Did you mean 'limit_kw'"),
        ("[vehicles]\nsoc_min = 0.99", r"soc_min \(0.99\) must be below soc_max"),
        ("duration_s = nan", r"duration_s: should be"),
        ("duration_s = 1e12", r"duration_s: should be less than"),
        ("[stations.a]\nhold = 20000\ncopies = 9000", "more than the limit of 2,000,000"),
        ("[stations.operator]\nhold = 1", "two agents are named 'operator'"),
        ("[[faults]]\nkind = 'stuck'\n[[faults]]\nkind = 'drop'\nrat = 1", r"line 5: faults.1.rat: .*Did you mean 'rate'"),
        ("format = 2", "format 2 is not one that this Gridflock reads"),
        ("seed = = 1", r"not valid TOML.*line 1"),
        ("name = \u201ca\u201d", "left double quotation mark"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a" + ".a" * 50_000 + " = 1", "nested more deeply"),
        ("# " + "x" * 5_000_000, "larger than the limit"),
        (" \n", "is empty"),
    ],
    ids=lambda value: value[:24],
)  # fmt: skip
def test_a_mistake_names_the_file_the_place_and_the_cause(write, text, message):
    with pytest.raises(InputError, match=f"case.toml.*{message}"):
        load_scenario(write(text))


def test_a_long_list_of_decimals_is_not_taken_for_deep_nesting(write):
    steps = ", ".join(f"[{second}.5, 1.5]" for second in range(100))
    assert len(load_scenario(write(f"[grid.synthetic]\nsteps = [\n{steps}\n]")).grid.synthetic.steps) == 100


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_opens_as_windows_saves_it_and_names_may_have_accents(write, encoding):
    scenario = load_scenario(write('[stations."Dépôt Nord"]\r\nhold = 2\r\n', encoding))
    assert [visit.ev for visit in read_inputs(scenario).stations["Dépôt Nord"].visits] == [
        "Dépôt Nord-1",
        "Dépôt Nord-2",
    ]


def test_set_reads_toml_or_text_and_adds_keys_and_stations():
    settings = [
        "control.strategy=observer",
        "control.cycle_s=1",
        'stations."a.b".hold=3',
        "vehicles.charger=chademo",
        "vehicles.charger.delay_s=4",
    ]
    scenario = load_scenario("two-area", settings)
    assert (scenario.control.strategy, scenario.control.cycle_s, scenario.stations["a.b"].hold) == ("observer", 1, 3)
    assert (scenario.vehicles.charger.delay_s, scenario.vehicles.charger.step_kw) == (4, 0.4)


@pytest.mark.parametrize(
    ("source", "settings", "faults", "message"),
    [
        ("two-aera", [], [], "Did you mean 'two-area'"),
        ("two-area", ["control.cycle=1"], [], "--set: control.cycle: .*Did you mean 'cycle_s'"),
        ("two-area", ["seed"], [], "write it as dotted.key=value"),
        ("two-area", ["duration_s.x=1"], [], "is a value, not a table"),
        ("two-area", ["grid.load.file=nowhere.csv"], [], r"\[grid.load\].*nowhere.csv"),
        ("two-area", [], ["dorp,rate=1"], "Did you mean 'drop'"),
        ("two-area", [], ["drop"], "needs rate"),
        ("two-area", [], ["drop,0.3"], "write it as kind,key=value"),
        ("two-area", [], ["drop,rate=30"], "less than or equal to 1"),
        ("two-area", [], ["crash"], "needs role, agent or station"),
        ("two-area", [], ["drop,rate=1,link=station-evs"], "Did you mean 'station-ev'"),
        ("two-area", [], ["crash,agent=agregator"], "Did you mean 'aggregator'"),
        ("two-area", [], ["partition,station=cs1"], "Did you mean 'cs-1'"),
        ("two-area", [], ["stuck,from_s=9,until_s=3"], "must come after"),
    ],
)
def test_a_mistake_on_the_command_line_is_found_before_the_run(source, settings, faults, message):
    with pytest.raises(InputError, match=message):
        PreparedRun(load_scenario(source, settings, faults))


def test_a_fault_prints_as_it_is_typed():
    text = "drop,from_s=10,until_s=20.5,agent=Depot, North,rate=0.3"
    assert str(parse_fault(text)) == text


def test_drawn_evs_follow_table_3_and_adding_a_station_changes_no_other():
    visits = read_inputs(load_scenario("two-area")).stations["cs-1"].visits
    assert sum(visit.hold for visit in visits) == 150
    assert all(0.2 <= visit.soc_arrival <= 0.5 and visit.departure_s == 10_800 for visit in visits)
    assert all(v.soc_target == v.soc_arrival if v.hold else 0.5 <= v.soc_target <= 0.9 for v in visits)
    assert read_inputs(load_scenario("two-area", ["stations.a.hold=5"])).stations["cs-1"].visits == visits


def test_logged_visits_arrive_their_energy_below_the_target_and_paths_are_beside_the_scenario(write, tmp_path):
    (tmp_path / "log.csv").write_text(
        "in,out,kWh\n2024-03-01 08:00,2024-03-01 10:00,8\n2024-03-01 09:00,2024-03-01 09:10,99\n"
        "2024-02-29 23:00,2024-03-01 01:00,4\n2024-03-01 11:00,,5\n"
    )
    table = "[stations.a.visits]\nfile = 'log.csv'\narrival = 'in'\ndeparture = 'out'\nenergy = 'kWh'\nstart = 2024-03-01T00:00:00"
    inputs = read_inputs(load_scenario(write(f"duration_s = 86400\n[vehicles]\ncapacity_kwh = 40\n{table}")))
    found = [value for v in inputs.stations["a"].visits for value in (v.arrival_s, v.soc_arrival, v.soc_target)]
    assert found == pytest.approx([0, 0.9 - 2 * 0.92 / 40, 0.9, 28_800, 0.9 - 8 * 0.92 / 40, 0.9, 32_400, 0.2, 0.9])
    assert inputs.stations["a"].visits[-1].capacity_kwh == pytest.approx(99 * 0.92 / 0.7)
    assert any("skipped" in note.lower() and "5" in note for note in inputs.notes)
