"""What earlier releases stored. A sample is never written again: a new version of a format gets a new one.

Pages are left out, and `qualification-1/readings.csv` is cut to its first rows. `sweep-1.toml` is the scenario
that was swept. The secrets in `credentials-1` are made up.
"""

import csv
import json
import shutil
from pathlib import Path

SAMPLES = Path(__file__).parent


def copy_of(name, folder):
    return shutil.copytree(SAMPLES / name, folder / name)


def json_in(path):
    return json.loads(path.read_bytes())


def rows_in(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def leaves(node, path=""):
    """Each value of a JSON document, by its path."""
    if isinstance(node, dict | list):
        children = node.items() if isinstance(node, dict) else enumerate(node)
        return {at: leaf for key, child in children for at, leaf in leaves(child, f"{path}/{key}").items()}
    return {path: node}


def assert_holds_all_of(released, today):
    """Every key, with its value. Today's may have more."""
    wanted, found = leaves(released), leaves(today)
    assert wanted
    changed = {path: (value, now) for path, value in wanted.items() if (now := found.get(path, "missing")) != value}
    assert not changed, f"released, and today: {changed}"


def assert_has_the_keys_and_columns_of(released, today):
    """In each JSON file and table of the folder `released`."""
    for sample in released.glob("*.json"):
        assert keys_of(json_in(sample)) <= keys_of(json_in(today / sample.name)), sample.name
    for sample in released.glob("*.csv"):
        assert rows_in(sample)[0].keys() <= rows_in(today / sample.name)[0].keys(), sample.name


def keys_of(table):
    inner = {f"{key}/{below}" for key, value in table.items() if isinstance(value, dict) for below in keys_of(value)}
    return {*table, *inner}
