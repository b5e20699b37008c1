"""How a station keeps its limit: with shares that never expire, and while the limit is tight with allowances too."""

import math

import numpy as np

from gridflock.agents.station.limit_grants import LimitGrants
from gridflock.control.station.connection import Connection, most_within, spread, used_part
from gridflock.control.station.least_laxity import Queue, charge_now_kw, needy
from gridflock.control.station.limit_split import promised_kw, split_limit
from gridflock.control.station.misses import cannot_serve_all
from gridflock.control.station.tightness import LOOSE_AGAIN, peak_demand_kw
from gridflock.messages.chargers import Allowance, ChargerReadings, ChargerShares, Roster, occupied
from gridflock.messages.columns import Array, Mask
from gridflock.scenario.control import Control

RETRY_S = 1800.0
"""A car that would not wake is offered power that others are waiting for no more often than this."""
BESIDE_BUILDING_CYCLES = 1.5
"""An allowance that counts on a building's measured load holds for this long, so no step goes unanswered for two."""


class StationLimit:
    def __init__(self, station: str, connection: Connection, newcomer_load: float, control: Control, boot: int) -> None:
        self._connection, self._newcomer_load, self._control = connection, newcomer_load, control
        self._grants = LimitGrants(station, control.lifetime_s, boot)
        self.is_tight, self._last_kw = False, np.zeros(0)
        self._owed, self._started_s, self._refused_s = np.zeros(0, dtype=bool), np.zeros(0), np.zeros(0)

    def follow_roster(self, roster: Roster, newcomers: Mask) -> None:
        self._parked, self._part = occupied(roster), used_part(roster)
        self._car_loads = self._connection.car_loads(roster)
        self._share_loads = self._connection.wired_loads(roster) / self._part
        self._rated_kw = self._share_loads @ roster.max_kw
        self._last_kw = np.resize(self._last_kw, len(newcomers))
        self._owed = np.resize(self._owed, len(newcomers)) & ~newcomers
        self._started_s, self._refused_s = (
            np.where(newcomers, math.inf, np.resize(times_s, len(newcomers)))
            for times_s in (self._started_s, self._refused_s)
        )

    def grant(self, readings: ChargerReadings, plan_kw: Array | None) -> ChargerShares | None:
        roster, now_s, building, loads = readings.roster, readings.time_s, readings.building, self._share_loads
        lasting_kw = self._connection.room_kw(building.worst_kw if building else None)
        self._room_kw = self._connection.room_kw(building.now_kw if building else None)
        needed_kw = promised_kw(roster, readings.soc, now_s, readings.cars)
        self.is_tight = self._judge(roster, needed_kw, lasting_kw)
        if building is not None:
            self._room_kw = np.maximum(self._room_kw - self._connection.on_lines(building.held_kw), 0.0)
        shares_kw = split_limit(lasting_kw, loads, roster, needed_kw, readings.share_kw, now_s, plan_kw)
        if self.is_tight:
            return self._grants.grant(readings, lasting_kw, loads, shares_kw, self._allowance(readings, needed_kw))
        # These cars may now put off charging, so their steady need comes first if the limit turns tight.
        self._owed, self._started_s = self._parked, np.full(len(needed_kw), math.inf)
        ending = Allowance(based_on_s=now_s, holds_s=0, most_kw=0 * needed_kw, least_kw=0 * needed_kw)
        return self._grants.grant(readings, lasting_kw, loads, shares_kw, None if readings.most_kw is None else ending)

    def alone_kw(self) -> Array:
        """The most that the connection would give each charger, whatever the building draws later."""
        return most_within(self._connection.limits_kw, self._car_loads)

    def is_overrun(self, readings: ChargerReadings) -> bool:
        """Whether some cars will miss their targets for want of room, with the room that there is now."""
        return self.is_tight and cannot_serve_all(readings, self._room_kw, self._car_loads)

    def _judge(self, roster: Roster, needed_kw: Array, lasting_kw: Array) -> bool:
        if (self._room_kw < lasting_kw - 1e-6).any():  # the building draws more than its stated worst
            return True
        if not (binding := self._rated_kw > lasting_kw + 1e-6).any():
            return False
        demand_kw = peak_demand_kw(self._share_loads, roster, self._parked, needed_kw, self._newcomer_load)
        return bool((binding & (demand_kw > lasting_kw * (LOOSE_AGAIN if self.is_tight else 1.0) + 1e-6)).any())

    def _owed_kw(self, readings: ChargerReadings, needed_kw: Array) -> Array:
        """Steady needs that come before least laxity. They are due to the cars that were let put off charging.

        Chargers that may freeze get them all for as long as they all fit. That can cost a little energy later, but
        every driver then gets there even if the powers never change again.
        """
        roster, cars = readings.roster, readings.cars
        if readings.may_freeze:
            hopeful = cars and cars.model_copy(update={"reserve_s": 0.0})
            for steady_kw in (needed_kw, promised_kw(roster, readings.soc, readings.time_s, hopeful)):
                if (self._car_loads @ steady_kw <= self._room_kw).all():
                    return steady_kw
        return needed_kw * self._owed

    def _allowance(self, readings: ChargerReadings, needed_kw: Array) -> Allowance:
        roster, now_s, control, loads = readings.roster, readings.time_s, self._control, self._car_loads
        running = np.isfinite(self._started_s)
        just_started = running & (now_s - self._started_s < control.least_run_s)
        idle = np.zeros(len(running), dtype=bool) if readings.cars is None else readings.cars.idle
        self._refused_s = np.where(idle, np.minimum(self._refused_s, now_s), math.inf)
        left_out = idle & (now_s - self._refused_s < RETRY_S)
        queue = Queue(
            roster,
            readings.soc,
            readings.cars,
            self._last_kw * running,
            just_started,
            left_out,
            self._owed_kw(readings, needed_kw),
        )
        least_kw = charge_now_kw(self._room_kw, loads, queue, now_s, control.cycle_s)
        self._started_s, self._last_kw = np.where(least_kw > 0, np.minimum(self._started_s, now_s), math.inf), least_kw

        if readings.cars is not None:  # it has been tried again, and has refused again
            self._refused_s[running & idle & (readings.cars.usable_kw == 0)] = now_s

        # The rest is a start for newcomers, and room to regulate, which must fit either way.
        spare_kw = np.maximum(self._room_kw - loads @ least_kw, 0.0)
        holds_s = control.lifetime_s
        if (building := readings.building) is not None and any((*building.now_kw, *building.worst_kw)):
            spare_kw = np.minimum(spare_kw, self._connection.room_kw(np.abs(building.now_kw)))
            holds_s = BESIDE_BUILDING_CYCLES * control.cycle_s
        wanting = needy(queue) if readings.cars is None else needy(queue) & (readings.cars.usable_kw > 0)
        free_first = self._parked.argsort(kind="stable")
        rest_kw = spread(spare_kw, loads, 0 * least_kw, roster.gap_kw, roster.max_kw * ~wanting, free_first)
        return Allowance(
            based_on_s=now_s, holds_s=holds_s, most_kw=(least_kw + rest_kw) / self._part, least_kw=least_kw / self._part
        )
