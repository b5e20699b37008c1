"""How the operator holds hourly bids: what is sold now, how much room plans must leave, and when to warn (ours)."""

import math

import numpy as np

from gridflock.control.steady import OUTLOOK_S
from gridflock.messages.regulation import Capacity
from gridflock.scenario.wall_clock import Values

WARN_AHEAD_S = 3600.0
MARGIN = 1.25
"""Plans keep room for this multiple of a bid."""


class Bids:
    def __init__(self, sold: Values) -> None:
        self._sold = sold
        self.sold_kw, self.steady = 0.0, 1.0
        self.alarm: str | None = None

    def update(self, capacity: Capacity, now_s: float) -> None:
        sold_kw = np.maximum(self._sold.at(now_s + OUTLOOK_S), 0.0)
        self.sold_kw = float(sold_kw[0])
        if capacity.outlook_kw is None:
            return
        there_kw = np.array(capacity.outlook_kw)
        # A baseline that lies this far towards the steady one has at least this part of the steady one's room.
        needed = MARGIN * (sold_kw / np.maximum(there_kw, 1e-9)).max()
        self.steady = math.ceil(20 * min(needed, 1.0)) / 20
        short = np.flatnonzero((there_kw < 0.99 * sold_kw) & (OUTLOOK_S <= WARN_AHEAD_S))
        self.alarm = None
        if len(short):
            self.alarm = f"the bid of {sold_kw[short[0]]:g} kW will be short within the hour, unless more cars arrive"
