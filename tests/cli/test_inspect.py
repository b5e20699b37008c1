import json
import tomllib
from pathlib import Path

import jsonschema
import pytest

from gridflock.cli import main
from gridflock.scenario.load import BUILT_IN

SCENARIOS = Path(__file__).parents[3] / "shared" / "scenarios"
LOAD = "Zeit;Last [MW]\n" + "".join(f"13.01.2024 00:{minute:02};{minute},5\n" for minute in (0, 1, 2, 4, 5, 6))
VISITS = (
    "Nr,Plug in,Plug out,Energy (Wh),SOC start\n"
    "1,2024-01-13 00:01,2024-01-13 09:00,7500,20\n2,2024-01-13 10:00,,100,30\n"
)


@pytest.fixture
def inspect(tmp_path, capsys):
    def run(content, *flags, name="Données 1.csv", code=0):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        assert main(["inspect", str(tmp_path / name), *flags]) == code
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in flags else out + err

    return run


@pytest.fixture(scope="module")
def editor():
    """Checks a scenario as a TOML editor does, which sees dates as text."""
    from gridflock.cli.inspection.scenario import scenario_schema

    jsonschema.Draft202012Validator.check_schema(schema := scenario_schema())
    validator = jsonschema.Draft202012Validator(schema, format_checker=jsonschema.FormatChecker())
    return lambda text: [
        e.message for e in validator.iter_errors(json.loads(json.dumps(tomllib.loads(text), default=str)))
    ]


def test_a_series_is_summed_up_in_kw_without_any_flag(inspect):
    facts = inspect(LOAD.encode("utf-16"), "--json")
    assert [facts[key] for key in ("rows", "step_s", "min", "max", "mean")] == [6, 60, 500, 6500, 3500]
    assert (facts["encoding"], facts["file_unit"], facts["gaps"]) == ("utf-16", "MW", 1)


def test_the_text_shows_what_was_understood_and_a_plot(inspect):
    text = inspect(LOAD + "Summe;21\n")
    for expected in (
        "semicolons",
        "power in MW",
        "2024-01-13 00:06:00",
        "1 short",
        "'Summe': line 8",
        "6,500 |",
    ):
        assert expected in text


def test_flags_settle_the_column_and_the_unit(inspect):
    text = "time,a,b\n10:00:00,1,-20\n10:00:01,2,40\n"
    assert "Set column to one of 'a', 'b'" in inspect(text, code=2)
    assert len(inspect(text, "--json", code=2)["columns"]) == 3
    facts = inspect(text, "--column", "B", "--unit", "mHz", "--json")
    assert (facts["min"], facts["max"], facts["unit"]) == (49.98, 50.04, "Hz")


def test_an_unknown_unit_or_step_is_asked_for_and_the_rest_still_shown(inspect):
    facts = inspect("3\n5\n", "--json")
    assert [facts[key] for key in ("rows", "mean", "unit", "step_s", "needs")] == [
        2,
        4,
        None,
        None,
        ["step_s", "unit"],
    ]
    assert "--unit" in inspect("3\n5\n")
    assert inspect("3\n5\n", "--set", "step_s=2", "--unit", "W", "--json")["needs"] == []
    assert inspect(VISITS.replace(" (Wh)", ""), "--json")["needs"] == ["unit"]


def test_the_columns_of_a_log_of_visits_are_proposed(inspect):
    facts = inspect(VISITS, "--json")
    assert [facts[key] for key in ("arrival", "departure", "energy", "soc_arrival")] == VISITS.split("\n")[0].split(
        ","
    )[1:]
    assert (facts["rows"], facts["skipped"], facts["energy_kwh"]["total"]) == (1, 1, 7.5)


def test_rows_from_start_to_end_of_each_step_are_a_series_not_visits(inspect):
    text = "Start,End,kWh\n" + "".join(f"2024-01-13 0{h}:00,2024-01-13 0{h + 1}:00,{h % 2}\n" for h in range(5))
    assert inspect(text, "--json")["kind"] == "series"
    assert inspect(text, "--as", "visits", "--json")["kind"] == "visits"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_lines_to_paste_make_a_scenario_that_loads(inspect, editor, encoding):
    load = inspect(LOAD, "--json", "--set", "scale=2")["toml"]
    visits = inspect(VISITS, "--json", name="visites d'été.csv")["toml"]
    text = f"duration_s = 300\n{load}{visits}".replace("\n", "\r\n")
    facts = inspect(text.encode(encoding), "--json", name="Mon scénario.toml")
    assert (facts["series"]["grid.load"]["min"], facts["series"]["grid.load"]["max"]) == (1000, 11000)
    assert facts["stations"]["depot"]["visits"] == 1
    assert any("no departure" in note for note in facts["notes"])
    assert editor(text) == []


def test_a_built_in_is_shown_with_its_stations_and_defaults(capsys):
    assert main(["inspect", "two-area", "--set", "seed=7"]) == 0
    text = capsys.readouterr().out
    assert "parked at the start" in text
    assert tomllib.loads(text.partition("every default:")[2])["seed"] == 7


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["two-aera"], "Did you mean 'two-area'"),
        ([], "name the file"),
        (["two-area", "--unit", "kW"], "for data files"),
    ],
)
def test_a_wrong_call_exits_with_its_cause(capsys, words, cause):
    assert main(["inspect", *words]) == 2
    assert cause in capsys.readouterr().err


def test_a_misspelt_setting_gets_the_nearest_key(inspect):
    assert "Did you mean 'day_first'" in inspect(LOAD, "--set", "dayfirst=true", code=2)


def test_a_files_text_cannot_drive_the_terminal(inspect):
    assert "\x1b" not in inspect("t,\x1b[31mload_kw\n0,1\n1,\x1b[2J\n2,3\n")


def test_the_schema_describes_keys_and_catches_a_misspelt_one(capsys, editor):
    assert main(["inspect", "--schema"]) == 0
    assert json.loads(capsys.readouterr().out)["$defs"]["SeriesSource"]["properties"]["unit"]["description"]
    assert "colum" in editor('[grid.load]\nfile = "a.csv"\ncolum = "x"')[0]


@pytest.mark.parametrize("folder", [BUILT_IN, SCENARIOS], ids=["built-in", "shared"])
def test_scenarios_fit_the_schema(editor, folder):
    if not folder.is_dir():
        pytest.skip("needs ../shared")
    errors = {path.name: editor(path.read_text()) for path in folder.glob("*.toml")}
    assert errors
    assert errors == {name: [] for name in errors}
