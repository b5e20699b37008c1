"""Runs the tutorial's commands, and checks what it says of them."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, free_port

BLOCKS = re.findall(r"(?s)```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(encoding="utf-8"))
MAKE, LOSS, STRATEGY, SWEEP, CHARGER = BLOCKS


@pytest.fixture
def shell(tmp_path):
    (tmp_path / ".venv/bin").mkdir(parents=True)
    (tmp_path / ".venv/bin/activate").touch()
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "GRIDFLOCK_STATE": str(tmp_path)}

    def shell(commands):
        done = subprocess.run(
            ["bash", "-ec", commands], cwd=tmp_path, env=env, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return shell


def ratios(printed):
    return [float(ratio) for ratio in re.findall(r"kW RMS, ([\d.]+) of", printed)]


def test_make_run_compares_four_strategies(shell, tmp_path):
    """Its command, in the environment of the tests, and batched so that it can run faster."""
    assert MAKE == "make run\n"
    (command,) = re.findall(r"(?m)^\t\$\(BIN\)/(gridflock run .*)", (ROOT / "Makefile").read_text())
    printed = shell(f"{command} --speed 20 --set vehicles.agents=batched --dashboard 127.0.0.1:0")
    assert "40 of 500 judged: 0 under target, 0 short" in printed
    proportional, observer, reflex = ratios(printed)
    assert proportional > observer > reflex
    assert "side by side" in next(tmp_path.glob("runs/*/report.html")).read_text()


def test_the_observer_leaves_half_under_loss_and_a_strategy_of_ones_own_beats_the_paper(shell):
    assert 0.4 < ratios(shell(LOSS))[0] < 0.6
    own, proportional = ratios(shell(STRATEGY))
    assert own < proportional
    assert len(re.findall(r"(?m)^\S*Leaky ", shell(SWEEP))) == 3


def test_the_virtual_charger_falls_to_its_least_power(shell):
    printed = shell(CHARGER.replace("9000", str(free_port())))
    powers_kw = [float(kw) for kw in re.findall(r"CP1/1: (\S+) kW", printed)]
    assert 4.1 <= min(filter(None, powers_kw)) < 4.2 < 6 < max(powers_kw), printed
