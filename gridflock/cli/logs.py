"""The logs of live commands, as text or as JSON."""

import argparse
import io
import json
import logging
import os
import sys
from datetime import UTC, datetime

from gridflock.errors import InputError, suggest

FORMATS = ("text", "json")


def add_logging(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--verbose", action="store_true", help="also log each message that is dropped")
    parser.add_argument(
        "--log-format",
        choices=FORMATS,
        help="json makes each line of output one object (default: GRIDFLOCK_LOG_FORMAT, or else text)",
    )


def start_logging(args: argparse.Namespace) -> None:
    chosen = args.log_format or os.environ.get("GRIDFLOCK_LOG_FORMAT") or "text"
    if chosen not in FORMATS:
        raise InputError(f"GRIDFLOCK_LOG_FORMAT: there is no format '{chosen}'. {suggest(chosen, FORMATS)}")
    logging.getLogger("gridflock").setLevel(logging.DEBUG if args.verbose else logging.INFO)
    if chosen == "text":
        logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%H:%M:%S")
        return
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonFormatter())
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # a failure to log would be printed, and so be logged
    # A collector that is promised JSON must get nothing else, so what a command prints is logged too.
    sys.stdout, sys.stderr = _Printed("gridflock.stdout"), _Printed("gridflock.stderr")


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


class _Printed(io.TextIOBase):
    """A stream whose lines become log records."""

    def __init__(self, logger: str) -> None:
        self._log, self._unfinished = logging.getLogger(logger), ""

    def write(self, text: str) -> int:
        *lines, self._unfinished = (self._unfinished + text).split("\n")
        for line in filter(str.strip, lines):
            # As the command's last word on bad input begins.
            self._log.log(logging.ERROR if line.startswith("gridflock: ") else logging.INFO, "%s", line)
        return len(text)
