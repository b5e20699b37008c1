"""The part of a run's report that sets it beside the same run under other strategies."""

from pathlib import Path

from gridflock.recording.folder import COMPARED
from gridflock.report.frame import Page, number
from gridflock.report.run import Run, read_run
from gridflock.report.traces import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, line

_COLORS = (ORANGE, GREEN, PURPLE, RED, SKY)


def add_compared(page: Page, folder: Path, name: str, run: Run, without: Run | None, has_ace: bool) -> None:
    """One that was interrupted covers less time, and is left out."""
    found = {path.parent.name: read_run(path.parent) for path in sorted(folder.glob(f"{COMPARED}/*/summary.json"))}
    others = {label: other for label, other in found.items() if other.summary.duration_s == run.summary.duration_s}
    if not others:
        return
    runs = [("No V2G", without, GREY)] if without else []
    runs.append((f"{name} (this run)", run, BLUE))
    runs += [(label, other, _COLORS[index % len(_COLORS)]) for index, (label, other) in enumerate(others.items())]
    page.heading("The strategies side by side")
    page.text(
        "Each met the same load, cars and faults. The area control error (ACE) is the power by which the area is out "
        "of balance, and lower is better. The rest of this page shows this run alone."
    )
    header = ("Strategy", "ACE, RMS (kW)", "Relative to no V2G", "Frequency, RMS (mHz)", "Visits short", "Violations")
    page.table(header, [_row(label, each, without) for label, each, _ in runs])
    plots = [("ace_kw", "Area control error", "kW")] * has_ace + [("frequency_hz", "Frequency", "Hz")]
    for column, title, unit in [*plots, ("fleet_kw", "Fleet power", "kW")]:
        traces = [line(label, each.series["time_s"], each.series[column], color) for label, each, color in runs]
        page.time_plot(f"{title} under each", traces, unit, "Click a name in the legend to hide its line.", run.marks)


def _row(label: str, run: Run, without: Run | None) -> tuple[str, ...]:
    summary, other_kw = run.summary, without and without.summary.ace_rms_kw
    ratio = summary.ace_rms_kw / other_kw if other_kw and summary.ace_rms_kw is not None else None
    figures = number(summary.ace_rms_kw), number(ratio, 2), number(summary.frequency_rms_mhz)
    return label, *figures, f"{summary.visits_short:,}", f"{summary.limit_violations:,}"
