"""From power at the grid to energy in the battery, and back. Every function works on all of a station's rows."""

import numpy as np

from gridflock.messages.chargers import Roster
from gridflock.messages.columns import Array


def battery_kw(power_kw: Array, roster: Roster) -> Array:
    """What reaches the battery when the charger draws `power_kw`. Standing by never drains it."""
    net_kw = power_kw - roster.loss_kw
    return np.where(power_kw < 0, net_kw / roster.efficiency, np.maximum(net_kw, 0.0) * roster.efficiency)


def grid_kw(stored_kw: Array, roster: Roster) -> Array:
    """What the charger must draw for `stored_kw` to reach the battery."""
    giving_kw = np.minimum(stored_kw * roster.efficiency + roster.loss_kw, roster.idle_kw)
    return np.where(stored_kw > 0, stored_kw / roster.efficiency + roster.loss_kw, giving_kw)


def need_kw(roster: Roster, soc: Array, now_s: float, least_s: float) -> Array:
    """The constant power that reaches the target at departure, but over no less than `least_s`.

    It is 0 at the target, and may be more than the charger can give.
    """
    left_s = np.maximum(roster.departure_s - now_s, least_s)
    stored_kw = (roster.soc_target - soc) * roster.capacity_kwh * 3600 / left_s
    return np.where(stored_kw > 0, stored_kw / roster.efficiency + roster.loss_kw, 0.0)


def level_below(power_kw: Array, roster: Roster) -> Array:
    """The most that each charger can draw within `power_kw`. Only chargers with a gap are bound to steps."""
    step_kw = np.maximum(roster.step_kw, 1e-9)
    stepped_kw = np.floor(power_kw / step_kw + 1e-6) * step_kw
    return np.where(roster.gap_kw > 0, np.where(power_kw >= roster.gap_kw - 1e-6, stepped_kw, 0.0), power_kw)


def level_above(power_kw: Array, roster: Roster) -> Array:
    """The least set-point that is at least `power_kw`, which is not negative, or else the charger's most."""
    step_kw = np.maximum(roster.step_kw, 1e-9)
    stepped_kw = np.maximum(np.ceil(power_kw / step_kw - 1e-6) * step_kw, roster.gap_kw)
    return np.where(power_kw > 0, np.minimum(stepped_kw, roster.max_kw), 0.0)
