"""`gridflock inspect` for a data file."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
import tomli_w
from pydantic import ValidationError

from gridflock.cli.file_flags import as_flags, keys_from
from gridflock.cli.inspection.findings import PLOT_COLUMNS, UNITS, Inspection, extremes, plot, spread
from gridflock.datafiles.cells.column import Floats
from gridflock.datafiles.series.gaps import find_gaps
from gridflock.datafiles.series.samples import Samples, choose_columns, convert, read_samples
from gridflock.datafiles.series.values import UnknownUnitError, find_unit, quantity_of
from gridflock.datafiles.sources import FileSource, SeriesSource, VisitsSource
from gridflock.datafiles.table.file import Table
from gridflock.datafiles.time.columns import TimeColumns
from gridflock.datafiles.time.timeline import Timeline
from gridflock.datafiles.units import DataUnit, Quantity, parse_unit, words_of
from gridflock.datafiles.visits.columns import choose_visit_columns, looks_like_visits, propose
from gridflock.datafiles.visits.log import read_whole_log
from gridflock.datafiles.wording import counted, lasting, naming, quoted, some
from gridflock.errors import InputError
from gridflock.scenario.explain import explain

Source = TypeVar("Source", bound=FileSource)
_TABLES = {
    "frequency": "grid.frequency",
    "voltage": "grid.voltage",
    "price": "planning.price",
    "capacity-price": "market.price",
    "signal": "control.signal",
}
_ANY_UNIT = '"W", "kW", "MW", "kWh", "Hz", "mHz", "V", "EUR/MWh", "EUR/MW/h" or "pu"'
_GAPS_LISTED = 100


def inspect_data(
    findings: Inspection,
    path: Path,
    kind: Quantity | Literal["visits"] | None,
    flags: Mapping[str, str],
    settings: Sequence[str],
) -> None:
    """Read a series or a log of visits as a run would, and tell what was understood."""
    keys: dict[str, Any] = {"file": path, **keys_from(settings), **flags}
    common = _validated(FileSource, {key: value for key, value in keys.items() if key in FileSource.model_fields})
    try:
        with naming(path):
            table = Table(common)
            _describe_file(findings, table)
            for_visits, for_series = (
                keys.keys() - other.model_fields.keys() & model.model_fields.keys()
                for model, other in ((VisitsSource, SeriesSource), (SeriesSource, VisitsSource))
            )
            if kind == "visits" or (
                not kind and (for_visits or (for_series <= {"column"} and looks_like_visits(table)))
            ):
                if "column" in keys:
                    keys.setdefault("energy", keys.pop("column"))
                _visits(findings, table, _validated(VisitsSource, keys))
            else:
                _series(findings, table, _validated(SeriesSource, keys), kind)
    except InputError as error:
        raise InputError(f"{error}{as_flags(str(error))}") from None


def _validated(model: type[Source], keys: Mapping[str, object]) -> Source:
    try:
        return model.model_validate(keys)
    except ValidationError as error:
        raise InputError(explain(error, model, "--set")) from None


def _describe_file(findings: Inspection, table: Table) -> None:
    form = ", ".join(filter(None, [*table.wrappers, table.grid.form, table.encoding]))
    if table.layout.header:
        form += f"; names in {table.grid.row_noun} {table.layout.header}"
    elif not any(table.names):
        form += "; no names, so columns go by number"
    findings.say("File", str(table.source.file), file=str(table.source.file))
    findings.say("Form", form, form=table.grid.form, encoding=table.encoding)
    columns = [
        {"number": index + 1, "name": name, "holds": kind}
        for index, (name, kind) in enumerate(zip(table.names, table.kinds, strict=True))
        if name or kind != "empty"
    ]
    findings.say("Columns", some([f"{c['name'] or c['number']} ({c['holds']})" for c in columns], 40), columns=columns)


def _series(findings: Inspection, table: Table, source: SeriesSource, quantity: Quantity | None) -> None:
    if source.unit and not quantity:
        if not (given := parse_unit(source.unit)):
            raise InputError(f"{quoted(source.unit)} is no unit that Gridflock knows. Give one such as {_ANY_UNIT}.")
        quantity = "power" if given.measures == "energy" else given.measures
    time, (index,) = choose_columns(table, source, [source.column], quantity)
    quantity = quantity or quantity_of(table, index)
    questions = {}
    if not time and not source.step_s:
        questions["step_s"] = "the file has no times. Give the seconds from row to row with --set step_s=SECONDS."
        source = source.model_copy(update={"step_s": 1.0})
    samples = read_samples(table, source, time, [index], quantity)
    (column,), (values,) = samples.columns, samples.values
    unit: DataUnit | None = None
    try:
        unit = find_unit(table, column, values * source.scale, quantity, source.unit) if quantity else None
    except UnknownUnitError:
        unit = None
    if unit:
        values = convert(table, source, samples, values, unit)
    else:
        questions["unit"] = (
            f"the unit cannot be told, so the values are shown as they stand. Give it with --unit: {_ANY_UNIT}."
        )
    shown_unit = UNITS[quantity] if unit and quantity else None
    valued = np.isfinite(values)
    findings.say(
        "Values",
        f"{quoted(column.name)}: {quantity or 'numbers'}{f' in {unit.name}' if unit and unit.name else ''}, "
        f"{counted(int(valued.sum()), 'row')}",
        kind="series",
        column=_key(table, index),
        quantity=quantity,
        file_unit=unit.name if unit else None,
        unit=shown_unit,
        rows=int(valued.sum()),
        missing=int((~valued).sum()),
    )
    figures = extremes(values)
    findings.say("Range", spread(figures, shown_unit or ""), **figures)
    if "step_s" in questions:
        findings.facts["step_s"] = None
        ends = "row 1", f"row {len(values):,}"
    else:
        ends = _describe_time(findings, table, samples)
        _describe_gaps(findings, samples, values, samples.pace.longest_gap_s(source, quantity))
    findings.notes(table.notes)
    for question in questions.values():
        findings.say("Needed", question)
    findings.facts["needs"] = list(questions)
    findings.block(plot(samples.seconds, values, *ends))
    keys = {"column": _key(table, index)} | ({"unit": unit.name} if unit and unit.name else {})
    _paste(
        findings,
        _table_for(quantity, f"{column.name} {table.source.file.stem}"),
        source,
        keys,
        list(questions),
    )


def _describe_time(findings: Inspection, table: Table, samples: Samples) -> tuple[str, str]:
    seconds, pace, timeline = samples.seconds, samples.pace, samples.timeline
    first, last = timeline.show(seconds[0]), timeline.show(seconds[-1])
    origin = " and ".join(quoted(table.label(index)) for index in samples.time or ()) or "step_s"
    duration_s = round(float(seconds[-1] - seconds[0]), 5)
    findings.say(
        "Time",
        f"{origin}: {first} to {last}{_zone(timeline)}, {lasting(duration_s)} "
        f"in {'uneven ' if pace.reach_s != pace.step_s else ''}steps of {pace.step_s:g} s",
        first=first,
        last=last,
        zone=timeline.zone,
        duration_s=duration_s,
        step_s=pace.step_s,
    )
    return first, last


def _describe_gaps(findings: Inspection, samples: Samples, values: Floats, longest_s: float) -> None:
    gaps = find_gaps(samples.seconds, values, samples.pace, longest_s)
    lengths_s = (gaps.end_s - gaps.begin_s).round(5)
    longest: list[dict[str, Any]] = [
        {
            "after": samples.timeline.show(gaps.begin_s[at]),
            "length_s": float(lengths_s[at]),
            "bridged": not gaps.long[at],
        }
        for at in np.argsort(-lengths_s, kind="stable")[:_GAPS_LISTED]
    ]
    long = int(gaps.long.sum())
    told = "; ".join(f"{lasting(gap['length_s'])} after {gap['after']}" for gap in longest[:3])
    counts = f"{len(lengths_s) - long:,} short (bridged), {long:,} longer than max_gap_s = {longest_s - 1e-3:g}"
    findings.say(
        "Gaps",
        f"{counts}. Longest: {told}" if longest else "none",
        gaps=len(lengths_s),
        long_gaps=long,
        longest_gaps=longest,
    )


def _visits(findings: Inspection, table: Table, source: VisitsSource) -> None:
    columns = choose_visit_columns(table, source)
    keys = {
        "arrival": _time_key(table, columns.arrival),
        "departure": _time_key(table, columns.departure),
        "energy": _key(table, columns.energy),
    }
    for key, found in propose(table).items():
        if chosen := key not in keys and (getattr(source, key) or (len(found) == 1 and _key(table, found[0]))):
            keys[key] = chosen
    findings.say("Visits", ", ".join(f"{key} in {name!r}" for key, name in keys.items()), kind="visits", **keys)
    source = source.model_copy(update=keys)
    needs = []
    try:
        whole = read_whole_log(table, source, columns)
    except UnknownUnitError:
        needs = ["unit"]
        # To show the rest: in the smallest unit, no row is skipped for its energy.
        whole = read_whole_log(table, source.model_copy(update={"unit": "Wh"}), columns)
    visits, timeline = whole.visits, whole.timeline
    first_s, last_s = float(visits.arrival_s[0]), float(visits.departure_s.max())
    first, last = timeline.show(first_s), timeline.show(last_s)
    findings.say(
        "Rows",
        f"{len(visits.row):,} usable, {whole.skipped:,} skipped",
        rows=len(visits.row),
        skipped=whole.skipped,
    )
    findings.say("Time", f"{first} to {last}{_zone(timeline)}", first=first, last=last, zone=timeline.zone)
    stays_s = extremes(visits.departure_s - visits.arrival_s)
    findings.say("Stays", "{} to {}, mean {}".format(*map(lasting, stays_s.values())), stay_s=stays_s)
    if not needs:
        figures, total = extremes(visits.energy_kwh), float(visits.energy_kwh.sum())
        sentence = f"{spread(figures, 'kWh')}; {total:,.1f} kWh in all, read in {whole.unit.name}"
        findings.say("Energy", sentence, energy_kwh=figures | {"total": total}, file_unit=whole.unit.name)
        keys["unit"] = whole.unit.name
    findings.notes(table.notes)
    if needs:
        findings.say("Needed", 'the unit of energy cannot be told. Give it with --unit: "Wh", "kWh" or "MWh".')
    findings.facts["needs"] = needs
    time_s = np.linspace(first_s, last_s, 40 * PLOT_COLUMNS)
    parked = np.searchsorted(visits.arrival_s, time_s, "right") - np.searchsorted(np.sort(visits.departure_s), time_s)
    findings.block("EVs parked\n" + plot(time_s, parked.astype(np.float64), first, last))
    start = {"start": datetime.fromisoformat(first[:10])} if timeline.kind == "dated" and source.start is None else {}
    _paste(findings, "stations.depot.visits", source, keys | start, needs)


def _zone(timeline: Timeline) -> str:
    return f" ({timeline.zone or 'no zone given'})" if timeline.kind == "dated" else ""


def _key(table: Table, index: int) -> Any:
    """How a scenario names this column."""
    return key if (key := table.key(index)) == table.names[index] else index + 1


def _time_key(table: Table, time: TimeColumns) -> Any:
    return [_key(table, index) for index in time] if len(time) > 1 else _key(table, time[0])


def _table_for(quantity: Quantity | None, name: str) -> str:
    words = set(words_of(name))
    if quantity == "power" and "bid" in words:
        return "control.reserve_kw"
    return _TABLES.get(
        quantity or "",
        "grid.wind" if "wind" in words else "grid.solar" if {"solar", "pv"} & words else "grid.load",
    )


def _paste(findings: Inspection, table: str, source: FileSource, keys: Mapping[str, object], needs: list[str]) -> None:
    given = {key: value for key, value in source.model_dump(exclude_defaults=True).items() if key not in needs}
    lines = [f"[{table}]"]
    for key, value in ({"file": ""} | dict(keys) | given | dict(keys)).items():
        if isinstance(value, dict):  # inline, so that the lines stay one table
            lines += [f"{key}.{tomli_w.dumps({name: item}).strip()}" for name, item in value.items()]
        else:
            lines.append(tomli_w.dumps({key: value}).strip())
    lines += [f"# {key} = ?  (needed)" for key in needs]
    findings.facts["toml"] = "\n".join(lines) + "\n"
    findings.block(f"# To paste into a scenario:\n{findings.facts['toml']}")
