"""The Nordic reserves, and how much of one a pool of batteries may sell.

From the Nordic TSOs' Technical Requirements for FCR Provision, version 1.1 (2025), Table 1 and section 3.5.
Up regulation charges less.
"""

import math
from dataclasses import dataclass, replace

from gridflock.control.battery import Parked, battery_kw, grid_kw
from gridflock.control.elementwise import Values, clip, maximum, minimum, where
from gridflock.control.ev.guard import CATCH_UP, TIGHTEN_S

ONE_WAY_S = 7200.0
"""A charger that cannot discharge has no way to recover, and must last this long."""


@dataclass(frozen=True)
class Product:
    zero_hz: float
    """The deviation at which it begins."""
    band_hz: float
    """How much further on all of it is due."""
    up: bool
    down: bool
    endurance_s: float
    headroom_up: float
    """The power that is kept free, for each kW sold."""
    headroom_down: float
    recovery: float
    """Normal energy management shifts the baseline by this share of what is sold."""
    recovers_s: tuple[float, float]
    """With less full activation left than the first it begins, and at the second it ends."""
    at_once: float = 1.0
    """The part of the response that is not filtered."""
    filter_s: float = 0.0

    @property
    def points(self) -> tuple[tuple[float, float], ...]:
        """Of deviation and share."""
        low, high = (self.zero_hz - self.band_hz, -1.0), (self.zero_hz + self.band_hz, 1.0)
        return (*[low] * self.up, (self.zero_hz, 0.0), *[high] * self.down)

    def sellable_kw(self, room_up_kw: Values, room_down_kw: Values, up_kw: Values, down_kw: Values) -> Values:
        """Of a pool with this room, of which `up_kw` and `down_kw` last for the endurance."""
        most_kw = minimum(
            room_up_kw / self.headroom_up if self.headroom_up else math.inf,
            room_down_kw / self.headroom_down if self.headroom_down else math.inf,
        )
        most_kw = minimum(most_kw, up_kw) if self.up else most_kw
        return minimum(most_kw, down_kw) if self.down else most_kw


_NORMAL = Product(0.0, 0.1, True, True, 3600, 1.34, 1.34, 0.34, (1800, 3450))
PRODUCTS = {
    "fcr-n": _NORMAL,
    "fcr-n-filtered": replace(_NORMAL, at_once=0.15, filter_s=60),
    "fcr-d-up": Product(-0.1, 0.4, True, False, 1200, 1.0, 0.2, 0.2, (1200, 1200)),
    "fcr-d-down": Product(0.1, 0.4, False, True, 1200, 0.2, 1.0, 0.2, (1200, 1200)),
}


def sustained_kw(cars: Parked, soc: Values, top_kw: Values, now_s: Values, endurance_s: float) -> tuple[Values, Values]:
    """The lowest and the highest power that each EV's guard would let it keep for the endurance (ours).

    An EV that leaves before then can keep only the power that it needs.
    """
    hold_s, kws = where(cars.two_way, endurance_s, ONE_WAY_S), cars.capacity_kwh * 3600
    left_s, catch_up_kw = maximum(cars.departure_s - now_s, 1.0), CATCH_UP * battery_kw(top_kw, cars)
    missing_kws, after_s = (cars.soc_target - soc) * kws, maximum(left_s - hold_s, 0.0)
    # The guard hands out what is left of the slack over this time, so the last of it cannot be had at once.
    spent_s = hold_s + after_s * TIGHTEN_S / (after_s + TIGHTEN_S)
    departure_kw = catch_up_kw - (catch_up_kw * left_s - missing_kws) / spent_s
    empty_kw, full_kw = minimum(cars.soc_min - soc, 0.0) * kws / hold_s, maximum(cars.soc_max - soc, 0.0) * kws / hold_s
    lowest_kw = clip(grid_kw(maximum(departure_kw, empty_kw), cars), where(cars.two_way, -top_kw, 0.0), top_kw)
    needed_kw = clip(grid_kw(missing_kws / left_s, cars), 0.0, top_kw)
    highest_kw = minimum(grid_kw(full_kw, cars), top_kw)
    return where(after_s > 0, lowest_kw, needed_kw), where(after_s > 0, highest_kw, minimum(needed_kw, highest_kw))
