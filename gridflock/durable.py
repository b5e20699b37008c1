"""Writes a file so that a crash or a loss of power leaves the old content or the new."""

import os
from pathlib import Path


def write_durably(path: Path, content: bytes) -> None:
    """Its folder is made, for the user alone. Raises OSError."""
    path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    draft = path.with_suffix(".partial")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
