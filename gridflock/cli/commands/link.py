"""Print each real connector's secret link to the driver's page. Run it where the recorder runs."""

import argparse
import html
from pathlib import Path

import segno

from gridflock.cli import options
from gridflock.cli.console import say
from gridflock.dashboard.drivers.links import Links
from gridflock.errors import InputError, suggest
from gridflock.recording.store import Store
from gridflock.runtime.state import ledger_file

_SHEET = """<!doctype html><html lang="en"><meta charset="utf-8"><title>Drivers' links</title>
<style>figure {{ display: inline-block; width: 7cm; margin: 4mm; break-inside: avoid; font: 14pt sans-serif;
text-align: center; overflow-wrap: anywhere }}</style>{}</html>"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    parser.add_argument("--charger", metavar="[STATION/]NAME", help="only this connector")
    parser.add_argument("--qr", type=Path, metavar="FILE", help="write a new HTML sheet of QR codes, to print")
    change = parser.add_mutually_exclusive_group()
    change.add_argument("--revoke", action="store_true", help="end the link of --charger, and make a new one")
    change.add_argument("--reset", action="store_true", help="let another phone claim the visit at --charger")


def main(args: argparse.Namespace) -> int:
    scenario = options.scenario_from(args)
    places = [(name, connector) for name, station in scenario.stations.items() for connector in station.connector_names]
    if scenario.drivers is None or not places:
        raise InputError(f"{scenario.name} needs a real charger and a [drivers] table")
    if args.charger:
        chosen = [place for place in places if args.charger in (place[1], "/".join(place))]
        if len(chosen) != 1:
            names = ["/".join(place) for place in chosen or places]
            raise InputError(f"--charger {args.charger}: that is not one connector. {suggest(args.charger, names)}")
        places = chosen
    elif args.revoke or args.reset:
        raise InputError("--revoke and --reset need --charger")
    if args.qr and args.qr.exists():
        raise InputError(f"--qr {args.qr}: it exists, and is not overwritten")
    links, base = Links(Store(ledger_file(scenario.site))), scenario.drivers.url or f"http://{scenario.drivers.listen}"
    figures = []
    for station, charger in places:
        url = f"{base.rstrip('/')}/#{links.secret(station, charger, anew=args.revoke)}"
        if args.reset:
            links.set_claim(station, charger, None)
        say(f"{station}/{charger}  {url}")
        code = segno.make(url, error="m").svg_inline(omitsize=True, light="#fff")
        figures.append(
            f"<figure>{code}<figcaption>{html.escape(charger)}: scan to say when you leave</figcaption></figure>"
        )
    if args.qr:
        args.qr.touch(0o600)
        args.qr.write_text(_SHEET.format("".join(figures)), encoding="utf-8")
    return 0
