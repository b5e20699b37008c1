"""`gridflock qualify --product`."""

import argparse
import re
from datetime import UTC, datetime
from typing import Any

from gridflock.cli import options
from gridflock.cli.closing import watch
from gridflock.cli.console import progress_bar, say, show_notes
from gridflock.cli.live_bench import run_live_bench
from gridflock.errors import InputError
from gridflock.recording.folder import new_folder, require_unused, write_json, write_text
from gridflock.runtime.build.fleet import truth_period_s
from gridflock.scenario.load import dump_scenario
from gridflock.studies.prequalify.bench import ProductBench
from gridflock.studies.prequalify.logs import write_logs
from gridflock.studies.prequalify.page import rows, write_page
from gridflock.studies.prequalify.player import Log
from gridflock.studies.prequalify.result import Prequalification


def prequalify(args: argparse.Namespace) -> dict[str, Any]:
    """Gives the summary."""
    if args.charger or args.fail_safe:
        raise InputError("--product tests the whole fleet, so it goes with neither --charger nor --fail-safe")
    if not re.fullmatch(r"[A-Za-z0-9-]{1,20}", area := args.area or "Area"):
        raise InputError(f"--area {area}: not a bidding zone such as SE3")
    bench = ProductBench(options.scenario_from(args), args.product, args.static, args.wait_s)
    if args.out:
        require_unused(args.out)
    capacity_kw, began, logs = bench.choose_capacity(), datetime.now(UTC), list[Log]()
    name, live = bench.scenario.name, bool(args.live or args.broker or args.speed != 1 or bench.is_real)
    say(f"Test       {args.product} at {capacity_kw:,.1f} kW, for {bench.duration_s / 60:.0f} min of the run's time")
    if live:
        fleet, specs, player = bench.rig(bench.signals, truth_period_s(args.speed))
        with progress_bar(name, bench.duration_s) as show:
            run_live_bench(args, fleet, specs, lambda now_s: show(player.played_s), lambda: player.done)
        logs = player.logs
    else:
        watch(name, bench.duration_s, lambda progress: logs.extend(bench.simulate(progress)))
    if not logs:
        raise InputError(f"{name}: nothing was tested: it was stopped, or no car had room within {args.wait_s:g} s")
    result, folder = Prequalification(bench, live, capacity_kw, logs), new_folder(args.out, name)
    write_text(folder / "scenario.toml", dump_scenario(bench.scenario))
    write_json(folder / "prequalification.json", summary := result.summary())
    write_logs(folder / "logs", result, area, began)
    for key, title, verdict, measured, limit, remedy in rows(result):
        say(f"{key:<6}{verdict:<5} {title}: {measured} ({limit})" + f". Needs {remedy}" * bool(remedy))
    show_notes(result.notes)
    early = f"; {result.problem}" if result.problem else ""
    say(f"Verdict    {result.verdict}: {result.sellable_kw:,.1f} kW may be sold{early}. This is no operator's approval")
    say(f"Report     {write_page(folder, result)}")
    return summary
