"""Keys that name a class, and the `[agents]` tables."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, JsonValue, ValidationInfo

from gridflock.plugins.references import to_reference
from gridflock.section import Label, Section, folder_of


def names_a(what: str, *built_ins: str) -> BeforeValidator:
    return BeforeValidator(lambda value, info: _reference(value, built_ins, what, info))


def _reference(value: object, built_ins: tuple[str, ...], what: str, info: ValidationInfo) -> str:
    return to_reference(value, built_ins, what, folder_of(info))


def no_options() -> Any:
    """A stored scenario leaves them out while there are none."""
    return Field(default_factory=dict, exclude_if=lambda options: not options)


class OwnAgentTable(Section):
    """An agent of a new kind."""

    kind: Annotated[str, names_a("kind of agent")]
    """Its subclass of `gridflock.OwnAgent`, as `file.py:ClassName` or `package.module:ClassName`."""
    aggregator: Label = "aggregator"
    """The aggregator that takes its offers, if it makes any."""
    options: dict[str, JsonValue] = no_options()
    """Anything that the class wants to read."""
