import csv
import json
import re
import shlex
import signal
from pathlib import Path

import pytest

from gridflock.cli import main
from tests.support import summary_of, wait_for

SCENARIO = """
duration_s = 60
grid.load.file = "load.csv"
stations.cs.hold = 20
"""
STRATEGIES = """
import os, pathlib, time
from gridflock import Strategy

HERE = pathlib.Path(__file__).parent

class Raises(Strategy):
    def task_kw(self, cycle):
        return 1 / 0

class Dies(Strategy):
    def task_kw(self, cycle):
        os._exit(7)

class Edits(Strategy):
    def task_kw(self, cycle):
        (HERE / "load.csv").write_text("time_s,load_kw\\n0,0\\n60,1\\n")
        return 0

class Waits(Strategy):
    def task_kw(self, cycle):
        while not (HERE / "go").exists():
            (HERE / f"waiting-{os.getpid()}").touch()
            time.sleep(0.02)
        return 0
"""


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text(SCENARIO)
    Path("own.py").write_text(STRATEGIES)
    write_load(100)


def write_load(step_kw):
    Path("load.csv").write_text(f"time_s,load_kw\n0,0\n5,0\n6,{step_kw}\n60,{step_kw}\n")


def sweep(*flags):
    return main(["sweep", "site.toml", "--out", "out", *flags])


def rows(folder="out"):
    with Path(folder, "sweep.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def is_running(pid):
    try:
        return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return False


def test_rows_replay_with_simulate_and_the_page_plots_ace_against_loss_rate():
    assert sweep("--strategy", "none,proportional", "--fault", "drop,rate=0.3,0.6", "--seeds", "2") == 0
    ace_kw = {(row["strategy"], row["drop.rate"], row["seed"]): float(row["ace_rms_kw"]) for row in rows()}
    last = rows()[-1]
    assert len(ace_kw) == 12
    assert float(last["ace_ratio"]) == pytest.approx(ace_kw["proportional", "0.6", "2"] / ace_kw["none", "", "2"], 1e-5)
    assert main([*shlex.split(last["command"])[1:], "--out", "again"]) == 0
    assert summary_of("again")["ace_rms_kw"] == float(last["ace_rms_kw"])

    figures = re.search(r'<script id="figures"[^>]*>(.*?)</script>', Path("out/report.html").read_text())[1]
    line = json.loads(figures)[0]["data"][1]
    seeds = [ace_kw["proportional", "0.6", seed] for seed in "12"]
    assert (line["name"], line["x"]) == ("proportional", [0, 0.3, 0.6])
    assert line["y"][2] == pytest.approx(sum(seeds) / 2)
    assert line["y"][2] + line["error_y"]["array"][2] == pytest.approx(max(seeds))


@pytest.mark.parametrize(
    "flags", [("--set", "duration_s=60,600"), ("--fault", "crash,agent=nobody"), ("--strategy", "none,own.py:Missing")]
)
def test_bad_input_in_any_case_is_found_before_the_first_run(flags):
    assert sweep(*flags) == 2
    assert not Path("out").exists()


def test_failing_runs_are_reported_and_lose_no_other():
    assert sweep("--jobs", "1", "--strategy", "own.py:Raises,own.py:Dies,none,own.py:Edits") == 1
    raises, dies, none, edits = rows()
    assert "line 9: ZeroDivisionError" in raises["error"]
    assert "code 7" in dies["error"]
    assert "load.csv changed during the sweep" in edits["error"]
    assert (none["error"], none["ace_ratio"]) == ("", "1")


def test_a_killed_or_stopped_sweep_leaves_no_process_and_resumes(launch):
    words = ("sweep", "site.toml", "--jobs", "1", "--strategy", "none,own.py:Waits")
    for number, code in ((signal.SIGKILL, -9), (signal.SIGTERM, 130)):
        process = launch(*words)
        (mark,) = wait_for(lambda: list(Path().glob("waiting-*")))
        process.send_signal(number)
        assert process.wait(60) == code
        wait_for(lambda mark=mark: not is_running(mark.name.partition("-")[2]), what="the worker's end")
        mark.unlink()
    Path("go").touch()
    assert "2 runs, 1 done before" in launch(*words).succeeds()
    (folder,) = Path("runs").iterdir()
    assert [bool(row["ace_rms_kw"]) for row in rows(folder)] == [True, True]


def test_a_changed_file_or_scenario_is_run_anew_and_the_old_table_kept(capsys):
    assert sweep() == 0
    before = rows()
    write_load(200)
    assert sweep() == 0
    assert float(rows()[0]["ace_rms_kw"]) > 1.5 * float(before[0]["ace_rms_kw"])
    assert rows("out/earlier-1") == before
    Path("site.toml").write_text(SCENARIO.replace("20", "30"))
    assert sweep() == 0
    assert rows()[0]["visits"] == "30"

    capsys.readouterr()
    assert sweep("--seeds", "2") == 0
    assert "2 runs, 1 done before" in capsys.readouterr().out
    next(Path("out/runs").glob("*-2.json")).write_text("")
    assert sweep("--seeds", "2") == 0
    assert "2 runs, 1 done before" in capsys.readouterr().out


@pytest.mark.parametrize(("name", "text"), [("notes.txt", "mine"), ("sweep.json", '{"format": 2, "runs": []}')])
def test_a_folder_of_something_else_is_left_alone(name, text):
    Path("out").mkdir()
    Path("out", name).write_text(text)
    assert sweep() == 2
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == {name: text}
