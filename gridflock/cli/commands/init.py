"""Write a commented starter scenario; or, for a scenario of your own, a compose deployment or its credentials."""

import argparse
import errno
import shlex
from pathlib import Path

from gridflock.cli.console import say, show_notes
from gridflock.deploy.compose import TEMPLATES
from gridflock.deploy.folder import write_deployment
from gridflock.deploy.layout import PROCESSES, Layout
from gridflock.errors import InputError
from gridflock.runtime.build.fleet import Fleet
from gridflock.scenario.load import load_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path",
        nargs="?",
        type=Path,
        metavar="PATH",
        help="where to write (default: scenario.toml, or the folder deployment, or the folder credentials)",
    )
    what = parser.add_mutually_exclusive_group()
    what.add_argument("--compose", metavar="SCENARIO", help="a folder in which `docker compose up` runs SCENARIO")
    what.add_argument(
        "--credentials",
        metavar="SCENARIO",
        help="a password for each process, and the broker's users and permissions; existing passwords are kept",
    )
    parser.add_argument("--cluster", action="store_true", help="three NATS nodes and standbys, in place of Mosquitto")
    parser.add_argument(
        "--processes",
        type=int,
        metavar="N",
        help=f"at most N processes each for aggregators, stations and EVs (default: {PROCESSES})",
    )
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="change a key of SCENARIO; may be repeated"
    )
    parser.add_argument("--force", action="store_true", help="write over an earlier starter or deployment")


def main(args: argparse.Namespace) -> int:
    source = args.credentials if args.compose is None else args.compose
    if source is None:
        if args.cluster or args.set or args.processes is not None:
            raise InputError("--cluster, --processes and --set need --compose SCENARIO or --credentials SCENARIO")
        _starter(args.path or Path("scenario.toml"), args.force)
        return 0
    if args.processes is not None and args.processes < 1:
        raise InputError(f"--processes {args.processes}: must be 1 or more")
    layout = Layout(load_scenario(source, args.set), args.processes or PROCESSES, args.cluster)
    if args.compose is None:
        _credentials(layout, args.path or Path("credentials"))
    else:
        _deployment(layout, args.path or Path("deployment"), args.force)
    return 0


def _starter(path: Path, force: bool) -> None:
    if path.is_dir() or not path.suffix:
        path /= "scenario.toml"
    if path.exists() and not force:
        raise InputError(f"{path} exists: give another name, or --force to write over it")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes((TEMPLATES / "starter.toml").read_bytes())
    say(f"Wrote {path}. Try it with: gridflock simulate {shlex.quote(str(path))} --compare")


def _deployment(layout: Layout, folder: Path, force: bool) -> None:
    if folder.exists() and any(folder.iterdir()) and not force:
        raise InputError(f"{folder} is not empty: give another folder, or --force to write over its files")
    fleet = Fleet(layout.scenario)
    fleet.everything(truth_s=1.0)  # bad input shows now, and not as a container that keeps restarting
    show_notes(fleet.inputs.notes)
    write_deployment(layout, folder)
    say(f"Wrote {folder}. In that folder, start it with: docker compose up --build --force-recreate --remove-orphans")


def _credentials(layout: Layout, folder: Path) -> None:
    try:
        layout.provision(folder)
    except OSError as error:
        if error.errno != errno.EROFS:
            raise
        # In compose, only the accounts that it was written for have a volume.
        raise InputError(
            f"{error.filename} is read-only. If the scenario has new stations or aggregators, "
            "write the deployment again with gridflock init --compose"
        ) from error
    say(f"The credentials of {len(layout.accounts())} accounts, and the broker's files, are in {folder}.")
