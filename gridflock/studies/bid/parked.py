"""How many cars were parked in past hours, as far as that could be known at some moment."""

import math

import numpy as np

from gridflock.messages.columns import Array
from gridflock.studies.bid.history import CarPark
from gridflock.studies.bid.hours import HOUR_S

DAY_S = 24 * HOUR_S
COUNTED_S = 3 * DAY_S
"""A car counts for this long. One that stays longer says little about tomorrow."""
_WITHIN_HOUR_S = np.arange(0, HOUR_S + 1, 600.0)


class ParkedCars:
    """Of a car that is still there, it uses the arrival alone."""

    def __init__(self, parks: list[CarPark], last_departure_s: float) -> None:
        rows = []
        for park in parks:
            cars, open_s = park.cars, np.zeros(0) if park.open_s is None else park.open_s
            arrival_s = np.append(cars.arrival_s, open_s)
            departure_s = np.append(cars.departure_s, np.full(len(open_s), math.inf))
            rows.append(np.broadcast_arrays(arrival_s, departure_s, park.copies, park.open_s is not None))
        table = np.hstack(rows)
        self._table, self._last_departure_s = table[:, table[0].argsort(kind="stable")], last_departure_s

    def as_known(self, start_s: Array, now_s: float) -> Array:
        """The fewest in each of the hours that begin at `start_s`, up to the last hour that can be told at `now_s`."""
        recent = slice(*np.searchsorted(self._table[0], [start_s[0] - COUNTED_S, now_s]))
        arrival_s, departure_s, copies, tells_parked = self._table[:, recent]
        # A row with no departure is a parked car at the log's end. Before that, it is a faulty row.
        is_sound = np.isfinite(departure_s) | (self._last_departure_s < now_s)
        is_listed = (departure_s < now_s) | (is_sound & (tells_parked > 0))
        arrival_s, departure_s, copies = arrival_s[is_listed], departure_s[is_listed], copies[is_listed].astype(np.intp)
        until_s = max(arrival_s.max(initial=0.0), departure_s.max(initial=0.0, where=departure_s < now_s))
        if not (departure_s >= now_s).any():  # the log may lack the cars that are still there
            until_s -= DAY_S
        moments_s = start_s[start_s + HOUR_S <= max(until_s, now_s - COUNTED_S), None] + _WITHIN_HOUR_S
        left_s = np.sort(np.minimum(departure_s, arrival_s + COUNTED_S).repeat(copies))
        counts = np.searchsorted(arrival_s.repeat(copies), moments_s, "right") - np.searchsorted(left_s, moments_s)
        fewest: Array = counts.min(axis=1).astype(float)
        return fewest
