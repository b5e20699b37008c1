"""What a station adds to its sums where the fleet follows curves or gives a Nordic product."""

import numpy as np

from gridflock.control.curves import believed_delay_s, takes_part
from gridflock.control.products import PRODUCTS, sustained_kw
from gridflock.control.task_split import Offers
from gridflock.messages.chargers import ChargerReadings
from gridflock.messages.columns import Array, Mask
from gridflock.scenario.control import Control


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
