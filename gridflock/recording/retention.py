"""Deletes a real site's old run folders, once their bills are in the ledger."""

import csv
import json
import logging
import shutil
import time
import tomllib
from pathlib import Path

from gridflock.messages.records import LedgerEntry, Visit, VisitRecord
from gridflock.recording.folder import TEXT_COLUMNS, older_part
from gridflock.recording.resume import TALLY
from gridflock.recording.store import Store
from gridflock.spreadsheet import from_text

log = logging.getLogger(__name__)


def prune(beside: Path, site: str, keep_days: float, store: Store) -> None:
    """Of the folders next to `beside`. One that is not wholly understood, or is another site's, is left alone."""
    for folder in beside.parent.iterdir():
        try:
            summary_file = folder / "summary.json"
            if (
                folder == beside
                or folder.is_symlink()
                or time.time() - summary_file.stat().st_mtime < 86_400 * keep_days
            ):
                continue
            scenario = tomllib.loads((folder / "scenario.toml").read_text(encoding="utf-8"))
            real = {name for name, station in scenario["stations"].items() if station.get("chargers")}
            holds_more = any(path.is_dir() for path in folder.iterdir())
            if scenario["site"] != site or real != set(scenario["stations"]) or not real or holds_more:
                continue
            visits = [*_finished(folder / "visits.csv", VisitRecord), *_finished(folder / "ledger.csv", LedgerEntry)]
            store.book(visits, _epoch_of(folder))
            shutil.rmtree(folder)
            log.info("deleted %s, whose visits are in the ledger", folder)
        except (OSError, ValueError, KeyError, TypeError, AttributeError, csv.Error) as error:
            log.debug("left %s alone: %r", folder, error)


def _epoch_of(folder: Path) -> float:
    """A folder of the first release has it only if its run had no end."""
    summary = json.loads((folder / "summary.json").read_bytes())
    return float(summary.get("epoch_unix_s") or json.loads((folder / TALLY).read_bytes())["epoch_unix_s"])


def _finished(table: Path, kind: type[Visit]) -> list[tuple[str, Visit]]:
    visits = []
    for part in (table, *filter(Path.exists, [older_part(table)])):
        with part.open(encoding="utf-8", newline="") as file:
            for row in (row for row in csv.DictReader(file) if row["departure_s"]):
                cells = {key: from_text(cell) if key in TEXT_COLUMNS else cell for key, cell in row.items() if cell}
                fields = {key: cell for key, cell in cells.items() if key in kind.model_fields}
                visits.append((cells["station"], kind.model_validate(fields)))
    return visits
