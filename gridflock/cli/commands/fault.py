"""Inject a fault into a running fleet, or list or clear its faults. The scenario needs allow_faults = true."""

import argparse
import secrets

from gridflock.cli import options
from gridflock.cli.console import say
from gridflock.cli.stopping import run_until_stopped
from gridflock.errors import InputError
from gridflock.messages.admin import FaultRequest
from gridflock.runtime.live.admin import ask
from gridflock.scenario.load import parse_fault


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "what",
        metavar="FAULT|list|clear",
        help="a fault is kind,key=value,… such as drop,rate=0.3,until_s=60; "
        "its from_s and until_s count from now, and without until_s it lasts 300 s",
    )
    options.add_site(parser)
    options.add_broker(parser)


def main(args: argparse.Namespace) -> int:
    name, request = secrets.token_hex(8), None
    if args.what != "list":
        request = FaultRequest(
            ttl_s=86_400, request=name, fault=None if args.what == "clear" else parse_fault(args.what)
        )
    brokers = options.brokers_from(args)
    clock = run_until_stopped(lambda _stop: ask(brokers, args.site, request, lambda clock: name in clock.answered))
    if refusal := clock.answered.get(name):
        raise InputError(refusal)
    lines = [f"injected   {fault}" for fault in clock.injected]
    lines += [f"scenario   {fault}" for fault in clock.scheduled if fault.end_s > clock.sent_s]
    say("\n".join([f"The run is at {clock.sent_s:,.0f} s" + (":" if lines else ", with no faults."), *lines]))
    return 0
