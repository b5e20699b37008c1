"""What a sweep shows: each case's mean and range over the seeds, as a table and in plots."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from gridflock.report.frame import Page, Tile, number
from gridflock.report.traces import PALETTE, Trace, points
from gridflock.studies.sweep.cases import NO_FAULT, Case
from gridflock.studies.sweep.folder import SweepRun, ace_ratios, fault_numbers, setting_value

_SHOWN = {
    # figure: its title, its unit, the digits to show
    "ace_rms_kw": ("ACE RMS", "kW", 1),
    "ace_ratio": ("ACE ratio", "", 3),
    "score": ("Score", "", 3),
    "frequency_rms_mhz": ("Frequency RMS", "mHz", 1),
    "generator_mileage_kw": ("Generator mileage", "kW", 0),
    "setpoint_changes": ("Set-point changes", "", 0),
}
_HARM = {"visits_short": "Short visits", "limit_violations": "Limit violations"}
_STRENGTHS = ("rate", "offset_s", "offset_hz", "step_kw", "delay.delay_s")
"""Keys of a fault whose zero is the same as no fault."""
_MOST_PLOTS = 3
"""For one figure against one axis."""


class SeedRange(NamedTuple):
    mean: float
    low: float
    high: float


class _Point(NamedTuple):
    line: tuple[str, ...]
    """What tells its line from the others."""
    x: float | str
    case: Case


@dataclass(frozen=True)
class Digest:
    """For each case with a finished run, the values of each figure over the seeds."""

    values: dict[Case, dict[str, list[float]]]

    @classmethod
    def of(cls, runs: Sequence[SweepRun]) -> "Digest":
        ratios, values = ace_ratios(runs), dict[Case, dict[str, list[float]]]()
        for run in runs:
            for key, value in (run.figures | {"ace_ratio": ratios.get(run)}).items() if run.figures else ():
                if value is not None:
                    values.setdefault(run.case, {}).setdefault(key, []).append(value)
        return cls(values)

    @property
    def figures(self) -> list[str]:
        """Those that some case has, the most telling first."""
        return [key for key in _SHOWN if any(any(found.get(key, ())) for found in self.values.values())]

    def spread(self, case: Case, key: str) -> SeedRange | None:
        values = self.values[case].get(key)
        return SeedRange(sum(values) / len(values), min(values), max(values)) if values else None

    def table(self, figures: Sequence[str]) -> tuple[list[list[str]], int]:
        """The header and a row for each case, and how many columns are words."""
        faulty = any(case.faults for case in self.values)
        names = ["Strategy", *next(iter(self.values)).settings, *["Fault"] * faulty]
        rows = [[*names, "Seeds", *map(_title, figures), *_HARM.values()]]
        for case, found in self.values.items():
            cells = [case.strategy, *case.settings.values(), *[case.fault] * faulty, str(len(found["visits"]))]
            cells += [_cell(self.spread(case, key), _SHOWN[key][2]) for key in figures]
            rows.append(cells + [number(sum(found[key]), 0) for key in _HARM])
        return rows, len(names)


def write_page(path: Path, runs: Sequence[SweepRun], command: str) -> None:
    digest, failed = Digest.of(runs), [run for run in runs if run.error]
    finished = [run.figures for run in runs if run.figures]
    page = Page(f"Sweep of {runs[0].case.scenario.name}", command)
    harm = {title: sum(figures[key] or 0 for figures in finished) for key, title in _HARM.items()}
    done = Tile("Runs", f"{len(finished):,} of {len(runs):,}", f"{len(failed):,} failed", False if failed else None)
    page.tiles([done, *(Tile(title, number(n, 0), "in all runs", n == 0) for title, n in harm.items() if finished)])
    if len(finished) + len(failed) < len(runs):
        page.text("This sweep was stopped early. The same command goes on with it.", warning=True)
    if finished:
        page.text("Points are means over the seeds, and whiskers run from the lowest to the highest.")
        if "ace_ratio" in digest.figures:
            page.text("The ACE ratio is to the strategy none without faults, at the same settings and seed.")
        axes = [*_fault_axes(list(digest.values)), *_setting_axes(list(digest.values))]
        for title, placed in axes:
            for key in digest.figures[:2]:
                _plot(page, digest, key, title, placed)
        _all_cases(page, digest)
    if failed:
        page.heading("Failed runs")
        page.table(["Cause", "Command"], ([run.error or "", run.case.command(run.seed)] for run in failed), left=2)
    page.write(path)


def _all_cases(page: Page, digest: Digest) -> None:
    """Cases that differ only in their strategy share a number, as their names are too long for an axis."""
    names = {case: (*case.settings.values(), case.fault) for case in digest.values}
    numbers = {name: f"#{index}" for index, name in enumerate(dict.fromkeys(names.values()), 1)}
    (header, *rows), left = digest.table(digest.figures[:4])
    page.heading("All cases")
    if len(numbers) == 1:
        page.table(header, rows, left)
        placed = [_Point(("all",), case.strategy, case) for case in names]
    else:
        placed = [_Point((case.strategy,), numbers[name], case) for case, name in names.items()]
        page.table(["Case", *header], ([str(point.x), *row] for point, row in zip(placed, rows, strict=True)), left + 1)
    for key in digest.figures:
        _plot(page, digest, key, "strategy" if len(numbers) == 1 else "case", placed)


def _setting_axes(cases: Sequence[Case]) -> Iterator[tuple[str, list[_Point]]]:
    for key in cases[0].settings:
        values = [setting_value(case.settings[key]) for case in cases]
        numeric = not any(isinstance(value, str) for value in values)
        yield (
            key,
            [
                _Point((case.strategy, *_settings(case, but=key), case.fault), x if numeric else str(x), case)
                for case, x in zip(cases, values, strict=True)
            ],
        )


def _fault_axes(cases: Sequence[Case]) -> Iterator[tuple[str, list[_Point]]]:
    """One for each number in which faults that are otherwise the same differ."""
    numbers = {case: fault_numbers(case) for case in cases}
    faultless = {(case.strategy, *_settings(case)): case for case in cases if not case.faults}
    for name in dict.fromkeys(name for found in numbers.values() for name in found):
        kind, _, key = name.partition(".")
        lines: dict[tuple[str, ...], dict[float, Case]] = {}
        for case in (case for case in cases if name in numbers[case]):
            rest = re.sub(rf"(\b{kind}\b[^+]*?),{key}=[^,+]*", r"\1", case.fault, count=1)
            lines.setdefault((case.strategy, *_settings(case), rest), {})[numbers[case][name]] = case
        lines = {line: found for line, found in lines.items() if len(found) > 1}
        for line, found in lines.items():
            if (key in _STRENGTHS or name in _STRENGTHS) and "+" not in line[-1] and line[:-1] in faultless:
                found.setdefault(0.0, faultless[line[:-1]])
        if lines:
            placed = [_Point(line, x, case) for line, found in lines.items() for x, case in found.items()]
            yield "loss rate" if name == "drop.rate" else name, placed


def _plot(page: Page, digest: Digest, key: str, x_title: str, placed: Iterable[_Point]) -> None:
    lines: dict[tuple[str, ...], dict[float | str, SeedRange]] = {}
    for point in placed:
        if spread := digest.spread(point.case, key):
            lines.setdefault(point.line, {})[point.x] = spread
    if not lines:
        return
    telling = [len(set(words)) > 1 for words in zip(*lines, strict=True)]
    traces: list[Trace] = []
    for line, found in lines.items():
        words = [word for word, tells in zip(line[1:], telling[1:], strict=True) if tells]
        numeric = not any(isinstance(x, str) for x in found)
        xs = sorted(found, key=float) if numeric else list(found)
        mean, low, high = zip(*(found[x] for x in xs), strict=True)
        name = ", ".join([line[0], *("no fault" if word == NO_FAULT else word for word in words)])
        traces.append(points(name, xs, mean, spread=(low, high), joined=numeric))
    # No more lines in a plot than there are colours, and those that differ only in their strategy together.
    strategies = len({line[0] for line in lines})
    each = len(PALETTE) - len(PALETTE) % strategies or len(PALETTE)
    for first in range(0, len(traces), each)[:_MOST_PLOTS]:
        shown = traces[first : first + each]
        caption = f"Lines {first + 1} to {first + len(shown)} of {len(traces)}." if len(traces) > each else ""
        page.plot(f"{_SHOWN[key][0]} against {x_title}", shown, x_title, _title(key), caption)


def _settings(case: Case, but: str = "") -> list[str]:
    return [f"{key}={word}" for key, word in case.settings.items() if key != but]


def _title(key: str) -> str:
    title, unit, _ = _SHOWN[key]
    return f"{title} ({unit})" if unit else title


def _cell(spread: SeedRange | None, digits: int) -> str:
    if spread is None:
        return number(None)
    mean, low, high = (number(value, digits) for value in spread)
    return mean if low == high else f"{mean} ({low}–{high})"
