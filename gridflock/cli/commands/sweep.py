"""Simulate every combination of strategies, settings, faults and seeds. The same command resumes a sweep."""

import argparse
import contextlib
import hashlib
import shlex
import threading
from collections.abc import Sequence
from pathlib import Path

from gridflock.cli.console import progress_bar, say, show_notes
from gridflock.cli.stopping import on_stop_signal
from gridflock.errors import InputError
from gridflock.scenario.load import DEFAULT
from gridflock.studies.sweep.cases import load_sweep
from gridflock.studies.sweep.folder import SweepFolder, SweepRun
from gridflock.studies.sweep.page import Digest, write_page
from gridflock.studies.sweep.run import carry_out, cores, plan_runs

_MOST_ROWS = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: gridflock sweep --strategy none,proportional --fault drop,rate=0.1,0.3,0.5 --seeds 3"
    parser.add_argument(
        "scenario",
        nargs="?",
        default=DEFAULT,
        metavar="SCENARIO",
        help=f"a TOML file or a built-in (default: {DEFAULT})",
    )
    for flags, metavar, text in (
        (("--strategy", "--strategies"), "A,B", "the strategies to compare; with none among them, ratios are given"),
        (("--set",), "KEY=A,B", "change a dotted key, or with several values try each"),
        (("--fault",), "KIND,KEY=A,B", "faults to try, each alone, beside the run without; + joins faults into one"),
    ):
        parser.add_argument(*flags, action="append", default=[], metavar=metavar, help=f"{text}; may be repeated")
    parser.add_argument("--seeds", metavar="N", help="5 for seeds 1 to 5, a range such as 11-15, or a list such as 3,7")
    parser.add_argument("--jobs", type=int, default=cores(), metavar="N", help="runs at a time (default: all cores)")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="new, empty or an earlier sweep's (default: one under runs/ that is named after the command)",
    )


def main(args: argparse.Namespace) -> int:
    if args.jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {args.jobs}")
    runs, notes = plan_runs(load_sweep(args.scenario, args.strategy, args.set, args.fault, args.seeds))
    flags = [word for key in ("strategy", "set", "fault") for text in getattr(args, key) for word in (f"--{key}", text)]
    command = shlex.join(
        ["gridflock", "sweep", args.scenario, *flags, *(("--seeds", args.seeds) if args.seeds else ())]
    )
    # Named after the command instead of the time, so that the same command finds it again.
    own = Path("runs") / f"sweep-{hashlib.sha256(command.encode(errors='replace')).hexdigest()[:8]}"
    folder = SweepFolder(args.out or own, runs, command)
    if folder.earlier:
        notes.append(f"the flags, scenario, files or program have changed, so the last table is in {folder.earlier}.")
    show_notes(notes)
    left = [run for run in runs if run.figures is None]
    say(f"Sweep      {len(runs):,} runs, {len(runs) - len(left):,} done before, in {folder.path}")

    stop = threading.Event()
    with (
        on_stop_signal(stop.set),
        progress_bar("Sweep", len(left), "runs") as show,
        contextlib.closing(carry_out(left, args.jobs, folder.scratch, stop.is_set)) as outcomes,
    ):
        for done, (run, outcome) in enumerate(outcomes, 1):
            folder.note(run, outcome)
            show(done)
    folder.write_table()
    write_page(folder.page, runs, command)

    _show_table(runs)
    failed = [run for run in runs if run.error]
    for run in failed[:5]:
        say(f"Failed     {run.case.command(run.seed)}\n           {run.error}")
    if missing := sum(run.figures is None for run in runs):
        say(f"Missing    {missing:,} of {len(runs):,} runs, {len(failed):,} failed. The same command runs just those.")
    say(f"Table      {folder.table}\nReport     {folder.page}")
    return 130 if missing > len(failed) else int(bool(failed))


def _show_table(runs: Sequence[SweepRun]) -> None:
    digest = Digest.of(runs)
    if not digest.values:
        return
    rows, left = digest.table(digest.figures[:2])
    widths = [max(map(len, column)) for column in zip(*rows[: _MOST_ROWS + 1], strict=True)]
    for row in rows[: _MOST_ROWS + 1]:
        cells = enumerate(zip(row, widths, strict=True))
        say("  ".join(cell.ljust(width) if at < left else cell.rjust(width) for at, (cell, width) in cells))
    if len(rows) > _MOST_ROWS + 1:
        say(f"and {len(rows) - _MOST_ROWS - 1:,} more cases")
