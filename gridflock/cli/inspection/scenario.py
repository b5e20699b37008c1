"""`gridflock inspect` for a scenario, and the schema of scenario files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from gridflock.cli.inspection.findings import PLOT_COLUMNS, UNITS, Inspection, extremes, plot, spread
from gridflock.datafiles.series.model import Series
from gridflock.datafiles.sources import SeriesSource
from gridflock.datafiles.units import Quantity
from gridflock.datafiles.wording import counted, lasting
from gridflock.scenario.bids import read_bids
from gridflock.scenario.inputs import Inputs, read_inputs, read_named_series
from gridflock.scenario.load import built_in_names, dump_scenario, load_scenario
from gridflock.scenario.model import Scenario
from gridflock.scenario.wall_clock import WallClock

_STATIONS_SHOWN = 20


def is_scenario(name: str) -> bool:
    """Whether `name` is a TOML file, a run's folder, or a built-in's name, misspelt or not."""
    path = Path(name)
    if name in built_in_names() or path.suffix.lower() == ".toml" or (path / "scenario.toml").is_file():
        return True
    return not path.suffix and len(path.parts) == 1 and not path.exists()


def inspect_scenario(findings: Inspection, name: str, settings: Sequence[str]) -> None:
    """Load a scenario and its files as a run would, and tell what it will play."""
    scenario = load_scenario(name, settings)
    length = lasting(scenario.duration_s) if scenario.duration_s else "until stopped"
    findings.say(
        "Scenario",
        f"{scenario.name}: {length}, grid {scenario.grid.model}, "
        f"strategy {scenario.control.strategy}, seed {scenario.seed}",
        kind="scenario",
        scenario=scenario.model_dump(mode="json", exclude_none=True),
    )
    inputs = read_inputs(scenario)
    series = _all_series(scenario, inputs)
    _describe_stations(findings, scenario, inputs.spelt_out(scenario.duration_s or 0))
    findings.notes([*inputs.notes, *(note for _, found in series.values() for note in found.notes)])
    findings.facts["series"] = {}
    for key, (quantity, found) in series.items():
        end_s = scenario.duration_s or max(float(found.time_s[-1]), 1.0)
        within_s = found.time_s[(found.time_s > 0) & (found.time_s < end_s)]
        evenly_s = np.linspace(0, end_s, 100 * PLOT_COLUMNS)
        time_s = np.union1d(evenly_s, within_s)
        if np.isnan(found.at(evenly_s)).all():
            findings.block(f"[{key}] has no values during the run")
            continue
        figures = extremes(found.at(time_s)) | {"mean": float(np.nanmean(found.at(evenly_s)))}
        findings.facts["series"][key] = {"unit": UNITS[quantity], **figures}
        picture = plot(time_s, found.at(time_s), "0 s", f"{end_s:.10g} s")
        findings.block(f"[{key}] {spread(figures, UNITS[quantity])}\n{picture}")
    findings.block(f"# The scenario, with every default:\n{dump_scenario(scenario)}")


def _all_series(scenario: Scenario, inputs: Inputs) -> dict[str, tuple[Quantity, Series]]:
    found: dict[str, tuple[Quantity, Series | None]] = {
        "grid.load": ("power", inputs.load),
        "grid.wind": ("power", inputs.wind),
        "grid.solar": ("power", inputs.solar),
        "grid.frequency": ("frequency", inputs.frequency),
        "grid.voltage": ("voltage", inputs.voltage),
        **{f"stations.{name}.building": ("power", station.building) for name, station in inputs.stations.items()},
    }
    planning = scenario.planning
    others: dict[str, tuple[Quantity, object]] = {
        "control.signal": ("signal", scenario.control.signal),
        "planning.price": ("price", planning and planning.price),
        "planning.export_price": ("price", planning and planning.export_price),
    }
    for key, (quantity, source) in others.items():
        if isinstance(source, SeriesSource):
            found[key] = quantity, read_named_series(key, source, quantity, scenario)
    if isinstance(bids := read_bids(scenario, WallClock(scenario)), Series):
        found["control.reserve_kw"] = "power", bids
    return {key: (quantity, series) for key, (quantity, series) in found.items() if series}


def _describe_stations(findings: Inspection, scenario: Scenario, inputs: Inputs) -> None:
    stations: dict[str, dict[str, int]] = {}
    for number, (name, station) in enumerate(scenario.all_stations.items()):
        visits = inputs.stations[name].visits if name in inputs.stations else ()
        parked = sum(visit.arrival_s <= 0 for visit in visits)
        stations[name] = {"visits": len(visits), "parked_at_start": parked, "chargers": len(station.chargers)}
        if number < _STATIONS_SHOWN:
            simulated = f"{counted(len(visits), 'visit')}, {parked:,} parked at the start"
            findings.say(
                "Station",
                f"{name}: {counted(len(station.chargers), 'charger') if station.chargers else simulated}",
            )
    if len(stations) > _STATIONS_SHOWN:
        findings.say("", f"and {counted(len(stations) - _STATIONS_SHOWN, 'more station')}")
    findings.facts["stations"] = stations


class _TomlSchema(GenerateJsonSchema):
    """TOML has no null: an optional key is left out, so editors should not offer one."""

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        described = super().default_schema(schema)
        default = described.pop("default", None)
        return described if default is None else described | {"default": _without_nulls(default)}

    def field_title_should_be_set(self, schema: object) -> bool:
        return False


def _without_nulls(value: object) -> object:
    if isinstance(value, dict):
        return {key: _without_nulls(item) for key, item in value.items() if item is not None}
    return value


def scenario_schema() -> dict[str, Any]:
    """The JSON Schema with which editors complete and check a scenario's keys."""
    schema = Scenario.model_json_schema(schema_generator=_TomlSchema)
    tables = schema["$defs"]
    # The tables that one value may stand for, which validators expand unseen by pydantic's schema.
    shorthands = {
        "ChargerModel": {"enum": tables["ChargerModel"]["properties"]["model"]["enum"]},
        "Spread": {"type": "number"},
        "Bands": {"type": "boolean"},
    }
    for name, shorthand in shorthands.items():
        tables[name] = {"anyOf": [shorthand, tables[name]]}
    return {"$schema": _TomlSchema.schema_dialect, **schema}
