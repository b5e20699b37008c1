"""The seven attributes of a trial, and how they stand against Table 2 of Zecchino et al. (2019)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median
from typing import Any

from gridflock.studies.qualify.holds import Edge, Level, find_edges, find_levels
from gridflock.studies.qualify.pattern import Trial
from gridflock.studies.qualify.slow_sweep import Leg, Linearity, find_legs, find_linearity

STEP_OF_RATING = 0.01
START_S = 15.0
HALF_S, FULL_S = 15.0, 30.0
"""When half and all of the reserve are due."""
RAMP_KW_PER_S = (10.0, 300.0)
"""For the aggregate."""
ERROR_OF_REQUEST, ERROR_OF_RATING = 0.05, 0.005
_MOST_MISSED = 0.25
_FLOWS = 0.05
"""Power flows one way if it passes this share of the rating (ours)."""

Attribute = dict[str, Any]
"""Its figures, and a `verdict`: "pass", "fail", "no target", or "unknown" if the trial does not tell."""


@dataclass(frozen=True, eq=False)
class Findings:
    attributes: dict[str, Attribute]
    levels: list[Level]
    edges: list[Edge]
    legs: list[Leg]
    notes: list[str]


def measure(trial: Trial, aggregate: bool) -> Findings:
    """From the requests and the meters' answers alone."""
    levels = find_levels(trial)
    edges = find_edges(trial, levels)
    start = _start(edges, trial.pattern.rest_kw)
    notes = []
    if start["steps_missed"] > _MOST_MISSED * len(edges):
        # What did move may be the late answer to an earlier step, so its figures would mislead.
        notes.append(f"{start['steps_missed']} of {len(edges)} steps were not followed. Is the hold long enough?")
        levels, edges = [], []
        start |= dict.fromkeys(("delay_s", "longest_delay_s", "half_s", "full_s"))
    elif not levels and trial.time_s[-1] >= trial.pattern.end_s:
        notes.append("The holds had too few readings to measure. Try a longer hold, or more frequent readings.")
    elif unsettled := sum(not level.settled for level in levels):
        notes.append(f"{unsettled} of {len(levels)} holds had not settled, and were left out. Try a longer hold.")
    legs = [] if start["delay_s"] is None else find_legs(trial, start["delay_s"])
    linearity = find_linearity(trial, legs) if legs else None
    settled = [level for level in levels if level.settled]
    attributes = {
        "direction": _direction(trial),
        "linearity": _linearity(linearity, trial.rating_kw),
        "start": start,
        "ramp_up": _ramp([edge for edge in edges if edge.rises], aggregate),
        "ramp_down": _ramp([edge for edge in edges if not edge.rises], aggregate),
        "accuracy": _accuracy(trial, settled, linearity),
        "precision": _precision(trial, settled),
    }
    return Findings(attributes, settled, edges, legs, notes)


def allowed_error_kw(request_kw: float, rating_kw: float) -> float:
    """Both of the table's bounds hold, but at zero only that on the rating can."""
    return min(ERROR_OF_RATING * rating_kw, ERROR_OF_REQUEST * abs(request_kw) or math.inf)


def _direction(trial: Trial) -> Attribute:
    lowest_kw, highest_kw = float(trial.power_kw.min()), float(trial.power_kw.max())
    both = min(-lowest_kw, highest_kw) > _FLOWS * trial.rating_kw
    swept = trial.time_s[-1] >= trial.pattern.holds[0].from_s
    return {"verdict": _verdict(both if both or swept else None), "lowest_kw": lowest_kw, "highest_kw": highest_kw}


def _linearity(found: Linearity | None, rating_kw: float) -> Attribute:
    return {
        # Rounded to what the sweep can tell, so that steps of just 1 % pass.
        "verdict": _verdict(round(found.step_kw / rating_kw, 4) <= STEP_OF_RATING if found else None),
        "step_kw": found and found.step_kw,
        "upper_bound": found and not found.regular,
        "largest_jump_kw": found and found.largest_jump_kw,
    }


def _start(edges: list[Edge], rest_kw: float) -> Attribute:
    from_rest = [edge for edge in edges if edge.before.hold.request_kw == rest_kw]
    longest_s = max((edge.start_s for edge in edges), default=math.inf)
    half_s = max((edge.half_s for edge in from_rest), default=math.inf)
    full_s = max((edge.full_s for edge in from_rest), default=math.inf)
    return {
        "verdict": _verdict(longest_s < START_S and half_s <= HALF_S and full_s <= FULL_S if from_rest else None),
        "delay_s": _median(edge.start_s for edge in edges if edge.start_s < math.inf),
        **{
            key: value if value < math.inf else None
            for key, value in {"longest_delay_s": longest_s, "half_s": half_s, "full_s": full_s}.items()
        },
        "steps": len(edges),
        "steps_missed": sum(edge.start_s == math.inf for edge in edges),
    }


def _ramp(edges: list[Edge], aggregate: bool) -> Attribute:
    measured = [edge for edge in edges if edge.ramp_kw_per_s is not None]
    resolved = [edge for edge in measured if edge.resolved]
    rates = [edge.ramp_kw_per_s or 0.0 for edge in resolved or measured]
    rate = _median(rates) if resolved else max(rates, default=None)
    low, high = RAMP_KW_PER_S
    met = None if rate is None or (not resolved and rate <= high) else low <= rate <= high
    return {
        "verdict": _verdict(met) if aggregate else "no target",
        "kw_per_s": rate,
        "lower_bound": not resolved if measured else None,
        "slowest_kw_per_s": min(rates) if resolved else None,
        "fastest_kw_per_s": max(rates) if resolved else None,
    }


def _accuracy(trial: Trial, levels: list[Level], linearity: Linearity | None) -> Attribute:
    pattern = trial.pattern
    errors_kw = {
        name: [level.error_kw for level in levels if level.hold.request_kw == pattern.rest_kw + way * pattern.swing_kw]
        for name, way in (("high", 1), ("rest", 0), ("low", -1))
    }
    met = all(abs(level.error_kw) <= allowed_error_kw(level.hold.request_kw, trial.rating_kw) for level in levels)
    return {
        "verdict": _verdict(None if met and not all(errors_kw.values()) else met),
        "largest_error_kw": max((level.error_kw for level in levels), key=abs, default=None),
        **{f"error_{name}_kw": sum(found) / len(found) if found else None for name, found in errors_kw.items()},
        "bias_charge_kw": linearity and linearity.bias_charge_kw,
        "bias_discharge_kw": linearity and linearity.bias_discharge_kw,
    }


def _precision(trial: Trial, levels: list[Level]) -> Attribute:
    resting = [level for level in levels if level.hold.request_kw == trial.pattern.rest_kw]
    return {
        "verdict": "no target",
        "span_kw": max((level.span_kw for level in levels if level not in resting), default=None),
        "span_at_rest_kw": max((level.span_kw for level in resting), default=None),
    }


def _verdict(met: bool | None) -> str:
    return "unknown" if met is None else "pass" if met else "fail"


def _median(values: Iterable[float]) -> float | None:
    return median(found) if (found := list(values)) else None
