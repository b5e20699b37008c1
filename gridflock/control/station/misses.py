"""Foresees which cars will leave under their targets, and why (ours).

Each car is given the benefit of the doubt, so one that is named cannot make it even at the most that it takes.
"""

import numpy as np

from gridflock.control.battery import battery_kw, level_below
from gridflock.control.station.least_laxity import deadlines, most_kw_of
from gridflock.messages.chargers import ChargerReadings
from gridflock.messages.columns import Array
from gridflock.messages.records import SHORT_BY_SOC, Why


def coming_misses(readings: ChargerReadings, alone_kw: Array, is_tight: bool) -> dict[int, Why]:
    """By row. `alone_kw` is the most that the connection would give each charger."""
    roster, cars = readings.roster, readings.cars
    enough, kws = roster.soc_target - SHORT_BY_SOC, roster.capacity_kwh * 3600
    left_s = np.maximum(roster.departure_s - readings.time_s, 0.0)
    rated = battery_kw(level_below(np.minimum(roster.max_kw, alone_kw), roster), roster) / kws
    misses = beyond_rating = readings.soc + rated * left_s < enough
    if cars is not None:
        # A car that has only just paused is given time to wake.
        taken = np.where(cars.proven_kw > 0, battery_kw(cars.usable_kw, roster) / kws, rated * ~cars.idle)
        misses = misses | (readings.soc + taken * left_s < enough)
    causes: dict[int, Why] = {}
    for row in np.flatnonzero(misses).tolist():
        if cars is not None and cars.idle[row]:
            causes[row] = "car"
        elif cars is not None and not cars.target_known[row]:
            causes[row] = "unknown_soc"
        elif roster.soc_arrival[row] + rated[row] * (roster.departure_s[row] - roster.arrival_s[row]) < enough[row]:
            causes[row] = "stay"
        elif not beyond_rating[row] or (cars is not None and cars.usable_kw[row] < roster.max_kw[row] - 1e-6):
            causes[row] = "car"
        else:
            causes[row] = "limit" if is_tight else "control"
    return causes


def cannot_serve_all(readings: ChargerReadings, room_kw: Array, loads: Array) -> bool:
    """Whether cars that could each make it alone need more of a line than it can carry in time."""
    roster, most_kw = readings.roster, most_kw_of(readings.roster, readings.cars, room_kw, loads)
    missing_soc = roster.soc_target - SHORT_BY_SOC - readings.soc
    needs, hopeful = deadlines(roster, missing_soc, most_kw, loads, readings.time_s)
    return bool(hopeful.any() and (needs.strain(room_kw, hopeful)[1] > 1e-3).any())
