"""The forecast of each hour's capacity, and the bid below it (ours). It uses only what was known at the gate.

The forecast is the usual capacity of that hour and kind of day, scaled to the fleet's present size. The bid lies a
margin below it: the smallest margin with which the same method would have been short seldom enough of late.
"""

from datetime import timedelta

import numpy as np

from gridflock.messages.columns import Array, Rows
from gridflock.scenario.market import Market
from gridflock.studies.bid.available import KNOWN_MIN, STEP_MIN
from gridflock.studies.bid.hours import HOUR_S, Hours
from gridflock.studies.bid.parked import ParkedCars

NEEDED_DAYS = 21
"""Of history before a gate."""
USUAL_DAYS, PER_CAR_DAYS, CALIBRATION_DAYS = 84, 28, 56
REMEMBERED_DAYS = USUAL_DAYS + CALIBRATION_DAYS + 14
"""Nothing older than this enters a bid."""
HALF_LIFE_DAYS = 3.0
"""Of the weight that a day has in the fleet's present size."""
SAFETY = 0.75
"""The margin aims at this part of the shortfalls that are allowed, as the coming weeks differ from the last."""
_KIND_OF_DAY = (0, 0, 0, 0, 1, 2, 3)
_MARGINS, _LEAST_HOURS = np.arange(0.01, 3.0, 0.01)[:, None], 10


def gate_s(hours: Hours, number: int, market: Market) -> float:
    return hours.moment_s(hours.days[number] - timedelta(1), market.gate)


def forecast_and_bid(hours: Hours, known_kw: Array, parked: ParkedCars, market: Market) -> tuple[Array, Array]:
    """For each hour. Both are 0 until there is enough history."""
    slots = np.array([24 * _KIND_OF_DAY[moment.weekday()] + moment.hour for moment in hours.times])
    forecast_kw, bid_kw = np.zeros((2, len(slots)))
    for number in range(len(hours.days)):
        past_kw = _past_kw(hours, known_kw, slots, parked, gate_s(hours, number, market))
        if past_kw is None:
            continue
        day, known = hours.of_day(number), len(past_kw)
        usual, tried = (slice(max(known - 24 * days, 0), known) for days in (USUAL_DAYS, CALIBRATION_DAYS))
        forecast_kw[day] = _forecast_kw(past_kw[usual], slots[usual], slots[day])
        bid_kw[day] = _bid_kw(forecast_kw[day], forecast_kw[tried], past_kw[tried], SAFETY * (1 - market.confidence))
    step_kw = market.step_kw or 0.001
    bid_kw = (np.floor(bid_kw / step_kw + 1e-9) * step_kw).round(6)
    return forecast_kw.round(3), np.where(bid_kw < market.min_bid_kw, 0.0, bid_kw)


def _past_kw(hours: Hours, known_kw: Array, slots: Rows, parked: ParkedCars, gate_s: float) -> Array | None:
    """The capacity up to the gate. That of the last week is estimated from the number of cars that were parked."""
    settled = int(np.searchsorted(hours.start_s, gate_s - HOUR_S - 60 * (KNOWN_MIN + 2 * STEP_MIN)))
    if settled < 72:
        return None
    first = max(settled - 24 * PER_CAR_DAYS, 0)
    cars = parked.as_known(hours.start_s[first : np.searchsorted(hours.start_s, gate_s)], gate_s)
    of_day = slots[first : first + len(cars)] % 24
    old, new = slice(settled - first), slice(settled - first, None)
    per_car_kw = _ratio(of_day[old], known_kw[first:settled], cars[old], 24)
    return np.append(known_kw[:settled], per_car_kw[of_day[new]] * cars[new])


def _forecast_kw(past_kw: Array, past_slots: Rows, slots: Rows) -> Array:
    usual_kw = _ratio(past_slots, past_kw, np.ones(len(past_kw)), 24 * (max(_KIND_OF_DAY) + 1))
    weights = 0.5 ** (np.arange(len(past_kw))[::-1] / 24 / HALF_LIFE_DAYS)
    recent_kw, expected_kw = weights * past_kw, weights * usual_kw[past_slots]
    size = recent_kw.sum() / max(expected_kw.sum(), 1e-9)
    size_by_hour = _ratio(past_slots % 24, recent_kw, expected_kw, 24)
    forecast_kw: Array = usual_kw[slots] * np.sqrt(size * size_by_hour[slots % 24])
    return forecast_kw


def _bid_kw(forecast_kw: Array, forecast_then_kw: Array, then_kw: Array, short_share: float) -> Array:
    """Cars come and go independently, so the margin grows with the root of the forecast."""
    if not (tried := forecast_then_kw > 0).any():
        return 0 * forecast_kw
    typical_kw = forecast_then_kw[tried].mean()
    bids_kw = forecast_then_kw[tried] - _MARGINS * np.sqrt(typical_kw * forecast_then_kw[tried])
    made, short = (bids_kw > 0).sum(axis=1), (bids_kw > then_kw[tried]).sum(axis=1)
    if not (is_safe := (short <= short_share * made) & (made >= _LEAST_HOURS)).any():
        return 0 * forecast_kw
    bid_kw: Array = np.maximum(forecast_kw - _MARGINS[is_safe.argmax()] * np.sqrt(typical_kw * forecast_kw), 0.0)
    return bid_kw


def _ratio(groups: Rows, above: Array, below: Array, count: int) -> Array:
    """Of their sums in each group."""
    ratio: Array = np.bincount(groups, above, count) / np.maximum(np.bincount(groups, below, count), 1e-9)
    return ratio
