"""Stations whose chargers can draw more than the station may: who is served, and who is short.

Charging and discharging each count against the limit on their own. One EV's discharge never makes room for
another's charging, because the limit must still hold when the first is unplugged early.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridflock.control.planning.corridor import with_headroom, within_reach
from gridflock.control.planning.problem import SHORT_KWH, Floats, Ints, Mask, Problem, Visits, ratio, totals
from gridflock.control.planning.qp import matrix, minimise

ROUNDING_KWH = 1e-9
PROMISED_FIRST = 10.0
"""How much more a kWh missed by a plugged-in EV counts than one missed by an EV that is only announced."""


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


def allot(problem: Problem, hours: Floats, preferred_kw: Floats) -> Allotment:
    """Stay within `preferred_kw` and keep the headroom where that serves everyone; else use all there is."""
    visits, stations = problem.visits, len(problem.limit_kw)
    gentle = _dischargeable(within_reach(with_headroom(visits, problem.headroom)), hours, preferred_kw)
    floor_kwh, pressed = _latest(gentle, hours, preferred_kw)
    if not pressed.any():
        return Allotment(gentle, preferred_kw, floor_kwh)

    inside = pressed[visits.station]
    power_kw = np.zeros_like(hours)
    power_kw[:, inside] = _soonest_or_fairest(replace(problem, visits=visits[inside]), hours[:, inside])
    gain_kwh = np.cumsum(power_kw * hours * visits.efficiency, axis=0)
    served = replace(
        gentle,
        charge_kw=np.where(inside, visits.charge_kw, gentle.charge_kw),
        target_kwh=np.minimum(gentle.target_kwh, np.where(inside, visits.energy_kwh + gain_kwh[-1], np.inf)),
    )
    allowed_kw = np.maximum(preferred_kw, station_loads(visits.station, power_kw, stations))
    floor_kwh, still_pressed = _latest(served, hours, allowed_kw)
    proof_kwh = np.minimum(gain_kwh, served.target_kwh - served.energy_kwh)
    return Allotment(served, allowed_kw, np.where(still_pressed[visits.station], proof_kwh, floor_kwh))


def by_urgency(visits: Visits, hours: Floats, limit_kw: Floats, wanted_kw: Floats) -> Floats:
    """Charge each visit at `wanted_kw` up to its target. A scarce limit goes to the least time to spare."""
    need_kwh = np.maximum(np.minimum(visits.target_kwh, visits.max_kwh) - visits.energy_kwh, 0)
    need_kwh /= visits.efficiency
    left = hours.sum(axis=0)
    power_kw = np.zeros_like(hours)
    for step, plugged in enumerate(hours):
        spare = left - ratio(need_kwh, visits.charge_kw)
        left = left - plugged
        # Whoever has been held back and can wait no longer asks for full power.
        rate_kw = np.where(spare < plugged, visits.charge_kw, wanted_kw)
        power_kw[step] = in_turn(
            np.minimum(rate_kw, ratio(need_kwh, plugged)), spare, visits.station, limit_kw
        )
        need_kwh = np.maximum(need_kwh - power_kw[step] * plugged, 0)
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


def _latest(visits: Visits, hours: Floats, allowed_kw: Floats) -> tuple[Floats, Mask]:
    """Charge as late as possible, going back from the targets. Returns the gains, and where that fails."""
    up_kw = visits.charge_kw * visits.efficiency
    bottom_kwh = np.where(visits.discharge_kw > 0, visits.min_kwh - visits.energy_kwh, 0)
    gain_kwh = visits.target_kwh - visits.energy_kwh
    spent = np.cumsum(hours, axis=0)
    floor_kwh = np.empty_like(hours)
    for step in reversed(range(len(hours))):
        floor_kwh[step] = gain_kwh
        per_kw = hours[step] * visits.efficiency
        wanted_kw = np.clip(ratio(gain_kwh - bottom_kwh, per_kw), 0, visits.charge_kw)
        spare = spent[step] - ratio(gain_kwh, up_kw)
        # What a visit needs comes first; only the rest of the limit can make up for a discharge.
        needed_kw = np.clip(ratio(gain_kwh, per_kw), 0, wanted_kw)
        both = in_turn(
            np.concatenate([needed_kw, wanted_kw - needed_kw]),
            np.concatenate([spare, spare + 1e6]),
            np.tile(visits.station, 2),
            allowed_kw[step],
        )
        gain_kwh = gain_kwh - both.reshape(2, -1).sum(axis=0) * per_kw
    return floor_kwh, np.isin(np.arange(allowed_kw.shape[1]), visits.station[gain_kwh > ROUNDING_KWH])


def _dischargeable(visits: Visits, hours: Floats, allowed_kw: Floats) -> Visits:
    """Ask no visit to shed more energy than its share of the limit can take."""
    excess = visits.energy_kwh > visits.target_max_kwh
    rated_kw = station_loads(visits.station, (hours > 0) * excess * visits.discharge_kw, allowed_kw.shape[1])
    share = np.minimum(1, allowed_kw / np.maximum(rated_kw, 1e-9))[:, visits.station]
    shed_kwh = (share * hours).sum(axis=0) * visits.discharge_kw / visits.efficiency
    return replace(visits, target_max_kwh=np.maximum(visits.target_max_kwh, visits.energy_kwh - shed_kwh))


def _soonest_or_fairest(problem: Problem, hours: Floats) -> Floats:
    """Powers that meet every request early; at stations where urgency alone cannot, the fairest powers."""
    visits, limit_kw = problem.visits, problem.limit_kw
    rank = np.where(visits.arrival_s <= problem.edges_s[0], PROMISED_FIRST, 1)
    power_kw = by_urgency(visits, hours, limit_kw, visits.charge_kw)
    end_kwh = visits.energy_kwh + (power_kw * hours).sum(axis=0) * visits.efficiency
    for station in np.unique(visits.station[end_kwh < within_reach(visits).target_kwh - SHORT_KWH / 10]):
        here = visits.station == station
        power_kw[:, here] = _fairest(visits[here], hours[:, here], rank[here], limit_kw[station])
    return power_kw


def _fairest(visits: Visits, hours: Floats, rank: Floats, limit_kw: float) -> Floats:
    """Deliver all that one station can, and let those who compete miss equal shares of their requests.

    The least sum of shortfall² / request does both (Fujishige, 1980): it makes the largest share missed as
    small as it can be, then the next largest, and so on.
    """
    need_kwh = np.maximum(np.minimum(visits.target_kwh, visits.max_kwh) - visits.energy_kwh, 0)
    asked_kwh = np.maximum(np.maximum(visits.asked_kwh, need_kwh), SHORT_KWH)
    step, visit = np.nonzero((hours > 0) & (need_kwh > 0))
    cells, count = len(step), len(visits)
    power, short = np.arange(cells), cells + np.arange(count)
    # The slight cost of lateness leaves the limit free for those who come unannounced.
    lateness = 1e-5 * hours[step, visit] * (step + 1) / len(hours)
    x = minimise(
        quadratic=np.concatenate([np.zeros(cells), 1 / (asked_kwh * visits.efficiency)]),
        linear=np.concatenate([lateness, rank / visits.efficiency]),
        bounds=(np.zeros(cells + count), np.concatenate([visits.charge_kw[visit], np.full(count, np.inf)])),
        equal=(
            matrix(
                (count, cells + count),
                [(visit, power, hours[step, visit] * visits.efficiency[visit]), (short - cells, short, 1.0)],
            ),
            need_kwh,
        ),
        at_most=(matrix((len(hours), cells + count), [(step, power, 1.0)]), np.full(len(hours), limit_kw)),
    )
    power_kw = np.zeros_like(hours)
    power_kw[step, visit] = x[:cells]
    within: Floats = power_kw * np.minimum(1, ratio(limit_kw, power_kw.sum(axis=1, keepdims=True)))
    return within
