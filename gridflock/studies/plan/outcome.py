"""A planned day and its figures, which are worked out from the powers that were carried out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridflock.control.planning.problem import HOUR_S, Cost, Floats, Mask, Schedule, Visits, stored, totals
from gridflock.control.planning.rolling import Rolled
from gridflock.control.shortfall import Shortfall
from gridflock.messages.records import SHORT_BY_SOC, Why
from gridflock.scenario.model import Scenario
from gridflock.scenario.planning import Planning
from gridflock.scenario.visits import PlannedVisit

LIMIT_TOLERANCE_KW = 1e-3
TAPER_STEPS = 500


@dataclass(frozen=True, eq=False)
class Day:
    """What happens, however the EVs are charged."""

    scenario: Scenario
    planning: Planning
    stations: tuple[str, ...]
    limit_kw: Floats
    stays: tuple[PlannedVisit, ...]
    visits: Visits
    """The stays as numbers, cut to the day."""
    edges_s: Floats
    units_kw: Floats
    renewable_kw: Floats
    load_kw: Floats
    cost: Cost | None
    notes: tuple[str, ...]

    @cached_property
    def surplus_kw(self) -> Floats:
        return self.units_kw + self.renewable_kw - self.load_kw

    @cached_property
    def capacity_kwh(self) -> Floats:
        return np.array([stay.capacity_kwh for stay in self.stays])

    @cached_property
    def has_left(self) -> Mask:
        return np.array([stay.departure_s <= self.edges_s[-1] for stay in self.stays])

    @cached_property
    def alone_kw(self) -> Floats:
        """The most that each could draw if it were alone at the station."""
        alone_kw = np.minimum(self.visits.charge_kw, self.limit_kw[self.visits.station])
        return alone_kw * (alone_kw >= self.visits.gap_kw)

    @cached_property
    def soc_reachable(self) -> Floats:
        """The target, or less if flat out and alone at the station would reach less."""
        visits = self.visits
        flat_out_kwh, steps = visits.energy_kwh, TAPER_STEPS if visits.taper_kwh.any() else 1
        for _ in range(steps):
            flat_out_kw = np.minimum(self.alone_kw, visits.taken_kw(flat_out_kwh)) * visits.efficiency
            flat_out_kwh = flat_out_kwh + flat_out_kw * (visits.departure_s - visits.arrival_s) / HOUR_S / steps
        return np.minimum(visits.target_kwh, flat_out_kwh) / self.capacity_kwh


class Outcome:
    """The day under one way of charging."""

    def __init__(self, day: Day, schedule: Schedule) -> None:
        self._day, visits = day, day.visits
        self.power_kw, self.fleet_kw = schedule.power_kw, schedule.fleet_kw
        self.imbalance_kw = day.surplus_kw - schedule.fleet_kw
        self.imbalance_rms_kw = float(np.sqrt(np.average(self.imbalance_kw**2, weights=np.diff(day.edges_s))))
        grid_kwh = schedule.power_kw * visits.hours(day.edges_s)
        taken_kwh, given_kwh = np.maximum(grid_kwh, 0), np.maximum(-grid_kwh, 0)
        self.charged_kwh, self.discharged_kwh = taken_kwh.sum(axis=0), given_kwh.sum(axis=0)
        gain_kwh = np.vstack([np.zeros(len(visits)), stored(grid_kwh, visits.efficiency)]).cumsum(axis=0)
        self.soc: Floats = (visits.energy_kwh + gain_kwh) / day.capacity_kwh
        """[edge, visit]."""
        self.short: Mask = day.has_left & (self.soc[-1] < day.soc_reachable - SHORT_BY_SOC)
        self.under_target: Mask = day.has_left & (self.soc[-1] < visits.target_kwh / day.capacity_kwh - SHORT_BY_SOC)
        """The short, and those whose target was out of reach."""
        self.limit_violations = sum(
            int(
                (
                    totals(visits.station, np.maximum(way * kw, 0), len(day.limit_kw))
                    > day.limit_kw + LIMIT_TOLERANCE_KW
                ).sum()
            )
            for kw in schedule.power_kw
            for way in (1, -1)
        )
        self.bills: Floats | None = None
        self.cost: float | None = None
        """Bills and battery wear."""
        if day.cost:
            self.bills = day.cost.price @ taken_kwh - day.cost.export_price @ given_kwh
            self.cost = float(self.bills.sum() + day.cost.wear_per_kwh * self.discharged_kwh.sum())

    @cached_property
    def causes(self) -> dict[int, Why]:
        """By visit, why it left under its target."""
        day, visits, causes = self._day, self._day.visits, {}
        if not self.under_target.any():
            return {}
        hours = visits.hours(day.edges_s)
        station_kw = np.array([totals(visits.station, kw, len(day.limit_kw)) for kw in self.power_kw])
        room_kw = np.maximum(day.limit_kw - station_kw, 0.0)
        for index in np.flatnonzero(self.under_target).tolist():
            power_kw, one = self.power_kw[:, index], visits[np.array([index])]
            taken_kw = np.minimum(day.alone_kw[index], one.taken_kw(self.soc[1:, index] * day.capacity_kwh[index]))
            could_kw = power_kw + room_kw[:, visits.station[index]]
            could_kw = np.minimum(could_kw * (could_kw >= one.gap_kw), taken_kw)
            unused_kwh = np.maximum(could_kw - power_kw, 0.0) @ hours[:, index]
            unused = unused_kwh * visits.efficiency[index] / day.capacity_kwh[index]
            shortfall = Shortfall(day.stays[index].soc_target, self.soc[-1, index], day.soc_reachable[index], unused)
            if cause := shortfall.cause:
                causes[index] = cause
        return causes


@dataclass(frozen=True, eq=False)
class PlannedDay:
    """The rolling plan beside its two yardsticks."""

    day: Day
    rolled: Rolled
    rolling: Outcome
    uncontrolled: Outcome
    foresight: Outcome | None
    """None if its solver failed."""

    @property
    def minimises_cost(self) -> bool:
        return self.day.planning.minimises_cost

    @property
    def outcomes(self) -> dict[str, Outcome]:
        named = {
            "Uncontrolled": self.uncontrolled,
            "Rolling plan": self.rolling,
            "Perfect foresight": self.foresight,
        }
        return {name: outcome for name, outcome in named.items() if outcome}

    @property
    def share_won(self) -> float | None:
        """The share that the rolling plan wins of foresight's gain over uncontrolled charging, if any."""
        if self.foresight is None:
            return None
        worst, got, best = (
            (outcome.cost or 0.0) if self.minimises_cost else outcome.imbalance_rms_kw
            for outcome in (self.uncontrolled, self.rolling, self.foresight)
        )
        return (worst - got) / (worst - best) if worst - best > 1e-4 * abs(worst) + 1e-6 else None
