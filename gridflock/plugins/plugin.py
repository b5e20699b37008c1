"""Loads the class that a scenario names, and turns its failures into errors that name the file and line."""

import contextlib
import inspect
import math
import traceback
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, Generic, TypeVar

from gridflock.errors import InputError, suggest
from gridflock.plugins.files import import_file
from gridflock.plugins.references import MEMORY, code_of, file_of, recall

T = TypeVar("T")


class Plugin(Generic[T]):
    """The class that the scenario's `key` gives as `reference`. It must be a subclass of `base`."""

    def __init__(
        self, key: str, reference: str, base: Callable[..., T], built_ins: Mapping[str, type] | None = None
    ) -> None:
        assert isinstance(base, type)
        self._key, self._reference = key, reference
        self._class: Any = object  # for an error while it loads
        self._class = (built_ins or {}).get(reference) or self._load(base)
        if not issubclass(self._class, base):
            raise InputError(f"{key}: {self._class.__name__} is not a subclass of gridflock.{base.__name__}")

    def make(self, *arguments: object) -> T:
        with self.blamed():
            made: T = self._class(*arguments)
        return made

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Inside, an exception is the class's fault."""
        try:
            yield
        except Exception as error:
            raise self.blame(error) from error

    def blame(self, error: Exception) -> InputError:
        """`error` as bad input, at the last line of the user's own that it passed through."""
        own = self._own_files()
        places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
        places += [(error.filename or "", error.lineno)] if isinstance(error, SyntaxError) else []
        place = next(
            (f"{file}, line {line}" for file, line in reversed(places) if file in own), self._place("__init__")
        )
        return InputError(f"{place}: {type(error).__name__}: {error}")

    def wrong(self, method: str, what: str) -> InputError:
        """For a `method` that ended well, but did `what`."""
        return InputError(f"{self._place(method)}: {method} {what}")

    def number(self, method: str, value: Any, now_s: float) -> float:
        """What `method` returned, which must be a finite number."""
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            if not isinstance(value, str) and math.isfinite(number := float(value)):
                return number
        raise self.wrong(method, f"returned {repr(value)[:80]} at {now_s:g} s, not a finite number")

    def _load(self, base: type) -> type:
        home, _, name = self._reference.rpartition(":")
        if home == MEMORY:
            return recall(self._key, name)
        if home.endswith(".py") and not (file := Path(home)).is_file():
            nearby = [path.name for path in file.parent.glob("*.py")]
            raise InputError(f"{self._key}: there is no file {home}. {suggest(file.name, nearby)}")
        try:
            module = import_file(Path(home)) if home.endswith(".py") else import_module(home)
        except (Exception, SystemExit) as error:
            if isinstance(error, ModuleNotFoundError) and f"{home}.".startswith(f"{error.name}."):
                raise InputError(
                    f"{self._key}: there is no module '{home}': install it, or put it beside the scenario"
                ) from error
            raise self.blame(error if isinstance(error, Exception) else _exit_as_error(error)) from error
        classes = {
            found: value
            for found, value in vars(module).items()
            if isinstance(value, type) and issubclass(value, base) and value is not base
        }
        if name not in classes:
            raise InputError(
                f"{home} has no subclass of gridflock.{base.__name__} named '{name}'. {suggest(name, classes)}"
            )
        return classes[name]

    def _functions(self) -> dict[str, Any]:
        """The code of the methods that the user wrote, by name."""
        theirs = (kind for kind in reversed(self._class.__mro__) if not kind.__module__.startswith("gridflock."))
        return {
            name: value.__code__ for kind in theirs for name, value in vars(kind).items() if inspect.isfunction(value)
        }

    def _own_files(self) -> set[str]:
        file = file_of(self._reference)
        return {*map(str, code_of(file) if file else ()), *(code.co_filename for code in self._functions().values())}

    def _place(self, method: str) -> str:
        functions = self._functions()
        if code := functions.get(method) or next(iter(functions.values()), None):
            return f"{code.co_filename}, line {code.co_firstlineno}"
        return str(file_of(self._reference) or self._key)


def _exit_as_error(stop: SystemExit) -> Exception:
    return RuntimeError("it exits when it is imported").with_traceback(stop.__traceback__)
