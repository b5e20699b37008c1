"""The hours of a run of local days. A day has 23, 24 or 25 of them."""

from datetime import date, datetime, time, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

HOUR_S = 3600


class Hours:
    def __init__(self, first: date, last: date, zone: ZoneInfo) -> None:
        self.zone = zone
        self.days = [first + timedelta(number) for number in range((last - first).days + 1)]
        midnights_s = [self.moment_s(day) for day in (*self.days, last + timedelta(1))]
        starts_s = [np.arange(begin_s, end_s, HOUR_S) for begin_s, end_s in pairwise(midnights_s)]
        self.start_s = np.concatenate(starts_s)
        self.first_of = np.cumsum([0, *map(len, starts_s)])
        """Each day's first hour, and then the number of hours."""
        self.times = [datetime.fromtimestamp(start_s, zone) for start_s in self.start_s.tolist()]

    def moment_s(self, day: date, at: time = time()) -> float:
        return datetime.combine(day, at, self.zone).timestamp()

    def of_day(self, number: int) -> slice:
        return slice(self.first_of[number], self.first_of[number + 1])
