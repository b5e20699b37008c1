"""What each battery may do: the band of energy from which its limits hold and its target stays in reach."""

from dataclasses import dataclass, replace

import numpy as np

from gridflock.control.planning.problem import HOUR_S, Floats, Visits, ratio

HEADROOM_HOURS = 0.25
"""Headroom also keeps the energy to deliver it for this long (ours)."""


@dataclass(frozen=True, eq=False)
class Corridor:
    """Arrays of [step, battery]. A battery is one visit, or a pool of them. Energies are on its side."""

    charge_kwh: Floats
    """The most that it can gain in the step."""
    discharge_kwh: Floats
    """The most that it can lose in the step."""
    floor_kwh: Floats
    """The least that it must have gained, since the plan's start, when the step ends."""
    ceiling_kwh: Floats
    """The most that it may have gained by then."""


def within_reach(visits: Visits) -> Visits:
    """The visits with their limits and targets moved just as far as physics demands."""
    hours = (visits.departure_s - visits.arrival_s) / HOUR_S
    min_kwh = np.minimum(visits.min_kwh, visits.energy_kwh)
    max_kwh = np.maximum(visits.max_kwh, visits.energy_kwh)
    lowest = np.maximum(min_kwh, visits.energy_kwh - hours * visits.discharge_kw / visits.efficiency)
    highest = np.minimum(max_kwh, visits.energy_kwh + hours * visits.charge_kw * visits.efficiency)
    target_kwh = np.clip(visits.target_kwh, lowest, highest)
    target_max_kwh = np.clip(visits.target_max_kwh, target_kwh, highest)
    return replace(visits, min_kwh=min_kwh, max_kwh=max_kwh, target_kwh=target_kwh, target_max_kwh=target_max_kwh)


def with_headroom(visits: Visits, headroom: float) -> Visits:
    """The visits with power and energy set aside for regulation, as far as their targets allow."""
    hours = (visits.departure_s - visits.arrival_s) / HOUR_S
    steady_kw = ratio(visits.target_kwh - visits.energy_kwh, hours * visits.efficiency)
    spare_kwh = headroom * HEADROOM_HOURS * visits.charge_kw
    return replace(
        visits,
        charge_kw=np.clip(steady_kw, (1 - headroom) * visits.charge_kw, visits.charge_kw),
        discharge_kw=(1 - headroom) * visits.discharge_kw,
        min_kwh=np.minimum(visits.min_kwh + spare_kwh, np.maximum(visits.target_kwh, visits.min_kwh)),
        max_kwh=np.maximum(visits.max_kwh - spare_kwh, np.minimum(visits.target_kwh, visits.max_kwh)),
    )


def corridor(visits: Visits, hours: Floats) -> Corridor:
    """The corridor of visits whose targets are `within_reach`, plugged in for `hours` of each step."""
    up_kw = visits.charge_kw * visits.efficiency
    down_kw = visits.discharge_kw / visits.efficiency
    spent = np.cumsum(hours, axis=0)
    left = spent[-1] - spent
    floor_kwh = np.maximum(visits.min_kwh, visits.target_kwh - up_kw * left) - visits.energy_kwh
    ceiling_kwh = np.minimum(visits.max_kwh, visits.target_max_kwh + down_kw * left) - visits.energy_kwh
    return Corridor(
        up_kw * hours,
        down_kw * hours,
        np.maximum(floor_kwh, -down_kw * spent),
        np.minimum(ceiling_kwh, up_kw * spent),
    )
