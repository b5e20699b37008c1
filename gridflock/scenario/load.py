"""Reads a scenario, applies `--set` and `--fault`, and writes it out again."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from gridflock.datafiles.text import decode, guess_in_words
from gridflock.datafiles.wording import naming
from gridflock.errors import InputError, suggest
from gridflock.messages.faults import Fault
from gridflock.scenario.explain import explain
from gridflock.scenario.model import Scenario

BUILT_IN = Path(__file__).parent / "builtin"
DEFAULT = "two-area"
MAX_BYTES = 4 * 2**20
MAX_DEPTH = 32


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_scenario(
    source: Scenario | str | Path = DEFAULT,
    settings: Mapping[str, object] | Iterable[str] = (),
    faults: Iterable[str] = (),
) -> Scenario:
    """The scenario with this built-in name, or in this TOML file, or a changed copy of a `Scenario`.

    `settings` changes or adds keys: `{"control.cycle_s": 1}`, or as `--set` does, `["control.cycle_s=1"]`. A key that
    names a class also takes the class itself.
    `faults` adds faults as `--fault` does: `["drop,rate=0.3"]`. Raises `InputError` for bad input.
    """
    if isinstance(source, Scenario):
        table, text = source.model_dump(mode="json", exclude_unset=True, exclude_none=True), ""
        origin, folder, notes = source.name, Path.cwd(), source._notes
    else:
        path = find_scenario(source)
        text, encoding = _read(path)
        notes = (f"{path.name}: {guess} Save it as UTF-8.",) if (guess := guess_in_words(encoding)) else ()
        table = {"name": path.stem} | _parse(text, path)
        origin, folder = str(source), path.parent
        if path.parent == BUILT_IN:  # a path that is set on top of it was typed where the user is
            origin, folder = path.stem, Path.cwd()
            _anchor_files(table, BUILT_IN)
    pairs = settings.items() if isinstance(settings, Mapping) else map(_split_setting, settings)
    changed = [_set(table, key, value) for key, value in pairs]
    added = [parse_fault(fault) for fault in faults]
    if added and isinstance(table.setdefault("faults", []), list):
        table["faults"] += [fault.model_dump(exclude_none=True) for fault in added]
    _check_depth(table, origin)
    try:
        scenario = Scenario.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        raise InputError(explain(error, Scenario, origin, text, changed)) from error
    scenario._notes = notes
    return scenario


def with_classes(
    source: Scenario | str | Path,
    strategy: type | str | None = None,
    sharing: type | str | None = None,
    policy: type | str | None = None,
    grid: type | str | None = None,
    agents: Mapping[str, type | str] | None = None,
    protocol: type | str | None = None,
) -> Scenario:
    """The scenario with the classes that are given, each in every place where it can stand."""
    scenario = source if isinstance(source, Scenario) else load_scenario(source)
    given: dict[tuple[str, ...], object] = {("control", "strategy"): strategy, ("grid", "model"): grid}
    given |= {("vehicles", "policy"): policy} | {
        ("agents", name, "kind"): kind for name, kind in (agents or {}).items()
    }
    for name, station in scenario.stations.items():
        given |= {("stations", name, "sharing"): sharing, ("stations", name, "policy"): station.policy and policy}
        given |= {("stations", name, "chargers", charger, "protocol"): protocol for charger in station.chargers}
    if protocol is not None and not any(station.chargers for station in scenario.stations.values()):
        raise InputError(f"{scenario.name} has no real charger to speak that protocol with")
    settings = {".".join(f'"{part}"' for part in key): value for key, value in given.items() if value is not None}
    return load_scenario(scenario, settings) if settings else scenario


def _anchor_files(table: dict[str, Any], folder: Path) -> None:
    for key, value in table.items():
        if key == "file":
            table[key] = str(folder / value)
        elif isinstance(value, dict):
            _anchor_files(value, folder)


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        if odd := re.search("[\u00a0\u202f\u201c\u201d\u2018\u2019]", text):
            line = text.count("\n", 0, odd.start()) + 1
            cause = f"{cause}. Line {line} has a {unicodedata.name(odd[0]).lower()}, as word processors put in"
        raise InputError(f"{path}: not valid TOML: {cause}") from error


def find_scenario(source: str | Path) -> Path:
    """The file that `source` names."""
    if isinstance(source, str) and source in built_in_names():
        return BUILT_IN / f"{source}.toml"
    path = Path(source)
    if path.is_dir() and (path / "scenario.toml").is_file():
        return path / "scenario.toml"
    if path.exists() and not path.is_dir():
        return path
    choices = [*map(str, sorted(path.parent.glob("*.toml"))), *built_in_names()]
    raise InputError(f"there is no scenario file or built-in named '{source}'. {suggest(str(source), choices)}")


def dump_scenario(scenario: Scenario) -> str:
    """The scenario as TOML, with its defaults spelt out and every path absolute."""
    return tomli_w.dumps(scenario.model_dump(mode="json", exclude_none=True))


def parse_fault(text: str) -> Fault:
    """A fault from `kind,key=value,…`."""
    kind, *pairs = re.split(r",(?=\s*[\w-]+\s*=)", text)
    table: dict[str, object] = {"kind": kind.strip()}
    if "," in kind:
        raise InputError(f"--fault {text}: write it as kind,key=value,… such as drop,rate=0.3")
    for pair in pairs:
        key, _, word = (part.strip() for part in pair.partition("="))
        value = parse_value(word)
        table[key] = word if key in ("agent", "station") and not isinstance(value, str) else value
    try:
        return Fault.model_validate(table)
    except ValidationError as error:
        raise InputError(explain(error, Fault, f"--fault {text}")) from error


def parse_value(word: str) -> object:
    """`word` read as TOML, or else as text."""
    try:
        return tomllib.loads(f"value = {word}")["value"]
    except (ValueError, RecursionError):
        return word


def _read(path: Path) -> tuple[str, str]:
    """The text, and its encoding."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES // 2**20} MiB for a scenario")
    with naming(path):
        text, encoding = decode(data)
    if not text.strip():
        raise InputError(f"{path}: is empty")
    # The TOML parser takes quadratic time over a dotted key, so a huge one is refused before it gets there.
    part = r"""[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+"""
    if re.search(rf"(?m)(?:^|[\[{{,]){part}(?:\.{part}){{{MAX_DEPTH}}}", text):
        raise InputError(f"{path}: nested more deeply than the limit of {MAX_DEPTH}")
    return text, encoding


def _check_depth(table: dict[str, Any], origin: str) -> None:
    level: list[Any] = [table]
    for _ in range(MAX_DEPTH):
        nested = (item.values() if isinstance(item, dict) else item for item in level)
        level = [child for children in nested for child in children if isinstance(child, dict | list)]
    if level:
        raise InputError(f"{origin}: nested more deeply than the limit of {MAX_DEPTH}")


def _split_setting(setting: str) -> tuple[str, object]:
    key, equals, word = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {setting}: write it as dotted.key=value, such as control.cycle_s=1")
    return key.strip(), parse_value(word.strip())


def _set(table: dict[str, Any], key: str, value: object) -> tuple[str, ...]:
    """Put `value` at the dotted `key`, and return the key's parts."""
    parts = [quoted or plain.strip() for quoted, plain in re.findall(r'"([^"]*)"|([^."]+)', key)]
    if not 0 < len(parts) <= MAX_DEPTH:
        raise InputError(f"--set {key}: not a dotted key")
    node: Any = table
    for part in parts[:-1]:
        slot = _slot(node, part, key)
        child = node.get(slot) if isinstance(node, dict) else node[slot]
        if child is None or (part == "bands" and isinstance(child, bool)):
            node[slot] = {}
        elif part == "charger" and isinstance(child, str):
            node[slot] = {"model": child}
        elif not isinstance(child, dict | list):
            raise InputError(f"--set {key}: '{part}' is a value, not a table")
        node = node[slot]
    node[_slot(node, parts[-1], key)] = value
    return tuple(parts)


def _slot(node: object, part: str, key: str) -> Any:
    if not isinstance(node, list):
        return part
    if not part.isdecimal() or int(part) >= len(node):
        raise InputError(f"--set {key}: '{part}' must be the number of an item, from 0 to {len(node) - 1}")
    return int(part)
