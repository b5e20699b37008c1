"""One outlet of a virtual charge point, with a car at it."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from gridflock.scenario.cars import Traits
from gridflock.scenario.chargers import ChargerModel
from gridflock.sim_plant.cars import Cars
from gridflock.sim_plant.converters import Converters


@dataclass(frozen=True)
class Car:
    capacity_kwh: float = 60.0
    soc: float = 0.5
    """On arrival."""
    soc_target: float = 0.8
    stay_s: float = 10_800.0
    """What it tells an OCPP 2 charger. It does not leave by itself, unless its traits give an overstay."""
    two_way: bool = True
    traits: Traits = field(default_factory=Traits)
    overstay_s: float | None = None


class Outlet:
    def __init__(self, model: ChargerModel, max_kw: float, car: Car, rng: np.random.Generator) -> None:
        self.model, self.max_kw, self.car = model, max_kw, car
        self._converter = Converters(model, 1, rng)
        self._delay_s = float(rng.choice(np.atleast_1d(model.delay_s)))
        self._asked: deque[tuple[float, float]] = deque([(0.0, 0.0)])
        self._time_s: float | None = None
        self.plugged = True
        self.transaction: int | str | None = None
        self.started_s: float | None = None
        self.soc = car.soc
        self.power_kw = self.import_kwh = self.export_kwh = 0.0
        self.phases = min(car.traits.phases or 3, model.phases) if self.is_ac else model.phases
        """Those that the car uses."""
        self._car = Cars(1)
        self.start(0.0)
        self.started_s = None

    def start(self, now_s: float) -> None:
        """A transaction begins, with the car as it arrives."""
        self.started_s, self.soc = now_s, self.car.soc
        self._car.plug(0, self.car.traits, self.phases / self.model.phases, self.soc, now_s)

    @property
    def told_soc(self) -> float | None:
        told_soc: float = self._car.reported_soc(np.array([self.soc]), self._time_s or 0.0).item()
        return None if math.isnan(told_soc) else told_soc

    @property
    def is_ac(self) -> bool:
        return self.model.model == "ac"

    @property
    def two_way(self) -> bool:
        return self.model.two_way and self.car.two_way

    def advance(self, allowed_kw: float, now_s: float) -> None:
        model, dt = self.model, now_s - (self._time_s or now_s)
        self._time_s, efficiency = now_s, model.efficiency or 0.92
        net_kw = self.power_kw - model.loss_kw
        stored_kw = net_kw / efficiency if self.power_kw < 0 else max(net_kw, 0.0) * efficiency
        self.soc = min(max(self.soc + stored_kw * dt / 3600 / self.car.capacity_kwh, 0.0), 1.0)
        self.import_kwh += max(self.power_kw, 0.0) * dt / 3600
        self.export_kwh += max(-self.power_kw, 0.0) * dt / 3600

        running = self.transaction is not None
        top_kw = self.max_kw if running and self.soc < 1 else 0.0
        asked_kw = min(max(allowed_kw, -self.max_kw if running and self.two_way and self.soc > 0 else 0.0), top_kw)
        if self.is_ac:  # a limit is a ceiling, so it is never rounded up
            asked_kw = int(asked_kw / model.resolution_kw + 1e-6) * model.resolution_kw
        if asked_kw != self._asked[-1][1]:
            self._asked.append((now_s + self._delay_s, asked_kw))
        while len(self._asked) > 1 and self._asked[1][0] <= now_s:
            self._asked.popleft()
        accepted_kw = self._converter.accepted_kw(np.array([self._asked[0][1]]))
        offered_kw = self._converter.power_kw(accepted_kw, np.array([self.max_kw * running]), now_s)
        self.power_kw = self._car.take(offered_kw, np.array([self.max_kw]), np.array([self.soc]), now_s).item()
        if (
            self.car.overstay_s is not None
            and now_s - (self.started_s or now_s) >= self.car.stay_s + self.car.overstay_s
        ):
            self.plugged = False
