import signal

import pytest

import gridflock
from gridflock import __version__, load_results
from gridflock.cli import COMMANDS, main
from tests.support import free_port, wait_for

TINY = ("--set", "duration_s=20", "--set", "stations={cs={hold=2}}")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("words", [["--version"], ["--help"], *([name, "--help"] for name in COMMANDS)], ids=" ".join)
def test_help_and_version_answer(words, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(words)
    assert (__version__ if words == ["--version"] else "usage: gridflock") in capsys.readouterr().out


def test_help_loads_no_heavy_library(launch):
    output = launch("--help", env={"PYTHONPROFILEIMPORTTIME": "1"}).succeeds()
    assert "argparse" in output
    assert not any(name in output for name in ("numpy", "pydantic", "asyncio"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["simulat"], "Did you mean 'simulate'"),
        (["simulate", "--otu", "x"], "Did you mean '--out'"),
        (["simulate", "--set", "control.stratgy=none"], "Did you mean 'strategy'"),
        (["simulate", "demo"], "needs duration_s"),
        (["agent", "agregator"], "Did you mean 'aggregator'"),
        (["agent", "station", "--name", "cs1"], "Did you mean 'cs-1'"),
        (["agent", "station", "--rank", "1"], "does not apply"),
        (["run", "--broker", "http://localhost"], "unknown scheme"),
        (["run", *TINY, "--broker", "mqtt://127.0.0.1:PORT"], "Connection refused"),
        (["agent", "operator", "--wait", "0", "--broker", "mqtt://127.0.0.1:PORT"], "Connection refused"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_no_folder(words, message, capsys, tmp_path):
    assert main([word.replace("PORT", str(free_port())) for word in words]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_run_never_overwrites_another(tmp_path, capsys):
    assert [main(["simulate", *TINY]) for _ in range(2)] == [0, 0]
    first, _ = sorted((tmp_path / "runs").iterdir())
    before = (first / "summary.json").read_bytes()
    assert main(["simulate", *TINY, "--set", "seed=5", "--out", str(first)]) == 2
    assert "never overwrites" in capsys.readouterr().err
    assert (first / "summary.json").read_bytes() == before


def test_compare_adds_the_run_without_regulation(tmp_path, capsys):
    assert main(["simulate", "--set", "duration_s=100", "--compare", "--out", "run"]) == 0
    assert "without V2G" in capsys.readouterr().out
    assert not load_results(tmp_path / "run" / "comparison").timeseries["task_kw"].any()
    assert load_results(tmp_path / "run").timeseries["task_kw"].any()


@pytest.mark.parametrize("words", [("simulate",), ("run", "--speed", 10)], ids=["virtual", "live"])
def test_ctrl_c_stops_cleanly_and_keeps_the_results_so_far(launch, tmp_path, words):
    process = launch(*words, "--set", "duration_s=1000000", "--out", "run")
    series = tmp_path / "run" / "timeseries.csv"
    wait_for(lambda: series.exists() and series.read_text().count("\n") > 10)
    process.send_signal(signal.SIGINT)
    assert "stopped early" in process.succeeds()
    results = load_results(tmp_path / "run")
    assert len(results.timeseries["time_s"]) == results.summary["duration_s"] >= 10
    assert len(results.visits["ev"]) == 500
    assert (tmp_path / "run" / "report.html").stat().st_size > 100_000


def test_a_run_is_compared_with_other_strategies_on_the_same_disturbance(tmp_path, capsys):
    words = ["simulate", "tour", "--set", "duration_s=150", "--compare-with", "none,observer", "--compare-with=reflex"]
    assert main([*words, "--out", str(tmp_path)]) == 0
    runs = [
        gridflock.load_results(tmp_path / place)
        for place in ("comparison", ".", "compared/observer", "compared/reflex")
    ]
    errors_kw = [run.summary["ace_rms_kw"] for run in runs]
    assert errors_kw == sorted(errors_kw, reverse=True)
    assert len({run.timeseries["net_load_kw"].tobytes() for run in runs}) == 1
    assert f"reflex: {errors_kw[3]:.1f} kW RMS" in capsys.readouterr().out
    (tmp_path / "report.html").unlink()
    assert main(["report", str(tmp_path)]) == 0
    assert f">{errors_kw[2] / errors_kw[0]:.2f}<" in (tmp_path / "report.html").read_text()


def test_a_misspelt_strategy_to_compare_with_is_refused_before_the_run(tmp_path, capsys):
    assert main(["simulate", "--compare-with", "obsrever", "--out", str(tmp_path / "run")]) == 2
    assert "observer" in capsys.readouterr().err
    assert not (tmp_path / "run").exists()
