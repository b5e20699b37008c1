"""The report of a planned day: the rolling plan beside uncontrolled charging and perfect foresight."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridflock.control.planning.problem import Floats
from gridflock.recording.verdict import MEANINGS
from gridflock.report.frame import Mark, Page, Tile, number
from gridflock.report.traces import BLUE, GREEN, GREY, ORANGE, PURPLE, Trace, line, paths, points
from gridflock.studies.plan.outcome import Outcome, PlannedDay

COLORS = {"Uncontrolled": ORANGE, "Rolling plan": BLUE, "Perfect foresight": GREEN}
SOC_PATHS = 12


def write_plan_report(planned: PlannedDay, summary: Mapping[str, Any], folder: Path) -> Path:
    day = planned.day
    aim = "least cost" if planned.minimises_cost else "least imbalance"
    steps = f"{len(day.edges_s) - 1:,} steps of {day.edges_s[1] / 60:.3g} min"
    page = Page(f"Plan: {day.scenario.name}", f"{len(day.stays):,} visits, {steps}, {aim}, seed {day.scenario.seed}")
    page.tiles(_tiles(planned, summary))
    for cause, count in Counter(planned.rolled.failures.values()).items():
        page.text(f"In {count:,} steps {cause}. The last good plan or the plain baseline went on.", warning=True)
    _compare(page, planned)
    _plots(page, planned)
    _drivers(page, planned)
    page.heading("Solving")
    times = points("Wall time", day.edges_s[:-1], planned.rolled.solve_s, BLUE)
    page.time_plot("Time for each plan", [times], "s", "The first includes starting the solver's process.")
    if day.notes:
        page.heading("Notes")
        page.bullets(day.notes)
    return page.write(folder / "report.html")


def _tiles(planned: PlannedDay, summary: Mapping[str, Any]) -> list[Tile]:
    rolling, uncontrolled = planned.rolling, planned.uncontrolled
    if planned.minimises_cost:
        result = Tile("Cost", number(rolling.cost, 2), f"{number(uncontrolled.cost, 2)} uncontrolled")
    else:
        without = number(uncontrolled.imbalance_rms_kw, 1, "kW")
        result = Tile("Imbalance RMS", number(rolling.imbalance_rms_kw, 1, "kW"), f"{without} uncontrolled")
    share, short, violations = planned.share_won, summary["visits_short"], summary["limit_violations"]
    solve_note = f"median; {number(summary['solve_max_s'], 2, 's')} at most"
    return [
        result,
        Tile("Share won", number(share and 100 * share, 1, "%"), "of what perfect foresight gains"),
        Tile("Visits short", f"{short:,}", f"of {summary['visits']:,}", good=not short),
        Tile("Limit violations", f"{violations:,}", good=not violations),
        Tile("Time for a plan", number(summary["solve_median_s"], 2, "s"), solve_note),
    ]


def _compare(page: Page, planned: PlannedDay) -> None:
    def row(name: str, outcome: Outcome) -> list[str]:
        energies = (outcome.fleet_kw.max(), outcome.charged_kwh.sum(), outcome.discharged_kwh.sum())
        figures = (outcome.imbalance_rms_kw, *energies)
        return [name, *(number(float(x)) for x in figures), number(outcome.cost, 2), f"{outcome.short.sum():,}"]

    page.heading("Three ways to charge")
    page.text(
        "Uncontrolled is full power from arrival to the target. The rolling plan knows forecasts and announcements. "
        "Perfect foresight is one plan that knows the whole day. Cost is the bills plus battery wear."
    )
    header = ["", "Imbalance RMS, kW", "Peak, kW", "Charged, kWh", "Discharged, kWh", "Cost", "Visits short"]
    page.table(header, [row(name, outcome) for name, outcome in planned.outcomes.items()])


def _plots(page: Page, planned: PlannedDay) -> None:
    day = planned.day
    marks = [Mark(fault.from_s, min(fault.end_s, day.edges_s[-1]), fault.kind) for fault in day.scenario.faults]

    def held(name: str, values: Floats, color: str, dashed: bool = False) -> Trace:
        return line(name, day.edges_s, np.append(values, values[-1]), color, dashed=dashed, steps=True)

    def each(column: str) -> list[Trace]:
        return [
            held(name, getattr(outcome, column), COLORS[name], dashed=outcome is planned.foresight)
            for name, outcome in planned.outcomes.items()
        ]

    has_demand = bool(day.load_kw.any() or day.renewable_kw.any())
    if has_demand or not planned.minimises_cost:
        caption = "Units, wind and solar, less load and the fleet."
        page.time_plot("Imbalance", each("imbalance_kw"), "kW", caption, marks)
    if day.cost:
        prices = [held("Price", day.cost.price, PURPLE)]
        if (day.cost.export_price != day.cost.price).any():
            prices.append(held("Export price", day.cost.export_price, GREY))
        page.time_plot("Price", prices, "per kWh")
    page.time_plot("Fleet power", each("fleet_kw"), "kW", "Positive charges the batteries.", marks)
    if has_demand:
        sources = [
            held("Load", day.load_kw, PURPLE),
            held("Units", day.units_kw, GREY),
            held("Wind and solar", day.renewable_kw, GREEN),
        ]
        page.time_plot("Load and generation", sources, "kW")


def _drivers(page: Page, planned: PlannedDay) -> None:
    day, rolling = planned.day, planned.rolling
    shown = np.unique(np.linspace(0, len(day.stays) - 1, SOC_PATHS).astype(int))

    def path(outcome: Outcome, index: int) -> tuple[Floats, Floats]:
        stay_s = day.edges_s.clip(day.visits.arrival_s[index], day.visits.departure_s[index])
        time_s, rows = np.unique(stay_s, return_index=True)
        return time_s, outcome.soc[rows, index]

    traces = [
        paths(name, [path(outcome, index) for index in shown], COLORS[name])
        for name, outcome in planned.outcomes.items()
        if outcome is not planned.foresight
    ]
    if left := [day.stays[index] for index in shown if day.has_left[index]]:
        ends_s, targets = [stay.departure_s for stay in left], [stay.soc_target for stay in left]
        traces.append(points("Target", ends_s, targets, GREY, labels=[stay.ev for stay in left]))
    page.heading("Drivers")
    page.time_plot("State of charge", traces, "SOC", f"{len(shown)} of the visits. All are in schedule.csv.")
    if not rolling.under_target.any():
        page.text("Every EV that left had its target.")
        return
    page.text("These EVs left under their targets.", warning=bool(rolling.short.any()))
    rows = [
        [
            day.stays[index].ev,
            day.stations[day.visits.station[index]],
            ("short: " if rolling.short[index] else "") + MEANINGS[rolling.causes.get(int(index), "stay")],
            number(day.stays[index].soc_target, 3),
            number(day.soc_reachable[index], 3),
            number(rolling.soc[-1, index], 3),
        ]
        for index in sorted(np.flatnonzero(rolling.under_target), key=lambda index: not rolling.short[index])
    ]
    page.table(["EV", "Station", "Why", "Target SOC", "Reachable alone", "Left with"], rows, left=3)
