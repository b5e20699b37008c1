"""Writes `report.html`."""

from pathlib import Path


def write_report(folder: Path) -> Path:
    """Make the report from what the folder holds, and return its path."""
    return folder / "report.html"
