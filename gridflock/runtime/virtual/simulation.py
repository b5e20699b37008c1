"""A whole run in virtual time, from a scenario to its folder."""

import contextlib
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gridflock.agent import AgentSpec, Identity
from gridflock.agents.own import OwnAgent
from gridflock.control.ev.policy import Policy
from gridflock.control.station.sharing import Sharing
from gridflock.control.strategies.base import Strategy
from gridflock.control.strategies.registry import CheckedStrategy
from gridflock.errors import InputError
from gridflock.messages.base import Role
from gridflock.messages.faults import Fault
from gridflock.plugins.references import short_name
from gridflock.recording.folder import COMPARED, COMPARISON, new_folder
from gridflock.recording.recorder import Recorder
from gridflock.recording.results import Results, load_results, read_summary
from gridflock.runtime.build.fleet import Fleet
from gridflock.runtime.virtual.run import Progress, VirtualRun
from gridflock.scenario.control import Control
from gridflock.scenario.load import DEFAULT, load_scenario, with_classes
from gridflock.scenario.model import Scenario
from gridflock.sim_plant.own_grid import GridModel

TRUTH_S = 60.0


def simulate(
    scenario: Scenario | str | Path = DEFAULT,
    *,
    out: str | Path | None = None,
    compare: bool = False,
    compare_with: Sequence[str] = (),
    strategy: type[Strategy] | str | None = None,
    sharing: type[Sharing] | str | None = None,
    policy: type[Policy] | str | None = None,
    grid: type[GridModel] | str | None = None,
    agents: Mapping[str, type[OwnAgent] | str] | None = None,
) -> Results:
    """Run a scenario in virtual time. Raises `InputError` for bad input, and for an error in a class of yours.

    Args:
        scenario: A `Scenario`, the name of a built-in or a TOML file.
        out: A new or empty folder in which the run and its report are kept.
        compare: With `out`, add the same run without regulation to the report.
        compare_with: With `out`, also add the same run under each of these strategies.
        strategy: In place of `control.strategy`. This and the next four take a class, or a name as a scenario does.
        sharing: The sharing rule of every station.
        policy: The policy of every EV.
        grid: In place of `grid.model`.
        agents: Agents of new kinds, by name. One that has a table in the scenario keeps its other keys.
    """
    prepared = PreparedRun(with_classes(scenario, strategy, sharing, policy, grid, agents))
    others = comparisons(prepared.scenario, compare, [compare_with] if isinstance(compare_with, str) else compare_with)
    with run_folder(out) as place:
        folder = new_folder(place, prepared.scenario.name)
        prepared.record(folder)
        for other in others if out is not None else ():
            other.record(prepared.scenario, folder)
        return results_in(folder, is_kept=out is not None)


@contextlib.contextmanager
def run_folder(out: str | Path | None) -> Iterator[Path]:
    """`out`, or else a folder that lasts for the block."""
    with tempfile.TemporaryDirectory(prefix="gridflock-") if out is None else contextlib.nullcontext(out) as folder:
        yield Path(folder)


def results_in(folder: Path, is_kept: bool) -> Results:
    """A folder that is kept gets its report."""
    if not is_kept:
        return replace(load_results(folder), folder=None)
    from gridflock.report.page import write_report  # the page's libraries are slow to load

    write_report(folder)
    return load_results(folder)


class PreparedRun:
    """Making one reads every file, so bad input shows before a folder is made."""

    def __init__(self, scenario: Scenario, is_stepped: bool = False) -> None:
        require_virtual(scenario)
        if scenario.duration_s is None:
            raise InputError(f"{scenario.name}: virtual time needs duration_s, such as --set duration_s=3600")
        self.scenario, self.duration_s = scenario, scenario.duration_s
        # Nothing can join from outside in virtual time, so the fleet runs every EV itself.
        self.fleet = Fleet(
            scenario.model_copy(update={"vehicles": scenario.vehicles.model_copy(update={"outside": ()})})
        )
        self.specs = self.fleet.everything(TRUTH_S, is_stepped)

    def record(self, folder: Path, progress: Progress | None = None) -> None:
        with contextlib.closing(Recorder(folder, self.scenario, self.fleet.inputs.notes)) as recorder:
            VirtualRun(self.specs_with(recorder), self.scenario, self.fleet.faults).run(self.duration_s, progress)

    def specs_with(self, recorder: Recorder) -> list[AgentSpec]:
        return [*self.specs, AgentSpec(Identity(Role.RECORDER, "recorder"), lambda _boot: recorder)]


def require_virtual(scenario: Scenario) -> None:
    if scenario.has_hardware:
        raise InputError(
            f"{scenario.name} has real chargers or meters, which cannot run in virtual time: use gridflock run"
        )


class Comparison(NamedTuple):
    """A run that repeats another under a different strategy."""

    label: str
    control: Control
    place: Path
    """Inside the other run's folder."""

    def record(self, scenario: Scenario, folder: Path, progress: Progress | None = None) -> None:
        """As far as the run in `folder` got, and with the faults that it had."""
        summary = read_summary(folder)
        changes = {
            "control": self.control,
            "vehicles": scenario.vehicles.model_copy(update={"agents": None, "connections": "shared"}),
            "faults": tuple(map(Fault.model_validate, summary["faults"])),
            "duration_s": scenario.duration_s or max(summary["duration_s"], 1),
        }
        simulation = PreparedRun(scenario.model_copy(update=changes))
        simulation.duration_s = min(simulation.duration_s, max(summary["duration_s"], 1))
        simulation.record(new_folder(folder / self.place, scenario.name), progress)


def comparisons(scenario: Scenario, with_none: bool, strategies: Sequence[str] = ()) -> list[Comparison]:
    """Raises `InputError` now for one that could not run."""
    found = []
    if with_none or "none" in strategies:
        control = scenario.control.model_copy(update={"strategy": "none", "bands": None})
        found.append(Comparison("Without V2G", control, Path(COMPARISON)))
    for strategy in dict.fromkeys(name for name in strategies if name != "none"):
        control = load_scenario(scenario, {"control.strategy": strategy}).control
        CheckedStrategy(control)
        name = re.sub(r"\W", "-", short_name(control.strategy))
        is_taken = any(other.place.name.casefold() == name.casefold() for other in found)
        found.append(Comparison(name, control, Path(COMPARED, f"{name}-{len(found)}" if is_taken else name)))
    if found:
        require_virtual(scenario)
    return found
