"""What the planner is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gridflock.control.cars.taper import flat_out_soc, tapered

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]

HOUR_S = 3600.0
SHORT_KWH = 1e-3
"""A plan names a visit as short when it misses more than this. Less is the solver's rounding."""


class Claim(IntEnum):
    """How firm a visit's target is. When a limit cannot meet all, the firmer are served first."""

    INTERIM = 0
    """Only a share of the target, as the EV stays beyond the plan."""
    ANNOUNCED = 1
    PROMISED = 2


class PlanningError(RuntimeError):
    """The solver gave no answer, or gave it too late."""


@dataclass(frozen=True, eq=False)
class Visits:
    """Stays at a charger, an entry each. Powers are on the grid's side, energies in the battery."""

    station: Ints
    """The index of the visit's station in `Problem.limit_kw`."""
    arrival_s: Floats
    departure_s: Floats
    charge_kw: Floats
    discharge_kw: Floats
    """Zero without the driver's consent."""
    efficiency: Floats
    energy_kwh: Floats
    """Stored when the plan starts, or on arrival if that is later."""
    min_kwh: Floats
    max_kwh: Floats
    target_kwh: Floats
    """The least to leave with."""
    target_max_kwh: Floats
    """The most to leave with."""
    asked_kwh: Floats
    """What the visit asked for when it began. A shortfall is shared in proportion to this."""
    claim: Ints
    """A `Claim`."""
    gap_kw: Floats = field(default_factory=lambda: np.zeros(0))
    """It cannot charge between zero and this. Left out, none has a gap."""
    running_s: Floats = field(default_factory=lambda: np.zeros(0))
    """For how long it has been charging without a pause when the plan starts."""
    taper_kwh: Floats = field(default_factory=lambda: np.zeros(0))
    """How far below a full battery it starts to taper. Left out, none does. One that tapers is planned one-way."""
    full_kwh: Floats = field(default_factory=lambda: np.zeros(0))
    """The battery of one that tapers."""

    def __post_init__(self) -> None:
        for name in ("gap_kw", "running_s", "taper_kwh", "full_kwh"):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.zeros(len(self)))

    @property
    def need_kwh(self) -> Floats:
        """What the battery must yet gain."""
        return np.maximum(np.minimum(self.target_kwh, self.max_kwh) - self.energy_kwh, 0)

    def taken_kw(self, energy_kwh: Floats) -> Floats:
        """The most that each takes when it holds `energy_kwh`."""
        share = tapered(ratio(energy_kwh, self.full_kwh), 1 - ratio(self.taper_kwh, self.full_kwh))
        return self.charge_kw * np.where(self.taper_kwh > 0, share, 1.0)

    def with_time_to_taper(self, step_s: float) -> Self:
        """These visits leaving as much earlier as a taper slows them, so that a plan at full power has the time."""
        if not self.taper_kwh.any():
            return self
        soc, target = (ratio(kwh, self.full_kwh) for kwh in (self.energy_kwh, self.energy_kwh + self.need_kwh))
        slowed_kwh = flat_out_soc(soc, target, 1 - ratio(self.taper_kwh, self.full_kwh)) * self.full_kwh
        plain_s, slowed_s = (
            HOUR_S * ratio(kwh, self.charge_kw * self.efficiency) for kwh in (self.need_kwh, slowed_kwh)
        )
        spare_s = np.maximum(self.departure_s - self.arrival_s - plain_s, 0)
        early_s = np.where(slowed_s > plain_s + 1, np.minimum(slowed_s - plain_s + step_s, spare_s), 0)
        return replace(self, departure_s=self.departure_s - early_s)

    def __len__(self) -> int:
        return len(self.station)

    def __getitem__(self, which: Mask | Ints) -> Self:
        return type(self)(*(getattr(self, column.name)[which] for column in fields(self)))

    def __add__(self, other: Self) -> Self:
        names = (column.name for column in fields(self))
        return type(self)(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in names))

    def between(self, start_s: float, end_s: float) -> Self:
        """These visits cut to a window. One that outlasts it owes the window's share of what it still needs.

        Asking less would let every plan push charging past its own end, and empty the batteries on the way.
        """
        arrival_s = np.clip(self.arrival_s, start_s, end_s)
        departure_s = np.clip(self.departure_s, arrival_s, end_s)
        outlasts = self.departure_s > end_s
        share = np.divide(departure_s - arrival_s, self.departure_s - arrival_s, out=np.ones(len(self)), where=outlasts)
        return replace(
            self,
            claim=np.where(outlasts, Claim.INTERIM, self.claim),
            arrival_s=arrival_s,
            departure_s=departure_s,
            target_kwh=self.energy_kwh + share * (self.target_kwh - self.energy_kwh),
            target_max_kwh=self.energy_kwh + share * (self.target_max_kwh - self.energy_kwh),
        )

    def hours(self, edges_s: Floats) -> Floats:
        """How long each visit is plugged in between each two edges, as [step, visit]."""
        return np.diff(np.clip(edges_s[:, None], self.arrival_s, self.departure_s), axis=0) / HOUR_S


@dataclass(frozen=True, eq=False)
class Balance:
    """Least sum over the steps of weight × (surplus − fleet)²."""

    surplus_kw: Floats
    """Generation less load, without the fleet."""
    weight: Floats | float = 1.0


@dataclass(frozen=True, eq=False)
class Cost:
    """Least sum of the visits' bills and battery wear. Prices are per kWh, a value for each step."""

    price: Floats
    export_price: Floats
    wear_per_kwh: float = 0.0


@dataclass(frozen=True, eq=False)
class Problem:
    """One plan to make."""

    visits: Visits
    objective: Balance | Cost
    edges_s: Floats
    """When each step starts, and when the last ends."""
    limit_kw: Floats
    """By station: the most that its chargers may draw together, and the most that they may feed back."""
    headroom: float = 0.0
    """The share of chargers' power and stations' limits to leave for regulation, unless a target needs it."""
    limit_reserve: Floats | float = 0.0
    """By station: the share of its limit to leave free after the first step, unless a target needs it."""
    detail: float = 1.0
    """A factor on the size of the program, and so on its time: more pools, and more fleets solved exactly."""
    least_run_s: float = 0.0
    """A charger with a gap that has started goes on for this long, unless its car is done."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """A power for each visit in each step."""

    edges_s: Floats
    power_kw: Floats
    """[step, visit]: the charger's setpoint for the part of the step in which the visit is plugged in."""
    fleet_kw: Floats
    """The mean power of all visits together in each step."""
    short_kwh: Floats
    """What each visit will lack of its target. Zero for those that are served."""

    @classmethod
    def of(cls, visits: Visits, edges_s: Floats, power_kw: Floats) -> Self:
        """The outcome of these powers for visits that lie within the edges."""
        grid_kwh = power_kw * visits.hours(edges_s)
        short_kwh = visits.target_kwh - visits.energy_kwh - stored(grid_kwh, visits.efficiency).sum(axis=0)
        fleet_kw = grid_kwh.sum(axis=1) * HOUR_S / np.diff(edges_s)
        return cls(edges_s, power_kw, fleet_kw, np.where(short_kwh > SHORT_KWH, short_kwh, 0.0))


Solver = Callable[[Problem], Schedule]


def full_power_efficiency(efficiency: Floats, loss_kw: Floats, max_kw: Floats) -> Floats:
    """One efficiency for a charger that has a fixed loss as well."""
    return np.clip(efficiency * (1 - ratio(loss_kw, max_kw)), 0.01, 1)


def stored(grid: Floats, efficiency: Floats) -> Floats:
    """What a battery gains for a power or an energy on the grid's side."""
    return np.minimum(grid * efficiency, grid / efficiency)


def drawn(battery: Floats, efficiency: Floats) -> Floats:
    """What the grid gives for a power or an energy on the battery's side."""
    return np.maximum(battery * efficiency, battery / efficiency)


def ratio(top: NDArray[Any] | float, bottom: NDArray[Any]) -> Floats:
    """`top / bottom`, and zero where `bottom` is not positive."""
    quotient: Floats = top / np.where(bottom > 0, bottom, np.inf)
    return quotient


def totals(group: Ints, values: Floats, groups: int) -> Floats:
    """The sum of the values in each group."""
    return np.bincount(group, values, groups).astype(np.float64, copy=False)
