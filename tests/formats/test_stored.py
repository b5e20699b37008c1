"""What earlier releases stored. These folders are never written again: a new version gets a new one."""

import shutil
from pathlib import Path

import pytest

import gridflock
from gridflock.cli import main
from gridflock.messages.records import VisitRecord
from gridflock.recording.folder import VISIT_COLUMNS
from gridflock.recording.tally import VisitCounts
from gridflock.recording.visits import VisitsWriter

RUN_1 = Path(__file__).parent / "run-1"


def test_a_run_of_format_1_opens_whole_and_gets_a_report(tmp_path):
    folder = shutil.copytree(RUN_1, tmp_path / "run")
    results = gridflock.load_results(folder)
    assert (results.summary["visits"], len(results.timeseries["ace_kw"])) == (3, 12)
    assert set(results.visits["station"]) == {"=Dépôt 1"}
    assert main(["report", str(folder)]) == 0
    assert "Dépôt" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_scenario_of_format_1_still_means_the_same():
    again, stored = gridflock.simulate(RUN_1 / "scenario.toml"), gridflock.load_results(RUN_1)
    assert again.summary["ace_rms_kw"] == pytest.approx(stored.summary["ace_rms_kw"], rel=0.05)
    assert again.visits["soc_target"].tolist() == stored.visits["soc_target"].tolist()


def test_a_recorder_that_is_upgraded_in_mid_run_goes_on_in_the_tables_own_columns(tmp_path):
    folder = shutil.copytree(RUN_1, tmp_path / "run")
    socs = dict.fromkeys(("soc_arrival", "soc_departure", "soc_lowest", "soc_highest"), 0.4)
    visit = VisitRecord(
        ev="late",
        goal="charge",
        arrival_s=1,
        departure_s=9,
        soc_target=0.8,
        soc_reachable=0.4,
        charged_kwh=0,
        discharged_kwh=0,
        cause="stay",
        **socs,
    )
    writer = VisitsWriter(folder / "visits.csv", VISIT_COLUMNS, 1e6, counts := VisitCounts())
    writer.add("cs", [visit], None)
    writer.close()
    visits = gridflock.load_results(folder).visits
    assert (len(visits["ev"]), "late" in visits["ev"], "cause" in visits, counts.causes) == (
        4,
        True,
        False,
        {"stay": 1},
    )
