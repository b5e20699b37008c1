"""The frequency curves of the strategies, and who takes part in them."""

import math

import numpy as np

from gridflock.control.battery import Parked
from gridflock.control.elementwise import Flags, Values
from gridflock.control.products import PRODUCTS
from gridflock.messages.curves import Points
from gridflock.scenario.control import Control

CURVES: dict[str, Points] = {
    # Points of (deviation in Hz, share of the reserve). The Danish reserves as the eBox paper gives them.
    "dk1": ((-0.2, -1.0), (-0.02, 0.0), (0.02, 0.0), (0.2, 1.0)),
    "dk2-normal": ((-0.1, -1.0), (0.1, 1.0)),
    "dk2-disturbance": ((-0.5, -1.0), (-0.1, 0.0)),
    **{name: product.points for name, product in PRODUCTS.items()},
}
SLOWEST_REFLEX_S = 0.55
"""A slower charger would gain little, and might feed the swing between the areas (ours)."""


class Shape:
    """The share at each deviation of the frequency."""

    def __init__(self, points: Points) -> None:
        self.points = points
        self._hz, self._shares = np.array(points).T
        self.lowest, self.highest = min(float(self._shares.min()), 0.0), max(float(self._shares.max()), 0.0)

    def __call__(self, deviation_hz: Values) -> Values:
        shares = np.interp(deviation_hz, self._hz, self._shares)
        return shares if np.ndim(shares) else float(shares)


def droop_shape(control: Control) -> Shape:
    return Shape(CURVES[control.curve] if isinstance(control.curve, str) else control.curve)


def charger_shape(control: Control) -> Shape:
    """What chargers follow. It is 0 where the frequency is implausible. The size of a reflex is its gain in kW/Hz."""
    edge_hz = control.plausible_hz
    shape = Shape(((-edge_hz, -edge_hz), (edge_hz, edge_hz))) if control.strategy == "reflex" else droop_shape(control)
    inner = (point for point in shape.points if abs(point[0]) < edge_hz)
    beyond_hz = edge_hz + 0.001
    return Shape(((-beyond_hz, 0.0), (-edge_hz, shape(-edge_hz)), *inner, (edge_hz, shape(edge_hz)), (beyond_hz, 0.0)))


def counted_for_s(control: Control) -> float:
    """For how long a station or aggregator whose offer has expired still gets the curve. A reflex allows for it."""
    return 60.0 if control.strategy == "reflex" else 0.0


def believed_delay_s(control: Control, roster: Parked) -> Values:
    told_s = math.inf if roster.local_delay_s is None else roster.local_delay_s
    return told_s if control.local_delay_s is None else control.local_delay_s


def takes_part(control: Control, roster: Parked) -> Flags:
    """Under `droop` all do, if need be by set-points. A reflex must not wait for a message."""
    if control.strategy != "reflex":
        return True
    return roster.follows_curves is not None and roster.follows_curves & (
        believed_delay_s(control, roster) <= SLOWEST_REFLEX_S
    )
