"""Loads a class from a user's file, and turns its failures into errors that name the file and line."""

import sys
import traceback
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

from gridflock.errors import InputError, suggest


class Plugin:
    """The class that a scenario's `key` names as `file.py:Class`. It must be a subclass of `base`."""

    def __init__(self, key: str, reference: str, base: type) -> None:
        file, _, name = reference.rpartition(":")
        self.path = Path(file)
        spec = spec_from_file_location(f"gridflock_plugin_{self.path.stem}", self.path)
        if not self.path.is_file() or spec is None or spec.loader is None:
            nearby = [path.name for path in self.path.parent.glob("*.py")]
            raise InputError(f"{key}: there is no file {file}. {suggest(self.path.name, nearby)}")
        module = sys.modules[spec.name] = module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except Exception as error:
            raise self.blame(error) from error
        classes = {
            found: value
            for found, value in vars(module).items()
            if isinstance(value, type) and issubclass(value, base) and value is not base
        }
        if name not in classes:
            raise InputError(
                f"{file} has no subclass of gridflock.{base.__name__} named '{name}'. {suggest(name, classes)}"
            )
        self._class = classes[name]

    def make(self, *arguments: object) -> Any:
        try:
            return self._class(*arguments)
        except Exception as error:
            raise self.blame(error) from error

    def blame(self, error: Exception) -> InputError:
        """`error` as bad input, at the last line of the user's file that it passed through."""
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(self.path)]
        place = f"{self.path}, line {lines[-1]}" if lines else str(self.path)
        return InputError(f"{place}: {type(error).__name__}: {error}")
