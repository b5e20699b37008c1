"""Hold every charger of a running fleet at its safe default, until it is released. It outlasts a restart.

The exit code is 1 unless the gateway, and the plant of any simulated chargers, have confirmed.
"""

import argparse

from gridflock.cli import options
from gridflock.cli.console import say
from gridflock.runtime.event_loop import new_runner
from gridflock.runtime.live.admin import stand_down


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--release", action="store_true", help="let the fleet regulate again")
    options.add_site(parser)
    options.add_broker(parser)


def main(args: argparse.Namespace) -> int:
    with new_runner() as runner:
        found = runner.run(stand_down(options.brokers_from(args), args.site, not args.release))
    if found.is_done:
        say("The fleet is released." if args.release else "The fleet is standing down. Undo it with --release.")
    for line in ([] if found.is_done else [found.failure]) + found.warnings:
        say(line)
    return int(not found.is_done)
