"""The options of a live run's recorder, which `run` and `agent recorder` share."""

import argparse
from collections.abc import Sequence

from gridflock.cli import options
from gridflock.runtime.recording import LiveRecording
from gridflock.scenario.model import Scenario


def add_recording(parser: argparse.ArgumentParser) -> None:
    options.add_out(parser)


def recording_from(args: argparse.Namespace, scenario: Scenario, notes: Sequence[str] = ()) -> LiveRecording:
    return LiveRecording(scenario, args.out, notes)
