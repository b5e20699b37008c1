"""The page of the Nordic tests."""

from pathlib import Path

import numpy as np

from gridflock.report.frame import Page, Tile, number
from gridflock.report.traces import BLUE, GREY, RED, line, points
from gridflock.studies.prequalify.player import Log
from gridflock.studies.prequalify.requirements import MARGIN
from gridflock.studies.prequalify.result import Prequalification

HEADER = ("", "Requirement", "Verdict", "Measured", "Limit", "What would have to change")
_TITLES = {"StepTest": "Steps", "RampTest": "Ramps", "StaticRampTest": "Ramps", "LinearityTest": "Linearity"}


def rows(result: Prequalification) -> list[tuple[str, ...]]:
    table = []
    for key, found in result.requirements.items():
        verdict = "pass" if found.holds else f"fail; holds at {found.reduction:.0%}" if found.reduction else "fail"
        table.append((key, found.title, verdict, number(found.value, 3), found.limit, result.remedy(key) or ""))
    return list(table)


def write_page(folder: Path, result: Prequalification) -> Path:
    bench, control = result.bench, result.bench.scenario.control
    where = {False: "by the operator", True: "by each EV", "charger": "in each charger"}[control.local]
    how = "through the gateway" if bench.is_real else "simulated"
    name = "static " * bench.static + bench.product.upper().replace("D-UP", "D up").replace("D-DOWN", "D down")
    page = Page(f"Nordic tests of {name}", f"{bench.scenario.name} · {how} · the curve is followed {where}")
    page.tiles(
        [
            Tile(
                "Verdict",
                result.verdict,
                "all requirements together",
                {"pass": True, "fail": False}.get(result.verdict),
            ),
            Tile(
                "May be sold", number(result.sellable_kw, 1, "kW"), f"of {number(result.capacity_kw, 1, 'kW')} tested"
            ),
            Tile("Acts like a delay of", number(result.delay_s, 1, "s"), "from frequency to power"),
        ]
    )
    page.text(
        "This is no grid operator's approval. It follows our reading of the Nordic requirements, version 1.1, and was "
        "never compared with the operators' own tool. Energy management was off during the tests.",
        warning=True,
    )
    if result.problem:
        page.text(f"The test ended early: {result.problem}.", warning=True)
    page.table(HEADER, rows(result), left=len(HEADER))
    if result.notes:
        page.bullets(result.notes)
    if "R8" in result.requirements:
        _plot_loop(page, result)
    sines = [log for log in result.logs if log.signal.period_s]
    for log in (log for log in result.logs if not log.signal.period_s):
        _plot_test(page, result, log, _TITLES[log.signal.name])
        if log.signal.name == "RampTest":
            _plot_test(page, result, log, "The first two ramps, close up", slice(250, 750))
            _plot_test(page, result, log, "The fast ramp, close up", slice(6880, 7100))
    for log in sines:
        _plot_test(
            page,
            result,
            log,
            f"The last of the sines of {log.signal.period_s} s",
            slice(-30 * log.signal.period_s, None),
        )
    return page.write(folder / "report.html")


def _plot_test(page: Page, result: Prequalification, log: Log, title: str, part: slice = slice(None)) -> None:
    time_s, capacity_kw = log.signal.time_s[part], result.capacity_kw
    due = line("By the droop line", time_s, capacity_kw * result.judge.ideal(log.signal)[part], GREY)
    given = line("Given", time_s, capacity_kw * result.responses[log.signal][part], BLUE)
    page.plot(title, [due, given], "Time (s)", "kW injected above the baseline")


def _plot_loop(page: Page, result: Prequalification) -> None:
    periods_s, transfer = result.judge.transfer(result.responses)
    loop, circle = result.judge.loop(periods_s, transfer), MARGIN * np.exp(2j * np.pi * np.linspace(0, 1, 73)) - 1
    labels = [f"{period_s:g} s" for period_s in periods_s]
    traces = [
        points("The fleet, at each period", loop.real, loop.imag, BLUE, labels=labels, joined=True),
        line("Forbidden circle", circle.real, circle.imag, RED),
        points("−1", [-1.0], [0.0], RED),
    ]
    caption = "The curve must stay outside the circle, and pass to the right of it. Zoom out for the longest periods."
    page.plot("Nyquist curve", traces, "Real part", "Imaginary part", caption, window=((-3.5, 1.5), (-3.0, 2.5)))
