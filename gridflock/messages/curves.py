"""Frequency curves, which a charger follows from its own meter with no message in the loop."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field

from gridflock.messages.base import Amount, Number, Payload, left_out_if_none
from gridflock.messages.columns import Amounts, Mask, Numbers

LONGEST_CURVE_S = 3600.0


def _rising(points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if any(a[0] >= b[0] for a, b in pairwise(points)):
        raise ValueError("the frequencies must rise from point to point")
    return points


Points = Annotated[tuple[tuple[Number, Number], ...], Field(min_length=2, max_length=110), AfterValidator(_rising)]
"""Joined by straight lines, and level beyond the ends."""


class CurveRatio(Payload):
    """An EV's curve has this times the room that it offered as its size. So one number serves the whole fleet."""

    up: Amount
    """Where the curve's share is negative."""
    down: Amount
    """Where it is positive."""
    within: Amount | None = left_out_if_none()
    """If given, no share counts for more than this, either way."""


class Curves(Payload):
    """A row for each row of a command. The charger adds `up_kw` or `down_kw` times the share to its set-point."""

    points: Points
    """Each is a deviation from the nominal frequency in Hz, and its share."""
    up_kw: Amounts
    """Where the share is negative. A row with 0 here and in `down_kw` has a plain set-point."""
    down_kw: Amounts
    floor_kw: Numbers
    """The least that the sum may be."""
    ceiling_kw: Numbers
    """The most."""
    holds_s: Amounts
    """How long after `based_on_s` that row holds, if this is longer than the command's `ttl_s`. An hour at most."""

    def only(self, kept: Mask) -> Self:
        return self.model_copy(update={key: v[kept] for key, v in vars(self).items() if isinstance(v, np.ndarray)})
