"""From the pools' paths to a power for each visit, one step after another.

Every power is clipped to its visit's corridor and its station's limit here, so a schedule is safe however
well or badly the pools stand for their members.
"""

import numpy as np

from gridflock.control.planning.corridor import Corridor
from gridflock.control.planning.problem import Floats, Ints, Visits, drawn, ratio, stored, totals


def dispatch(
    visits: Visits,
    hours: Floats,
    own: Corridor,
    pool: Ints,
    pooled: Corridor,
    pool_gain_kwh: Floats,
    allowed_kw: Floats,
    make_up: bool,
) -> Floats:
    """Setpoints as [step, visit]. With `make_up`, other pools take on what one cannot do."""
    fill = ratio(np.cumsum(pool_gain_kwh, axis=0) - pooled.floor_kwh, pooled.ceiling_kwh - pooled.floor_kwh)
    pool_efficiency = np.ones(pool_gain_kwh.shape[1])
    pool_efficiency[pool] = visits.efficiency
    pool_grid_kwh = drawn(pool_gain_kwh, pool_efficiency)
    gain_kwh = np.zeros(len(visits))
    power_kw = np.zeros_like(hours)
    for step in range(len(hours)):
        here = np.flatnonzero(hours[step])
        its_pool, efficiency, plugged = pool[here], visits.efficiency[here], hours[step, here]
        floor, ceiling = own.floor_kwh[step, here], own.ceiling_kwh[step, here]
        # Each member heads for the same height in its corridor as its pool has in the sum of them.
        aims = np.array([floor, ceiling, floor + fill[step, its_pool] * (ceiling - floor)]) - gain_kwh[here]
        least, most, grid_kwh = drawn(
            np.clip(aims, -own.discharge_kwh[step, here], own.charge_kwh[step, here]), efficiency
        )
        # Members go against their pool only as a last resort: energy passed between them is wear.
        idle = np.clip(0, least, most)
        planned_kwh = pool_grid_kwh[step]
        low = np.where(planned_kwh[its_pool] < 0, least, idle)
        high = np.where(planned_kwh[its_pool] > 0, most, idle)
        grid_kwh = _add_up_to(planned_kwh, np.clip(grid_kwh, low, high), low, high, its_pool)
        if make_up:
            total_kwh = planned_kwh.sum(keepdims=True)
            grid_kwh = _add_up_to(total_kwh, grid_kwh, low, high, np.zeros_like(here))
            grid_kwh = _add_up_to(total_kwh, grid_kwh, least, most, np.zeros_like(here))
        setpoint_kw = grid_kwh / plugged
        if np.isfinite(allowed_kw[step]).any():
            setpoint_kw = _within(allowed_kw[step], setpoint_kw, least / plugged, visits.station[here])
        power_kw[step, here] = setpoint_kw
        gain_kwh[here] += stored(setpoint_kw * plugged, efficiency)
    return power_kw


def _add_up_to(wanted: Floats, values: Floats, low: Floats, high: Floats, group: Ints) -> Floats:
    """Move each value in proportion to its room, until its group's sum is as wanted or room runs out."""
    gap = wanted - totals(group, values, len(wanted))
    room = np.where(gap[group] > 0, high, low) - values
    moved: Floats = values + room * np.minimum(1, ratio(np.abs(gap), np.abs(totals(group, room, len(gap)))))[group]
    return moved


def _within(limit_kw: Floats, power_kw: Floats, least_kw: Floats, station: Ints) -> Floats:
    """Cut back to the limits: first what no target needs, then, as the limit outranks them, everything."""
    charge_kw, stations = np.maximum(power_kw, 0), len(limit_kw)
    wanted_kw = np.minimum(totals(station, charge_kw, stations), limit_kw)
    charge_kw = _add_up_to(wanted_kw, charge_kw, np.clip(least_kw, 0, charge_kw), charge_kw, station)
    charge_kw, discharge_kw = (
        kw * np.minimum(1, limit_kw / np.maximum(totals(station, kw, stations), 1e-9))[station]
        for kw in (charge_kw, np.maximum(-power_kw, 0))
    )
    net_kw: Floats = charge_kw - discharge_kw
    return net_kw
