"""Stations whose chargers can draw more than the station may: who is served, and who is short.

Charging and discharging each count against the limit on their own. One EV's discharge never makes room for
another's charging, because the limit must still hold when the first is unplugged early.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridflock.control.planning.corridor import with_headroom, within_reach
from gridflock.control.planning.problem import SHORT_KWH, Floats, Ints, Problem, Visits, ratio, totals
from gridflock.control.planning.qp import Entries, matrix, minimise

ROUNDING_KWH = 1e-6


@dataclass(frozen=True, eq=False)
class Allotment:
    """Visits with requests that can all be met together, and the proof of it."""

    visits: Visits
    allowed_kw: Floats
    """[step, station]: what a plan may use of the limit."""
    floor_kwh: Floats
    """[step, visit]: gains at or above these can always be kept up within `allowed_kw`."""


def station_loads(station: Ints, power_kw: Floats, stations: int) -> Floats:
    """Powers of [step, visit] summed to [step, station]."""
    return np.array([totals(station, step, stations) for step in power_kw])


def split_limit(problem: Problem, hours: Floats, preferred_kw: Floats) -> Allotment:
    """Keep the headroom and stay within `preferred_kw` where that serves everyone; else use just what it takes."""
    visits = problem.visits
    gentle = _dischargeable(within_reach(with_headroom(visits, problem.headroom)), hours, preferred_kw)
    floor_kwh, power_kw, lacks_kwh = _latest(gentle, hours, preferred_kw)
    pressed = np.isin(visits.station, visits.station[lacks_kwh > ROUNDING_KWH])
    if not pressed.any():
        return Allotment(gentle, preferred_kw, floor_kwh)

    # What is lacking is first sought, early, in the rest of the limit. The program is slower, but finds all there is.
    rest_kw = problem.limit_kw - station_loads(visits.station, power_kw, len(problem.limit_kw))
    extra_kw = by_urgency(visits, hours, lacks_kwh, visits.charge_kw - power_kw, np.maximum(rest_kw, 0))
    power_kw += extra_kw
    lacks_kwh -= (extra_kw * hours).sum(axis=0) * visits.efficiency
    for station in np.unique(visits.station[lacks_kwh > ROUNDING_KWH]):
        here = (visits.station == station) & (visits.need_kwh > ROUNDING_KWH)
        power_kw[:, here] = _fairest(visits[here], hours[:, here], preferred_kw[:, station], problem.limit_kw[station])

    gain_kwh = np.cumsum(power_kw * hours * visits.efficiency, axis=0)
    served = replace(
        gentle,
        charge_kw=np.where(pressed, visits.charge_kw, gentle.charge_kw),
        target_kwh=np.minimum(gentle.target_kwh, visits.energy_kwh + gain_kwh[-1]),
    )
    load_kw = station_loads(visits.station, power_kw, len(problem.limit_kw))
    allowed_kw = np.maximum(preferred_kw, np.minimum(load_kw, problem.limit_kw))
    # These powers prove that the requests fit. Later ones, where they can be found, leave a plan more freedom.
    floor_kwh, _, lacks_kwh = _latest(served, hours, allowed_kw)
    proof_kwh = np.minimum(gain_kwh, served.target_kwh - served.energy_kwh)
    unproven = np.isin(visits.station, visits.station[lacks_kwh > ROUNDING_KWH])
    return Allotment(served, allowed_kw, np.where(unproven, proof_kwh, floor_kwh))


def by_urgency(visits: Visits, hours: Floats, need_kwh: Floats, rate_kw: Floats, limit_kw: Floats) -> Floats:
    """Store `need_kwh` as early as `rate_kw` allows. A scarce limit goes to those with the least time to spare.

    Rates and limits may be the same in every step, or have a row for each.
    """
    rates_kw, limits_kw = (np.broadcast_to(kw, (len(hours), kw.shape[-1])) for kw in (rate_kw, limit_kw))
    need_kwh = np.maximum(need_kwh, 0) / visits.efficiency
    left = hours.sum(axis=0)
    power_kw = np.zeros_like(hours)
    for step, plugged in enumerate(hours):
        wanted_kw = np.minimum(rates_kw[step], ratio(need_kwh, plugged))
        power_kw[step] = in_turn(wanted_kw, left - ratio(need_kwh, visits.charge_kw), visits.station, limits_kw[step])
        need_kwh = np.maximum(need_kwh - power_kw[step] * plugged, 0)
        left = left - plugged
    return power_kw


def in_turn(wanted_kw: Floats, rank: Floats, station: Ints, limit_kw: Floats) -> Floats:
    """Give each what it wants, lowest rank first, until its station's limit is used up."""
    by_station = totals(station, wanted_kw, len(limit_kw))
    if (by_station <= limit_kw).all():
        return wanted_kw
    order = np.lexsort((rank, station))
    before_kw = np.empty_like(wanted_kw)
    before_kw[order] = np.cumsum(wanted_kw[order]) - wanted_kw[order]
    before_kw -= (np.cumsum(by_station) - by_station)[station]
    return np.clip(limit_kw[station] - before_kw, 0, wanted_kw)


def _latest(visits: Visits, hours: Floats, allowed_kw: Floats) -> tuple[Floats, Floats, Floats]:
    """Charge as late as possible, going back from the targets: the gains, the powers, and what is still lacking."""
    up_kw = visits.charge_kw * visits.efficiency
    bottom_kwh = np.where(visits.discharge_kw > 0, visits.min_kwh - visits.energy_kwh, 0)
    gain_kwh = visits.target_kwh - visits.energy_kwh
    spent = np.cumsum(hours, axis=0)
    floor_kwh, power_kw = np.empty_like(hours), np.empty_like(hours)
    for step in reversed(range(len(hours))):
        floor_kwh[step] = gain_kwh
        per_kw = hours[step] * visits.efficiency
        spare = spent[step] - ratio(gain_kwh, up_kw)
        needed_kw = np.clip(ratio(gain_kwh, per_kw), 0, visits.charge_kw)
        power_kw[step] = in_turn(needed_kw, spare, visits.station, allowed_kw[step])
        # What the needs leave of the limit can make up for an earlier discharge.
        refill_kw = np.clip(ratio(gain_kwh - bottom_kwh, per_kw), needed_kw, visits.charge_kw) - needed_kw
        rest_kw = allowed_kw[step] - totals(visits.station, power_kw[step], allowed_kw.shape[1])
        gain_kwh = gain_kwh - (power_kw[step] + in_turn(refill_kw, spare, visits.station, rest_kw)) * per_kw
    return floor_kwh, power_kw, gain_kwh


def _dischargeable(visits: Visits, hours: Floats, allowed_kw: Floats) -> Visits:
    """Ask no visit to shed more energy than its share of the limit can take."""
    excess = visits.energy_kwh > visits.target_max_kwh
    rated_kw = station_loads(visits.station, (hours > 0) * excess * visits.discharge_kw, allowed_kw.shape[1])
    share = np.minimum(1, allowed_kw / np.maximum(rated_kw, 1e-9))[:, visits.station]
    shed_kwh = (share * hours).sum(axis=0) * visits.discharge_kw / visits.efficiency
    return replace(visits, target_max_kwh=np.maximum(visits.target_max_kwh, visits.energy_kwh - shed_kwh))


def _fairest(visits: Visits, hours: Floats, preferred_kw: Floats, limit_kw: float) -> Floats:
    """Deliver all that one station can, and let those who compete miss equal shares of their requests.

    The least sum of shortfall² / request does both: it makes the largest share missed as small as it can be,
    then the next largest, and so on. A firmer claim is served in full before a weaker one gets anything.
    """
    need_kwh = visits.need_kwh
    step, visit = np.nonzero(hours)
    cells, count, steps = len(step), len(visits), len(hours)
    # Columns: each visit's power in each step; what each misses; the power above `preferred_kw` in each step.
    power, short, above = np.split(np.arange(cells + count + steps), [cells, cells + count])
    quadratic, linear = np.zeros((2, cells + count + steps))
    quadratic[short] = 1 / (np.maximum(np.maximum(visits.asked_kwh, need_kwh), SHORT_KWH) * visits.efficiency)
    linear[short] = (1 + 3 * visits.claim) / visits.efficiency
    # A slight cost, higher for later steps, keeps the reserve for whoever comes unannounced.
    linear[above] = 1e-4 * hours.max() * (1 + np.arange(steps) / steps)
    stores: list[Entries] = [
        (visit, power, hours[step, visit] * visits.efficiency[visit]),
        (np.arange(count), short, 1.0),
    ]
    x = minimise(
        quadratic,
        linear,
        bounds=(0 * linear, np.concatenate([visits.charge_kw[visit], need_kwh + 1, limit_kw - preferred_kw + 1e-6])),
        equal=(matrix((count, len(linear)), stores), need_kwh),
        at_most=(matrix((steps, len(linear)), [(step, power, 1.0), (np.arange(steps), above, -1.0)]), preferred_kw),
    )
    power_kw = np.zeros_like(hours)
    power_kw[step, visit] = x[power]
    within: Floats = power_kw * np.minimum(1, ratio(limit_kw, power_kw.sum(axis=1, keepdims=True)))
    return within
