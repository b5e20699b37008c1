"""Show how a data file or a scenario is understood, with the lines to paste into a scenario."""

import argparse
import json
import sys
from pathlib import Path
from typing import get_args

from gridflock.cli.inspection.data import inspect_data
from gridflock.cli.inspection.findings import Inspection
from gridflock.cli.inspection.scenario import inspect_scenario, is_scenario, scenario_schema
from gridflock.datafiles.units import Quantity
from gridflock.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="a data file, a scenario, or a built-in's name")
    parser.add_argument("--column", help="the column of values, by name or by number from 1")
    parser.add_argument("--unit", help="their unit, such as MW, Wh, mHz or EUR/MWh")
    parser.add_argument("--sheet", help="the sheet of a workbook, by name or by number from 1")
    parser.add_argument(
        "--as",
        dest="kind",
        choices=[*get_args(Quantity), "visits"],
        help="what the file holds, if it does not tell",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="any other setting, such as day_first=true; for a scenario, a dotted key (repeatable)",
    )
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")
    parser.add_argument("--schema", action="store_true", help="print the JSON Schema of scenario files")


def main(args: argparse.Namespace) -> int:
    if args.schema:
        print(json.dumps(scenario_schema(), indent=2))
        return 0
    if not args.file:
        raise InputError("name the file to inspect. See gridflock inspect --help.")
    flags = {key: value for key in ("column", "unit", "sheet") if (value := getattr(args, key)) is not None}
    findings = Inspection()
    try:
        if not is_scenario(args.file):
            inspect_data(findings, Path(args.file), args.kind, flags, args.set)
        elif flags or args.kind:
            raise InputError(f"--{next(iter(flags), 'as')} is for data files. Change a scenario with --set.")
        else:
            inspect_scenario(findings, args.file, args.set)
    except InputError as error:
        findings.facts["error"] = str(error)
        raise
    finally:  # what was understood before an error helps to mend it
        text = json.dumps(findings.facts, indent=2, allow_nan=False) if args.json else findings.text()
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding), end="\n" if text else "", flush=True)
    return 0
