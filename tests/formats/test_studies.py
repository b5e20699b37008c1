"""The folders of plans, sweeps and qualifications that earlier releases wrote."""

import shlex
import shutil

import pytest

import gridflock
from gridflock.cli import main
from gridflock.studies.sweep.cases import load_sweep
from gridflock.studies.sweep.folder import SweepFolder, SweepRun
from tests.formats.samples import (
    SAMPLES,
    assert_has_the_keys_and_columns_of,
    assert_holds_all_of,
    copy_of,
    json_in,
    keys_of,
    rows_in,
)


def test_a_plan_of_format_1_opens_whole():
    results = gridflock.load_results(SAMPLES / "plan-1")
    assert_holds_all_of(json_in(SAMPLES / "plan-1/summary.json"), results.summary)
    assert results.timeseries["fleet_kw"].tolist() == [4.061] * 120
    assert results.visits["goal"].tolist() == ["hold", "charge", "charge"]
    assert results.visits["charged_kwh"].tolist() == [0, 0.072908, 0.062473]


def test_a_plan_still_has_every_key_and_column_of_format_1(tmp_path):
    assert main(["plan", str(SAMPLES / "plan-1/scenario.toml"), "--out", str(tmp_path)]) == 0
    assert_has_the_keys_and_columns_of(SAMPLES / "plan-1", tmp_path)
    assert json_in(tmp_path / "summary.json")["cost"] == pytest.approx(0.0406, rel=0.05)


def test_a_qualification_still_has_every_key_and_column_of_format_1(tmp_path):
    scenario = SAMPLES / "qualification-1/scenario.toml"
    assert main(["qualify", str(scenario), "--hold-s", "10", "--repeats", "1", "--out", str(tmp_path)]) == 0
    assert_has_the_keys_and_columns_of(scenario.parent, tmp_path)


def test_the_runs_of_a_sweep_of_format_1_give_its_table_again(tmp_path, monkeypatch):
    folder = copy_of("sweep-1", tmp_path)
    shutil.copy(SAMPLES / "sweep-1.toml", tmp_path / "depot.toml")
    monkeypatch.chdir(tmp_path)
    (folder / "sweep.csv").unlink()
    index, sweep = (
        json_in(folder / "sweep.json"),
        load_sweep("depot.toml", ["none"], ["duration_s=30"], ["drop,rate=0.3"], None),
    )
    runs = [SweepRun(case, 1, key, {}) for case, key in zip(sweep.cases, index["runs"], strict=True)]
    SweepFolder(folder, runs, index["command"]).write_table()
    assert_holds_all_of(rows_in(SAMPLES / "sweep-1/sweep.csv"), rows_in(folder / "sweep.csv"))


def test_a_sweep_of_format_1_is_kept_when_a_later_program_runs_its_command(tmp_path, monkeypatch):
    folder, released = copy_of("sweep-1", tmp_path), SAMPLES / "sweep-1"
    shutil.copy(SAMPLES / "sweep-1.toml", tmp_path / "depot.toml")
    monkeypatch.chdir(tmp_path)
    assert main([*shlex.split(json_in(folder / "sweep.json")["command"])[1:], "--out", str(folder)]) == 0
    assert (folder / "earlier-1/sweep.csv").read_bytes() == (released / "sweep.csv").read_bytes()
    assert_has_the_keys_and_columns_of(released, folder)
    for old, new in zip(*(json_in(path / "sweep.json")["runs"] for path in (released, folder)), strict=True):
        assert keys_of(json_in(folder / f"runs/{old}.json")) <= keys_of(json_in(folder / f"runs/{new}.json"))


def test_a_prequalification_still_has_every_key_of_format_1(tmp_path):
    scenario = SAMPLES / "prequalification-1/scenario.toml"
    assert main(["qualify", str(scenario), "--product", "fcr-d-up", "--static", "--out", str(tmp_path)]) == 0
    assert_has_the_keys_and_columns_of(scenario.parent, tmp_path)


def test_bids_of_format_1_are_still_written_with_every_key_and_column_and_can_be_held(tmp_path):
    assert main(["bid", "--from", "2025-03-12", "--to", "2025-03-12", "--out", str(tmp_path)]) == 0
    assert_has_the_keys_and_columns_of(SAMPLES / "bids-1", tmp_path)
    settings = {"control.reserve_kw": SAMPLES / "bids-1/bids.csv", "duration_s": 60, "control.local": False}
    scenario = gridflock.load_scenario("garages", settings, ["bias,offset_hz=-0.5"])
    sold_kw = float(rows_in(SAMPLES / "bids-1/bids.csv")[0]["bid_kw"])
    assert gridflock.simulate(scenario).timeseries["task_kw"][50] == pytest.approx(-sold_kw, rel=0.01)
