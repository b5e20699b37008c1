"""How a scenario names a class: as a built-in, `file.py:Class`, `package.module:Class`, or the class itself."""

import ast
from collections.abc import Collection
from importlib.util import find_spec
from pathlib import Path

from gridflock.errors import InputError, suggest

MEMORY = "<memory>"
"""Stands in place of the file for a class that was given in Python."""
_in_memory: dict[str, type] = {}


def to_reference(value: object, built_ins: Collection[str], what: str, folder: Path) -> str:
    """`value` as a scenario keeps it, with a file's path made absolute. Nothing is imported. Raises ValueError."""
    if isinstance(value, type):
        return remember(value)
    if not isinstance(value, str):
        raise ValueError(f"should be the name of a {what}, or in Python a class and not an instance")
    if value in built_ins:
        return value
    home, _, name = value.rpartition(":")
    if home == MEMORY and name:
        return value
    if home.endswith(".py") and name.isidentifier():
        return f"{(folder / Path(home).expanduser()).resolve()}:{name}"
    if name.isidentifier() and all(part.isidentifier() for part in home.split(".")):
        # A package beside the scenario comes before an installed one.
        beside = folder.joinpath(*home.split("."))
        found = next((file for file in (beside.with_suffix(".py"), beside / "__init__.py") if file.is_file()), None)
        return f"{found.resolve()}:{name}" if found else value
    choices = f"{suggest(value, built_ins)} " if built_ins else ""
    raise ValueError(
        f"there is no {what} '{value}'. {choices}Your own is file.py:ClassName or package.module:ClassName"
    )


def remember(given: type) -> str:
    """A class that is defined again, as in a notebook, gets a name of its own."""
    name, number = given.__name__, 1
    while _in_memory.setdefault(name, given) is not given:
        name = f"{given.__name__}-{(number := number + 1)}"
    return f"{MEMORY}:{name}"


def recall(key: str, name: str) -> type:
    if name not in _in_memory:
        raise InputError(
            f"{key}: the class {name} exists only in the memory of the Python process that gave it. "
            f'Save it in a file, and set {key} = "file.py:{name.partition("-")[0]}"'
        )
    return _in_memory[name]


def is_own(reference: str) -> bool:
    return ":" in reference


def is_in_memory(reference: str) -> bool:
    return reference.startswith(f"{MEMORY}:")


def short_name(reference: str) -> str:
    """Without the folders."""
    return reference.rpartition(":")[2] if is_in_memory(reference) else Path(reference).name


def file_of(reference: str) -> Path | None:
    """The source file of a user's class, if it has one that can be found."""
    home = reference.rpartition(":")[0]
    if home.endswith(".py"):
        return Path(home)
    if not home or home == MEMORY or home.partition(".")[0] == "gridflock":
        return None
    try:
        spec = find_spec(home)
    except (ImportError, ValueError):
        return None
    return Path(spec.origin) if spec and spec.origin and spec.origin.endswith(".py") else None


def root_of(file: Path) -> Path:
    """The folder from which `file` is imported: its own, or the one above its package."""
    root = file.parent
    while (root / "__init__.py").is_file() and root.name.isidentifier():
        root = root.parent
    return root


def code_of(file: Path) -> list[Path]:
    """`file`, and the modules and packages beside it that it imports, directly or not."""
    root, found = root_of(file), [file]
    is_installed = root.name in ("site-packages", "dist-packages")
    names = [file.relative_to(root).parts[0].removesuffix(".py")]
    for path in found:
        names += [] if is_installed else _imported_by(path)
        while names:
            beside = root / names.pop()
            files = sorted(beside.rglob("*.py")) if beside.is_dir() else [beside.with_name(f"{beside.name}.py")]
            found += [new for new in files if new not in found and new.is_file() and beside.name != "gridflock"]
    return found


def _imported_by(file: Path) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (OSError, SyntaxError, ValueError, RecursionError):  # loading it will say what is wrong
        return []
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level]
    return [module.partition(".")[0] for module in modules]
