"""Make the report of a run's folder, also while the run goes on or after it was killed."""

import argparse
from pathlib import Path

from gridflock.cli.console import say
from gridflock.errors import InputError
from gridflock.recording.results import read_summary
from gridflock.report.page import write_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the run's folder; only its report.html is written")


def main(args: argparse.Namespace) -> int:
    if read_summary(args.folder).get("mode") == "plan":
        raise InputError(f"{args.folder} holds a plan, whose report only `gridflock plan` can make")
    say(f"Report     {write_report(args.folder)}")
    return 0
