"""A station's planner: turns its chargers' readings into a plan, which becomes the EVs' baseline.

SOC stops here too. For the balance objective it tells the level above only the power that it plans to draw.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridflock.agent import Agent, Job, Outputs, next_beat
from gridflock.control.battery import sure_kw
from gridflock.control.planning.problem import (
    HOUR_S,
    Balance,
    Claim,
    Cost,
    Problem,
    Schedule,
    Solver,
    Visits,
    full_power_efficiency,
)
from gridflock.messages.base import Message
from gridflock.messages.chargers import ChargerReadings, occupied
from gridflock.messages.columns import Array, Rows
from gridflock.messages.planning import Plan, PlanProfile, PlanRequest
from gridflock.messages.records import SHORT_BY_SOC
from gridflock.messages.subscription import Subscription
from gridflock.scenario.control import Control
from gridflock.scenario.fleet import Station, Vehicles
from gridflock.scenario.planning import Planning

NAMED_SHORT = 5


@dataclass(frozen=True)
class _Made:
    """A schedule, and the readings and rows that it is for."""

    readings: ChargerReadings
    rows: Rows
    schedule: Schedule


class StationPlanner(Agent):
    """Plans once a step. Until a plan is done, and if it fails, the last good one goes on."""

    wake_s = 0.0

    def __init__(
        self,
        name: str,
        station: Station,
        planning: Planning,
        control: Control,
        vehicles: Vehicles,
        solve: Solver,
        prices: Callable[[Array], Cost] | None = None,
    ) -> None:
        """`prices` gives the prices in the steps between some edges."""
        self._station, self._aggregator, self._planning = name, station.aggregator, planning
        self._cycle_s, self._lifetime_s = control.cycle_s, control.lifetime_s
        self._limits_kw, self._least_run_s = station.limits_kw(vehicles), control.least_run_s
        self._started_s = np.zeros(0)
        self._solve, self._prices = solve, prices
        self._readings: ChargerReadings | None = None
        self._request: PlanRequest | None = None
        self._made: _Made | None = None
        self._solving, self._planned_step = False, -1
        self._said_step, self._said_s = -1, -math.inf
        self._ramp_from_kw, self._ramp_from_s = np.zeros(0), -math.inf

    def subscriptions(self) -> Sequence[Subscription]:
        return [
            Subscription(ChargerReadings, station=self._station),
            Subscription(PlanRequest, aggregator=self._aggregator, station=self._station),
        ]

    def on_message(self, message: Message, now_s: float) -> Outputs:
        if isinstance(message, PlanRequest):
            if self._request is None:
                self._planned_step = -1
            self._request = message
        elif isinstance(message, ChargerReadings):
            self._readings, running = message, message.setpoint_kw > 0
            since_s = self._started_s if len(self._started_s) == len(running) else math.inf
            self._started_s = np.where(running, np.minimum(since_s, message.time_s - self._cycle_s), math.inf)
            if not self._solving and self._planned_step != self._step(now_s):
                return self._start(message, now_s)
        return ()

    def on_wake(self, now_s: float) -> Outputs:
        self.wake_s = min(next_beat(now_s, self._cycle_s), next_beat(now_s, self._planning.step_s))
        if new_step := self._said_step != self._step(now_s):
            self._ramp(now_s)
        ramping = self._said_s < self._ramp_from_s + self._planning.ramp_s
        said_lately = 0 <= now_s - self._said_s < self._lifetime_s / 2
        return self._say(now_s) if new_step or ramping or not said_lately else ()

    def _step(self, now_s: float) -> int:
        return max(math.floor(now_s / self._planning.step_s + 1e-6), 0)

    def _start(self, readings: ChargerReadings, now_s: float) -> Outputs:
        planning, step = self._planning, self._step(now_s)
        self._solving, self._planned_step = True, step
        rows = np.flatnonzero(occupied(readings.roster) & (readings.roster.departure_s > readings.time_s))
        visits = _visits(readings, rows, now_s, np.maximum(readings.time_s - self._started_s, 0.0))
        stay_steps = (visits.departure_s.max(initial=now_s) - step * planning.step_s) / planning.step_s
        steps = min(planning.horizon_steps, max(math.ceil(stay_steps), 1))
        edges_s = (step + np.arange(steps + 1.0)) * planning.step_s
        edges_s[0] = now_s
        total_kw, phase_kw = self._limits_kw
        building_kw = readings.building.now_kw if readings.building else (0.0,)
        limit_kw = np.array([max(min(total_kw - sum(building_kw), 3 * (phase_kw - max(building_kw))), 0.0)])
        objective = self._objective(edges_s, now_s)
        problem = Problem(
            visits,
            objective,
            edges_s,
            limit_kw,
            planning.headroom,
            planning.limit_reserve,
            least_run_s=self._least_run_s,
        )
        return [Job(partial(self._solve, problem), partial(self._finish, readings, rows, problem))]

    def _objective(self, edges_s: Array, now_s: float) -> Balance | Cost:
        if self._planning.minimises_cost and self._prices:
            return self._prices(edges_s)
        request, steps = self._request, np.arange(len(edges_s) - 1)
        if request is None or now_s > request.expires_s:
            return Balance(np.zeros(len(steps)))  # on its own, a station keeps its power level
        places = np.clip(steps + self._step(now_s) - request.first_step, 0, len(request.power_kw) - 1)
        return Balance(request.power_kw[places], request.weight[places])

    def _finish(self, readings: ChargerReadings, rows: Rows, problem: Problem, result: object, now_s: float) -> Outputs:
        self._solving = False
        if not isinstance(result, Schedule):
            self.alarm = f"no new plan ({result}): the {'last one' if self._made else 'plain baseline'} goes on"
            return ()
        # The alarm leaves the station, so it says who will be short but not by how much.
        short = [
            readings.roster.ev[row]
            for row in rows[result.short_kwh > SHORT_BY_SOC * readings.roster.capacity_kwh[rows]]
        ]
        more = f" and {len(short) - NAMED_SHORT} more" if len(short) > NAMED_SHORT else ""
        self.alarm = f"will be short: {', '.join(short[:NAMED_SHORT])}{more}" if short else None
        self._made = _Made(readings, rows, result)
        self._ramp(now_s)
        if self._planning.minimises_cost:
            return self._say(now_s)
        plugged = problem.visits.hours(problem.edges_s) * HOUR_S / np.diff(problem.edges_s)[:, None]
        profile = PlanProfile(
            ttl_s=3 * self._planning.step_s + self._lifetime_s,
            aggregator=self._aggregator,
            station=self._station,
            first_step=self._step(problem.edges_s[0]),
            power_kw=result.fleet_kw,
            flexible_kw=np.minimum(plugged @ problem.visits.charge_kw, problem.limit_kw[0]),
        )
        return [*self._say(now_s), profile]

    def _ramp(self, now_s: float) -> None:
        """Start from the present baseline, so that a whole fleet's change does not hit the grid as a step."""
        if self._readings is not None:
            self._ramp_from_kw, self._ramp_from_s = self._readings.baseline_kw, now_s

    def _say(self, now_s: float) -> list[Message]:
        step, step_s = self._step(now_s), self._planning.step_s
        self._said_step, self._said_s = step, now_s
        prices = self._prices(np.array([step, step + 1.0]) * step_s) if self._prices else None
        plan = Plan(
            ttl_s=4 * self._lifetime_s,
            station=self._station,
            based_on_s=self._made.readings.time_s if self._made else 0.0,
            power_kw=self._power_kw(now_s),
            price_per_kwh=prices.price[0] if prices else None,
            export_price_per_kwh=prices.export_price[0] if prices else None,
        )
        return [plan]

    def _power_kw(self, now_s: float) -> Array:
        made, readings = self._made, self._readings
        if made is None or readings is None or len(readings.soc) != len(made.readings.soc):
            return np.zeros(0)
        power_kw = np.full(len(readings.soc), np.nan)
        step = self._step(now_s) - self._step(made.schedule.edges_s[0])
        if 0 <= step < len(made.schedule.power_kw):
            power_kw[made.rows] = made.schedule.power_kw[step]
        then, now = made.readings.roster, readings.roster
        power_kw[(now.arrival_s != then.arrival_s) | (then.departure_s <= readings.time_s) | ~occupied(now)] = np.nan
        to_go = self._ramp_from_s + self._planning.ramp_s - now_s
        if 0 < to_go <= self._planning.ramp_s and len(self._ramp_from_kw) == len(power_kw):
            planned_kw, power_kw = power_kw, power_kw + (self._ramp_from_kw - power_kw) * to_go / self._planning.ramp_s
            # A charger with a gap would run through the whole ramp, so it starts and stops at once.
            power_kw = np.where(
                (now.gap_kw > 0) & ((planned_kw == 0) | (self._ramp_from_kw == 0)), planned_kw, power_kw
            )
        return power_kw.round(2)


def _visits(readings: ChargerReadings, rows: Rows, now_s: float, running_s: Array) -> Visits:
    roster, cars = readings.roster, readings.cars
    capacity_kwh, max_kw, left_s = (
        roster.capacity_kwh[rows],
        roster.max_kw[rows],
        roster.departure_s[rows] - readings.time_s,
    )
    if cars is not None:
        # The plan counts on no more than a car has shown, and leaves it the time that a taper may take.
        max_kw = np.where(cars.proven_kw > 0, sure_kw(roster, cars.proven_kw), roster.max_kw)[rows]
        needed_s = (
            (roster.soc_target - readings.soc)[rows]
            * capacity_kwh
            * HOUR_S
            / np.maximum(max_kw * roster.efficiency[rows], 1e-3)
        )
        left_s = np.clip(left_s - cars.reserve_s[rows], np.minimum(needed_s, left_s), left_s)
    soc_arrival, soc_target = roster.soc_arrival[rows], roster.soc_target[rows]
    return Visits(
        station=np.zeros(len(rows), np.intp),
        arrival_s=np.full(len(rows), now_s),
        departure_s=now_s + left_s,  # the chargers have their own clock
        charge_kw=max_kw,
        discharge_kw=max_kw * roster.two_way[rows],
        efficiency=full_power_efficiency(roster.efficiency[rows], roster.loss_kw[rows], max_kw),
        energy_kwh=readings.soc[rows] * capacity_kwh,
        min_kwh=roster.soc_min[rows] * capacity_kwh,
        max_kwh=roster.soc_max[rows] * capacity_kwh,
        target_kwh=soc_target * capacity_kwh,
        target_max_kwh=np.maximum(soc_target, soc_arrival) * capacity_kwh,
        asked_kwh=np.maximum(soc_target - soc_arrival, 0) * capacity_kwh,
        claim=np.full(len(rows), Claim.PROMISED),
        gap_kw=np.minimum(roster.gap_kw[rows], max_kw),
        running_s=running_s[rows],
    )
