"""The tables and the summary of a planned day. Those that a run has too are in the run's format."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridflock import __version__
from gridflock.recording.folder import (
    FORMAT,
    LEDGER_COLUMNS,
    SERIES_COLUMNS,
    VISIT_COLUMNS,
    CsvWriter,
    csv_line,
    write_json,
    write_text,
)
from gridflock.recording.verdict import in_order
from gridflock.scenario.load import dump_scenario
from gridflock.studies.plan.outcome import PlannedDay

SCHEDULE_COLUMNS = ("ev", "station", "start_s", "end_s", "power_kw", "soc_end")
_GRID_FIGURES = ("ace_rms_kw", "frequency_rms_mhz", "frequency_min_hz", "frequency_max_hz", "generator_mileage_kw")


def write_plan(planned: PlannedDay, figures: Mapping[str, Any], folder: Path) -> None:
    write_text(folder / "scenario.toml", dump_scenario(planned.day.scenario))
    records = list(_visit_records(planned))
    for name, columns in (("visits.csv", VISIT_COLUMNS), ("ledger.csv", LEDGER_COLUMNS)):
        _write(folder / name, columns, (csv_line(map(record.get, columns)) for record in records))
    steps = _step_columns(planned)
    _write(folder / "plan.csv", list(steps), map(csv_line, zip(*steps.values(), strict=True)))
    _write(folder / "schedule.csv", SCHEDULE_COLUMNS, _schedule_lines(planned))
    _write(folder / "timeseries.csv", SERIES_COLUMNS, _second_lines(planned))
    write_json(folder / "summary.json", figures)


def summary(planned: PlannedDay) -> dict[str, Any]:
    """A plan has no grid dynamics, so a run's figures of those are null."""
    day, rolling, foresight = planned.day, planned.rolling, planned.foresight
    solve_s = planned.rolled.solve_s[~np.isnan(planned.rolled.solve_s)]
    return {
        "format": FORMAT,
        "gridflock": __version__,
        "mode": "plan",
        "duration_s": float(day.edges_s[-1]),
        "objective": "cost" if planned.minimises_cost else "balance",
        "imbalance_rms_kw": rolling.imbalance_rms_kw,
        "uncontrolled_imbalance_rms_kw": planned.uncontrolled.imbalance_rms_kw,
        "foresight_imbalance_rms_kw": foresight.imbalance_rms_kw if foresight else None,
        "cost": rolling.cost,
        "uncontrolled_cost": planned.uncontrolled.cost,
        "foresight_cost": foresight.cost if foresight else None,
        "share_won": planned.share_won,
        "plans": len(solve_s),
        "plans_failed": len(planned.rolled.failures),
        "solve_median_s": float(np.median(solve_s)) if len(solve_s) else None,
        "solve_max_s": float(solve_s.max()) if len(solve_s) else None,
        "visits": len(day.stays),
        "visits_judged": int(day.has_left.sum()),
        "visits_short": int(rolling.short.sum()),
        "visits_below_target": int(rolling.under_target.sum()),
        "causes": in_order(Counter(rolling.causes.values())),
        "limit_violations": rolling.limit_violations,
        "setpoint_changes": int(np.count_nonzero(np.diff(rolling.power_kw.round(2), axis=0, prepend=0))),
        "messages_sent": 0,
        "messages_dropped": 0,
        **dict.fromkeys(_GRID_FIGURES),
        "faults": [fault.model_dump(exclude_none=True) for fault in day.scenario.faults],
        "notes": list(day.notes),
    }


def _write(path: Path, columns: Sequence[str], lines: Iterable[str]) -> None:
    table = CsvWriter(path, columns)
    for some in lines:
        table.add_lines(some)
    table.close()


def _visit_records(planned: PlannedDay) -> Iterator[dict[str, object]]:
    day, rolling = planned.day, planned.rolling
    for index, stay in enumerate(day.stays):
        soc, has_left = rolling.soc[:, index], day.has_left[index]
        yield {
            "ev": stay.ev,
            "station": day.stations[day.visits.station[index]],
            "label": stay.label or stay.ev,
            "goal": "hold" if stay.hold else "charge",
            "two_way": bool(day.visits.discharge_kw[index]),
            "capacity_kwh": float(stay.capacity_kwh),
            "max_kw": day.visits.charge_kw[index],
            "arrival_s": float(stay.arrival_s),
            "planned_departure_s": float(stay.departure_s),
            "departure_s": float(stay.departure_s) if has_left else None,
            "soc_arrival": stay.soc_arrival,
            "soc_target": stay.soc_target,
            "soc_departure": soc[-1] if has_left else None,
            "soc_lowest": soc.min(),
            "soc_highest": soc.max(),
            "soc_reachable": day.soc_reachable[index] if has_left else None,
            "charged_kwh": rolling.charged_kwh[index],
            "discharged_kwh": rolling.discharged_kwh[index],
            "bill": None if rolling.bills is None else rolling.bills[index],
            "short": bool(rolling.short[index]),
            "estimated": False,
            "cause": rolling.causes.get(index),
        }


def _step_columns(planned: PlannedDay) -> dict[str, Iterable[object]]:
    day, none = planned.day, np.full(len(planned.rolled.solve_s), np.nan)
    return {
        "time_s": day.edges_s[:-1],
        "units_kw": day.units_kw,
        "renewable_kw": day.renewable_kw,
        "load_kw": day.load_kw,
        "fleet_kw": planned.rolling.fleet_kw,
        "imbalance_kw": planned.rolling.imbalance_kw,
        "uncontrolled_fleet_kw": planned.uncontrolled.fleet_kw,
        "foresight_fleet_kw": planned.foresight.fleet_kw if planned.foresight else none,
        "price": day.cost.price if day.cost else none,
        "export_price": day.cost.export_price if day.cost else none,
        "solve_s": planned.rolled.solve_s,
    }


def _schedule_lines(planned: PlannedDay) -> Iterator[str]:
    day, rolling = planned.day, planned.rolling
    for index, stay in enumerate(day.stays):
        edges_s = day.edges_s.clip(day.visits.arrival_s[index], day.visits.departure_s[index])
        rows = np.column_stack([edges_s[:-1], edges_s[1:], rolling.power_kw[:, index], rolling.soc[1:, index]])
        who = csv_line([stay.ev, day.stations[day.visits.station[index]]]).rstrip("\n")
        yield "".join(
            f"{who},{start_s:.10g},{end_s:.10g},{power_kw:z.4f},{soc:.5f}\n"
            for start_s, end_s, power_kw, soc in rows[np.diff(edges_s) > 0].tolist()
        )


def _second_lines(planned: PlannedDay) -> Iterator[str]:
    """Each second has the mean power of its step."""
    seconds = np.ceil(planned.day.edges_s).astype(int).tolist()
    for step, fleet_kw in enumerate(planned.rolling.fleet_kw.round(3).tolist()):
        known = {"fleet_kw": fleet_kw, "baseline_kw": fleet_kw}
        rest = csv_line(map(known.get, SERIES_COLUMNS[1:]))
        yield "".join(f"{second},{rest}" for second in range(seconds[step], seconds[step + 1]))
