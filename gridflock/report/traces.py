"""What a plot shows: lines, bands and points, as plain data for Plotly's script."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridflock.messages.columns import Array

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
GREY = "#8c939b"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY)

MAX_POINTS = 3000
"""A longer line is thinned to about this many points: a few for each pixel of a plot's width."""


@dataclass(frozen=True, eq=False)
class Trace:
    """One entry in a plot's legend."""

    name: str
    x: NDArray[Any]
    y: Array
    color: str | None
    style: dict[str, Any]

    def to_plotly(self, index: int, x_unit: float = 1.0) -> dict[str, Any]:
        color = self.color or PALETTE[index % len(PALETTE)]
        x = [plain(name) for name in self.x.tolist()] if self.x.dtype.kind == "U" else numbers(self.x / x_unit)
        trace = {"name": plain(self.name), "x": x, "y": numbers(self.y), **self.style}
        for part in ("line", "marker", "error_y"):
            if part in trace:
                trace[part] = {"color": color, **trace[part]}
        return trace | {"fillcolor": f"{color}30"} if "fill" in trace else trace


def line(
    name: str,
    x: ArrayLike,
    y: ArrayLike,
    color: str | None = None,
    *,
    dashed: bool = False,
    steps: bool = False,
    width: float = 1.4,
) -> Trace:
    """NaN leaves a gap. With `steps`, each value holds until the next."""
    xs, ys = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    rows = peak_rows(ys)
    pen = {"width": width, "dash": "dot" if dashed else "solid", "shape": "hv" if steps else "linear"}
    return Trace(name, xs[rows], ys[rows], color, {"mode": "lines", "line": pen})


def paths(name: str, each: Sequence[tuple[Array, Array]], color: str | None = None) -> Trace:
    """Many thin lines, each an `x` and a `y`, under one name."""
    kept = [(x, y, peak_rows(y, MAX_POINTS // 10)) for x, y in each]
    xs = np.concatenate([np.zeros(0), *(np.append(x[rows], np.nan) for x, _, rows in kept)])
    ys = np.concatenate([np.zeros(0), *(np.append(y[rows], np.nan) for _, y, rows in kept)])
    return Trace(name, xs, ys, color, {"mode": "lines", "line": {"width": 1}, "opacity": 0.75})


def band(name: str, x: ArrayLike, low: ArrayLike, high: ArrayLike, color: str | None = None) -> Trace:
    """The area between `low` and `high`, where both have a value."""
    xs, lows, highs = (np.asarray(values, dtype=float) for values in (x, low, high))
    known = ~np.isnan(lows + highs)
    xs, lows, highs = xs[known], lows[known], highs[known]
    out, back = peak_rows(highs, MAX_POINTS // 2), peak_rows(lows, MAX_POINTS // 2)[::-1]
    style = {"mode": "lines", "line": {"width": 0}, "fill": "toself", "hoverinfo": "skip"}
    return Trace(name, np.append(xs[out], xs[back]), np.append(highs[out], lows[back]), color, style)


def points(
    name: str,
    x: ArrayLike,
    y: ArrayLike,
    color: str | None = None,
    *,
    labels: Sequence[str] = (),
    spread: tuple[ArrayLike, ArrayLike] | None = None,
    joined: bool = False,
) -> Trace:
    """`x` is numbers or names. `labels` show on hover, and `spread` draws whiskers from a low to a high value."""
    ys = np.asarray(y, dtype=float)
    style: dict[str, Any] = {"mode": "lines+markers" if joined else "markers", "marker": {"size": 7}, "line": {}}
    if labels:
        style["hovertext"] = [plain(label) for label in labels]
    if spread is not None:
        low, high = (np.asarray(values, dtype=float) for values in spread)
        style["error_y"] = {"array": numbers(high - ys), "arrayminus": numbers(ys - low), "thickness": 1.2}
    return Trace(name, np.asarray(x), ys, color, style)


def peak_rows(y: Array, most: int = MAX_POINTS) -> NDArray[np.intp]:
    """About `most` rows of `y`, in order: both ends, and the lowest, the highest and any gap of each stretch."""
    if len(y) <= most:
        return np.arange(len(y))
    width = -(-2 * len(y) // most)
    stretches = np.pad(y, (0, -len(y) % width), mode="edge").reshape(-1, width)
    gaps, starts = np.isnan(stretches), np.arange(0, len(y), width)
    keep = np.zeros(stretches.size, dtype=bool)
    keep[starts + np.where(gaps, np.inf, stretches).argmin(axis=1)] = True
    keep[starts + np.where(gaps, -np.inf, stretches).argmax(axis=1)] = True
    keep[(starts + gaps.argmax(axis=1))[gaps.any(axis=1)]] = True
    keep[[0, len(y) - 1]] = True
    return np.flatnonzero(keep[: len(y)])


def numbers(values: Array) -> list[float | None]:
    """For JSON, which has no NaN."""
    return np.where(np.isfinite(values), values.round(5), None).tolist()  # type: ignore[call-overload,no-any-return]


def plain(text: str) -> str:
    """Plotly reads tags in its labels, links included. This keeps a user's text as text."""
    return escape(text, quote=False)
