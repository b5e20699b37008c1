"""Score how well a regulation signal was followed, by the hour: correlation, delay and precision."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from pydantic import ValidationError

from gridflock.cli import options
from gridflock.cli.console import say, show_notes
from gridflock.cli.file_flags import as_flags, keys_from
from gridflock.control.score import HourScore, hourly_scores, mean_score, score_signal
from gridflock.datafiles.sources import SeriesSource
from gridflock.errors import InputError
from gridflock.recording.results import load_results, require_columns
from gridflock.report.frame import number
from gridflock.scenario.explain import explain
from gridflock.studies.score import RUN_COLUMNS, read_log

FORMAT = 1
_FOR_LOGS = ("signal", "response", "baseline", "reserve_kw", "invert")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="RUN|LOG", help="a run's folder, or a log of signal and response")
    parser.add_argument("--json", action="store_true", help="print the scores as JSON")
    log = parser.add_argument_group("a log", "A column goes by its name, or by its number from 1.")
    log.add_argument("--signal", metavar="COLUMN", help="what was asked for, if the columns' names do not tell")
    log.add_argument("--response", metavar="COLUMN", help="what was delivered, if the columns' names do not tell")
    log.add_argument("--baseline", metavar="COLUMN", help="subtract this from the response")
    log.add_argument("--invert", action="store_true", help="the response has the opposite sign to the signal")
    log.add_argument(
        "--reserve-kw", type=options.number(0.001, 1e12), metavar="KW", help="the power that a signal of 1 asks for"
    )
    log.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="how to read the file, such as day_first=true or start=14:00:00; may be repeated",
    )


def main(args: argparse.Namespace) -> int:
    notes: tuple[str, ...] = ()
    if args.path.is_dir():
        if given := [key for key in (*_FOR_LOGS, "set") if getattr(args, key)]:
            raise InputError(f"--{given[0].replace('_', '-')} is for a log, and {args.path} is a folder")
        timeseries = load_results(args.path).timeseries
        require_columns(timeseries, ("time_s", *RUN_COLUMNS), args.path / "timeseries.csv")
        hours = hourly_scores(timeseries)
    else:
        try:
            log = read_log(_source(args.path, args.set), **{key: getattr(args, key) for key in _FOR_LOGS})
        except InputError as error:
            raise InputError(f"{error}{as_flags(str(error))}") from None
        hours, notes = score_signal(log.time_s, log.signal, log.response), log.notes
    if not hours:
        raise InputError(f"{args.path}: a score needs at least five minutes")
    if (score := mean_score(hours)) is None:
        raise InputError(f"{args.path}: the signal is zero throughout, so there is nothing to score")
    if args.json:
        content = {"format": FORMAT, "score": score, "hours": list(map(asdict, hours)), "notes": notes}
        print(json.dumps(content, indent=2, allow_nan=False))
    else:
        show_notes(notes)
        say("\n".join(["Hour   Score  Correlation  Delay  Precision", *map(_line, hours), f"Mean   {score:.3f}"]))
    return 0


def _source(path: Path, settings: list[str]) -> SeriesSource:
    keys = keys_from(settings)
    if key := next((key for key in ("column", "unit", "scale") if key in keys), None):
        raise InputError(f"--set {key} does not apply to two columns: see gridflock score --help")
    try:
        return SeriesSource.model_validate(keys | {"file": path})
    except ValidationError as error:
        raise InputError(explain(error, SeriesSource, "--set")) from None


def _line(hour: HourScore) -> str:
    parts = ((hour.score, 7), (hour.correlation, 12), (hour.delay, 6), (hour.precision, 10))
    cells = " ".join(number(value, 3).rjust(width) for value, width in parts)
    part_hour = f"  ({hour.duration_s / 60:.0f} min)" if hour.duration_s < 3600 else ""
    return f"{hour.start_s // 3600 + 1:<4.0f} {cells}{part_hour}"
