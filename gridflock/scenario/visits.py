"""The visits of a simulated station: drawn from the seed, or taken from a log."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridflock.datafiles.visits.log import VisitLog
from gridflock.messages.columns import Array
from gridflock.scenario.cars import Traits
from gridflock.scenario.fleet import AWAY_S, Group, Spread, Station, Vehicles

LEAST_RISE = 0.01
"""A logged SOC that rose by less says nothing of the battery's size."""
LEAST_ROOM = 0.05
"""A visit's energy is spread over at least this much of a battery whose size is not known."""


@dataclass(frozen=True, slots=True)
class Habit:
    """How a car comes again and again."""

    every_s: float
    seed: int
    soc_arrival: Spread
    soc_target: Spread


@dataclass(frozen=True, slots=True)
class PlannedVisit:
    """One stay of one EV, as it will happen. Only the plant knows it beforehand."""

    ev: str
    hold: bool
    arrival_s: float
    departure_s: float
    soc_arrival: float
    soc_target: float
    capacity_kwh: float
    vehicle_kw: float | None
    """The vehicle's own power limit, if it has one."""
    two_way: bool
    label: str = ""
    traits: Traits | None = None
    """None for the papers' ideal car."""
    overstay_s: float = 0.0
    """How much later `departure_s` is than the driver said."""
    asks_energy: bool = False
    """The driver asks for an energy, and the SOCs are only a way of writing it."""
    habit: Habit | None = None
    number: int = 0
    """How often a car with a habit has come before."""
    missed_s: float = 0.0
    """The part of the stay that lay before the run."""

    @property
    def frees_charger_s(self) -> float:
        return math.inf if self.habit else self.departure_s

    def all_before(self, end_s: float) -> Iterator["PlannedVisit"]:
        """This visit, and those of the same car that begin before `end_s`, each without the habit."""
        visit = self
        yield replace(visit, habit=None) if visit.habit else visit
        while visit.habit and (visit := visit.until_after(visit.departure_s)).arrival_s < end_s:
            yield replace(visit, habit=None)

    def until_after(self, time_s: float) -> "PlannedVisit":
        """The first of this car's visits, from this one on, that ends after `time_s`. Without a habit, this one."""
        if self.habit is None or self.departure_s > time_s:
            return self
        habit, rounds = self.habit, math.floor((time_s - self.departure_s) / self.habit.every_s + 1e-9) + 1
        rng = random_stream(habit.seed, "again", self.ev, str(self.number + rounds))
        soc = _draw(habit.soc_arrival, 1, rng).item()
        return replace(
            self,
            arrival_s=self.arrival_s - self.missed_s + rounds * habit.every_s,
            departure_s=self.departure_s + rounds * habit.every_s,
            soc_arrival=soc,
            soc_target=soc if self.hold else max(soc, _draw(habit.soc_target, 1, rng).item()),
            number=self.number + rounds,
            missed_s=0.0,
        )


def random_stream(seed: int, *names: str) -> np.random.Generator:
    """A stream of its own for each purpose, so that adding a station changes no other."""
    return np.random.default_rng([seed, *(zlib.crc32(name.encode()) for name in names)])


def drawn_visits(name: str, station: Station, vehicles: Vehicles, seed: int) -> Iterator[PlannedVisit]:
    """The visits of the station's `hold` and `charge` EVs and of its groups."""
    groups = (Group(count=station.hold, goal="hold"), Group(count=station.charge), *station.groups)
    width, number = len(str(station.headcount)), 0
    for index, group in enumerate(groups):
        rng = random_stream(seed, "visits", name, str(index))
        hold = group.goal == "hold"
        spreads = group.soc_arrival or vehicles.soc_arrival, group.soc_target or vehicles.soc_target
        socs = _draw(spreads[0], group.count, rng)
        targets = socs if hold else _draw(spreads[1], group.count, rng)
        earlier_s = np.linspace(0, (group.every_s or 0) * group.staggered, group.count, endpoint=False)
        arrivals, departures = (
            (rng.normal(0, group.spread_s, (2, group.count)) - earlier_s).round() + group.arrival_s
        ).tolist()
        habit = Habit(group.every_s, seed, *spreads) if group.every_s else None
        stay_s, traits = group.stay_s or vehicles.stay_s, group.traits
        is_ideal = traits == Traits()
        for soc, target, arrival_s, departure_s in zip(socs, targets, arrivals, departures, strict=True):
            number += 1
            yield PlannedVisit(
                ev=f"{name}-{number:0{width}}",
                hold=hold,
                arrival_s=arrival_s,
                departure_s=max(departure_s + stay_s, arrival_s + min(stay_s, 60)),
                soc_arrival=float(soc),
                soc_target=float(max(soc, target)),
                capacity_kwh=group.capacity_kwh or station.capacity_kwh or vehicles.capacity_kwh,
                vehicle_kw=station.max_kw or vehicles.max_kw,
                two_way=_first(group.two_way, station.two_way, vehicles.two_way),
                label=group.label or "",
                traits=None if is_ideal else traits,
                habit=habit,
            )


def efficiency_at_full_power(station: Station, vehicles: Vehicles) -> float:
    """A fixed loss weighs least there, so at any lower power the meter shows more than was logged."""
    charger = station.charger or vehicles.charger
    loss = charger.loss_kw / (charger.max_kw(station.max_kw or vehicles.max_kw) or 1)
    return (charger.efficiency or vehicles.efficiency) * max(1 - loss, 0.01)


def logged_visits(
    name: str, station: Station, vehicles: Vehicles, log: VisitLog, efficiency: float
) -> Iterator[PlannedVisit]:
    """The visits of a log. Each asks for all its logged energy at the meter, of which `efficiency` is stored."""
    copies: dict[int, int] = {}
    columns = (
        log.row,
        log.arrival_s,
        log.departure_s,
        log.energy_kwh,
        log.soc_arrival,
        log.soc_departure,
        log.capacity_kwh,
    )
    for row, arrival_s, departure_s, energy_kwh, soc, target, capacity_kwh in zip(
        *(c.tolist() for c in columns), strict=True
    ):
        if not capacity_kwh > 0:
            capacity_kwh = station.capacity_kwh or vehicles.capacity_kwh
        soc, target, capacity_kwh = _fit(energy_kwh * efficiency, soc, target, capacity_kwh, vehicles)
        # A visit that wraps around midnight is there more than once, and may overlap itself.
        copy = copies[row] = copies.get(row, 0) + 1
        yield PlannedVisit(
            ev=f"{name}-row{row}" + (f"-{copy}" if copy > 1 else ""),
            hold=False,
            arrival_s=arrival_s,
            departure_s=departure_s,
            soc_arrival=soc,
            soc_target=target,
            capacity_kwh=capacity_kwh,
            vehicle_kw=station.max_kw or vehicles.max_kw,
            two_way=_first(station.two_way, vehicles.two_way),
            asks_energy=True,
        )


def with_traits(name: str, visits: list[PlannedVisit], vehicles: Vehicles, seed: int) -> list[PlannedVisit]:
    """The visits with the traits of all cars, of the mix and of their groups, and leaving when they truly do."""
    if vehicles.traits == Traits() and not vehicles.mix and not any(visit.traits for visit in visits):
        return visits
    changed = []
    for visit, (traits, overstay_s) in zip(
        visits, drawn_traits(name, [v.traits for v in visits], vehicles, seed), strict=True
    ):
        overstay_s = max(overstay_s, min(visit.arrival_s + 60 - visit.departure_s, 0))
        changed.append(replace(visit, traits=traits, overstay_s=overstay_s, departure_s=visit.departure_s + overstay_s))
    return changed


def drawn_traits(
    name: str, own: Sequence[Traits | None], vehicles: Vehicles, seed: int
) -> Iterator[tuple[Traits, float]]:
    """Each car's traits and overstay. `own` are those of the cars' groups."""
    drawn = [
        random_stream(seed, "mix", name, str(index)).random(len(own)) < mix.share
        for index, mix in enumerate(vehicles.mix)
    ]
    common, errors = vehicles.traits, random_stream(seed, "overstay", name).standard_normal(len(own)).tolist()
    for index, its_own in enumerate(own):
        traits = common
        for layer in (*(mix for mix, has in zip(vehicles.mix, drawn, strict=True) if has[index]), its_own):
            traits = traits.overlaid(layer) if layer else traits
        yield traits, round((traits.overstay_s or 0) + (traits.overstay_spread_s or 0) * errors[index])


def _fit(
    stored_kwh: float, soc: float, target: float, capacity_kwh: float, vehicles: Vehicles
) -> tuple[float, float, float]:
    """The SOC on arrival, the target and the battery with which a visit stores `stored_kwh`. NaN is not logged.

    The energy is what was measured, so it is the battery's size that gives way.
    """
    if stored_kwh > 0 and target - soc >= LEAST_RISE:
        return soc, target, max(stored_kwh / (target - soc), 0.1)
    if math.isnan(soc):
        target = min(vehicles.logged_soc_target, vehicles.soc_max) if math.isnan(target) else target
        target = max(target, LEAST_ROOM)
        capacity_kwh = max(capacity_kwh, stored_kwh / max(target - vehicles.soc_min, LEAST_ROOM))
        return max(target - stored_kwh / capacity_kwh, 0.0), target, capacity_kwh
    soc = min(soc, 1 - LEAST_RISE) if stored_kwh > 0 else soc
    room = max(vehicles.soc_max - soc, min(1 - soc, LEAST_ROOM), LEAST_RISE)
    capacity_kwh = max(capacity_kwh, stored_kwh / room)
    return soc, min(soc + stored_kwh / capacity_kwh, 1.0), capacity_kwh


def from_the_start(visit: PlannedVisit, battery_kw: float) -> PlannedVisit:
    """`visit` as the run finds it: one that began earlier has charged evenly, at `battery_kw` at most."""
    if visit.habit and (too_long_s := visit.departure_s - visit.arrival_s + AWAY_S - visit.habit.every_s) > 0:
        visit = replace(visit, departure_s=visit.departure_s - too_long_s)
    if (visit := visit.until_after(0.0)).arrival_s >= 0:
        return visit
    elapsed_s = -visit.arrival_s
    even = (visit.soc_target - visit.soc_arrival) * elapsed_s / (visit.departure_s - visit.arrival_s)
    gain = min(even, battery_kw * elapsed_s / 3600 / visit.capacity_kwh)
    return replace(visit, arrival_s=0.0, soc_arrival=visit.soc_arrival + gain, missed_s=elapsed_s)


def _first(*choices: bool | None) -> bool:
    return next(choice for choice in choices if choice is not None)


def _draw(spread: Spread, count: int, rng: np.random.Generator) -> Array:
    """Values outside the range are drawn again, so that none pile up at its ends."""
    values = rng.normal(spread.mean, spread.sd, count)
    for _ in range(50):
        outside = (values < spread.low) | (values > spread.high)
        if not outside.any():
            break
        values[outside] = rng.normal(spread.mean, spread.sd, outside.sum())
    return values.clip(spread.low, spread.high).round(4)
