import json

import numpy as np
import pytest

from gridflock import load_scenario
from gridflock.cli import main
from gridflock.runtime.virtual.simulation import PreparedRun

TIME_S = np.arange(0, 900.0, 2)
SHARE = 0.6 * np.sin(TIME_S / 37) + 0.4 * np.sin(TIME_S / 11.3)


def write_log(path, header, *columns):
    np.savetxt(path, np.column_stack([TIME_S, *columns]), "%.6f", ",", header=f"time_s,{header}", comments="")
    return str(path)


def scored(capsys, *words):
    assert main(["score", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("header", "columns", "flags"),
    [
        ("signal,response", (SHARE, 0.7 * SHARE), []),
        ("Setpoint [MW],Actual [kW]", (2 * SHARE, 1400 * SHARE), []),
        ("Setpoint [MW],Actual", (2 * SHARE, 1.4 * SHARE), []),
        ("RegD,RegD response (MW)", (SHARE, 1.4 * SHARE), ["--reserve-kw", 2000]),
        ("signal %,response_kw", (100 * SHARE, 70 * SHARE), ["--reserve-kw", 100]),
        ("a,b,c", (SHARE, 5 - 0.7 * SHARE, 5 + 0 * SHARE), ["--signal=a", "--response=3", "--baseline=c", "--invert"]),
    ],
)
def test_logs_in_other_units_and_signs_get_the_same_score(tmp_path, capsys, header, columns, flags):
    result = scored(capsys, write_log(tmp_path / "log.csv", header, *columns), *flags)
    assert result["score"] == pytest.approx(0.9, abs=1e-4)
    assert result["hours"][0]["precision"] == pytest.approx(0.7, abs=1e-4)


@pytest.mark.parametrize(
    ("header", "columns", "flags", "cause"),
    [
        ("a,b", (SHARE, SHARE), [], "Give --signal one of 'time_s', 'a', 'b'"),
        ("signal,response_kw", (SHARE, 50 * SHARE), [], "Give --reserve-kw"),
        ("signal_kw,response_kw", (SHARE, SHARE), ["--reserve-kw", "5"], "--reserve-kw is for a signal from"),
        ("signal,response_hz", (SHARE, SHARE), [], "is in Hz"),
        ("signal,response", (SHARE, SHARE), ["--response", "signal"], "one column cannot stand for two"),
        ("signal,response", (0 * SHARE, SHARE), [], "zero throughout"),
        ("signal,response", (SHARE, SHARE), ["--set", "start=700"], "at least five minutes"),
    ],
)
def test_a_log_that_cannot_be_scored_says_why(tmp_path, capsys, header, columns, flags, cause):
    assert main(["score", write_log(tmp_path / "log.csv", header, *columns), *flags]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(("response", "hint"), [(-SHARE, "--invert"), (90 * SHARE, "units"), (SHARE + 9, "--baseline")])
def test_a_likely_misreading_is_pointed_out(tmp_path, capsys, response, hint):
    assert main(["score", write_log(tmp_path / "log.csv", "signal,response", SHARE, response)]) == 0
    assert hint in capsys.readouterr().out


def test_a_run_and_its_timeseries_score_alike_and_slower_chargers_lower(tmp_path, capsys):
    signal = {"file": write_log(tmp_path / "signal.csv", "signal", SHARE)}
    control = {"strategy": "follow", "cycle_s": 2, "reserve_kw": 50, "signal": signal}
    scores = {}
    for charger in ("ideal", "chademo"):
        settings = {"duration_s": 600, "control": control, "stations": {"cs": {"hold": 20}}}
        (folder := tmp_path / charger).mkdir()
        PreparedRun(load_scenario("two-area", settings | {"vehicles.charger": charger})).record(folder)
        scores[charger] = scored(capsys, folder)["score"]
    assert scored(capsys, folder / "timeseries.csv")["score"] == pytest.approx(scores["chademo"])
    assert scores["ideal"] > scores["chademo"] > 0.7
