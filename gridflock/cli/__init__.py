"""The `gridflock` command.

Each command is a module with `add_arguments(parser)` and `main(args) -> int`. Only the one that is asked
for is imported, which keeps `gridflock --help` instant.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from gridflock import __version__
from gridflock.errors import InputError, suggest

COMMANDS = {
    "run": "run the fleet live over MQTT",
    "simulate": "run the same agents in virtual time",
    "agent": "run one role, or one shard of it, in this process",
    "report": "make the report of a run's folder, also of one that was cut short",
    "sweep": "compare strategies, settings, faults and seeds",
    "fault": "inject a fault into a live fleet, or list or clear faults",
    "inspect": "show how a scenario or a data file is understood",
    "plan": "schedule a day of charging on a rolling horizon",
    "qualify": "test a charger or a fleet against the reserve's requirements",
    "bid": "work out a day's bids of reserve, or test them on past days",
    "score": "score how well a regulation signal was followed",
    "init": "write a starter scenario or a compose deployment",
    "stand-down": "hold a live fleet at its safe defaults, or release it",
    "ledger": "list, export or back up a real site's visits, bills and alarms",
    "link": "print, revoke or reset the drivers' links of a real site",
    "charge-point": "run virtual OCPP charge points, to rehearse without hardware",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    try:
        return _dispatch(list(sys.argv[1:] if argv is None else argv))
    except InputError as error:
        print(f"gridflock: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"gridflock: {place}{error.strerror or error}", file=sys.stderr)
        return 2


def parser_for(name: str) -> argparse.ArgumentParser:
    command = import_module(f"gridflock.cli.commands.{name.replace('-', '_')}")
    parser = argparse.ArgumentParser(prog=f"gridflock {name}", description=command.__doc__, allow_abbrev=False)
    parser.set_defaults(main=command.main)
    command.add_arguments(parser)
    return parser


def flags_of(parser: argparse.ArgumentParser) -> list[str]:
    return [word.strip("[]") for word in parser.format_usage().split() if word.lstrip("[").startswith("--")]


def _dispatch(words: list[str]) -> int:
    if not words or words[0].startswith("-"):
        overview = _overview()
        overview.parse_args(words)
        overview.print_help()
        return 0
    name = words[0]
    if name not in COMMANDS:
        raise InputError(f"there is no command '{name}'. {suggest(name, COMMANDS)}")
    parser = parser_for(name)
    args, unknown = parser.parse_known_intermixed_args(words[1:])
    if unknown and unknown[0].startswith("-"):
        flag = unknown[0].partition("=")[0]
        raise InputError(f"'{name}' has no option {flag}. {suggest(flag, flags_of(parser))}")
    if unknown:
        raise InputError(f"'{name}' does not expect '{unknown[0]}'. See gridflock {name} --help.")
    code: int = args.main(args)
    return code


def _overview() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gridflock",
        description="Parked electric vehicles as a frequency-regulation resource.",
        epilog="Start with: gridflock simulate --compare",
    )
    parser.add_argument("--version", action="version", version=f"gridflock {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser
