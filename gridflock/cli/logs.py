"""The logs of live commands."""

import argparse
import logging


def add_logging(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--verbose", action="store_true", help="also log each message that is dropped")


def start_logging(args: argparse.Namespace) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("gridflock").setLevel(logging.DEBUG if args.verbose else logging.INFO)
