"""Work out a day's bids of reserve from the stations' history, or test the method on past days."""

import argparse
import contextlib
import json
import sys
from pathlib import Path
from typing import Any

from gridflock.cli import options
from gridflock.cli.console import say, show_notes
from gridflock.errors import InputError
from gridflock.recording.folder import new_folder, require_unused
from gridflock.studies.bid.files import write_files
from gridflock.studies.bid.page import write_page
from gridflock.studies.bid.run import make_bids


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    options.add_scenario(parser, "garages")
    options.add_out(parser)
    add("--day", type=options.day, metavar="DATE", help="bid for this day; without it, make a backtest")
    add("--from", dest="since", type=options.day, metavar="DATE", help="its first day (default: the first possible)")
    add("--to", dest="until", type=options.day, metavar="DATE", help="its last day (default: the history's last)")
    add("--ledger", type=Path, metavar="FILE", help="this ledger, such as a backup, instead of the site's")
    add("--json", action="store_true", help="print bids.json")


def main(args: argparse.Namespace) -> int:
    if args.day and (args.since or args.until):
        raise InputError("give --day for one day's bids, or --from and --to for a backtest, but not both")
    if args.fault:
        raise InputError("bid simulates no network, so it takes no --fault")
    if args.out:
        require_unused(args.out)
    scenario = options.scenario_from(args)
    bids = make_bids(scenario, args.day or args.since, args.day or args.until, not args.day, args.ledger)
    summary = write_files(folder := new_folder(args.out, f"{scenario.name}-bids"), bids)
    with contextlib.redirect_stdout(sys.stderr) if args.json else contextlib.nullcontext():
        show_notes(summary["notes"])
        _show(summary, 1 - bids.market.confidence)
        say(f"Table      {folder / 'bids.csv'}\nReport     {write_page(folder, bids)}")
    if args.json:
        print(json.dumps(summary, indent=2))
    return 0


def _show(summary: dict[str, Any], allowed: float) -> None:
    days = f"{summary['from']} to {summary['to']}" if summary["backtest"] else summary["from"]
    say(f"Bids       {summary['product']} for {days}, in {summary['hours_bid']:,} of {summary['hours']:,} hours")
    there = (
        "" if summary["mean_available_kw"] is None else f", of {summary['mean_available_kw']:,.1f} kW that were there"
    )
    say(f"Mean bid   {summary['mean_bid_kw']:,.1f} kW{there}")
    if summary["short_share"] is not None:
        short = f"{100 * summary['short_share']:.1f} % of the hours with a bid"
        say(f"Short      {short}; {100 * allowed:.3g} % are allowed")
    if summary["earned"] is not None and summary["backtest"]:
        left = f"{summary['net_per_charger_year']:,.2f} for each charger and year, after losses and wear"
        say(f"Earned     {summary['earned']:,.2f} in all; {left}")
