"""Where a process keeps what it needs after a restart."""

import hashlib
import os
from pathlib import Path

from gridflock.messages.codec import level


def state_folder() -> Path:
    if given := os.environ.get("GRIDFLOCK_STATE"):
        return Path(given)
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "gridflock"


def state_file(kind: str, *names: str, suffix: str = ".json") -> Path:
    """Of a site, or of something at a site."""
    stem = "@".join(map(level, names))
    if len(names) > 1 and len(stem) > 200:
        stem = hashlib.sha256(stem.encode()).hexdigest()
    return state_folder() / f"{kind}-{stem[:200]}{suffix}"


def ledger_file(site: str) -> Path:
    return state_file("ledger", site, suffix=".sqlite")
