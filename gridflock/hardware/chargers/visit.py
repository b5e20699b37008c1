"""A visit to a real charger: the energy so far, and what is known or assumed of the car and its driver."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from gridflock.control.cars import soc as soc_check
from gridflock.control.shortfall import Shortfall
from gridflock.hardware.chargers.sample import ChargerSample
from gridflock.messages.base import Amount, Name, Number
from gridflock.messages.needs import Soc
from gridflock.messages.records import VisitRecord

BLIND_DEPTH = 0.05
"""A battery whose SOC is only estimated is cycled no further than this below its SOC on arrival (ours)."""

Capacity = Annotated[float, Field(ge=0.1, le=1e6)]


class Stored(BaseModel):
    """Part of the gateway's state on disk. Times are Unix seconds, as each run has a clock of its own."""

    model_config = ConfigDict(allow_inf_nan=False)


class Needs(Stored):
    """What a car or a driver has said. None is not said."""

    departure_s: Number | None = None
    energy_kwh: Number | None = None
    """From the grid, net, in the whole visit."""
    soc_target: Soc | None = None
    capacity_kwh: Capacity | None = None
    two_way: bool | None = None
    max_kw: Amount | None = None
    discharge_kw: Amount | None = None
    """The most that the car gives."""
    floor_kwh: Number | None = None
    """The car does not want to be cycled below this much energy, counted like `energy_kwh`."""
    dc: bool | None = None
    charge_now: bool | None = None

    def updated(self, newer: "Needs") -> "Needs":
        """A new target replaces the old one, whether that was an energy or a SOC."""
        said = newer.model_dump(exclude_none=True)
        if said.keys() & {"energy_kwh", "soc_target"}:
            said = {"energy_kwh": None, "soc_target": None} | said
        return self.model_copy(update=said)

    def shifted(self, by_kwh: float) -> "Needs":
        """With its energies counted from another moment."""
        energies = {"energy_kwh": self.energy_kwh, "floor_kwh": self.floor_kwh}
        return self.model_copy(update={key: kwh + by_kwh for key, kwh in energies.items() if kwh is not None})


class Defaults(Stored):
    """What stands in for what nobody says."""

    energy_kwh: Amount
    stay_s: Amount
    capacity_kwh: Capacity
    efficiency: Annotated[float, Field(ge=0.1, le=1)]
    soc_min: Soc
    soc_max: Soc
    soc_target: Soc
    """Where an unknown SOC is taken to end."""


class Counter(Stored):
    """Energy one way: from the meter's register where there is one, and from power since its last reading."""

    metered_kwh: Amount = 0.0
    since_kwh: Amount = 0.0
    register_kwh: Number | None = None
    read_s: Number = 0.0

    @property
    def kwh(self) -> float:
        return self.metered_kwh + self.since_kwh

    def read(self, register_kwh: float | None, now_s: float, max_kw: float) -> None:
        if register_kwh is None:
            return
        step_kwh = -1.0 if self.register_kwh is None else register_kwh - self.register_kwh
        # A register that was reset, or is in another unit than it claims, counts on from where it is now.
        plausible = 0 <= step_kwh <= 1 + 2 * max_kw * (now_s - self.read_s) / 3600
        self.metered_kwh += step_kwh if plausible else self.since_kwh
        self.since_kwh, self.register_kwh, self.read_s = 0.0, register_kwh, now_s

    def recall(self, register_kwh: float | None, taken_s: float, max_kw: float) -> None:
        """From a backlog, which may be older than what has been read since."""
        if register_kwh is not None and register_kwh >= (self.register_kwh or 0.0):
            self.read(register_kwh, max(taken_s, self.read_s), max_kw)


class RealVisit(Stored):
    """With no SOC from the car, the SOC is a gauge of delivered energy, laid out so that the target fits."""

    ev: Name
    arrival_s: Number
    defaults: Defaults
    transaction: str | None = None
    start: str | None = None
    """What the charger began it with, by which a repeat of that message is known."""
    plug: int | None = None
    """Which of an EVSE's plugs the car is at."""
    label: str = ""
    needs: Needs = Needs()
    """The car's, overruled by the driver's."""
    by_car: Needs = Needs()
    by_driver: Needs = Needs()
    charged: Counter = Counter()
    discharged: Counter = Counter()
    possible_kwh: Number = 0.0
    """What it would have drawn flat out, alone at the station."""
    refused_kwh: Number = 0.0
    """What the charger's full power would have given beyond that, had the car taken it."""
    unused_kwh: Number = 0.0
    """What it could have drawn beyond what it did, within the room that the connection had."""
    told_soc: Soc | None = None
    """The last SOC that the car reported."""
    known: tuple[Soc, Soc, Number] | None = None
    """Once a SOC has been told: that on arrival, the last one told, and `stored_kwh` at that moment."""
    swing: tuple[Number, Number] = (0.0, 0.0)
    """The least and the most that the SOC has been above that on arrival."""

    def continue_from(self, earlier: "RealVisit") -> None:
        """The same car, whose visit was booked as ended by mistake. What was asked for, and is still missing, holds."""
        so_far_kwh = earlier.stored_kwh / self.defaults.efficiency
        self.hear_car(earlier.by_car.shifted(-so_far_kwh))
        self.hear_driver(earlier.by_driver.shifted(-so_far_kwh))
        self.label, self.plug = earlier.label, earlier.plug
        self.charged, self.discharged = (
            Counter(
                register_kwh=counter.register_kwh and counter.register_kwh + counter.since_kwh, read_s=counter.read_s
            )
            for counter in (earlier.charged, earlier.discharged)
        )
        if earlier.known is not None:
            self.hear_soc(earlier.soc, from_driver=True)

    def recall(self, sample: ChargerSample, taken_s: float, max_kw: float) -> None:
        self.charged.recall(sample.import_kwh, taken_s, max_kw)
        self.discharged.recall(sample.export_kwh, taken_s, max_kw)

    def hear_car(self, needs: Needs) -> None:
        self.by_car = self.by_car.updated(needs)
        self.needs = self.by_car.updated(self.by_driver)

    def hear_driver(self, needs: Needs) -> None:
        self.by_driver = self.by_driver.updated(needs)
        self.needs = self.by_car.updated(self.by_driver)

    def hear_soc(self, soc: float, from_driver: bool = False) -> None:
        """A driver is believed, and a car as far as the meter bears it out."""
        repeated = soc == self.told_soc and not from_driver
        self.told_soc = self.told_soc if from_driver else soc
        if self.known is None:
            self.known = _fraction(soc - self.stored_kwh / self.capacity_kwh), soc, self.stored_kwh
        elif from_driver:
            self.known = self.known[0], soc, self.stored_kwh
        elif not repeated and soc_check.is_possible(soc, self.known[0], self.stored_kwh / self.capacity_kwh):
            arrival, before, stored_kwh = self.known
            gain = (self.stored_kwh - stored_kwh) / self.capacity_kwh
            self.known = arrival, float(soc_check.believed(soc, before, gain, self.discharged.kwh > 0)), self.stored_kwh

    @property
    def doubts_soc(self) -> bool:
        return self.told_soc is not None and soc_check.is_doubted(self.told_soc, self.soc)

    def measure(self, sample: ChargerSample, now_s: float, max_kw: float) -> None:
        self.charged.read(sample.import_kwh, now_s, max_kw)
        self.discharged.read(sample.export_kwh, now_s, max_kw)
        if sample.soc is not None:
            self.hear_soc(sample.soc)
        gain = self.soc - self.soc_arrival
        self.swing = min(self.swing[0], gain), max(self.swing[1], gain)

    def flow(self, power_kw: float, flat_out_kw: float, possible_kw: float, unused_kw: float, dt: float) -> None:
        """Of the charger's `flat_out_kw`, the car would take `possible_kw`."""
        hours = dt / 3600
        (self.charged if power_kw > 0 else self.discharged).since_kwh += abs(power_kw) * hours
        self.possible_kwh += possible_kw * hours
        self.refused_kwh += max(flat_out_kw - possible_kw, 0.0) * hours
        self.unused_kwh += unused_kw * hours

    @property
    def stored_kwh(self) -> float:
        return self.charged.kwh * self.defaults.efficiency - self.discharged.kwh / self.defaults.efficiency

    @property
    def is_measurable(self) -> bool:
        """Whether it can be told how far the target is. An energy is measured by the meter, whatever the battery."""
        return self._wanted_kwh is not None or self.known is not None

    @property
    def has_target(self) -> bool:
        return self.needs.energy_kwh is not None or self.needs.soc_target is not None

    @property
    def is_charged(self) -> bool:
        return self.soc >= self.soc_target - 1e-5

    @property
    def is_in_a_hurry(self) -> bool:
        return bool(self.needs.charge_now) and not self.is_charged

    @property
    def holds(self) -> bool:
        return not self.has_target and self.defaults.energy_kwh == 0

    @property
    def estimated(self) -> bool:
        guessed = self.known is None or self.needs.capacity_kwh is None or self.needs.departure_s is None
        return guessed or not self.has_target or self.doubts_soc

    @property
    def departure_s(self) -> float:
        return self.needs.departure_s or self.arrival_s + min(self.defaults.stay_s, 1e9)

    @property
    def capacity_kwh(self) -> float:
        capacity_kwh = self.needs.capacity_kwh or self.defaults.capacity_kwh
        if self.known is None and self._wanted_kwh is not None:
            return max(capacity_kwh, self._wanted_kwh / max(self._assumed_target - self.defaults.soc_min, 0.05))
        return capacity_kwh

    @property
    def soc_arrival(self) -> float:
        if self.known is not None:
            return self.known[0]
        if self._wanted_kwh is None:  # a target SOC, and no idea how far it is: assume the worst
            return 0.0
        return _fraction(self._assumed_target - self._wanted_kwh / self.capacity_kwh)

    @property
    def soc(self) -> float:
        _, soc, stored_kwh = self.known or (0.0, self.soc_arrival, 0.0)
        is_size_known = self.known is None or self.needs.capacity_kwh is not None  # a gauge is laid out to fit
        return float(soc_check.filled_in(soc, (self.stored_kwh - stored_kwh) / self.capacity_kwh, is_size_known))

    @property
    def soc_target(self) -> float:
        if self.known is None:
            return self._assumed_target
        target = self.needs.soc_target or 0.0
        if (wanted_kwh := self._wanted_kwh) is not None:
            # An energy that was asked for is delivered even if the capacity is a wrong guess.
            start = self.soc - self.stored_kwh / self.capacity_kwh if self.has_target else self.soc_arrival
            target = max(target, round(start + wanted_kwh / self.capacity_kwh, 4))
        return _fraction(target if self.has_target else min(target, max(self.defaults.soc_max, self.soc_arrival)))

    @property
    def soc_limits(self) -> tuple[float, float]:
        """What the car asks for narrows the floor, and a driver's target lifts the ceiling."""
        low, high = self.defaults.soc_min, max(self.defaults.soc_max, self.soc_target)
        if self.needs.floor_kwh is not None:
            low = max(low, self.soc_arrival + self.needs.floor_kwh * self.defaults.efficiency / self.capacity_kwh)
        elif self.known is None:
            low = max(low, self.soc_arrival - BLIND_DEPTH)
        return min(low, high), high

    def need_kw(self, now_s: float) -> float:
        """The constant power that reaches the target at departure."""
        missing_kwh = max(self.soc_target - self.soc, 0.0) * self.capacity_kwh / self.defaults.efficiency
        return missing_kwh * 3600 / max(self.departure_s - now_s, 60.0)

    def record(self, epoch_s: float, departure_s: float | None = None) -> VisitRecord:
        soc, arrival = self.soc, self.soc_arrival
        shortfall = self._shortfall(departure_s)
        return VisitRecord(
            ev=self.ev,
            goal="hold" if self.holds else "charge",
            arrival_s=round(self.arrival_s - epoch_s, 3),
            departure_s=None if departure_s is None else round(departure_s - epoch_s, 3),
            soc_arrival=arrival,
            soc_target=self.soc_target,
            soc_departure=None if departure_s is None else soc,
            soc_lowest=min(soc, _fraction(arrival + self.swing[0])),
            soc_highest=max(soc, _fraction(arrival + self.swing[1])),
            soc_reachable=shortfall.reachable,
            cause=None if departure_s is None else shortfall.cause,
            charged_kwh=self.charged.kwh,
            discharged_kwh=self.discharged.kwh,
            estimated=self.estimated,
        )

    def _shortfall(self, left_s: float | None) -> Shortfall:
        soc_per_kwh = self.defaults.efficiency / self.capacity_kwh
        flat_out = (self.possible_kwh + self.refused_kwh) * soc_per_kwh
        stayed_s = max((left_s or self.departure_s) - self.arrival_s, 1.0)
        return Shortfall(
            target=self.soc_target,
            soc=self.soc,
            flat_out=self.soc_arrival + flat_out,
            unused=self.unused_kwh * soc_per_kwh,
            time_cut=flat_out * max(self.departure_s - self.arrival_s - stayed_s, 0.0) / stayed_s,
            refused=self.refused_kwh * soc_per_kwh,
            taken=self.possible_kwh * soc_per_kwh / flat_out if flat_out else 1.0,
            misjudged=0.0 if self.is_measurable and (self._wanted_kwh is not None or self.needs.capacity_kwh) else 1.0,
        )

    @property
    def _wanted_kwh(self) -> float | None:
        """Into the battery. None if the target is a SOC alone."""
        energy_kwh = self.needs.energy_kwh if self.has_target else self.defaults.energy_kwh
        return None if energy_kwh is None else energy_kwh * self.defaults.efficiency

    @property
    def _assumed_target(self) -> float:
        return self.defaults.soc_target if self.needs.soc_target is None else self.needs.soc_target


def _fraction(value: float) -> float:
    return min(max(value, 0.0), 1.0)
