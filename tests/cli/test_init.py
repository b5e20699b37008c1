import json
import re
import runpy
import shlex
import subprocess
import sys

import pytest

from gridflock.cli import main
from gridflock.runtime.virtual.simulation import simulate
from gridflock.scenario.load import load_scenario
from tests.support import ROOT

OWN = """
duration_s = 40
[grid.load]
file = "east/power.csv"
[grid.wind]
file = "west/power.csv"
[control]
strategy = "mine.py:Mine"
[stations."it's $HOME: #1"]
hold = 2
charger = "chademo"
"""
STRATEGY = """
from gridflock.control.strategies.base import Strategy

class Mine(Strategy):
    def task_kw(self, cycle):
        return 3.0
"""


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def own(tmp_path):
    for side, power_kw in (("east", 100), ("west", 30)):
        (tmp_path / side).mkdir()
        (tmp_path / side / "power.csv").write_text(f"time_s,power_kw\n0,0\n20,{power_kw}\n40,{power_kw}\n60,0\n")
    (tmp_path / "mine.py").write_text(STRATEGY)
    (tmp_path / "own.toml").write_text(OWN)
    return tmp_path / "own.toml"


def test_the_starter_runs_also_with_all_its_optional_lines(tmp_path):
    assert main(["init"]) == 0
    assert simulate(load_scenario("scenario.toml", {"duration_s": 20})).summary["visits"] >= 250
    text, added = re.subn(r"(?m)^# (\[|\w+ = )", r"\1", (tmp_path / "scenario.toml").read_text(encoding="utf-8"))
    (tmp_path / "scenario.toml").write_text(text, encoding="utf-8")
    (tmp_path / "load.csv").write_text("time_s,power\n0,0\n10,5\n20,5\n")
    assert added > 5
    assert simulate(load_scenario("scenario.toml", {"duration_s": 20})).summary["visits"] >= 250


def test_nothing_is_written_over_without_force(tmp_path, capsys):
    (tmp_path / "scenario.toml").write_text("mine")
    assert main(["init"]) == main(["init", ".", "--compose", "demo"]) == 2
    assert capsys.readouterr().err.count("--force") == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert main(["init", "--force"]) == 0
    assert load_scenario("scenario.toml").duration_s == 3600


def test_a_deployment_runs_the_same_scenario_from_its_own_files_alone(tmp_path, own):
    assert main(["init", "--compose", str(own)]) == 0
    expected = simulate(own).summary
    for name in ("east", "west", "mine.py"):
        (tmp_path / name).rename(tmp_path / f"{name}.gone")
    moved = (tmp_path / "deployment").rename(tmp_path / "moved")
    assert simulate(moved / "scenario" / "scenario.toml").summary == expected
    assert "--hash=sha256" in (moved / "requirements.txt").read_text()
    found = subprocess.check_output([sys.executable, "-c", "import gridflock; print(gridflock.__file__)"], cwd=moved)
    assert found.decode().startswith(str(moved))


def test_a_name_reaches_its_process_as_text(tmp_path, own):
    assert main(["init", "--compose", str(own)]) == 0
    text = (tmp_path / "deployment" / "compose.yaml").read_text(encoding="utf-8")
    (command,) = re.findall(r'command: ("agent station .*)', text)
    assert "--name=it's $$HOME: #1" in shlex.split(json.loads(command))  # compose makes one dollar of two
    assert "restart: on-failure" in text  # a run that has ended is not begun again


def test_a_deployment_with_chargers_starts_the_gateway_and_keeps_the_users_settings(tmp_path):
    charger = '--set=stations.depot.chargers.CP1={protocol="ocpp", password_env="DEPOT_1"}'
    (tmp_path / ".env").write_text("DEPOT_1=kept\n")
    for _ in range(2):
        assert main(["init", ".", "--compose", "demo", charger, "--force"]) == 0
    assert (tmp_path / ".env").read_text().split() == ["COMPOSE_PROFILES=gateway", "DEPOT_1=kept"]
    assert '"DEPOT_1":' in (tmp_path / "compose.yaml").read_text()


def test_the_gateways_key_is_kept_from_other_services_and_other_users(tmp_path):
    (tmp_path / "key.pem").write_text("key")
    settings = [
        "stations.d.chargers.CP1={protocol='ocpp', anonymous=true}",
        f"gateway.tls=[{{cert='{tmp_path}/key.pem'}}]",
    ]
    assert main(["init", "--compose", "demo", *(f"--set={setting}" for setting in settings)]) == 0
    folder = tmp_path / "deployment"
    assert load_scenario(folder / "scenario").gateway.tls[0].cert == folder / "private" / "gateway" / "key.pem"
    assert (folder / "private").stat().st_mode & 0o077 == 0
    assert (folder / "compose.yaml").read_text().count("./private") == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--cluster"], "need --compose"),
        (["--compose", "dmeo"], "Did you mean 'demo'"),
        (["--compose", "demo", "--processes", "0"], "1 or more"),
        (["--compose", "demo", "--set", "grid.load.file=absent.csv"], "absent.csv"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(tmp_path, capsys, words, cause):
    assert main(["init", *words]) == 2
    assert cause in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_credentials_are_written_and_not_shown(tmp_path, capsys):
    assert main(["init", "--credentials", "demo"]) == 0
    shown = "".join(capsys.readouterr())
    passwords = [path.read_text().strip() for path in tmp_path.glob("credentials/*/password")]
    assert len(set(passwords)) == 10
    assert not any(password in shown for password in passwords)


def test_the_repositorys_compose_files_are_current():
    for name, text in runpy.run_path(str(ROOT / "deploy" / "generate.py"))["generated"]().items():
        assert (ROOT / name).read_text(encoding="utf-8") == text, f"{name}: run python deploy/generate.py"
