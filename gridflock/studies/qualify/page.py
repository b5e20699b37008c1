"""The page of a qualification: the verdicts, and the plots that they can be checked against."""

from pathlib import Path

import numpy as np

from gridflock.report.frame import Page, Tile, number
from gridflock.report.traces import BLUE, GREY, ORANGE, RED, band, line, paths, points
from gridflock.studies.qualify.attributes import allowed_error_kw
from gridflock.studies.qualify.result import HEADER, Qualification

_GOOD = {"pass": True, "fail": False}


def write_page(folder: Path, result: Qualification) -> Path:
    trial, findings, pattern = result.trial, result.findings, result.trial.pattern
    how = "through the gateway" if result.real else f"simulated, {'live' if result.live else 'in virtual time'}"
    page = Page(
        f"Qualification of {result.subject}", f"{result.scenario} · {how} · rated {number(trial.rating_kw, 1, 'kW')}"
    )
    rows = result.rows()
    overall = Tile("Primary reserve", result.verdict, "all targets together", _GOOD.get(result.verdict))
    page.tiles(
        [
            overall,
            *(Tile(title, verdict, good=_GOOD.get(verdict)) for title, verdict, _, _ in rows if verdict != "no target"),
        ]
    )
    if result.problem:
        page.text(f"The test ended early: {result.problem}.", warning=True)
    page.table(HEADER, rows, left=len(HEADER))
    page.text(
        "The test and its targets are those of Zecchino et al. (2019), Table 2. This page is no grid operator's "
        "approval. Positive power charges" + ("." if result.charger else ", and counts from the fleet's baseline.")
    )
    if result.notes:
        page.bullets(result.notes)

    asked = line("Request", trial.time_s, pattern.at(trial.time_s), GREY, steps=True)
    page.time_plot("The test", [asked, line("Response", trial.time_s, trial.response_kw, BLUE)], "kW")
    if findings.legs:
        errors = [(leg.request_kw, leg.response_kw - leg.request_kw) for leg in findings.legs]
        request_kw, error_kw = (np.concatenate(column) for column in zip(*errors, strict=True))
        page.plot(
            "Steps and bias",
            [line("Error", request_kw, error_kw, BLUE)],
            "Request (kW)",
            "Response less request (kW)",
            "The slow sweep, there and back, with the delay taken out. Each tooth is a step, and their mean the bias.",
        )
    if findings.edges:
        _plot_edges(page, result)
    if findings.levels:
        _plot_levels(page, result)
    return page.write(folder / "report.html")


def _plot_edges(page: Page, result: Qualification) -> None:
    traces = []
    for name, rises, color in (("Up", True, BLUE), ("Down", False, ORANGE)):
        answers = []
        for edge in (edge for edge in result.findings.edges if edge.rises == rises):
            time_s, response_kw = result.trial.between(edge.after.hold.from_s, edge.after.hold.until_s)
            answers.append((time_s - edge.after.hold.from_s, response_kw))
        traces.append(paths(name, answers, color))
    page.plot(
        "Starting time and ramps", traces, "Time since the request (s)", "kW", "Every step, laid over each other."
    )


def _plot_levels(page: Page, result: Qualification) -> None:
    levels = result.findings.levels
    holds = np.arange(1, len(levels) + 1)
    error_kw, span_kw = np.array([(level.error_kw, level.span_kw) for level in levels]).T
    allowed_kw = np.array([allowed_error_kw(level.hold.request_kw, result.trial.rating_kw) for level in levels])
    labels = np.array([f"asked for {number(level.hold.request_kw, 2, 'kW')}" for level in levels])
    traces = [band("Target", holds, -allowed_kw, allowed_kw, GREY)]
    met = np.abs(error_kw) <= allowed_kw
    for name, rows, color in (("Within it", met, BLUE), ("Outside it", ~met, RED)):
        if rows.any():
            spread = (error_kw - span_kw / 2)[rows], (error_kw + span_kw / 2)[rows]
            traces.append(points(name, holds[rows], error_kw[rows], color, labels=labels[rows].tolist(), spread=spread))
    caption = "The mean error in the last third of each hold. A whisker is as long as its readings lay apart."
    page.plot("Accuracy and precision", traces, "Hold", "Response less request (kW)", caption)
