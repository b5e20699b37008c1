"""Seats a station's visits at its chargers, and keeps the roster as they come and go."""

import heapq
import math
from collections import deque
from typing import Any

import numpy as np

from gridflock.errors import InputError
from gridflock.messages.chargers import Roster
from gridflock.messages.columns import MAX_ROWS
from gridflock.scenario.fleet import Vehicles
from gridflock.scenario.inputs import StationInputs
from gridflock.scenario.visits import PlannedVisit


class Parking:
    """The station has as many chargers as it ever has EVs at once."""

    def __init__(self, name: str, inputs: StationInputs, vehicles: Vehicles, rng: np.random.Generator) -> None:
        self._model = model = inputs.charger
        self._soc_max = vehicles.soc_max
        self._moves, rows = _assign_chargers(inputs.visits)
        if rows > MAX_ROWS:
            raise InputError(f"[stations.{name}] has {rows:,} EVs at once, more than the limit of {MAX_ROWS:,}")
        self.visits: list[PlannedVisit | None] = [None] * rows
        self.occupied = np.zeros(rows, dtype=bool)
        self._free_kw = max((model.max_kw(kw) for kw in {visit.vehicle_kw for visit in inputs.visits}), default=0.0)
        constants = {
            "soc_min": vehicles.soc_min,
            "gap_kw": model.gap_kw,
            "step_kw": model.resolution_kw,
            "efficiency": inputs.efficiency,
            "loss_kw": model.loss_kw,
            "idle_kw": model.idle_kw,
        }
        self._fixed: dict[str, Any] = {key: np.full(rows, float(value)) for key, value in constants.items()}
        self._fixed["delay_s"] = rng.choice(np.atleast_1d(model.delay_s).astype(float), rows)
        self._fixed["estimated"] = np.zeros(rows, dtype=bool)
        self._fixed["charger"] = tuple(str(row + 1) for row in range(rows))
        self._columns = {key: np.full(rows, value) for key, value in self._row(None).items()}
        self._revision = 0
        self.roster = self._make_roster()

    @property
    def next_move_s(self) -> float:
        return self._moves[0][0] if self._moves else math.inf

    def move(self, now_s: float) -> list[tuple[int, PlannedVisit, bool]]:
        """Let everybody come and go who is due. Returns each row and visit, and whether it arrived."""
        moved = []
        while self._moves and self._moves[0][0] <= now_s:
            _, arriving, row, visit = self._moves.popleft()
            self.visits[row], self.occupied[row] = visit if arriving else None, arriving
            for key, value in self._row(self.visits[row]).items():
                self._columns[key][row] = value
            moved.append((row, visit, arriving))
        self._revision += 1
        self.roster = self._make_roster()
        return moved

    def _row(self, visit: PlannedVisit | None) -> dict[str, float | bool]:
        return {
            "hold": visit.hold if visit else False,
            "two_way": visit.two_way and self._model.two_way if visit else False,
            "arrival_s": visit.arrival_s if visit else 0.0,
            "departure_s": visit.departure_s if visit else 0.0,
            "soc_arrival": visit.soc_arrival if visit else 0.0,
            "soc_target": visit.soc_target if visit else 0.0,
            # The everyday ceiling is for regulation. It never cuts what a driver asks for.
            "soc_max": max(self._soc_max, visit.soc_target if visit else 0.0),
            "capacity_kwh": visit.capacity_kwh if visit else 1.0,
            "max_kw": self._model.max_kw(visit.vehicle_kw) if visit else self._free_kw,
        }

    def _make_roster(self) -> Roster:
        labels = tuple(visit.label if visit else "" for visit in self.visits)
        return Roster(
            revision=self._revision,
            ev=tuple(visit.ev if visit else "" for visit in self.visits),
            label=labels if any(labels) else (),
            **self._fixed,
            **{key: column.copy() for key, column in self._columns.items()},
        )


def _assign_chargers(visits: tuple[PlannedVisit, ...]) -> tuple[deque[tuple[float, bool, int, PlannedVisit]], int]:
    """Each visit takes the lowest free charger. Returns the moves in order, and the number of chargers."""
    moves, rows = [], 0
    free: list[int] = []
    taken: list[tuple[float, int]] = []
    for visit in visits:
        while taken and taken[0][0] <= visit.arrival_s:
            heapq.heappush(free, heapq.heappop(taken)[1])
        row = heapq.heappop(free) if free else rows
        rows = max(rows, row + 1)
        heapq.heappush(taken, (visit.departure_s, row))
        moves += [(visit.arrival_s, True, row, visit), (visit.departure_s, False, row, visit)]
    return deque(sorted(moves, key=lambda move: move[:3])), rows
