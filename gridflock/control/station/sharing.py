"""How a station shares its task among its EVs."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridflock.control.task_split import Reserve, fill
from gridflock.messages.columns import Array
from gridflock.plugins.plugin import Plugin
from gridflock.scenario.control import Control


@dataclass(frozen=True, slots=True)
class Offering:
    """The EVs that can serve a task now. Each array has an entry for each of them, and is yours to change."""

    time_s: float
    """The run's clock."""
    ev: NDArray[np.str_]
    """Their names."""
    room_kw: NDArray[np.float64]
    """How far each can go in the task's direction. It is never negative."""
    ev2g_kw: NDArray[np.float64]
    """The regulation that each would like to give that way."""
    soc: NDArray[np.float64]
    """From 0 to 1."""
    soc_target: NDArray[np.float64]
    """What each is to leave with."""
    capacity_kwh: NDArray[np.float64]
    """Their batteries."""
    departure_s: NDArray[np.float64]
    """When each leaves."""


class Sharing(ABC):
    """Decides each EV's part of its station's task. One is made for each station, and anew after a crash.

    Parts that do not add up to the task, or that pass an EV's room, are corrected and raise an alarm.
    """

    def __init__(self, station: str, control: Control) -> None:
        """`station` is the station's name, and `control` the scenario's `[control]` table. Both are kept."""
        self.station, self.control = station, control

    @abstractmethod
    def parts_kw(self, task_kw: float, evs: Offering) -> Sequence[float] | NDArray[np.float64]:
        """A part of `task_kw` for each of `evs`, with the task's sign. The task is never 0, or more than their room."""


class Proportional(Sharing):
    """In proportion to EV2G power, where what one cannot take goes to the others (Iqbal et al., 2020, Eq. 10, 11)."""

    def parts_kw(self, task_kw: float, evs: Offering) -> Array:
        return np.copysign(fill(abs(task_kw), Reserve(evs.room_kw, evs.ev2g_kw).weight, evs.room_kw), task_kw)


class CheckedSharing:
    def __init__(self, station: str, reference: str, control: Control) -> None:
        self._plugin = Plugin(f"stations.{station}.sharing", reference, Sharing, {"proportional": Proportional})
        self._rule = self._plugin.make(station, control)

    def sizes_kw(self, task_kw: float, evs: Offering) -> tuple[Array, str | None]:
        """The size of each EV's part, and what had to be corrected."""
        room_kw, size_kw = evs.room_kw.copy(), abs(task_kw)
        with self._plugin.blamed():
            answer = self._rule.parts_kw(task_kw, evs)
        try:
            parts_kw = np.array(answer, dtype=float) * np.sign(task_kw)
        except (TypeError, ValueError, OverflowError):
            parts_kw = np.zeros(0)
        if parts_kw.shape != room_kw.shape:
            raise self._plugin.wrong(
                "parts_kw", f"must return a number for each of {len(room_kw)} EVs, not {repr(answer)[:80]}"
            )
        sizes_kw = np.fmin(np.fmax(parts_kw, 0.0), room_kw)
        total_kw, tolerance_kw = float(sizes_kw.sum()), 1e-3 + 1e-6 * size_kw
        if abs(total_kw - size_kw) <= tolerance_kw and np.abs(sizes_kw - parts_kw).sum() <= tolerance_kw:
            return sizes_kw, None
        adds_up = abs(parts_kw.sum() - size_kw) <= tolerance_kw
        fault = "that pass an EV's room or go the wrong way" if adds_up else "that do not add up to the task"
        # The rule's proportions are kept as far as they fit, and the rest is spread over the room that is left.
        sizes_kw = fill(size_kw, sizes_kw, room_kw)
        sizes_kw += fill(size_kw - sizes_kw.sum(), room_kw - sizes_kw, room_kw - sizes_kw)
        return sizes_kw, str(self._plugin.wrong("parts_kw", f"gave parts {fault}, so they were corrected"))
