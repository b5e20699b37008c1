"""Writes `report.html`: what the grid did, what the fleet did about it, and what that cost the drivers."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gridflock.control.score import HourScore, hourly_scores, mean_score
from gridflock.plugins.references import short_name
from gridflock.recording.folder import COMPARISON
from gridflock.recording.verdict import causes_in_words
from gridflock.report.frame import Page, Tile, number
from gridflock.report.page_compared import add_compared
from gridflock.report.page_drivers import add_drivers
from gridflock.report.page_network import add_network
from gridflock.report.page_wear import add_wear, read_wear
from gridflock.report.run import Run, clock, read_run
from gridflock.report.traces import BLUE, GREEN, GREY, ORANGE, PURPLE, Trace, band, line
from gridflock.scenario.load import load_scenario
from gridflock.scenario.model import Scenario

_GRIDS = {"two-area": "two-area grid", "island": "island", "replay": "replayed frequency", "meter": "metered grid"}


def write_report(folder: Path) -> Path:
    """Make the report from what the folder holds, and return its path."""
    run, scenario = read_run(folder), load_scenario(folder / "scenario.toml")
    without = read_run(folder / COMPARISON) if (folder / COMPARISON / "summary.json").exists() else None
    # A comparison that was interrupted covers less time, so its figures are no match.
    is_unmatched = without is not None and without.summary.duration_s != run.summary.duration_s
    without = None if is_unmatched else without
    hours = hourly_scores(run.series) if scenario.control.strategy == "follow" else []
    hours = [hour for hour in hours if hour.start_s + hour.duration_s > run.series["time_s"][0]]

    page = Page(scenario.name, _subtitle(run, scenario))
    for caveat in _caveats(run, scenario, is_unmatched):
        page.text(caveat, warning=True)
    page.tiles(_tiles(run, without, scenario, hours))
    if causes := causes_in_words(vars(run.summary)):
        page.text("Why visits left under their targets:")
        page.bullets(causes)
    if len(run.series["time_s"]):
        add_compared(page, folder, short_name(scenario.control.strategy), run, without, _has_ace(run, scenario))
        _add_grid(page, run, without, scenario)
        _add_fleet(page, run, without, scenario)
        _add_scores(page, hours)
    add_drivers(page, run, folder / "soc.csv")
    if scenario.wear and (wear := read_wear(folder)):
        add_wear(page, scenario.wear, wear, read_wear(folder / COMPARISON) if without else None)
    add_network(page, run)
    if run.summary.notes:
        page.heading("Notes on the inputs")
        page.bullets(run.summary.notes)
    return page.write(folder / "report.html")


def _subtitle(run: Run, scenario: Scenario) -> str:
    summary, control, stations = run.summary, scenario.control, len(scenario.all_stations)
    parts = (
        f"{clock(summary.duration_s)} {'live' if summary.mode == 'live' else 'in virtual time'}"
        + (f" from {summary.started[:19].replace('T', ' ')} UTC" if summary.started else ""),
        _GRIDS.get(scenario.grid.model) or f"grid {short_name(scenario.grid.model)}",
        f"strategy {short_name(control.strategy)}",
        f"{control.cycle_s:g} s cycle",
        f"{stations:,} station{'' if stations == 1 else 's'}",
        f"seed {scenario.seed}",
    )
    return " · ".join(parts)


def _caveats(run: Run, scenario: Scenario, is_unmatched: bool) -> Iterator[str]:
    summary, time_s = run.summary, run.series["time_s"]
    if not summary.closed:
        yield "The recorder has not closed this folder: it is still at work, or it was killed. This is what it stored."
    elif scenario.duration_s and not summary.complete:
        yield f"The run stopped after {summary.duration_s:,} of its {scenario.duration_s:,.0f} s."
    if not len(time_s):
        yield "No second of the run has been recorded."
    elif time_s[0] > summary.rows_missing:
        yield f"The plots begin at {clock(time_s[0])}, as older rows made way. The totals cover the whole run."
    if summary.rows_missing:
        yield f"{summary.rows_missing:,} s are missing from the series and the figures: the recorder was away."
    if is_unmatched:
        yield "The run without V2G was interrupted, so it is not shown."


def _tiles(run: Run, without: Run | None, scenario: Scenario, hours: list[HourScore]) -> Iterator[Tile]:
    summary = run.summary

    def compared(label: str, key: str, digits: int, unit: str) -> Iterator[Tile]:
        value, other = getattr(summary, key), without and getattr(without.summary, key)
        if value is not None and (value or other):
            note = f"{value / other:.2f} of the {number(other, digits, unit)} without V2G" if other else ""
            yield Tile(label, number(value, digits, unit), note)

    if judged := run.judged:
        served = f"of {summary.visits:,}; {summary.visits_below_target:,} under target, {summary.visits_short:,} short"
        yield Tile("Visits judged", f"{judged:,}", served, not summary.visits_short)
    else:
        yield Tile("Visits judged", "0", f"of {summary.visits:,}" + ("; none has left yet" if summary.visits else ""))
    yield Tile(
        "Limit violations", f"{summary.limit_violations:,}", "SOC, rating, station", not summary.limit_violations
    )
    if (score := mean_score(hours)) is not None:
        yield Tile("Performance score", number(score, 3), "mean of the hours; 1 is best")
    if _has_ace(run, scenario):
        yield from compared("ACE, RMS", "ace_rms_kw", 1, "kW")
    yield from compared("Frequency, RMS", "frequency_rms_mhz", 1, "mHz")
    if summary.frequency_rms_mhz:
        highest = f"highest {number(summary.frequency_max_hz, 3, 'Hz')}"
        yield Tile("Lowest frequency", number(summary.frequency_min_hz, 3, "Hz"), highest)
    yield from compared("Generator mileage", "generator_mileage_kw", 0, "kW")


def _has_ace(run: Run, scenario: Scenario) -> bool:
    """Without a tie line it is just the frequency again."""
    return scenario.grid.model == "two-area" or run.moves("tie_kw")


def _with_and_without(run: Run, without: Run | None, column: str, name: str) -> list[Trace]:
    if without is None:
        return [line(name, run.series["time_s"], run.series[column], BLUE)]
    return [
        line("Without V2G", without.series["time_s"], without.series[column], GREY, width=1),
        line("With V2G", run.series["time_s"], run.series[column], BLUE),
    ]


def _add_grid(page: Page, run: Run, without: Run | None, scenario: Scenario) -> None:
    model, frequency_hz = scenario.grid.model, run.series["frequency_hz"]
    if np.nan_to_num(frequency_hz - scenario.grid.nominal_hz).any():
        page.heading("Grid")
        if model == "replay":
            without, caption = None, "Replayed from a recording: the fleet cannot change it."
        else:
            caption = "As the meter reported it." if model == "meter" else "The true frequency, not the meter's."
        page.time_plot(
            "Frequency", _with_and_without(run, without, "frequency_hz", "Frequency"), "Hz", caption, run.marks
        )
        if _has_ace(run, scenario):
            caption = "Tie-line error plus the frequency bias. Positive is a surplus."
            page.time_plot(
                "Area control error", _with_and_without(run, without, "ace_kw", "ACE"), "kW", caption, run.marks
            )


def _add_fleet(page: Page, run: Run, without: Run | None, scenario: Scenario) -> None:
    series, time_s = run.series, run.series["time_s"]
    delivered_kw = series["fleet_kw"] - series["baseline_kw"]
    if run.moves("generator_kw", "net_load_kw", "fleet_kw", "frc_up_kw", "frc_down_kw"):
        page.heading("Power")
    if run.moves("generator_kw", "net_load_kw"):
        traces = [line("Net load", time_s, series["net_load_kw"], PURPLE, width=1)]
        if without and without.moves("generator_kw"):
            traces.append(
                line("Generators without V2G", without.series["time_s"], without.series["generator_kw"], GREY)
            )
        if run.moves("generator_kw"):
            traces.append(line("Generators", time_s, series["generator_kw"], ORANGE))
        traces.append(line("Fleet's support", time_s, -delivered_kw, BLUE))
        caption = "Changes since the start. The fleet's support is its power below its baseline, which is a load too."
        page.time_plot("Who meets the disturbance", traces, "kW", caption, run.marks)
    if run.moves("fleet_kw", "baseline_kw"):
        traces = [
            line("Fleet", time_s, series["fleet_kw"], BLUE),
            line("Baseline", time_s, series["baseline_kw"], ORANGE),
        ]
        caption = "Positive charges the batteries. The baseline is what the EVs would draw with no task."
        page.time_plot("Fleet power", traces, "kW", caption, run.marks)
    if run.moves("task_kw", "wanted_kw") or np.nan_to_num(delivered_kw).any():
        traces = [line("Delivered", time_s, delivered_kw, BLUE)]
        if np.nan_to_num(series["wanted_kw"] - series["task_kw"]).any():
            traces.insert(0, line("Wanted, before the capacity's limit", time_s, series["wanted_kw"], GREY, width=1))
        if run.moves("task_kw"):
            traces.insert(-1, line("Task", time_s, series["task_kw"], ORANGE, steps=True))
        caption = "Power above the baseline. Negative is up regulation."
        caption += " Each EV acts on the frequency itself, so there is no task." if scenario.control.runs_at_evs else ""
        caption += " What chargers add by their own curves is in no task." if scenario.control.uses_curves else ""
        page.time_plot("Task and delivered power", traces, "kW", caption, run.marks)
    if run.moves("frc_up_kw", "frc_down_kw"):
        traces = [
            band("FRC", time_s, -series["frc_up_kw"], series["frc_down_kw"], GREEN),
            line("EV2G down", time_s, series["ev2g_down_kw"], BLUE),
            line("EV2G up", time_s, -series["ev2g_up_kw"], ORANGE),
        ]
        caption = (
            "FRC is how far the fleet's power can move, and EV2G how far its EVs would like to. Up is drawn below zero."
        )
        page.time_plot("Frequency regulation capacity and EV2G power", traces, "kW", caption, run.marks)


def _add_scores(page: Page, hours: list[HourScore]) -> None:
    if hours:
        page.heading("Following the signal")
        page.text("The score is the mean of its three parts, each from 0 to 1, after PJM's performance score.")
        page.table(
            ("From", "Length", "Score", "Correlation", "Delay", "Precision"),
            (
                (
                    clock(hour.start_s),
                    clock(hour.duration_s),
                    *(number(part, 3) for part in (hour.score, hour.correlation, hour.delay, hour.precision)),
                )
                for hour in hours
            ),
        )
