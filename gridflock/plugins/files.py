"""Imports a user's file so that it can import its neighbours, and a later run sees what was edited since."""

import contextlib
import importlib
import sys
from collections.abc import Iterator
from importlib.machinery import PathFinder
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

from gridflock.plugins.references import root_of

_modules: dict[Path, ModuleType] = {}
_roots: dict[Path, frozenset[str]] = {}
"""Each folder in use, and the modules that had been imported before it was."""
_added_to_path: set[str] = set()


def import_file(file: Path) -> ModuleType:
    """Once for each run, so that all its agents see the same classes."""
    if file not in _modules:
        root = root_of(file)
        with _first_on_path(root):
            _modules[file] = _import(file, root)
    return _modules[file]


def forget_files() -> None:
    """Call it as a run begins."""
    for root in list(_roots):
        _evict(root)
    sys.path[:] = [folder for folder in sys.path if folder not in _added_to_path]
    for kept in (_modules, _roots, _added_to_path):
        kept.clear()


def _import(file: Path, root: Path) -> ModuleType:
    parts = file.relative_to(root).with_suffix("").parts
    name = ".".join(parts[:-1] if parts[-1] == "__init__" else parts)
    # Under its own name, a neighbour that imports it gets the same module. But that name may be taken.
    top = sys.modules.get(parts[0])
    is_ours = top is not None and parts[0] not in _roots[root] and _lies_in(top, root)
    is_free = (
        top is None and parts[0] not in sys.stdlib_module_names and not PathFinder.find_spec(parts[0], sys.path[1:-1])
    )
    if all(map(str.isidentifier, parts)) and (is_ours or is_free or len(parts) > 1):
        return importlib.import_module(name)
    spec = spec_from_file_location(f"gridflock_plugin_{len(_modules)}_{file.stem}", file)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@contextlib.contextmanager
def _first_on_path(root: Path) -> Iterator[None]:
    """Afterwards it stays last on the path, for imports inside functions."""
    for other in _roots.keys() - {root}:  # two folders may each have a helper of the same name
        _evict(other, shadowed_by=root)
    _roots.setdefault(root, frozenset(sys.modules))
    if str(root) not in sys.path:
        sys.path.append(str(root))
        _added_to_path.add(str(root))
    # Compiled files are told apart by size and second, which misses a quick edit.
    writes_none, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path.insert(0, str(root))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(root))
        sys.dont_write_bytecode = writes_none


def _evict(root: Path, shadowed_by: Path | None = None) -> None:
    ours = {name for name in sys.modules.keys() - _roots[root] if "." not in name and _lies_in(sys.modules[name], root)}
    if shadowed_by is not None:
        ours = {name for name in ours if (shadowed_by / name).is_dir() or (shadowed_by / f"{name}.py").is_file()}
    for name in [name for name in sys.modules if name.partition(".")[0] in ours - {"gridflock"}]:
        del sys.modules[name]


def _lies_in(module: ModuleType, root: Path) -> bool:
    """Directly, so not in an environment that happens to be below it."""
    found = getattr(module, "__dict__", {})
    places = [*(found.get("__path__") or ()), found.get("__file__")]
    return any(isinstance(place, str) and Path(place).parent == root for place in places)
