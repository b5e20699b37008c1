"""Writes a deployment: a folder that holds all that `docker compose up` needs, and can move to another machine."""

import contextlib
import hashlib
import posixpath
import shutil
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

import tomli_w
from pydantic import BaseModel

from gridflock.deploy.compose import compose_file
from gridflock.deploy.layout import Layout, slug
from gridflock.errors import InputError
from gridflock.plugins.references import code_of, file_of, root_of
from gridflock.scenario.model import Scenario

_PACKAGE = Path(__file__).resolve().parents[1]


def write_deployment(layout: Layout, folder: Path) -> None:
    """With this very Gridflock, and copies of the scenario's files."""
    if (folder / "gridflock").resolve() == _PACKAGE or (folder / "pyproject.toml").exists():
        raise InputError(f"{folder}: a deployment would write over the project that is there: choose another folder")
    copies = _copies(layout.scenario)
    texts = {
        "compose.yaml": compose_file(layout, f"gridflock-{slug(folder.resolve().name)}"),
        "scenario/scenario.toml": _portable(layout.scenario, copies),
        **{name: _project_file(name) for name in ("Dockerfile", ".dockerignore", "requirements.txt")},
    }
    sources = {posixpath.normpath(f"scenario/{name}"): path for path, name in copies.items()}
    sources |= {
        f"gridflock/{path.relative_to(_PACKAGE).as_posix()}": path
        for path in _PACKAGE.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    # Everything is read before anything is written: a missing file must not leave half a deployment.
    files = {name: text.encode() for name, text in texts.items()}
    files |= {name: path.read_bytes() for name, path in sources.items()}

    if (folder / "gridflock" / "scenario" / "builtin").is_dir():  # an earlier copy
        shutil.rmtree(folder / "gridflock")
    if layout.scenario.gateway.tls:
        (folder / "private").mkdir(mode=0o700, parents=True, exist_ok=True)
    for name, data in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    # The services read these as a user who does not own them, whatever the umask.
    for path in (*folder.glob("scenario"), *folder.glob("scenario/**/*"), *folder.glob("private/**/*")):
        path.chmod(0o755 if path.is_dir() else 0o644)
    if layout.scenario.has_hardware:
        (settings := folder / ".env").touch(0o600)  # the user's own: it may hold the chargers' passwords
        if b"COMPOSE_PROFILES" not in (before := settings.read_bytes()):
            settings.write_bytes(b"COMPOSE_PROFILES=gateway\n" + before.removeprefix(b"\xef\xbb\xbf"))


def _copies(scenario: Scenario) -> dict[Path, str]:
    """Where each file goes, from the scenario's folder. Every service reads that; the gateway's keys stay out."""
    keys, copies = set(_paths(scenario.gateway.tls)), dict[Path, str]()
    for path in dict.fromkeys(_paths(scenario)):
        place = "../private/gateway" if path in keys else "data"
        if f"{place}/{path.name}".casefold() in map(str.casefold, copies.values()):
            place += f"/{hashlib.sha256(bytes(path)).hexdigest()[:8]}"
        copies[path] = f"{place}/{path.name}"
    roots: dict[Path, str] = {}
    for file in _class_files(scenario).values():
        place = roots.setdefault(root := root_of(file), f"code-{len(roots) + 1}" if roots else "code")
        copies |= {path: f"{place}/{path.relative_to(root).as_posix()}" for path in code_of(file)}
    return copies


def _class_files(scenario: Scenario) -> dict[str, Path]:
    """By reference, the file of each class of the user's."""
    files = {}
    for key, reference in scenario.own_classes.items():
        if (file := file_of(reference)) is not None:
            files[reference] = file
        elif not reference.startswith("gridflock."):
            name = reference.rpartition(":")[2]
            raise InputError(
                f'{key}: no source of {reference} is found to copy. Save it in a file, and name it as "file.py:{name}"'
            )
    return files


def _portable(scenario: Scenario, copies: dict[Path, str]) -> str:
    """The scenario as TOML, with the copies in place of its files."""
    renamed = {str(path): name for path, name in copies.items()}
    renamed |= {name: f"{copies[file]}:{name.rpartition(':')[2]}" for name, file in _class_files(scenario).items()}

    def rename(value: object) -> object:
        if isinstance(value, dict):
            return {key: rename(item) for key, item in value.items()}
        if isinstance(value, list):
            return [rename(item) for item in value]
        return renamed.get(value, value) if isinstance(value, str) else value

    table = scenario.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    return tomli_w.dumps({key: rename(value) for key, value in table.items()})


def _paths(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel):
        yield from _paths([getattr(value, key) for key in type(value).model_fields])
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths(item)


def _project_file(name: str) -> str:
    """From the checkout that this runs in, or else from the wheel's metadata."""
    if (_PACKAGE.parent / "pyproject.toml").is_file():
        return (_PACKAGE.parent / name).read_text(encoding="utf-8")
    with contextlib.suppress(metadata.PackageNotFoundError):
        if text := metadata.distribution("gridflock").read_text(f"extra_metadata/{name}"):
            return text
    raise InputError(f"this installation lacks its {name}: install Gridflock from a wheel or a clone")
