"""What a station adds to its sums where the fleet follows curves, gives a Nordic product or holds bids."""

import math

import numpy as np

from gridflock.control.curves import believed_delay_s, takes_part
from gridflock.control.products import PRODUCTS, sustained_kw
from gridflock.control.steady import outlook_kw
from gridflock.control.task_split import Offers
from gridflock.messages.chargers import ChargerReadings
from gridflock.messages.columns import Array, Mask
from gridflock.scenario.control import Control

OUTLOOK_EVERY_S = 60.0


def reserve_sums(control: Control, readings: ChargerReadings, offers: Offers, uncounted: Mask) -> dict[str, float]:
    """By their names in `Capacity`. The EVs that are `uncounted` are parked, and have no part in `offers`."""
    sums, roster, (up, down) = dict[str, Array](), readings.roster, offers
    if control.uses_curves:
        # An EV that is not heard may still follow a reflex, whose gain must never be more than the operator thinks.
        unheard_kw = roster.max_kw * uncounted * (control.strategy == "reflex")
        up_kw, down_kw = ((side.room_kw + unheard_kw) * takes_part(control, roster) for side in offers)
        delays_s = np.minimum(believed_delay_s(control, roster), 120.0)
        sums |= {"curve_up_kw": up_kw, "curve_down_kw": down_kw, "curve_delay_kws": (up_kw + down_kw) * delays_s}
    if control.product is not None:
        top_kw, endurance_s = np.minimum(roster.max_kw, readings.share_kw), PRODUCTS[control.product].endurance_s
        lowest_kw, highest_kw = sustained_kw(roster, readings.soc, top_kw, readings.time_s, endurance_s)
        sums["sustained_up_kw"] = np.clip(readings.baseline_kw - lowest_kw, 0.0, up.room_kw)
        sums["sustained_down_kw"] = np.clip(highest_kw - readings.baseline_kw, 0.0, down.room_kw)
    return {name: min(float(column.sum()), 1e12) for name, column in sums.items()}


class Outlook:
    """`Capacity.outlook_kw`, worked out once a minute and whenever a car comes or goes."""

    def __init__(self, control: Control) -> None:
        self._control, self._made_s, self._revision = control, -math.inf, -1
        self._outlook_kw: tuple[float, ...] | None = None

    def look(self, readings: ChargerReadings, parked: Mask) -> tuple[float, ...] | None:
        roster, now_s = readings.roster, readings.time_s
        if abs(now_s - self._made_s) >= OUTLOOK_EVERY_S or roster.revision != self._revision:
            self._made_s, self._revision = now_s, roster.revision
            rows = np.flatnonzero(parked & (readings.most_kw is None))  # behind a tight limit, charging comes first
            found_kw = outlook_kw(roster, rows, readings.soc, readings.share_kw, now_s, self._control)
            self._outlook_kw = tuple(np.minimum(found_kw, 1e12).round(3).tolist())
        return self._outlook_kw
