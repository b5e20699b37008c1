"""What `gridflock inspect` found, as facts for programs and as text for people."""

import sys
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridflock.datafiles.cells.column import Floats
from gridflock.datafiles.wording import printable

UNITS = {
    "power": "kW",
    "frequency": "Hz",
    "voltage": "V",
    "price": "per kWh",
    "capacity-price": "per MW and hour",
    "signal": "",
}
PLOT_COLUMNS = 72
_PLOT_LINES = 7
_LABEL_WIDTH = 11
_TEXT_WIDTH = 100


@dataclass
class Inspection:
    """Filled as the work goes on, so that an error leaves what came before it."""

    facts: dict[str, Any] = field(default_factory=lambda: {"format": 1})
    _lines: list[str] = field(default_factory=list)

    def say(self, label: str, sentence: str, **facts: object) -> None:
        """Add a labelled line, and the facts that it tells."""
        self.facts |= facts
        self._lines += textwrap.wrap(
            printable(sentence),
            _TEXT_WIDTH,
            initial_indent=f"{printable(label):<{_LABEL_WIDTH - 1}} ",
            subsequent_indent=" " * _LABEL_WIDTH,
            break_long_words=False,
            break_on_hyphens=False,
        )

    def notes(self, notes: Iterable[str]) -> None:
        """Add the readers' notes."""
        self.facts["notes"] = list(dict.fromkeys(notes))
        for note in self.facts["notes"]:
            self.say("Note", note)

    def block(self, text: str) -> None:
        """Add lines as they are, set off from those above."""
        self._lines += ["", *map(printable, text.rstrip("\n").split("\n"))]

    def text(self) -> str:
        return "\n".join(self._lines)


def extremes(values: Floats) -> dict[str, float]:
    """The lowest, highest and mean of the values that are there."""
    return {
        "min": float(np.nanmin(values)),
        "max": float(np.nanmax(values)),
        "mean": float(np.nanmean(values)),
    }


def spread(figures: dict[str, float], unit: str) -> str:
    """`extremes` in words."""
    return f"{figures['min']:,.7g} to {figures['max']:,.7g} {unit}".strip() + f", mean {figures['mean']:,.7g}"


def plot(time_s: Floats, values: Floats, first: str, last: str) -> str:
    """A small plot. Each column reaches from its lowest to its highest value, so no dip is averaged away."""
    known = np.isfinite(values)
    span_s = float(time_s[-1] - time_s[0]) or 1.0
    columns = np.minimum((time_s[known] - time_s[0]) / span_s * PLOT_COLUMNS, PLOT_COLUMNS - 1).astype(np.int64)
    low, high = float(values[known].min()), float(values[known].max())
    halves = ((values[known] - low) / ((high - low) or 1.0) * (2 * _PLOT_LINES - 1)).round()
    starts = np.flatnonzero(np.diff(columns, prepend=-1))
    lit = np.zeros((2 * _PLOT_LINES, PLOT_COLUMNS), np.int64)
    for column, lowest, highest in zip(
        columns[starts], np.minimum.reduceat(halves, starts), np.maximum.reduceat(halves, starts), strict=True
    ):
        lit[int(lowest) : int(highest) + 1, column] = 1
    glyphs = " ▄▀█" if (sys.stdout.encoding or "utf").lower().startswith("utf") else " .'#"
    labels = [f"{high:,.6g}", *[""] * (_PLOT_LINES - 2), f"{low:,.6g}"]
    lines = [
        f"{label:>{_LABEL_WIDTH - 2}} |{''.join(glyphs[code] for code in codes)}".rstrip()
        for label, codes in zip(labels, (lit[::2] + 2 * lit[1::2])[::-1], strict=True)
    ]
    return "\n".join([*lines, f"{'':{_LABEL_WIDTH}}{first}{last:>{PLOT_COLUMNS - len(first)}}"])
