"""The reserve that a fleet could have held in each past hour, which is that of the hour's lowest minute (ours).

Each car charges at its steady baseline. Its room is taken every ten minutes, counted back from its departure, and
each value stands for the ten minutes before it. Room only shrinks during a visit, so that errs on the safe side.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridflock.control.battery import level_above
from gridflock.control.products import Product
from gridflock.control.station.limit_split import MARGIN
from gridflock.control.station.tightness import LOOSE_AGAIN, together
from gridflock.control.steady import rooms_kw, rows_of, soc_after, steady_kw
from gridflock.messages.columns import Array, Mask, Rows
from gridflock.scenario.control import Control
from gridflock.studies.bid.history import CarPark
from gridflock.studies.bid.hours import Hours

STEP_MIN = 10
KNOWN_MIN = 7 * 24 * 60
"""A car's room is known only once it has left. So the last week of a visit is the part that is known a week later."""
_CHUNK = 30_000


class Available(NamedTuple):
    """A value for each hour."""

    whole_kw: Array
    known_kw: Array
    """With only the last `KNOWN_MIN` minutes of each visit."""
    most_parked: int
    tight: dict[str, Mask]
    """By station with a limit that matters: whether charging came first there in some minute."""


def available(parks: list[CarPark], hours: Hours, product: Product, control: Control) -> Available:
    begin_s, minutes = hours.start_s[0], round((hours.start_s[-1] - hours.start_s[0]) / 60) + 60
    hour_starts = ((hours.start_s - begin_s) // 60).astype(np.intp)
    # Changes from minute to minute, in whole watts, so that no sum depends on the order of the visits.
    whole_w, known_w, tight, most_parked = np.zeros((4, minutes + 1)), np.zeros((4, minutes + 1)), {}, 0
    for park in parks:
        visits = _Visits(park, begin_s, minutes, product, control)
        most_parked += park.copies * visits.most_parked
        if np.isfinite(park.limit_kw):
            everything = visits.shares(np.inf)
            tight[park.name] = np.maximum.reduceat(everything.is_tight, hour_starts)
            visits.add_within(whole_w, np.inf, everything)
            visits.add_within(known_w, KNOWN_MIN, visits.shares(KNOWN_MIN))
        else:
            visits.add(whole_w, known_w)
    whole_kw, known_kw = (
        np.minimum.reduceat(product.sellable_kw(*changes_w.cumsum(axis=1)[:, :-1] / 1000), hour_starts)
        for changes_w in (whole_w, known_w)
    )
    return Available(np.floor(1000 * whole_kw + 1e-6) / 1000, known_kw, most_parked, tight)


@dataclass(frozen=True)
class _Shares:
    """A value for each minute."""

    spare_kw: Array
    """What each charger gets above its car's need: the least of that minute and the step before it."""
    is_tight: Mask


class _Visits:
    def __init__(self, park: CarPark, begin_s: float, minutes: int, product: Product, control: Control) -> None:
        self._park, self._product, self._control = park, product, control
        self._begin_s, self._minutes = begin_s, minutes
        cars = park.cars
        self._first = np.ceil((cars.arrival_s - begin_s) / 60).astype(np.intp)
        self._end = np.floor((cars.departure_s - begin_s) / 60).astype(np.intp)
        self._steady_kw = steady_kw(cars, cars.soc_arrival, cars.arrival_s)
        needed_kw = np.minimum(MARGIN * self._steady_kw, cars.max_kw)
        self._promised_kw = np.where(cars.gap_kw > 0, level_above(needed_kw, cars), needed_kw)

    @property
    def most_parked(self) -> int:
        return self._park.chargers or int(self._chargers(self._first)[-1])

    def add(self, whole_w: Array, known_w: Array) -> None:
        for first, end, rooms_w, left in self._steps(np.inf, None):
            _add(whole_w, first, end, rooms_w)
            _add(known_w, first, end, rooms_w * (left <= KNOWN_MIN))

    def add_within(self, changes_w: Array, last_min: float, shares: _Shares) -> None:
        own_w = np.zeros_like(changes_w)
        for first, end, rooms_w, _ in self._steps(last_min, shares):
            _add(own_w, first, end, rooms_w)
        changes_w += np.diff(own_w.cumsum(axis=1) * np.append(~shares.is_tight, False), prepend=0.0)

    def shares(self, last_min: float) -> _Shares:
        """As a station divides its limit: first the needs, and the rest evenly over all its chargers."""
        park, cars = self._park, self._park.cars
        first = np.maximum(self._first, self._end - last_min).astype(np.intp)
        chargers, rating_kw = park.chargers or np.maximum(self._chargers(first), 1), float(cars.max_kw.max(initial=0))
        beyond_kw = np.maximum(self._promised_kw - park.newcomer_load * cars.max_kw, 0.0)
        changes = np.zeros((2, self._minutes + 1))
        _add(
            changes,
            *self._clipped(first, self._end),
            np.ceil(1000 * np.array([np.maximum(self._promised_kw, cars.gap_kw) - cars.gap_kw, beyond_kw])),
        )
        needs_kw, beyond_kw = changes.cumsum(axis=1)[:, :-1] / 1000
        is_binding = chargers * rating_kw > park.limit_kw
        demand_kw = beyond_kw + chargers * rating_kw * together(chargers, park.newcomer_load)
        spare_kw = np.maximum((park.limit_kw - needs_kw) / chargers - float(cars.gap_kw.max(initial=0)), 0.0)
        spare_kw = np.pad(np.where(is_binding, spare_kw, np.inf), (STEP_MIN - 1, 0), mode="edge")
        least_kw = sliding_window_view(spare_kw, STEP_MIN).min(axis=1)
        return _Shares(least_kw, is_binding & (demand_kw > LOOSE_AGAIN * park.limit_kw))

    def _chargers(self, first: Rows) -> Rows:
        """The most cars that had been parked at once, by each minute."""
        is_there = first < self._end
        arrivals, ends = np.sort(first[is_there]), np.sort(self._end[is_there])
        most = np.maximum.accumulate(np.arange(1, len(arrivals) + 1) - np.searchsorted(ends, arrivals, "right"))
        return np.append(0, most)[np.searchsorted(arrivals, np.arange(self._minutes), "right")]

    def _steps(self, last_min: float, shares: _Shares | None) -> Iterator[tuple[Rows, Rows, Array, Rows]]:
        """Some steps at a time: their first and end minutes, the rooms, and the minutes from the first to departure."""
        cars, begin = self._park.cars, np.maximum(np.maximum(self._first, self._end - last_min), 0).astype(np.intp)
        skipped = np.maximum(self._end - self._minutes, 0) // STEP_MIN
        counts = np.maximum(-((begin - self._end) // STEP_MIN) - skipped, 0)
        ends = counts.cumsum()
        for from_step in range(0, int(counts.sum()), _CHUNK):
            steps = np.arange(from_step, min(from_step + _CHUNK, ends[-1]))
            rows = np.searchsorted(ends, steps, "right")
            end = self._end[rows] - STEP_MIN * (ends[rows] - 1 - steps + skipped[rows])
            first, at_s = np.maximum(end - STEP_MIN, begin[rows]), self._begin_s + 60 * end - 1
            these = rows_of(cars, rows)
            soc = soc_after(these, these.soc_arrival, self._steady_kw[rows], at_s - these.arrival_s)
            share_kw = these.max_kw
            if shares is not None:
                share_kw = self._promised_kw[rows] + shares.spare_kw[np.clip(end, 1, self._minutes) - 1]
            rooms_w = np.floor(1000 * rooms_kw(these, soc, share_kw, at_s, self._control, self._product) + 1e-6)
            yield *self._clipped(first, end), self._park.copies * rooms_w, self._end[rows] - first

    def _clipped(self, first: Rows, end: Rows) -> tuple[Rows, Rows]:
        return np.clip(first, 0, self._minutes), np.clip(np.maximum(end, first), 0, self._minutes)


def _add(changes: Array, first: Rows, end: Rows, values: Array) -> None:
    for row, value in zip(changes, values, strict=True):
        np.add.at(row, first, value)
        np.subtract.at(row, end, value)
