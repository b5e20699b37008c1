"""Where a process keeps what it needs after a restart."""

import os
from pathlib import Path


def state_folder() -> Path:
    if given := os.environ.get("GRIDFLOCK_STATE"):
        return Path(given)
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "gridflock"
