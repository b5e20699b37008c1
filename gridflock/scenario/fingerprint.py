"""Lets processes tell whether they were given the same scenario."""

import hashlib
import json
from pathlib import PurePath

from gridflock.scenario.model import Scenario

_SHARED = {"seed", "duration_s", "grid", "control", "vehicles", "stations", "agents", "planning", "zone"}
"""The others concern one process alone, such as where it listens."""


def fingerprint(scenario: Scenario) -> dict[str, str]:
    """A short hash of each table that is not at its default. Where a machine keeps a file does not count."""
    tables = scenario.model_dump(mode="json", include=_SHARED, exclude_defaults=True)
    texts = {key: json.dumps(_without_folders(table), sort_keys=True) for key, table in tables.items()}
    return {key: hashlib.sha256(text.encode()).hexdigest()[:8] for key, text in texts.items()}


def _without_folders(node: object, key: str = "") -> object:
    if isinstance(node, dict):
        return {name: _without_folders(value, name) for name, value in node.items()}
    if isinstance(node, str) and (key == "file" or ":" in node):
        return PurePath(node).name if key == "file" else node.rpartition(":")[2]
    return node
