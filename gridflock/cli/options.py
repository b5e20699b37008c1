"""Options that several commands share."""

import argparse
import math
import os
import re
from collections.abc import Callable
from datetime import date
from pathlib import Path

from gridflock.broker.mqtt.settings import Broker, parse_brokers
from gridflock.scenario.load import DEFAULT, built_in_names, load_scenario
from gridflock.scenario.market import Wear
from gridflock.scenario.model import Scenario


def add_scenario(parser: argparse.ArgumentParser, default: str = DEFAULT) -> None:
    built_in = ", ".join(built_in_names())
    parser.add_argument(
        "scenario",
        nargs="?",
        default=default,
        metavar="SCENARIO",
        help=f"a TOML file, or one of {built_in} (default: {default})",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change or add a dotted key; may be repeated",
    )
    parser.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="KIND,KEY=VALUE",
        help="add a fault, such as drop,rate=0.3; may be repeated",
    )


def scenario_from(args: argparse.Namespace) -> Scenario:
    scenario = load_scenario(args.scenario, args.set, args.fault)
    return scenario.model_copy(update={"wear": Wear()}) if vars(args).get("wear") and not scenario.wear else scenario


def add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="the run's folder, new or empty (default: a new one under runs/)",
    )


def add_compare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--compare",
        action="store_true",
        help="also simulate the run without regulation, and show both in the report",
    )
    parser.add_argument(
        "--compare-with",
        action="extend",
        type=lambda text: [name.strip() for name in text.split(",")],
        default=[],
        metavar="A,B",
        help="also simulate the run under each of these strategies, such as none,observer,reflex",
    )
    parser.add_argument("--wear", action="store_true", help="estimate the batteries' wear, as a [wear] table does")


def add_broker(parser: argparse.ArgumentParser, without: str = "mqtt://127.0.0.1:1883") -> None:
    group = parser.add_argument_group(
        "broker",
        "Credentials come from GRIDFLOCK_USERNAME with GRIDFLOCK_PASSWORD or GRIDFLOCK_PASSWORD_FILE, or from the URL.",
    )
    group.add_argument(
        "--broker",
        action="append",
        default=[],
        metavar="URL",
        help="mqtt://, mqtts://, ws:// or wss://; give several to fail over "
        f"(default: GRIDFLOCK_BROKER, or else {without})",
    )
    group.add_argument("--ca", type=Path, metavar="FILE", help="the certificate authority to trust")
    group.add_argument("--cert", type=Path, metavar="FILE", help="a client certificate")
    group.add_argument("--key", type=Path, metavar="FILE", help="its key, if that is in a file of its own")


def brokers_from(args: argparse.Namespace, default: str | None = "mqtt://127.0.0.1:1883") -> list[Broker]:
    given = args.broker or [os.environ.get("GRIDFLOCK_BROKER") or default or ""]
    # A comma parts two addresses only where a scheme follows it: a password may hold one too.
    urls = [url.strip() for text in given for url in re.split(r",(?=\s*\w+://)", text) if url.strip()]
    return parse_brokers(urls, args.ca, args.cert, args.key)


def add_site(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--site", default="default", help="the fleet's site, as in its scenario (default: default)")


def add_speed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--speed",
        type=number(0.01, 10_000),
        default=1.0,
        metavar="N",
        help="run N times faster than real time",
    )


def number(low: float, high: float = math.inf) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= float(text) <= high:
            raise argparse.ArgumentTypeError(f"{text} is not from {low:g} to {high:g}")
        return float(text)

    return number


def day(text: str) -> date:
    try:
        if 1970 < (day := date.fromisoformat(text)).year < 9999:
            return day
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a date such as 2026-12-31")
