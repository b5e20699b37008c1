"""Test one charger, or a fleet, against the requirements of primary reserve, from its meters' readings alone.

With --product, play the Nordic grid operators' tests instead.
With --fail-safe, test instead that real chargers' set-points take and expire. The exit code is 1 unless all pass.
"""

import argparse
import contextlib
import json
import sys

from gridflock.cli import options
from gridflock.cli.closing import watch
from gridflock.cli.console import progress_bar, say, show_notes
from gridflock.cli.live_bench import run_live_bench
from gridflock.cli.logs import add_logging, start_logging
from gridflock.errors import InputError
from gridflock.recording.folder import new_folder, require_unused, write_text
from gridflock.runtime.build.fleet import truth_period_s
from gridflock.scenario.load import dump_scenario
from gridflock.studies.qualify.attributes import measure
from gridflock.studies.qualify.bench import Bench
from gridflock.studies.qualify.page import write_page
from gridflock.studies.qualify.pattern import Pace
from gridflock.studies.qualify.result import Qualification

MAX_REPEATS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Try: gridflock qualify qualify-charger, then gridflock qualify qualify-fleet"
    options.add_scenario(parser, default="qualify-charger")
    options.add_out(parser)
    parser.add_argument(
        "--charger", metavar="[STATION/]NAME", help="test this charger alone (default: the fleet, if there are several)"
    )
    parser.add_argument(
        "--fail-safe", action="store_true", help="test that real chargers' set-points take and expire, discharge too"
    )
    parser.add_argument(
        "--product",
        choices=("fcr-n", "fcr-d-up", "fcr-d-down"),
        help="play the Nordic tests of this reserve to the fleet",
    )
    parser.add_argument("--static", action="store_true", help="with --product: the tests of static FCR-D")
    parser.add_argument("--area", metavar="ZONE", help="with --product: the bidding zone, for the names of the logs")
    parser.add_argument(
        "--hold-s",
        type=options.number(3, 3600),
        default=Pace.hold_s,
        metavar="S",
        help="how long each step is held (default: %(default)g)",
    )
    parser.add_argument(
        "--repeats",
        type=int,
        default=Pace.repeats,
        metavar="N",
        help="how often the eight steps are made (default: %(default)s)",
    )
    parser.add_argument(
        "--wait-s",
        type=options.number(1, 86_400),
        default=300.0,
        metavar="S",
        help="how long to wait for cars to plug in (default: %(default)g)",
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON, and all else on standard error")
    parser.add_argument("--live", action="store_true", help="run over MQTT, as with real chargers or --broker")
    options.add_speed(parser)
    options.add_broker(parser, without="an embedded broker on loopback")
    add_logging(parser)


def main(args: argparse.Namespace) -> int:
    start_logging(args)
    with contextlib.redirect_stdout(sys.stderr if args.json else sys.stdout):
        if args.product:
            from gridflock.cli.prequalify import prequalify

            summary = prequalify(args)
            went_well = summary["ended_early"] is None
        elif args.static or args.area:
            raise InputError("--static and --area go with --product")
        elif args.fail_safe:
            from gridflock.cli.fail_safe import examine_fail_safe  # the gateway's libraries are slow to load

            summary = examine_fail_safe(args)
            went_well = summary["verdict"] == "pass"
        else:
            result = _qualify(args)
            summary, went_well = result.summary(), result.problem is None
    if args.json:
        print(json.dumps(summary, indent=2, allow_nan=False))
    return int(not went_well)


def _qualify(args: argparse.Namespace) -> Qualification:
    if not 1 <= args.repeats <= MAX_REPEATS:
        raise InputError(f"--repeats must be from 1 to {MAX_REPEATS}, not {args.repeats}")
    scenario = options.scenario_from(args)
    pace = Pace(scenario.control.cycle_s, args.hold_s, args.repeats)
    bench = Bench(scenario, args.charger, pace, args.wait_s)
    live = bool(args.live or args.broker or args.speed != 1 or scenario.has_hardware)
    if args.out:
        require_unused(args.out)
    show_notes(bench.notes)
    say(f"Test       {bench.charger or 'the fleet'}, for {pace.duration_s / 60:.0f} min of the run's time")
    if live:
        with progress_bar(scenario.name, pace.duration_s) as show:
            specs = bench.specs(truth_period_s(args.speed))
            run_live_bench(
                args, bench.fleet, specs, lambda now_s: show(bench.tested_s(now_s)), lambda: bench.tester.done
            )
    else:
        watch(scenario.name, pace.duration_s, bench.simulate)

    tester = bench.tester
    if (trial := tester.trial()) is None:
        raise InputError(f"{scenario.name}: nothing was tested: {tester.problem or 'it was stopped'}")
    findings = measure(trial, aggregate=bench.charger is None)
    notes = [*tester.notes, *findings.notes]
    result = Qualification(
        scenario.name, bench.charger, live, bench.is_real, trial, findings, tester.problem, [*bench.notes, *notes]
    )
    folder = new_folder(args.out, scenario.name)
    write_text(folder / "scenario.toml", dump_scenario(bench.scenario))
    result.write(folder)
    page = write_page(folder, result)
    for title, verdict, measured, _ in result.rows():
        say(f"{title:<16} {verdict:<10} {measured}")
    show_notes(notes)
    early = f"; the test ended early: {result.problem}" if result.problem else ""
    say(f"Verdict    {result.verdict}, for {result.subject}{early}\nReport     {page}")
    return result
