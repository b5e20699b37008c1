"""One connector of a real charger: what its driver has heard of it, and whether it counts as reserve."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

from gridflock.hardware.chargers.curve import PowerCurve
from gridflock.hardware.chargers.obedience import Obedience
from gridflock.hardware.chargers.sample import ChargerSample
from gridflock.hardware.chargers.supply import Supply
from gridflock.hardware.chargers.visit import Defaults, Needs, RealVisit
from gridflock.scenario.hardware import RealCharger

log = logging.getLogger(__name__)

LEAVING_S = 2.0
"""A connector that shows free is given this long to send the end of its transaction, with the last reading."""
TOLERANCE = 0.1
"""Of the rating: how far power may lie from its set-point (ours)."""
DRAWING_KW = 0.2


@dataclass(frozen=True, slots=True)
class Command:
    """An EV agent's newest wish."""

    power_kw: float
    baseline_kw: float
    fallback_kw: float
    until_s: float
    curve: PowerCurve | None = None


class Connector:
    power_kw: float
    _early: tuple[Needs, float | None] | None
    """What a car said before its transaction began."""

    def __init__(self, name: str, number: int, config: RealCharger, defaults: Defaults) -> None:
        self.name, self.number, self.config, self.defaults = name, number, config, defaults
        self.wired = Supply(config)
        self.on_leave: Callable[[RealVisit, float], None] = lambda visit, now_s: None
        self.visit: RealVisit | None = None
        self.visits = 0
        self.ended_transaction: str | None = None
        self.lost: RealVisit | None = None
        """The last visit, if it was ended by the connector's status while its transaction had not been stopped."""
        self.fault: str | None = None
        """Set by the driver: why the connector cannot regulate."""
        self.can_discharge = False
        self.granted_kw = self.lasting_kw = config.max_kw
        """The most that a set-point may allow, and the most that may outlast it, for a car on all the wired phases.
        What is in force on the charger may not have come down to them yet."""
        self.ceiling_kw = math.inf
        """What the charger's back end allows now, for such a car."""
        self.must_yield = False
        """The connection may be overloaded, or a car waits to start. What is above those must come down at once."""
        self.limit_kw = self.room_kw = math.inf
        """What its car could draw alone at the station, and on top of what was last measured."""
        self.commissioned = False
        """It has taken a safe default, in this life of the gateway or an earlier one."""
        self.frequency_hz: float | None = None
        self.grid_hz: float | None = None
        """What the site's meter shows, by which a charger on a curve is judged."""
        self.resumed = False
        """Its car has begun to draw. After a pause, some chargers forget their limit then."""
        self._advanced_s = math.inf
        self._reset()

    def restore(self, commissioned: bool, visits: int, visit: RealVisit | None) -> None:
        self.commissioned, self.visits, self.visit = commissioned, visits, visit
        self.supply.is_ac = self.config.is_ac and not (visit and visit.needs.dc)

    def plug(self, now_s: float, transaction: str | None = None, label: str = "") -> RealVisit:
        """A car is there. It is a new one if nobody was, or if the transaction is another."""
        visit = self.visit
        if visit and transaction and visit.transaction not in (None, transaction):
            self.unplug(now_s)
        if self.visit is None:
            self.visits += 1
            self.visit = RealVisit(ev=f"{self.name}-{self.visits}", arrival_s=round(now_s, 3), defaults=self.defaults)
            log.info("%s: a car is plugged in", self.name)
            lost, self.lost = self.lost, None
            if lost is not None and transaction is not None and transaction == lost.transaction:
                self.visit.continue_from(lost)
            if self._early is not None:
                self.hear_car(*self._early)
        self.visit.transaction, self.visit.label = transaction or self.visit.transaction, label or self.visit.label
        self.occupied()
        return self.visit

    def occupied(self) -> None:
        self._leaving_s = math.inf

    def linger(self, now_s: float) -> None:
        """Its transaction is alive, so a status of free ends the visit only once that has gone quiet."""
        self._leaving_s = max(self._leaving_s, now_s + self.config.quiet_s)

    def vacant(self, now_s: float) -> None:
        if self.visit is None:
            self._early = None
        else:
            self._leaving_s = min(self._leaving_s, now_s)

    def unplug(self, now_s: float, last: ChargerSample | None = None) -> None:
        if (visit := self.visit) is None:
            return
        self._count(now_s)
        if last is not None:
            visit.measure(last, now_s, self.config.max_kw)
        log.info("%s: the car has left with %.2f kWh", self.name, visit.charged.kwh - visit.discharged.kwh)
        self.visit, self.ended_transaction = None, visit.transaction
        self.granted_kw = self.lasting_kw  # the rest was for this car, and for the phases that it used
        self._reset()
        self.on_leave(visit, now_s)

    def hear_car(self, needs: Needs, soc: float | None = None) -> None:
        """The energies in `needs` count from now."""
        if (visit := self.visit) is None:
            self._early = needs, soc
            return
        visit.hear_car(needs.shifted(visit.stored_kwh / self.defaults.efficiency))
        if soc is not None:
            visit.hear_soc(soc)
        self.supply.is_ac = self.config.is_ac and not visit.needs.dc

    def measure(self, sample: ChargerSample, now_s: float) -> None:
        """Only what was measured just now."""
        self._count(now_s)
        phases = self.supply.phases
        self.supply.measure(sample, now_s)
        if self.supply.phases != phases:  # which explains whatever it fell short by
            self.obedience = Obedience(self.config.response_s)
        self.wired.voltage_v = self.supply.voltage_v and max(self.supply.voltage_v, self.config.voltage_v)
        self.frequency_hz = sample.frequency_hz or self.frequency_hz
        if self.visit is not None:
            self.visit.measure(sample, now_s, self.config.max_kw)
        if sample.power_kw is None or abs(sample.power_kw) > 10 * self.config.max_kw:
            return
        if self.power_kw <= DRAWING_KW < sample.power_kw:
            self.resumed, self.drawing_s = True, now_s
        self.power_kw, self.measured_s = sample.power_kw, now_s
        if self.visit is not None:
            self.obedience.judge(sample.power_kw, TOLERANCE * self.supply.max_kw, now_s)

    def advance(self, now_s: float) -> None:
        self._count(now_s)
        if now_s - self._leaving_s >= LEAVING_S:
            self.lost = self.visit
            self.unplug(self._leaving_s)
        if self.visit is None and self.is_quiet(now_s):
            self.power_kw = 0.0

    def is_quiet(self, now_s: float) -> bool:
        return now_s - self.measured_s > self.config.quiet_s

    @property
    def two_way(self) -> bool:
        """It can discharge, somebody has said yes and nobody no, and the battery's state is more than a guess."""
        visit = self.visit
        if visit is None or not self.can_discharge or visit.needs.discharge_kw == 0:
            return False
        answers = (self.config.two_way, visit.by_car.two_way, visit.by_driver.two_way)
        informed = visit.known is not None or visit.by_car.energy_kwh is not None
        return True in answers and False not in answers and informed

    @property
    def max_kw(self) -> float:
        """With this car."""
        needs = self.visit.needs if self.visit else Needs()
        most_kw = min(needs.max_kw or math.inf, self.ceiling_kw * self.supply.part)
        return self.supply.below(max(most_kw, self.supply.gap_kw, DRAWING_KW))

    @property
    def allowed_kw(self) -> float:
        """`granted_kw`, within the ceiling."""
        return min(self.granted_kw, self.ceiling_kw)

    @property
    def allowed_for_good_kw(self) -> float:
        """`lasting_kw`, within the ceiling."""
        return min(self.lasting_kw, self.ceiling_kw)

    @property
    def top_kw(self) -> float:
        return self.supply.below(self.allowed_kw * self.supply.part)

    def wanted_kw(self, now_s: float) -> float | None:
        """What its EV agent commands, or what overrules that. None leaves it at its safe power."""
        if self.fault or self.visit is None or (self.is_quiet(now_s) and self.why_alone(now_s)):
            return None
        if self.waking_kw == 0:
            return 0.0
        if self.visit.is_in_a_hurry:
            return self.max_kw
        commanded_kw = self.command.power_kw if self.command and not self.why_alone(now_s) else None
        least_kw = max(self.least_kw, self.waking_kw or 0.0)
        return max(least_kw, commanded_kw or 0.0) if least_kw else commanded_kw

    def why_alone(self, now_s: float) -> str | None:
        """Why it must be left at its safe power, whatever its EV agent says."""
        visit = self.visit
        if self.fault or visit is None:
            return self.fault
        if self.is_quiet(now_s) and now_s - visit.arrival_s > self.config.quiet_s:
            return f"it has reported no power for more than {self.config.quiet_s:g} s"
        if visit.is_in_a_hurry:
            return "its driver has asked to charge now"
        if not (visit.has_target or self.two_way) and visit.is_charged:
            return "it has had the default energy, and charges on at its safe power until the car stops"
        if self.command is None or now_s > self.command.until_s:
            return "its EV agent has sent no command"
        return None

    def why_unproven(self, now_s: float) -> str | None:
        """Why it is not reserve, although it is given set-points."""
        if self.is_quiet(now_s):
            return "it has not reported its power yet"
        if not self.wired.below(self.ceiling_kw):
            return "its back end has paused it"
        if self.obedience.problem:
            return self.obedience.problem
        paused = self.supply.is_ac and not self.two_way and self.power_kw <= DRAWING_KW
        return "the car is not drawing power" if paused else None

    def _count(self, now_s: float) -> None:
        dt, self._advanced_s = max(now_s - self._advanced_s, 0.0), now_s
        if self.visit is not None:
            # Energy that nobody measured is not counted, so that the driver gets too much and not too little.
            power_kw = 0.0 if self.is_quiet(now_s) else self.power_kw
            flat_out_kw = self.supply.below(self.limit_kw)
            possible_kw = power_kw if self.obedience.car_binds else min(flat_out_kw, self.max_kw, self.usable_kw)
            unused_kw = self.supply.below(min(power_kw + self.room_kw, possible_kw)) - power_kw
            self.visit.flow(power_kw, flat_out_kw, possible_kw, max(unused_kw, 0.0), dt)

    def _reset(self) -> None:
        self.supply, self.obedience = Supply(self.config), Obedience(self.config.response_s)
        self.command: Command | None = None
        self.least_kw, self.usable_kw = 0.0, math.inf
        self.waking_kw: float | None = None
        self.power_kw, self.measured_s, self.drawing_s = 0.0, -math.inf, -math.inf
        self._leaving_s = math.inf
        self._early = None
