"""List, export or back up a real site's ledger. Run it where the recorder runs, with the same GRIDFLOCK_STATE."""

import argparse
import json
import sys
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from gridflock.cli import options
from gridflock.cli.console import say
from gridflock.datafiles.sources import known_zone
from gridflock.errors import InputError, suggest
from gridflock.recording.folder import csv_line, one_line
from gridflock.recording.store import ALARM_COLUMNS, FORMAT, VISIT_COLUMNS, Store, utc
from gridflock.runtime.state import ledger_file

_LISTED = ("station", "charger", "label", "arrival", "departure", "charged_kwh", "discharged_kwh", "bill", "estimated")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    options.add_site(parser)
    add("--file", type=Path, help="this ledger, such as a backup, instead of the site's")
    add("--from", dest="since", type=options.day, metavar="DATE", help="visits that ended on this day or later")
    add("--to", dest="until", type=options.day, metavar="DATE", help="and on this day or earlier")
    add("--zone", help="the time zone of those days, such as Europe/Oslo (default: UTC, as all times are)")
    add("--station", help="only at this station")
    add("--label", help="only with this card or token")
    add("--alarms", action="store_true", help="the alarms instead of the visits")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--csv", action="store_true", help="print every column as CSV")
    form.add_argument("--json", action="store_true", help="print every column as JSON")
    form.add_argument("--backup", type=Path, metavar="FILE", help="copy it all to a new file, also while it is in use")


def main(args: argparse.Namespace) -> int:
    store = Store(args.file or ledger_file(args.site))
    if not store.path.is_file():
        others = [path.name for path in store.path.parent.glob("*.sqlite")]
        raise InputError(
            f"there is no ledger at {store.path}. {suggest(store.path.name, others) if others else ''}".strip()
        )
    if args.backup:
        if args.since or args.until or args.station or args.label or args.alarms:
            raise InputError("--backup copies everything, so it takes no filter")
        store.back_up(args.backup)
        say(f"Backed up to {args.backup}")
        return 0
    if args.alarms and (args.station or args.label):
        raise InputError("--station and --label are for visits, not for --alarms")
    span = _span(args)
    rows = store.alarms(*span) if args.alarms else store.visits(*span, args.station, args.label)
    columns = ALARM_COLUMNS if args.alarms else VISIT_COLUMNS
    if args.json:
        print(json.dumps({"format": FORMAT, "alarms" if args.alarms else "visits": rows}, indent=2))
    elif args.csv:
        sys.stdout.writelines(map(csv_line, [columns, *(row.values() for row in rows)]))
    else:
        _list(rows, ALARM_COLUMNS if args.alarms else _LISTED)
        if not args.alarms:
            total = {key: sum(row[key] or 0 for row in rows) for key in ("charged_kwh", "discharged_kwh", "bill")}
            unbilled = sum(row["bill"] is None for row in rows)
            energy = f"{total['charged_kwh']:,.3f} kWh charged, {total['discharged_kwh']:,.3f} kWh discharged"
            say(
                f"{len(rows):,} visits: {energy}, {total['bill']:,.2f} billed"
                + f", {unbilled:,} without a bill" * bool(unbilled)
            )
    return 0


def _list(rows: list[dict[str, Any]], columns: tuple[str, ...]) -> None:
    def cell(value: object) -> str:
        text = f"{value:.3f}" if isinstance(value, float) else "" if value is None else one_line(str(value))
        return "".join(letter if letter.isprintable() else " " for letter in text)

    lines = [columns, *([cell(row[column]) for column in columns] for row in rows)]
    widths = [max(len(line[index]) for line in lines) for index in range(len(columns))]
    for line in lines:
        print("  ".join(text.ljust(width) for text, width in zip(line, widths, strict=True)).rstrip())


def _span(args: argparse.Namespace) -> tuple[str, str]:
    try:
        zone: tzinfo = ZoneInfo(known_zone(args.zone)) if args.zone else UTC
    except ValueError as error:
        raise InputError(f"--zone: {error}") from None
    if args.since and args.until and args.until < args.since:
        raise InputError(f"--to {args.until} is before --from {args.since}")

    def midnight(day: date) -> str:
        return utc(datetime.combine(day, time(), zone).timestamp())

    return midnight(args.since) if args.since else "", midnight(args.until + timedelta(1)) if args.until else "~"
