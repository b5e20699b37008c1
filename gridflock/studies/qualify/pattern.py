"""The test pattern: a slow sweep through the range, then steps between its ends (Zecchino et al., 2019, Figure 3b)."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridflock.control.ev.levels import GOLDEN
from gridflock.messages.columns import Array

REACH = 0.85
"""The share of the range that is asked for: the paper's 8.5 of 10 kW. The rest leaves room for a bias to show."""
LEG_COMMANDS = 170
"""From rest to an end of the range, so that requests move by 0.5 % of the rating at most: half of the target."""
_LEGS = (0, 1, 0, -1, 0)
_STEPS = (1, 0, -1, 0, 1, -1, 1, 0)
"""Four up and four down, one of each across the whole range, as in the paper's Table 1."""
_LEAST_SIDE = 0.2
"""A range whose smaller side is under this share of its larger is tested about its middle, not about zero."""


class Hold(NamedTuple):
    from_s: float
    until_s: float
    request_kw: float


@dataclass(frozen=True, eq=False)
class Pattern:
    rest_kw: float
    swing_kw: float
    """Requests go this far from rest, each way."""
    time_s: Array
    """When each request is sent. It holds until the next."""
    request_kw: Array
    legs: tuple[slice, ...]
    """The requests of each leg of the sweep."""
    holds: tuple[Hold, ...]
    """The steps, starting from rest."""

    @property
    def end_s(self) -> float:
        return self.holds[-1].until_s

    def at(self, time_s: Array) -> Array:
        return self.request_kw[np.maximum(np.searchsorted(self.time_s, time_s + 1e-6) - 1, 0)]


@dataclass(frozen=True)
class Pace:
    cycle_s: float
    """From one request to the next."""
    hold_s: float = 45.0
    """The 30 s in which the whole reserve is due, and half as long again to measure in (ours)."""
    repeats: int = 4
    """Of the steps, as in the paper."""

    @property
    def duration_s(self) -> float:
        return self.pattern(0.0, -1.0, 1.0).end_s

    def pattern(self, start_s: float, floor_kw: float, ceiling_kw: float, charge_first: bool = True) -> Pattern:
        """For something that can go from `floor_kw` to `ceiling_kw`."""
        both_ways = min(-floor_kw, ceiling_kw) >= _LEAST_SIDE * max(-floor_kw, ceiling_kw)
        rest_kw = 0.0 if both_ways else (floor_kw + ceiling_kw) / 2
        swing_kw = REACH * min(rest_kw - floor_kw, ceiling_kw - rest_kw)
        signed_kw = swing_kw if charge_first else -swing_kw

        lead_s = np.arange(start_s, start_s + self.hold_s, self.cycle_s)
        times_s, shares, legs = lead_s.tolist(), [0.0] * len(lead_s), []
        rng = np.random.default_rng(0)
        for first, last in pairwise(_LEGS):
            # Evenly spaced requests would beat with a charger's steps, and show steps that it does not have.
            way = (np.arange(LEG_COMMANDS) + rng.random(LEG_COMMANDS)) / LEG_COMMANDS
            legs.append(slice(len(shares), len(shares) + LEG_COMMANDS))
            shares += (first + (last - first) * way).tolist()
            times_s += (times_s[-1] + self.cycle_s * np.arange(1, LEG_COMMANDS + 1)).tolist()

        holds, from_s = [], times_s[-1] + self.cycle_s
        for number, share in enumerate((0, *_STEPS * self.repeats), 1):
            # Each step meets the meter's beat at another phase, so that together they time it more finely.
            until_s = from_s + self.hold_s + round(number * GOLDEN % 1 * 20) / 20
            holds.append(Hold(round(from_s, 3), round(until_s, 3), rest_kw + share * signed_kw))
            repeated_s = np.arange(from_s, until_s - 0.01, self.cycle_s).tolist()
            times_s, shares, from_s = times_s + repeated_s, shares + [share] * len(repeated_s), until_s
        request_kw = rest_kw + signed_kw * np.array(shares)
        return Pattern(rest_kw, swing_kw, np.array(times_s).round(3), request_kw, tuple(legs), tuple(holds))


@dataclass(frozen=True, eq=False)
class Trial:
    """A pattern, as far as it got, and what the meters read."""

    pattern: Pattern
    chargers: int
    rating_kw: float
    """Of all of them together."""
    time_s: Array
    power_kw: Array
    response_kw: Array
    """What answers the request: a charger's power, or a fleet's power above its baseline."""
    limit_kw: float
    """The response is cut off here, each way, by the rating or the station's limit."""

    def between(self, from_s: float, until_s: float) -> tuple[Array, Array]:
        """Times and responses."""
        rows = slice(*np.searchsorted(self.time_s, (from_s, until_s)))
        return self.time_s[rows], self.response_kw[rows]
