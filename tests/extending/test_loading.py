"""One loader: a class, a file with its neighbours, or a module."""

import sys
import tomllib

import pytest

import gridflock
from gridflock import InputError
from gridflock.cli import main
from gridflock.deploy.folder import write_deployment
from gridflock.deploy.layout import Layout
from tests.extending.examples import EXAMPLES, asking, everything, parked
from tests.fleets import regulation_kw

STRATEGY = (
    "import gridflock\n{}\nclass Mine(gridflock.Strategy):\n    def task_kw(self, cycle):\n        return size()\n"
)


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def scenario_with(folder, reference):
    write(folder, {"s.toml": f"duration_s = 30\ncontrol.strategy = '{reference}'\nstations.cs.hold = 2\n"})
    return folder / "s.toml"


def task_of(scenario):
    return regulation_kw(gridflock.simulate(scenario))[-1]


def test_a_file_imports_its_neighbour_and_an_edit_of_either_is_seen(tmp_path):
    write(tmp_path, {"mine.py": STRATEGY.format("from helper import size"), "helper.py": "size = lambda: 1"})
    scenario = scenario_with(tmp_path, "mine.py:Mine")
    assert task_of(scenario) == 1
    write(tmp_path, {"helper.py": "size = lambda: 2"})
    assert task_of(scenario) == 2


def test_two_folders_keep_their_own_helpers_and_a_file_may_be_named_like_a_standard_module(tmp_path):
    for size in (1, 2):
        files = {"json.py": STRATEGY.format("from helper import size"), "helper.py": f"size = lambda: {size}"}
        write(tmp_path / str(size), files)
    assert [task_of(scenario_with(tmp_path / name, "json.py:Mine")) for name in "121"] == [1, 2, 1]
    assert hasattr(sys.modules["json"], "loads")


@pytest.mark.parametrize("is_installed", [False, True])
def test_a_module_of_a_package_runs_and_is_copied_into_a_deployment(tmp_path, monkeypatch, is_installed):
    package = f"lab_{is_installed}"
    files = {"__init__.py": "", "laws/__init__.py": "", "laws/mine.py": STRATEGY.format("from ..helper import size")}
    home = tmp_path / ("site-packages" if is_installed else "study")
    write(home / package, files | {"helper.py": "size = lambda: 3"})
    if is_installed:
        monkeypatch.syspath_prepend(home)
    scenario = scenario_with(tmp_path / "study", f"{package}.laws.mine:Mine")
    assert task_of(scenario) == 3
    assert main(["init", str(tmp_path / "out"), "--compose", str(scenario)]) == 0
    home.rename(tmp_path / "gone")
    for name in [name for name in sys.modules if name.startswith(package)]:
        del sys.modules[name]
    assert task_of(tmp_path / "out/scenario/scenario.toml") == 3


def test_an_error_in_a_neighbour_names_the_neighbour(tmp_path):
    write(
        tmp_path, {"mine.py": STRATEGY.format("from helper import size"), "helper.py": "def size():\n    return [][0]"}
    )
    with pytest.raises(InputError, match=r"helper\.py, line 2: IndexError"):
        task_of(scenario_with(tmp_path, "mine.py:Mine"))


@pytest.mark.parametrize(
    ("classes", "message"),
    [
        ({"strategy": "no.such:Thing"}, "there is no module 'no.such'"),
        ({"strategy": int}, "int is not a subclass of gridflock.Strategy"),
        ({"policy": gridflock.Policy("ev", None)}, "a class and not an instance"),
        ({"sharing": "proportionl"}, "proportional"),
        ({"grid": f"{EXAMPLES}/own_grid.py:Hydro"}, "HydroArea"),
        ({"grid": f"{EXAMPLES}/own_policy.py:OnlyAboveHalf"}, "no subclass of gridflock.GridModel"),
        ({"agents": {"cs": f"{EXAMPLES}/own_agent.py:Battery"}}, "two agents are named 'cs'"),
    ],
)
def test_a_wrong_name_is_explained(classes, message):
    with pytest.raises(InputError, match=message):
        gridflock.simulate(parked(0.5), **classes)


def test_a_class_that_is_defined_again_is_another_class():
    table = gridflock.sweep(parked(0.5, duration_s=30), strategies=[asking(1), asking(-1), "none"])
    assert len(set(table["strategy"])) == len(set(table["ace_rms_kw"])) == 3


def test_a_class_in_memory_is_refused_where_it_cannot_go_with_what_to_do(tmp_path, launch):
    scenario = gridflock.load_scenario(parked(0.5, duration_s=10), {"control.strategy": asking(1)})
    with pytest.raises(InputError, match="Save it in a file"):
        write_deployment(Layout(scenario), tmp_path / "deployment")
    folder = gridflock.simulate(scenario, out=tmp_path / "run").folder
    launch("report", folder).succeeds()
    again = launch("simulate", folder / "scenario.toml")
    assert again.wait() == 2
    assert "Save it in a file" in again.output


def test_a_deployment_takes_the_code_along_and_gives_an_agent_what_it_declared(tmp_path):
    write_deployment(layout := Layout(everything()), tmp_path)
    copy = tmp_path / "scenario/scenario.toml"
    assert tomllib.loads(copy.read_text())["agents"]["battery"]["kind"] == "code/own_agent.py:Battery"
    assert gridflock.simulate(copy).summary["ace_rms_kw"] == gridflock.simulate(everything()).summary["ace_rms_kw"]
    assert "agent own /scenario/scenario.toml" in (tmp_path / "compose.yaml").read_text()
    (account,) = [account for account in layout.accounts() if account.name == "own-battery"]
    writes, reads = ({topic.split("/", 3)[3] for topic in topics} for topics in (account.writes, account.reads))
    mine = "aggregators/aggregator/stations/battery"
    assert writes == {f"{mine}/offer", "grid/power/battery", "agents/battery/state", "health/own/battery"}
    assert reads == {f"{mine}/task", "clock"}


def test_results_have_the_ledger_the_soc_and_a_short_repr():
    results = gridflock.simulate(parked(0.5, 0.6), strategy=asking(-4))
    assert sorted(results.ledger["ev"]) == sorted(set(results.soc["ev"])) == ["cs-1", "cs-2"]
    assert results.soc["soc"][-1] < results.soc["soc"][1]
    assert len(repr(results)) < 300
