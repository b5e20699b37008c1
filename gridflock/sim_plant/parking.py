"""Seats a station's visits at its chargers, and keeps the roster as they come and go."""

import heapq
import math
from typing import Any

import numpy as np

from gridflock.control.station.connection import ALL_PHASES, loaded_phases
from gridflock.errors import InputError
from gridflock.messages.chargers import Roster
from gridflock.messages.columns import MAX_ROWS, Mask, Rows
from gridflock.scenario.fleet import Vehicles
from gridflock.scenario.hardware import Wiring, first_phase
from gridflock.scenario.inputs import StationInputs
from gridflock.scenario.visits import PlannedVisit
from gridflock.sim_plant.cars import coarse

Move = tuple[float, bool, int, PlannedVisit]
"""When, whether it is an arrival, at which charger, and whose."""


class Parking:
    """The station has as many chargers as it ever has EVs at once.

    `roster` is what the agents are told. `true_roster` has the batteries as they are, and the chargers' own ratings.
    """

    def __init__(
        self,
        name: str,
        inputs: StationInputs,
        vehicles: Vehicles,
        wiring: Wiring | None,
        rng: np.random.Generator,
        with_curves: bool = False,
    ) -> None:
        self._model = model = inputs.charger
        self._soc_max, self._has_traits = vehicles.soc_max, inputs.has_traits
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
        if with_curves:
            self._fixed["follows_curves"] = np.full(rows, model.follows_curves)
            self._fixed["local_delay_s"] = np.full(rows, float(model.local_delay_s))
        self._fixed["charger"] = tuple(str(row + 1) for row in range(rows))
        self._columns = {key: np.full(rows, value) for key, value in self._row(None).items()}
        self._told = {key: np.full(rows, value) for key, value in self._told_row(None).items()}
        first = [first_phase(wiring, row) for row in range(rows)]
        self._told_first = np.array([loaded_phases(1, phase) for phase in first], dtype=np.int64)
        self._true_first = np.array([loaded_phases(1, phase or 0) for phase in first], dtype=np.int64)
        self._revision = 0
        self._make_rosters()

    @property
    def next_move_s(self) -> float:
        return self._moves[0][0] if self._moves else math.inf

    def leaving(self, now_s: float) -> list[tuple[int, PlannedVisit]]:
        """The row and visit of each who is parked, and due to leave."""
        due, places = [], [0]
        while places:  # down the heap, as far as moves are due
            if (place := places.pop()) < len(self._moves) and self._moves[place][0] <= now_s:
                due.append(self._moves[place])
                places += [2 * place + 1, 2 * place + 2]
        due.sort(key=lambda move: move[:3])
        return [(row, visit) for _, arriving, row, visit in due if not arriving and self.visits[row] is visit]

    def move(self, now_s: float) -> list[int]:
        """Let everybody come and go who is due. Returns the rows that have changed."""
        moved = []
        while self._moves and self._moves[0][0] <= now_s:
            _, arriving, row, visit = heapq.heappop(self._moves)
            if visit.habit and not arriving:
                for later in _moves_of(visit.until_after(now_s), row):
                    heapq.heappush(self._moves, later)
            self.visits[row], self.occupied[row] = visit if arriving else None, arriving
            for key, value in self._row(self.visits[row]).items():
                self._columns[key][row] = value
            for key, value in self._told_row(self.visits[row]).items() if self._has_traits else ():
                self._told[key][row] = value
            moved.append(row)
        self._revision += 1
        self._make_rosters()
        return moved

    def tell_phases(self, rows: Mask) -> None:
        """The chargers of `rows` have measured how many phases their cars use."""
        self._told["phases"][rows] = self._columns["phases"][rows]
        self._revision += 1
        self._make_rosters()

    def _row(self, visit: PlannedVisit | None) -> dict[str, float | bool]:
        traits = visit.traits if visit and self._model.model == "ac" else None
        return {
            "hold": visit.hold if visit else False,
            "two_way": visit.two_way and self._model.two_way if visit else False,
            "estimated": False,
            "arrival_s": visit.arrival_s if visit else 0.0,
            "departure_s": visit.departure_s if visit else 0.0,
            "soc_arrival": visit.soc_arrival if visit else 0.0,
            "soc_target": visit.soc_target if visit else 0.0,
            # The everyday ceiling is for regulation. It never cuts what a driver asks for.
            "soc_max": max(self._soc_max, visit.soc_target if visit else 0.0),
            "capacity_kwh": visit.capacity_kwh if visit else 1.0,
            "max_kw": self._model.max_kw(visit.vehicle_kw) if visit else self._free_kw,
            "phases": min((traits and traits.phases) or 3, self._model.wired_phases),
        }

    def _told_row(self, visit: PlannedVisit | None) -> dict[str, float | bool]:
        """As a gateway would know the visit."""
        told = self._row(visit) | {"phases": self._model.wired_phases}
        if visit is None or (traits := visit.traits) is None:
            return told
        told |= {
            "departure_s": visit.departure_s - visit.overstay_s,
            "capacity_kwh": traits.believed_kwh or visit.capacity_kwh,
        }
        if traits.soc_report == "coarse":
            told["soc_arrival"] = coarse(np.array([visit.soc_arrival])).item()
        elif traits.soc_report == "absent":
            # An energy can be metered without a SOC. A target SOC may be any distance away, so the worst is assumed.
            metered = visit.asks_energy or visit.hold
            told |= {"two_way": False, "estimated": True}
            told |= {"capacity_kwh": visit.capacity_kwh} if metered else {"soc_arrival": 0.0}
        return told | {"soc_target": told["soc_arrival"]} if visit.hold else told

    def _make_rosters(self) -> None:
        labels = tuple(visit.label if visit else "" for visit in self.visits)
        self.roster = self.true_roster = Roster(
            revision=self._revision,
            ev=tuple(visit.ev if visit else "" for visit in self.visits),
            label=labels if any(labels) else (),
            **self._fixed,
            **self._wired({key: column.copy() for key, column in self._columns.items()}, self._true_first),
        )
        if self._has_traits or self.roster.phases is not None:
            told = {key: column.copy() for key, column in (self._told if self._has_traits else self._columns).items()}
            part = told["phases"] / self._model.wired_phases
            scaled = {key: getattr(self.true_roster, key) * part for key in ("max_kw", "gap_kw", "step_kw")}
            self.roster = self.true_roster.model_copy(update=self._wired(told, self._told_first) | scaled)

    def _wired(self, columns: dict[str, Any], first: Rows) -> dict[str, Any]:
        """With the columns of the wiring, unless each charger loads all three phases alike."""
        phases = columns.pop("phases")
        if self._model.wired_phases == 3 and self._model.model != "ac":
            return columns
        wired, loaded = np.full(len(phases), self._model.wired_phases), np.where(phases == 1, first, ALL_PHASES)
        return columns | {"phases": phases, "wired_phases": wired, "loaded": loaded}


def _assign_chargers(visits: tuple[PlannedVisit, ...]) -> tuple[list[Move], int]:
    """Each visit takes the lowest free charger. Returns the moves as a heap, and the number of chargers."""
    moves, rows = [], 0
    free: list[int] = []
    taken: list[tuple[float, int]] = []
    for visit in visits:
        while taken and taken[0][0] <= visit.arrival_s:
            heapq.heappush(free, heapq.heappop(taken)[1])
        row = heapq.heappop(free) if free else rows
        rows = max(rows, row + 1)
        heapq.heappush(taken, (visit.frees_charger_s, row))
        moves += _moves_of(visit, row)
    return sorted(moves, key=lambda move: move[:3]), rows


def _moves_of(visit: PlannedVisit, row: int) -> list[Move]:
    return [(visit.arrival_s, True, row, visit), (visit.departure_s, False, row, visit)]
