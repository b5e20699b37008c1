"""Writes a layout as a compose file, and the folder that builds and runs it."""

import hashlib
import json
import shlex
import shutil
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

import jinja2
import tomli_w
from pydantic import BaseModel

from gridflock.errors import InputError
from gridflock.messages.base import Role
from gridflock.messages.codec import MAX_PAYLOAD_BYTES
from gridflock.runtime.deploy.layout import BROKER, PROCESSES, Layout, Process, slug
from gridflock.scenario.model import Scenario

TEMPLATES = Path(__file__).parent / "templates"
_PACKAGE = Path(__file__).parents[2]
_NODES = ("nats-1", "nats-2", "nats-3")


def compose_file(layout: Layout, image: str, built_in: str | None = None) -> str:
    """For a built-in scenario, or else for the one in the folder `scenario` beside the file."""
    scenario, brokers = layout.scenario, _NODES if layout.cluster else (BROKER,)
    real = {name for name, station in scenario.all_stations.items() if station.chargers}
    chargers = [charger for station in scenario.stations.values() for charger in station.chargers.values()]

    def command(before: str, after: list[str]) -> str:
        """Compose splits it as a shell would, once it has put in the user's options."""
        words = f"{before} {built_in or '/scenario/scenario.toml'} ${{GRIDFLOCK_OPTIONS:-}}"
        return json.dumps(f"{words} {shlex.join(after).replace('$', '$$')}".strip(), ensure_ascii=False)

    def addresses(first: int) -> str:
        """Each process starts at another node, so that they share the load."""
        return ",".join(f"mqtt://{brokers[(first + step) % len(brokers)]}" for step in range(len(brokers)))

    def is_for_hardware(process: Process) -> bool:
        return process.role is Role.GATEWAY or bool(process.members and real.issuperset(process.members))

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template("compose.yaml.j2").render(
        image=image,
        built_in=built_in,
        cluster=layout.cluster,
        brokers=brokers,
        processes=layout.processes(),
        holders=[BROKER, *(account.name for account in layout.accounts())],
        layout_options=["--cluster"] * layout.cluster + [f"--processes={layout.most}"] * (layout.most != PROCESSES),
        endless=scenario.duration_s is None,
        charger_passwords=sorted({json.dumps(c.password_env) for c in chargers if c.password_env}),
        max_payload_bytes=MAX_PAYLOAD_BYTES + 2**16,  # and the topic
        gateway_port=int(scenario.gateway.listen.rpartition(":")[2]),
        command=command,
        addresses=addresses,
        is_for_hardware=is_for_hardware,
    )


def build_files() -> dict[str, str]:
    names = {"Dockerfile": "Dockerfile", ".dockerignore": "dockerignore"}
    return {name: (TEMPLATES / template).read_text(encoding="utf-8") for name, template in names.items()}


def write_deployment(layout: Layout, folder: Path) -> None:
    """All that `docker compose up` needs, with this very Gridflock and copies of the scenario's files."""
    scenario, copies = _portable(layout.scenario)
    texts = {
        "compose.yaml": compose_file(layout, f"gridflock-{slug(folder.resolve().name)}"),
        "scenario/scenario.toml": scenario,
        "requirements.txt": _locked_requirements(),
        **build_files(),
    }
    files = {name: text.encode() for name, text in texts.items()}
    sources = {f"scenario/{name}": path for path, name in copies.items()}
    sources |= {
        f"gridflock/{path.relative_to(_PACKAGE).as_posix()}": path
        for path in _PACKAGE.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    # Everything is read before anything is written: a missing file must not leave half a deployment.
    files |= {name: path.read_bytes() for name, path in sources.items()}
    if (folder / "gridflock").resolve() == _PACKAGE.resolve():
        raise InputError(f"{folder}: Gridflock itself is there: choose another folder")
    if (folder / "gridflock" / "runtime" / "deploy").is_dir():
        shutil.rmtree(folder / "gridflock")
    for name, data in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    # The services read the scenario as a user who does not own it, whatever the umask.
    for path in (folder / "scenario", *(folder / "scenario").rglob("*")):
        path.chmod(0o755 if path.is_dir() else 0o644)
    settings = folder / ".env"  # the user's own, once it exists: it may hold the chargers' passwords
    if layout.scenario.has_hardware:
        settings.touch(0o600)
        if b"COMPOSE_PROFILES" not in (before := settings.read_bytes()):
            settings.write_bytes(b"COMPOSE_PROFILES=gateway\n" + before)


def _portable(scenario: Scenario) -> tuple[str, dict[Path, str]]:
    """The scenario as TOML that names only files beside it, and where each of its files goes."""
    strategy_file, _, strategy_class = scenario.control.strategy.rpartition(":")
    copies: dict[Path, str] = {}
    for path in (*_paths(scenario), *([Path(strategy_file)] if strategy_file else [])):
        if path not in copies:
            taken = f"data/{path.name}".casefold() in map(str.casefold, copies.values())
            copies[path] = f"data/{hashlib.sha256(bytes(path)).hexdigest()[:8] + '/' if taken else ''}{path.name}"
    renamed = {str(path): name for path, name in copies.items()}
    if strategy_file:
        renamed[scenario.control.strategy] = f"{renamed[strategy_file]}:{strategy_class}"

    def rename(value: object) -> object:
        if isinstance(value, dict):
            return {key: rename(item) for key, item in value.items()}
        if isinstance(value, list):
            return [rename(item) for item in value]
        return renamed.get(value, value) if isinstance(value, str) else value

    table = scenario.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    return tomli_w.dumps({key: rename(value) for key, value in table.items()}), copies


def _paths(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel):
        yield from _paths([getattr(value, key) for key in type(value).model_fields])
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths(item)


def _locked_requirements() -> str:
    """From the checkout that this runs in, or else from the wheel's metadata."""
    if (_PACKAGE.parent / "pyproject.toml").is_file() and (lock := _PACKAGE.parent / "requirements.txt").is_file():
        return lock.read_text(encoding="utf-8")
    if text := metadata.distribution("gridflock").read_text("extra_metadata/requirements.txt"):
        return text
    raise InputError("this installation lacks its list of locked packages: reinstall Gridflock")
