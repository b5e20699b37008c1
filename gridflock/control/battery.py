"""From power at the grid to energy in the battery, and back, for one EV or for all of a station's rows."""

from gridflock.control.elementwise import Values, floor, maximum, minimum, where
from gridflock.messages.chargers import Roster
from gridflock.messages.ev import EvVisit

Parked = Roster | EvVisit
"""A station's roster, or one row of it."""
ANY_CAR_KW = 1.38
"""6 A on one phase, which is the least that any car can be offered."""


def battery_kw(power_kw: Values, roster: Parked) -> Values:
    """What reaches the battery when the charger draws `power_kw`. Standing by never drains it."""
    net_kw = power_kw - roster.loss_kw
    return where(power_kw < 0, net_kw / roster.efficiency, maximum(net_kw, 0.0) * roster.efficiency)


def grid_kw(stored_kw: Values, roster: Parked) -> Values:
    """What the charger must draw for `stored_kw` to reach the battery."""
    giving_kw = minimum(stored_kw * roster.efficiency + roster.loss_kw, roster.idle_kw)
    return where(stored_kw > 0, stored_kw / roster.efficiency + roster.loss_kw, giving_kw)


def need_kw(roster: Parked, soc: Values, now_s: Values, least_s: float) -> Values:
    """The constant power that reaches the target at departure, but over no less than `least_s`.

    It is 0 at the target, and may be more than the charger can give.
    """
    left_s = maximum(roster.departure_s - now_s, least_s)
    stored_kw = (roster.soc_target - soc) * roster.capacity_kwh * 3600 / left_s
    return where(stored_kw > 0, stored_kw / roster.efficiency + roster.loss_kw, 0.0)


def aim_soc(roster: Parked) -> Values:
    """The target, but far enough below the battery's limit for a charger at full power to stop in time."""
    return minimum(roster.soc_target, roster.soc_max - 0.002)


def sure_kw(roster: Parked, proven_kw: Values) -> Values:
    """The power that a car can be counted on to take."""
    return minimum(maximum(proven_kw, ANY_CAR_KW), roster.max_kw)


def level_below(power_kw: Values, roster: Parked) -> Values:
    """The most that each charger can draw within `power_kw`. Only chargers with a gap are bound to steps."""
    step_kw = maximum(roster.step_kw, 1e-9)
    stepped_kw = floor(power_kw / step_kw + 1e-6) * step_kw
    return where(roster.gap_kw > 0, where(power_kw >= roster.gap_kw - 1e-6, stepped_kw, 0.0), power_kw)


def level_above(power_kw: Values, roster: Parked) -> Values:
    """The least set-point that is at least `power_kw`, which is not negative, or else the charger's most."""
    step_kw = maximum(roster.step_kw, 1e-9)
    stepped_kw = maximum(-floor(1e-6 - power_kw / step_kw) * step_kw, roster.gap_kw)
    return where(power_kw > 0, minimum(stepped_kw, roster.max_kw), 0.0)
