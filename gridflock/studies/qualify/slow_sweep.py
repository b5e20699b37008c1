"""What the slow sweep shows: the size of the response's steps, and its bias each way."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridflock.messages.columns import Array
from gridflock.studies.qualify.pattern import LEG_COMMANDS, Trial

_NEAR_ZERO = 0.1
"""The share of the swing around zero that is left out: a charger that idles has another bias."""
_CLEAR = 0.4
"""Steps count as found if their ripple is at least this share of a perfect staircase's."""


@dataclass(frozen=True, eq=False)
class Leg:
    request_kw: Array
    response_kw: Array
    """Once each request has taken effect."""


@dataclass(frozen=True)
class Linearity:
    step_kw: float
    regular: bool
    """If no staircase was found, `step_kw` is how far the response typically moved at a time: an upper bound."""
    largest_jump_kw: float
    bias_charge_kw: float | None
    bias_discharge_kw: float | None


def find_legs(trial: Trial, delay_s: float) -> list[Leg]:
    """Requests during which the meters were silent are left out."""
    pattern, legs = trial.pattern, []
    for leg in pattern.legs:
        bounds_s = pattern.time_s[leg.start : leg.stop + 1] + delay_s
        answers = [trial.between(from_s, until_s)[1] for from_s, until_s in pairwise(bounds_s)]
        heard = [len(answer) > 0 for answer in answers]
        legs.append(Leg(pattern.request_kw[leg][heard], np.array([np.median(a) for a in answers if len(a)])))
    return legs


def find_linearity(trial: Trial, legs: list[Leg]) -> Linearity | None:
    """None if too little of the sweep was seen."""
    swing_kw, clean = trial.pattern.swing_kw, []
    for leg in legs:
        kept = (np.abs(leg.request_kw) > _NEAR_ZERO * swing_kw) & (np.abs(leg.response_kw) < 0.99 * trial.limit_kw)
        if np.count_nonzero(kept) >= LEG_COMMANDS / 10:
            clean.append(Leg(leg.request_kw[kept], leg.response_kw[kept]))
    jumps_kw = np.sort(np.abs(np.concatenate([np.diff(leg.response_kw) for leg in legs])))
    if not clean or not jumps_kw.any():
        return None
    step_kw = _staircase_kw(clean, swing_kw)
    # Half of all movement came in jumps at least this large. A plain median would be one of the stalls.
    typical_kw = float(jumps_kw[np.searchsorted(jumps_kw.cumsum(), jumps_kw.sum() / 2)])
    charge_kw, discharge_kw = (_bias_kw(clean, sign, step_kw) for sign in (1, -1))
    return Linearity(step_kw or typical_kw, bool(step_kw), float(jumps_kw[-1]), charge_kw, discharge_kw)


def _staircase_kw(legs: list[Leg], swing_kw: float) -> float | None:
    """A staircase's error is a sawtooth in the request, with the step as its period and step/π as its ripple.

    Looking for that period, instead of at single jumps, is blind to noise and to ramps that blur the jumps.
    """
    steps_kw = np.geomspace(swing_kw / LEG_COMMANDS, swing_kw / 3, 3000)
    squares_kw2 = np.zeros(len(steps_kw))
    for leg in legs:
        x = leg.request_kw
        error_kw = leg.response_kw - np.polyval(np.polyfit(x, leg.response_kw, 1), x)
        taper = np.sin(np.pi * (x - x.min()) / np.ptp(x))
        waves = np.exp(2j * np.pi * np.outer(1 / steps_kw, x))
        squares_kw2 += np.abs(2 * (waves * (taper * error_kw)).sum(axis=1) / taper.sum()) ** 2
    ripple_kw = np.sqrt(squares_kw2 / len(legs))
    best = int(ripple_kw.argmax())
    stands_out = ripple_kw[best] > 3 * np.median(ripple_kw)
    return float(steps_kw[best]) if stands_out and ripple_kw[best] >= _CLEAR * steps_kw[best] / np.pi else None


def _bias_kw(legs: list[Leg], sign: int, step_kw: float | None) -> float | None:
    """The mean error over a whole number of steps, in which rounding cancels."""
    request_kw = np.concatenate([leg.request_kw for leg in legs])
    error_kw = np.concatenate([leg.response_kw for leg in legs]) - request_kw
    size_kw = sign * request_kw
    side = size_kw > 0
    if not side.any():
        return None
    if step_kw and (steps := np.ptp(size_kw[side]) // step_kw):
        side &= size_kw >= size_kw.max() - steps * step_kw
    return float(error_kw[side].mean())
