"""A whole run in virtual time, from a scenario to its folder."""

import tempfile
from dataclasses import replace
from pathlib import Path

from gridflock.agent import AgentSpec, Identity
from gridflock.errors import InputError
from gridflock.messages.base import Role
from gridflock.messages.faults import Fault
from gridflock.recording.folder import COMPARISON, new_folder
from gridflock.recording.recorder import Recorder
from gridflock.recording.results import Results, load_results, read_summary
from gridflock.runtime.build.fleet import Fleet
from gridflock.runtime.virtual.run import Progress, VirtualRun
from gridflock.scenario.load import DEFAULT, load_scenario
from gridflock.scenario.model import Scenario

TRUTH_S = 60.0


def simulate(
    scenario: Scenario | str | Path = DEFAULT, *, out: str | Path | None = None, compare: bool = False
) -> Results:
    """Run a scenario, a built-in name or a TOML file in virtual time.

    With `out`, a new or empty folder, the run and its report are kept there. `compare` then adds the same run
    without regulation to the report. Raises `InputError` for bad input.
    """
    simulation = Simulation(scenario if isinstance(scenario, Scenario) else load_scenario(scenario))
    if out is None:
        with tempfile.TemporaryDirectory(prefix="gridflock-") as scratch:
            simulation.record(Path(scratch))
            return replace(load_results(scratch), folder=None)
    from gridflock.report.page import write_report  # the page's libraries are slow to load

    folder = new_folder(Path(out), simulation.scenario.name)
    simulation.record(folder)
    if compare:
        record_comparison(simulation.scenario, folder)
    write_report(folder)
    return load_results(folder)


class Simulation:
    """Making one reads every file, so bad input shows before a folder is made."""

    def __init__(self, scenario: Scenario) -> None:
        require_virtual(scenario)
        if scenario.duration_s is None:
            raise InputError(f"{scenario.name}: virtual time needs duration_s, such as --set duration_s=3600")
        self.scenario, self.duration_s = scenario, scenario.duration_s
        # Nothing can join from outside in virtual time, so the fleet runs every EV itself.
        self.fleet = Fleet(
            scenario.model_copy(update={"vehicles": scenario.vehicles.model_copy(update={"outside": ()})})
        )
        self.specs = self.fleet.everything(TRUTH_S)

    def record(self, folder: Path, progress: Progress | None = None) -> None:
        recorder = Recorder(folder, self.scenario, self.fleet.inputs.notes)
        specs = [*self.specs, AgentSpec(Identity(Role.RECORDER, "recorder"), lambda _boot: recorder)]
        VirtualRun(specs, self.scenario, self.fleet.faults).run(self.duration_s, progress)


def require_virtual(scenario: Scenario) -> None:
    if scenario.has_hardware:
        raise InputError(
            f"{scenario.name} has real chargers or meters, which cannot run in virtual time: use gridflock run"
        )


def record_comparison(scenario: Scenario, folder: Path, progress: Progress | None = None) -> None:
    """Repeat the run in `folder` with the strategy `none`, as far as it got and with the faults that it had."""
    summary = read_summary(folder)
    changes = {
        "control": scenario.control.model_copy(update={"strategy": "none", "bands": None}),
        "vehicles": scenario.vehicles.model_copy(update={"agents": None, "connections": "shared"}),
        "faults": tuple(map(Fault.model_validate, summary["faults"])),
        "duration_s": scenario.duration_s or max(summary["duration_s"], 1),
    }
    simulation = Simulation(scenario.model_copy(update=changes))
    simulation.duration_s = min(simulation.duration_s, max(summary["duration_s"], 1))
    simulation.record(new_folder(folder / COMPARISON, scenario.name), progress)
