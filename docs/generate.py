"""Writes the references that come from the code: `make docs`. A test fails when they are out of date."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from gridflock.cli import COMMANDS, flags_of, parser_for
from gridflock.cli.inspection.scenario import scenario_schema
from gridflock.datafiles.sources import SeriesSource
from gridflock.messages import KINDS, asyncapi
from gridflock.scenario.building import Building
from gridflock.scenario.cars import Traits
from gridflock.scenario.explain import table_in
from gridflock.scenario.model import Scenario

DOCS = Path(__file__).parent
MARK = "<!-- Below this line, `make docs` writes the page from the code. -->\n"


def files() -> dict[Path, str]:
    pages = {
        DOCS / "scenarios.md": _keys(Scenario, "", {}),
        DOCS / "topics.md": _topics(),
        DOCS / "public-surface.md": _commands(),
    }
    return {
        DOCS / "extending.md": _with_examples((DOCS / "extending.md").read_text(encoding="utf-8")),
        DOCS / "asyncapi.json": _json(asyncapi.document()),
        DOCS / "scenario.schema.json": _json(scenario_schema()),
        **{
            path: path.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n" + "\n".join(lines).strip() + "\n"
            for path, lines in pages.items()
        },
    }


def _with_examples(page: str) -> str:
    """A block of code that follows a line like `<!-- examples/file.py -->` becomes that file."""

    def block(found: re.Match[str]) -> str:
        return f"{found[1]}{(DOCS.parent / found[2]).read_text(encoding='utf-8')}```"

    return re.sub(r"(?s)(<!-- (examples/\S+) -->\n```\w+\n).*?```", block, page)


def _json(content: object) -> str:
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"


def _commands() -> Iterator[str]:
    yield "| Command | Does | Flags |\n|---|---|---|"
    for name, summary in COMMANDS.items():
        flags = " ".join(f"`{flag}`" for flag in flags_of(parser_for(name)))
        yield f"| `{name}` | {summary[0].upper()}{summary[1:]} | {flags} |"


def _topics() -> Iterator[str]:
    yield "| Topic | Message | From | To | What |\n|---|---|---|---|---|"
    for kind in KINDS:
        senders, receivers = (", ".join(roles) for roles in (kind.SENDERS, kind.RECEIVERS))
        mark = "" if kind.CONTROL else " †"
        yield f"| `{kind.TOPIC}` | {kind.__name__}{mark} | {senders} | {receivers} | {asyncapi.summary(kind)} |"


def _keys(model: type[BaseModel], path: str, shown: dict[type[BaseModel], str]) -> Iterator[str]:
    """A table for `model`, then one for each model inside it that has not had its own."""
    yield f"### `[{path}]`\n" if path else "### Top level\n"
    repeated = set()
    if issubclass(model, Traits) and path != "vehicles":
        repeated = set(Traits.model_fields)
        yield "It also takes the keys of `[vehicles]` from `taper_from_soc` to `believed_kwh`.\n"
    elif model is Building:
        repeated = set(SeriesSource.model_fields) - {"file"}
        yield f"With `file`, it also takes the keys of `[{shown[SeriesSource]}]`.\n"
    yield "| Key | Default | Meaning |\n|---|---|---|"
    inside = []
    for key, field in model.model_fields.items():
        if key in repeated:
            continue
        meaning = " ".join((field.description or "").split()).replace("|", "\\|")
        inner = table_in(field.annotation)
        if inner in shown:
            meaning += f" Keys as in `[{shown[inner]}]`."
        elif inner:
            shown[inner] = ".".join(filter(None, (path, key, "NAME" * (get_origin(field.annotation) is dict))))
            inside.append(inner)
        yield f"| `{key}` | {_default(field)} | {meaning} |"
    yield ""
    for inner in inside:
        yield from _keys(inner, shown[inner], shown)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "needed"
    value = field.default
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_unset=True)
    if field.default_factory or value is None or value in ({}, ()):
        return ""
    return f"`{json.dumps(to_jsonable_python(value), ensure_ascii=False)}`"


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")
