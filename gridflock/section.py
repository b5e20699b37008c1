"""What every table of a scenario has in common."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo


class Section(BaseModel):
    """A table of a scenario. An attribute's docstring is its entry in the schema and in the manual."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


def written_if_changed(default: Any, **limits: Any) -> Any:
    """A key that a stored scenario leaves out while it has its default.

    Use it for every key that format 1 did not have at first and whose default is not None. A plant finds its saved
    state by the text of its scenario, so that text must not change with an upgrade.
    """
    return Field(default, exclude_if=lambda value: value == default, **limits)


def folder_of(info: ValidationInfo) -> Path:
    """The scenario's, which the loader passes as context."""
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    return folder


def beside_scenario(path: Path, info: ValidationInfo) -> Path:
    return (folder_of(info) / path.expanduser()).resolve()


def _printable(name: str) -> str:
    if not name.isprintable() or name != name.strip():
        raise ValueError("a name cannot hold control characters, or start or end with a space")
    return name


Label = Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_printable)]
ScenarioPath = Annotated[Path, AfterValidator(beside_scenario)]
Positive = Annotated[float, Field(gt=0, le=1e12)]
NonNegative = Annotated[float, Field(ge=0, le=1e12)]
Fraction = Annotated[float, Field(ge=0, le=1)]
