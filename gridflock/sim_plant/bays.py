"""The truth at a simulated station: the cars in their bays, the power that flows, and the account of each visit."""

import math

import numpy as np

from gridflock.control.battery import level_above, level_below
from gridflock.control.station.connection import used_part
from gridflock.messages.columns import Array, Mask
from gridflock.messages.records import VisitRecord
from gridflock.scenario.cars import Traits
from gridflock.scenario.visits import PlannedVisit
from gridflock.sim_plant.batteries import Batteries, soc_per_s
from gridflock.sim_plant.cars import Cars
from gridflock.sim_plant.parking import Parking
from gridflock.sim_plant.site import Site
from gridflock.sim_plant.violations import ViolationCounter

_CUT_STEPS = 40


class Bays:
    """`cars` is None where they are all ideal, and `site` where there is no limit."""

    def __init__(self, parking: Parking, site: Site | None, has_traits: bool) -> None:
        rows = len(parking.visits)
        self._parking, self.site, self.cars = parking, site, Cars(rows) if has_traits else None
        self.batteries, self._counter = Batteries(rows), ViolationCounter()
        self._soc_unknown, self._offered_s = np.zeros(rows, dtype=bool), np.full(rows, math.inf)
        self._overlooked, self._overlooked_s = np.zeros(rows), np.zeros(rows)

    @property
    def violations(self) -> int:
        return self._counter.violations + (self.site.overloads.count if self.site else 0)

    def restore_violations(self, violations: int) -> None:
        self._counter.violations += violations - self.violations

    @property
    def stored_kwh(self) -> Array:
        """What each visit has stored so far, which a meter and the charger's known losses give."""
        roster = self._parking.true_roster
        return (self.batteries.soc - roster.soc_arrival) * roster.capacity_kwh

    def plug(self, row: int, visit: PlannedVisit | None, now_s: float) -> None:
        """None frees the bay."""
        soc, traits = visit.soc_arrival if visit else 0.0, visit.traits if visit else None
        self.batteries.plug(row, soc)
        self._overlooked[row] = 0.0
        if self.cars is not None:
            traits = traits or Traits()
            self.cars.plug(row, traits, used_part(self._parking.true_roster).item(row), soc, now_s)
            self._soc_unknown[row] = traits.soc_report not in (None, "exact") or traits.believed_kwh is not None

    def follow_roster(self) -> None:
        roster = self._parking.true_roster
        self.part, self._rated_kw = used_part(roster), roster.max_kw * self._parking.occupied
        if self.site is not None:
            self._loads = self.site.connection.car_loads(roster)
        self._follow_twins()
        # Nobody can keep a battery under a ceiling without knowing how full it is. The car itself stops at full.
        soc_max = np.where(
            self._soc_unknown | (roster.soc_max > 0.999) & (self.cars is not None), math.inf, roster.soc_max
        )
        self._counter.follow_roster(roster.model_copy(update={"soc_max": soc_max}))

    def flow(self, offered_kw: Array, asked_kw: Array, now_s: float) -> Array:
        """Returns the power that the cars take from now on. `offered_kw` is for a car on all of a charger's phases."""
        roster, batteries, site, cars = self._parking.true_roster, self.batteries, self.site, self.cars
        power_kw = offered_kw if cars is None else cars.take(offered_kw, self._rated_kw, batteries.soc, now_s)
        batteries.draw(power_kw, roster)
        self._counter.check(batteries.soc, asked_kw)
        if cars is not None or (site is not None and site.has_building):
            self._follow_twins()
        would_kw = self._alone_kw
        if cars is not None:
            would_kw = np.minimum(would_kw, cars.by_will_kw(self._rated_kw, batteries.soc))
            batteries.sleep_through(would_kw * cars.slept_through, roster)
            would_kw *= ~cars.slept_through
        if site is not None:
            site.carry(self._loads @ power_kw, now_s)
            taken_kw = (
                power_kw if cars is None else self._taken_up_kw(power_kw, offered_kw, site.overloads.grace_s, now_s)
            )
            could_kw = self._level_below(taken_kw + site.spare_kw(self._loads, taken_kw))
            batteries.leave_unused(np.minimum(could_kw, would_kw), roster)
        return power_kw

    def note_belief(self, seems_charged: Mask, now_s: float) -> None:
        """Keeps what a car with an unknown SOC still lacked when the agents last took it for charged."""
        if (rows := seems_charged & self._soc_unknown).any():
            self._overlooked[rows] = (self._parking.true_roster.soc_target - self.batteries.soc)[rows]
            self._overlooked_s[rows] = now_s

    def record(self, row: int, visit: PlannedVisit, departed: bool, believed_missing: float = 0.0) -> VisitRecord:
        """`believed_missing` is the energy in kWh that the agents think is still missing."""
        more: dict[str, float] = {}
        if departed and self.cars is not None:
            missing = visit.soc_target - self.batteries.soc.item(row)
            # A mistake that came to light counts only as far as full power could no longer have made it good.
            rate = soc_per_s(self._alone_kw, self._parking.true_roster).item(row)
            too_late = self._overlooked.item(row) - rate * (visit.departure_s - self._overlooked_s.item(row))
            more["misjudged"] = max(missing - max(believed_missing, 0.0) / visit.capacity_kwh, too_late, 0.0)
            if visit.overstay_s < 0 and missing > 0:
                more["time_cut"], more["taken"] = self._time_cut(self.cars, row, -visit.overstay_s)
        return self.batteries.record(row, visit, departed, self.site is not None, **more)

    def _taken_up_kw(self, power_kw: Array, offered_kw: Array, grace_s: float, now_s: float) -> Array:
        """The part of the connection that no control could give to another car.

        An AC car that takes less than a whole step of its charger takes up that step. And whether a car will take an
        offer cannot be foreseen, so a new one counts as taken for as long as a building's step is excused.
        """
        roster = self._parking.true_roster
        self._offered_s = np.where(offered_kw > roster.idle_kw + 0.1, np.minimum(self._offered_s, now_s), math.inf)
        is_new = (self._offered_s <= now_s) & (now_s < self._offered_s + grace_s)
        stepped_kw = np.where(roster.gap_kw > 0, level_above(power_kw / self.part, roster) * self.part, power_kw)
        return np.where(is_new, offered_kw * self.part, stepped_kw)

    def _time_cut(self, cars: Cars, row: int, seconds: float) -> tuple[float, float]:
        """What the car would have gained flat out by staying, and the share of that which it would have taken."""
        gains = []
        for most_kw in (cars.by_nature_kw, cars.by_will_kw):
            soc = self.batteries.soc.copy()
            for _ in range(_CUT_STEPS):
                power_kw = np.minimum(most_kw(self._rated_kw, soc), self._alone_kw)
                soc += soc_per_s(power_kw, self._parking.true_roster) * seconds / _CUT_STEPS
            gains.append(soc.item(row) - self.batteries.soc.item(row))
        return gains[0], min(gains[1] / gains[0], 1.0) if gains[0] and not cars.slept_through[row] else 0.0

    def _level_below(self, power_kw: Array) -> Array:
        level_kw: Array = level_below(power_kw / self.part, self._parking.true_roster) * self.part
        return level_kw

    def _follow_twins(self) -> None:
        roster, cars = self._parking.true_roster, self.cars
        most_kw = self._rated_kw * self.part
        self._alone_kw = self._level_below(
            np.minimum(most_kw, self.site.alone_kw(self._loads)) if self.site else most_kw
        )
        flat_out_kw = willing_kw = self._alone_kw
        if cars is not None:
            flat_out_soc, willing_soc = self.batteries.twins_soc
            flat_out_kw = np.minimum(flat_out_kw, cars.by_nature_kw(self._rated_kw, flat_out_soc))
            willing_kw = np.minimum(willing_kw, cars.by_will_kw(self._rated_kw, willing_soc)) * ~cars.never_wakes
        self.batteries.follow_twins(flat_out_kw, willing_kw, roster)
