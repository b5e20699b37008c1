"""A deployment of the examples' classes, each in its own container and behind its own login."""

import time

import numpy as np
import pytest

import gridflock
from gridflock.cli import main
from gridflock.messages.chargers import ChargerReadings
from gridflock.messages.regulation import Decision
from tests.compose.stack import Stack, patiently
from tests.compose.watch import Watch
from tests.support import ROOT

pytestmark = pytest.mark.compose


def test_every_level_is_replaced_and_the_battery_comes_back_after_a_crash(tmp_path):
    settings = ["control.options.gain=0.4", "grid.synthetic.steps=[[5,3000]]", 'faults=[{kind="drop",rate=0.1}]']
    words = ["init", tmp_path / "deployment", "--compose", ROOT / "examples/own_everything.toml"]
    assert main([*map(str, words), *(f"--set={setting}" for setting in settings)]) == 0
    with Stack("own", tmp_path, tmp_path / "deployment") as stack, Watch(stack) as watch:
        for _ in range(2):
            since = time.time()
            # The cars alone have room for under 300 kW.
            patiently(lambda t=since: any(d.task_kw < -330 for d in watch.of(Decision, t + 13)), "the battery's part")
            stack.crash("own-battery")
            stack.wait_until_healthy()
        readings = watch.of(ChargerReadings)[-1]
        stack.compose("stop")
        results, logs = gridflock.load_results(stack.results(tmp_path)), stack.logs()
    # A car that came just under half full has charged past it meanwhile.
    assert readings.discharged_kwh[readings.roster.soc_arrival < 0.48].max() == 0 < readings.discharged_kwh.max()
    assert np.min(results.timeseries["fleet_kw"]) < readings.power_kw.sum() - 100
    assert not results.timeseries["tie_kw"].any()
    assert (results.summary["agents"]["own"], results.summary["limit_violations"]) == (1, 0)
    assert "Traceback" not in logs
