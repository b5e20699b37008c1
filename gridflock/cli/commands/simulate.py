"""Run a scenario in virtual time: the same agents as live, seeded and repeatable."""

import argparse
from functools import partial

from gridflock.cli import options
from gridflock.cli.closing import close_run, watch
from gridflock.cli.console import show_notes
from gridflock.recording.folder import new_folder
from gridflock.runtime.virtual.simulation import PreparedRun, comparisons


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    options.add_out(parser)
    options.add_compare(parser)


def main(args: argparse.Namespace) -> int:
    scenario = options.scenario_from(args)
    simulation, others = PreparedRun(scenario), comparisons(scenario, args.compare, args.compare_with)
    folder = new_folder(args.out, scenario.name)
    show_notes(simulation.fleet.inputs.notes)
    finished = watch(scenario.name, simulation.duration_s, partial(simulation.record, folder))
    close_run(scenario, folder, others if finished else ())
    return 0
