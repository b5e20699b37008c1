"""Makes a schedule one that cars can follow: with no power inside a charger's gap or above a car's taper.

The program knows of neither, as a gap would make it an integer program. Here each such car follows the program's path
of energy one step after another: it runs whenever it would otherwise fall behind, and restarts are bounded.
"""

import numpy as np

from gridflock.control.planning.problem import HOUR_S, SHORT_KWH, Floats, Problem, Visits, ratio, totals


def followable(problem: Problem, visits: Visits, hours: Floats, power_kw: Floats) -> Floats:
    """`power_kw`, changed for the one-way cars that have a gap or a taper."""
    bound = ((visits.gap_kw > 0) | (visits.taper_kwh > 0)) & (visits.discharge_kw == 0)
    if not bound.any():
        return power_kw
    power_kw, ours, hours_of = power_kw.copy(), visits[bound], hours[:, bound]
    path_kwh, left = (power_kw[:, bound] * hours_of).cumsum(axis=0), hours_of[::-1].cumsum(axis=0)[::-1]
    room_kwh = (ours.max_kwh - ours.energy_kwh) / ours.efficiency
    drawn_kwh, running_s = np.zeros(len(ours)), ours.running_s
    for step, plugged in enumerate(hours_of):
        rest_kwh, behind_kwh = path_kwh[-1] - drawn_kwh, path_kwh[step] - drawn_kwh
        held_kwh = ours.energy_kwh + drawn_kwh * ours.efficiency
        taken_kw = ours.taken_kw(held_kwh + ours.taken_kw(held_kwh) * plugged * ours.efficiency / 2)
        least_kwh = np.minimum(ours.gap_kw, taken_kw) * plugged  # a car may take less than the least that is offered
        most_kwh = np.minimum(taken_kw * plugged, room_kwh - drawn_kwh)
        # One that is running carries on while the program has it charge at all, so that it need not start again.
        carries_on = (running_s > 0) & (
            (running_s < problem.least_run_s) | (power_kw[step, bound] * plugged > SHORT_KWH)
        )
        runs = (
            (rest_kwh > SHORT_KWH) & (plugged > 0) & (carries_on | (behind_kwh > SHORT_KWH)) & (most_kwh >= least_kwh)
        )
        kwh = np.minimum(np.maximum(behind_kwh, least_kwh), most_kwh)
        # What would be too little for a step of its own is taken now, or else made up to one.
        crumb = (rest_kwh - kwh > SHORT_KWH) & (rest_kwh - kwh < least_kwh)
        kwh = np.where(
            crumb, np.where(rest_kwh <= most_kwh, rest_kwh, np.maximum(rest_kwh - least_kwh, least_kwh)), kwh
        )
        free_kw = problem.limit_kw - totals(
            visits.station, np.maximum(power_kw[step], 0) * ~bound, len(problem.limit_kw)
        )
        laxity = left[step] - ratio(rest_kwh, ours.charge_kw)
        step_kw = within_limits(
            ours, ratio(kwh, plugged) * runs, ratio(np.minimum(most_kwh, rest_kwh), plugged), laxity, free_kw
        )
        power_kw[step, bound], drawn_kwh = step_kw, drawn_kwh + step_kw * plugged
        running_s = (running_s + plugged * HOUR_S) * (step_kw > 0)
    return power_kw


def within_limits(visits: Visits, wanted_kw: Floats, most_kw: Floats, rank: Floats, limit_kw: Floats) -> Floats:
    """Lowest rank first, each gets what it wants or what is left. What is less than a gap goes to those that run."""
    power_kw = wanted_kw.copy()
    for station in np.flatnonzero(totals(visits.station, wanted_kw, len(limit_kw)) > limit_kw + 1e-9):
        rows = np.flatnonzero((visits.station == station) & (wanted_kw > 0))
        rows, left_kw = rows[rank[rows].argsort(kind="stable")], limit_kw[station]
        for row in rows:
            power_kw[row] = min(wanted_kw[row], left_kw) * (left_kw >= visits.gap_kw[row])
            left_kw -= power_kw[row]
        for row in rows[power_kw[rows] > 0]:
            added_kw = min(max(most_kw[row] - power_kw[row], 0.0), left_kw)
            power_kw[row], left_kw = power_kw[row] + added_kw, left_kw - added_kw
    return power_kw
