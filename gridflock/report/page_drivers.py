"""The report's account of the batteries: their paths, and who left with what charge."""

from pathlib import Path

import numpy as np

from gridflock.messages.columns import Mask
from gridflock.messages.records import SHORT_BY_SOC
from gridflock.recording.folder import SOC_COLUMNS
from gridflock.recording.results import Columns, read_table
from gridflock.report.frame import MAX_TABLE_ROWS, Page, number
from gridflock.report.run import Run, clock
from gridflock.report.traces import BLUE, GREEN, GREY, ORANGE, RED, paths, points

MAX_PATHS = 100
MAX_DOTS = 2000
_GOALS = (("hold", "Hold their SOC (type 1)", BLUE), ("charge", "Charge to a target (type 2)", GREEN))


def add_drivers(page: Page, run: Run, soc_file: Path) -> None:
    page.heading("Drivers")
    visits = run.visits
    if not len(visits["ev"]):
        page.text("No visit has been recorded.")
        return
    _add_paths(page, run, read_table(soc_file, SOC_COLUMNS, run.summary.closed) if soc_file.exists() else {})
    left, short = ~np.isnan(visits["departure_s"]), visits["short"] == 1
    surplus = visits["soc_departure"] - visits["soc_target"]
    if left.any():
        _add_departures(page, visits, left, short, surplus < -SHORT_BY_SOC)
    else:
        page.text("No EV has left yet, so no visit can be judged.")
    page.table(
        ("EVs that", "Visits", "Left", "Short", "Worst against target", "Charged (kWh)", "Discharged (kWh)"),
        (
            (
                name,
                *(f"{np.count_nonzero(chosen & rows):,}" for rows in (chosen, left, short)),
                number(100 * surplus[chosen & left].min() if (chosen & left).any() else None, 1, "% SOC"),
                *(number(visits[column][chosen].sum()) for column in ("charged_kwh", "discharged_kwh")),
            )
            for goal, name, _ in _GOALS
            if (chosen := visits["goal"] == goal).any()
        ),
    )
    if len(visits["ev"]) < run.summary.visits and run.summary.closed:
        page.text(f"These are the newest of {run.summary.visits:,} visits: older rows made way.")
    order = np.lexsort((np.nan_to_num(surplus, nan=np.inf), ~short))[:MAX_TABLE_ROWS]
    page.table(
        ("EV", "Station", "Goal", "Outcome", "Arrived", "Left", "SOC in (%)", "Target (%)", "SOC out (%)"),
        (_visit_row(visits, row) for row in order.tolist()),
        left=4,
        folded=f"{len(order):,} of {len(surplus):,} visits, the worst served first (all are in visits.csv)",
    )


def _add_paths(page: Page, run: Run, soc: Columns) -> None:
    if not len(soc.get("soc", ())):
        return
    order = np.lexsort((soc["time_s"], soc["ev"], soc["station"]))
    time_s, station, ev, goal, percent = (soc[name][order] for name in SOC_COLUMNS)
    same_ev, step_s = (ev[1:] == ev[:-1]) & (station[1:] == station[:-1]), np.diff(time_s)
    # An EV that comes back starts a new path.
    goes_on = same_ev & (step_s < 2.5 * np.median(step_s[same_ev])) if same_ev.any() else same_ev
    stays = np.split(np.arange(len(order)), np.flatnonzero(~goes_on) + 1)
    traces = []
    for kind, name, color in _GOALS:
        if chosen := [rows for rows in stays if goal[rows[0]] == kind]:
            each = [(time_s[rows], 100 * percent[rows]) for rows in chosen[:: 1 + len(chosen) // MAX_PATHS]]
            traces.append(paths(name, each, color))
    page.time_plot(
        "State of charge", traces, "SOC (%)", "A line for each EV of a sample from across the fleet.", run.marks
    )


def _add_departures(page: Page, visits: Columns, left: Mask, short: Mask, below: Mask) -> None:
    kinds = [("Target", GREY, left, "soc_target")]
    kinds += [(name, color, left & ~below & (visits["goal"] == goal), "soc_departure") for goal, name, color in _GOALS]
    kinds += [("Target out of reach", ORANGE, below & ~short, "soc_departure"), ("Short", RED, short, "soc_departure")]
    # Of those who met their target, a sample tells enough.
    sampled = np.cumsum(left) % (1 + np.count_nonzero(left) // MAX_DOTS) == 0
    traces = []
    for name, color, chosen, column in kinds:
        if len(rows := np.flatnonzero(chosen & (sampled | below))[: 5 * MAX_DOTS]):
            arrival, soc = 100 * visits["soc_arrival"][rows], 100 * visits[column][rows]
            traces.append(points(name, arrival, soc, color, labels=visits["ev"][rows].tolist()))
    caption = (
        f"A target that was met hides behind its dot. A visit is short if it leaves more than "
        f"{100 * SHORT_BY_SOC:g} % SOC under what it asked for, or under what it would have reached flat out and alone."
    )
    page.plot("Who left with what charge", traces, "SOC at arrival (%)", "SOC at departure (%)", caption)


def _visit_row(visits: Columns, row: int) -> list[str]:
    visit = {name: column[row].item() for name, column in visits.items()}
    if visit["departure_s"] != visit["departure_s"]:
        outcome = "parked"
    elif visit["short"]:
        outcome = "short"
    else:
        outcome = "target out of reach" if visit["soc_departure"] < visit["soc_target"] - SHORT_BY_SOC else "served"
    return [
        *(visit[name] for name in ("ev", "station", "goal")),
        outcome
        + (f": {visit['cause']}" if visit.get("cause") else "")
        + (" (estimated)" if visit["estimated"] else ""),
        *(clock(visit[name]) for name in ("arrival_s", "departure_s")),
        *(number(100 * visit[name]) for name in ("soc_arrival", "soc_target", "soc_departure")),
    ]
