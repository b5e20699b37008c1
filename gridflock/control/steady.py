"""What cars can give at a later moment, if they charge at their plain, steady baseline until then (ours).

The backtest of bids and the stations' outlook both use this, and it asks the EVs' own guard.
"""

from typing import Any

import numpy as np

from gridflock.control.battery import Parked, battery_kw, need_kw
from gridflock.control.curves import droop_shape
from gridflock.control.elementwise import Values, clip, where
from gridflock.control.ev.guard import Guard
from gridflock.control.products import PRODUCTS, Product, sustained_kw
from gridflock.messages.chargers import Roster
from gridflock.messages.columns import Array, Rows
from gridflock.scenario.control import Control

OUTLOOK_S = np.array([*range(0, 5401, 600), *range(7200, 12 * 3600 + 1, 3600)], dtype=float)
"""How far ahead each value of `Capacity.outlook_kw` lies."""
OTHER_ENDURANCE_S = 900.0
"""For which a reserve must last that is no Nordic product."""


def product_of(control: Control) -> Product:
    if control.product:
        return PRODUCTS[control.product]
    shape, is_droop = droop_shape(control), control.strategy == "droop"
    up, down = not is_droop or shape.lowest < 0, not is_droop or shape.highest > 0
    return Product(0.0, 1.0, up, down, OTHER_ENDURANCE_S, float(up), float(down), 0.0, (0, 0))


def rows_of(cars: Roster, rows: Rows) -> Roster:
    """Without the columns of text."""
    columns: dict[str, Any] = {
        key: column[rows] for key, column in vars(cars).items() if isinstance(column, np.ndarray)
    }
    return Roster.model_construct(None, **columns)


def steady_kw(cars: Parked, soc: Values, now_s: Values) -> Values:
    """The constant power that reaches the target, but not less than a charger with a gap must draw."""
    needed_kw = need_kw(cars, soc, now_s, 1.0)
    return where(needed_kw > 0, clip(needed_kw, cars.gap_kw, cars.max_kw), 0.0)


def soc_after(cars: Roster, soc: Array, power_kw: Array, seconds: Array) -> Array:
    gained = battery_kw(power_kw, cars) * seconds / (3600 * cars.capacity_kwh)
    after: Array = np.maximum(np.minimum(soc + gained, cars.soc_target), soc)
    return after


def rooms_kw(cars: Roster, soc: Array, share_kw: Array, at_s: Array, control: Control, product: Product) -> Array:
    """Four rows, as `Product.sellable_kw` takes their sums: the room up and down, and the parts of them that last."""
    envelope = Guard(cars, control.cycle_s, control.lifetime_s).envelope(soc, share_kw, at_s)
    baseline_kw = envelope.baseline_kw
    up_kw, down_kw = baseline_kw - envelope.floor_kw, envelope.ceiling_kw - baseline_kw
    lowest_kw, highest_kw = sustained_kw(cars, soc, envelope.top_kw, at_s, product.endurance_s)
    lasting_kw = np.clip(baseline_kw - lowest_kw, 0.0, up_kw), np.clip(highest_kw - baseline_kw, 0.0, down_kw)
    return np.array([up_kw, down_kw, *lasting_kw])


def outlook_kw(roster: Roster, rows: Rows, soc: Array, share_kw: Array, now_s: float, control: Control) -> Array:
    """What the cars in `rows` could sell at each of `OUTLOOK_S`."""
    row, step = np.nonzero(roster.departure_s[rows, None] > now_s + OUTLOOK_S)
    rows, ahead_s, product = rows[row], OUTLOOK_S[step], product_of(control)
    cars, soc = rows_of(roster, rows), soc[rows]
    later_soc = soc_after(cars, soc, steady_kw(cars, soc, now_s), ahead_s)
    rooms = rooms_kw(cars, later_soc, share_kw[rows], now_s + ahead_s, control, product)
    sellable_kw: Array = product.sellable_kw(*(np.bincount(step, room_kw, len(OUTLOOK_S)) for room_kw in rooms))
    return sellable_kw
