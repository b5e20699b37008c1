"""Hold every charger of a running fleet at its safe default, until it is released. It outlasts a restart."""

import argparse

from gridflock.cli import options
from gridflock.cli.console import say
from gridflock.cli.stopping import run_until_stopped
from gridflock.messages.admin import StandDown
from gridflock.runtime.live.admin import ask


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--release", action="store_true", help="let the fleet regulate again")
    options.add_site(parser)
    options.add_broker(parser)


def main(args: argparse.Namespace) -> int:
    order, brokers = StandDown(ttl_s=86_400, active=not args.release), options.brokers_from(args)
    run_until_stopped(lambda _stop: ask(brokers, args.site, order, lambda clock: clock.standing_down == order.active))
    say("The fleet is released." if args.release else "The fleet is standing down. Undo it with --release.")
    return 0
