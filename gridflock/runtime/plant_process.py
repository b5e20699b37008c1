"""What runs beside a live plant: the timekeeper, and the saving of its state."""

import contextlib
import hashlib
import math
import os
import time
from collections.abc import Sequence
from pathlib import Path

from gridflock.broker.faults import Identity
from gridflock.errors import InputError
from gridflock.messages.base import Role
from gridflock.runtime.exchange import RunClock
from gridflock.runtime.fleet import Fleet
from gridflock.runtime.host import AgentSpec
from gridflock.runtime.timekeeper import Timekeeper
from gridflock.scenario.load import dump_scenario
from gridflock.sim_plant import checkpoint
from gridflock.sim_plant.plant import Plant

CHECKPOINT_S = 1.0
KEPT_S = 7 * 86_400
"""The state of a run that was never taken up again is deleted after this long."""


def truth_period_s(speed: float) -> float:
    """The recorder is told about twice a second of wall time."""
    return max(1.0, min(speed // 2, 60.0))


def timekeeper(fleet: Fleet, speed: float) -> AgentSpec:
    if fleet.scenario.has_hardware and speed != 1:
        raise InputError(f"{fleet.scenario.name} has real chargers or meters, which run only at --speed 1")
    keeper = Timekeeper(fleet)
    return AgentSpec(Identity(Role.PLANT, "clock"), lambda _boot: keeper)


def state_folder() -> Path:
    """Where a process keeps what it needs after a restart."""
    if given := os.environ.get("GRIDFLOCK_STATE"):
        return Path(given)
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "gridflock"


class PlantKeeper:
    """Saves a live plant as it goes, and restores it when its process rejoins the run."""

    def __init__(self, spec: AgentSpec, fleet: Fleet) -> None:
        plant = spec.make(0)
        assert isinstance(plant, Plant)
        self._plant, self._scenario = plant, fleet.scenario
        self._path: Path | None = None
        self._due_s = 0.0

    def restore(self, clock: RunClock) -> Sequence[AgentSpec]:
        self._run = hashlib.sha256(f"{clock.epoch_unix_s}{dump_scenario(self._scenario)}".encode()).hexdigest()[:24]
        self._path = state_folder() / f"plant-{self._run}.json"
        if snapshot := checkpoint.load(self._path, self._run):
            self._plant.restore(snapshot)
        for old in self._path.parent.glob("plant-*.json"):
            with contextlib.suppress(OSError):
                if time.time() - old.stat().st_mtime > KEPT_S:
                    old.unlink()
        return ()

    def save(self, now_s: float) -> None:
        if self._path is not None and (started_s := time.monotonic()) >= self._due_s and self._plant.wake_s > 0:
            checkpoint.save(self._plant.snapshot().model_copy(update={"run": self._run}), self._path)
            # A large fleet is saved less often, so that saving takes a fiftieth of the time at most.
            self._due_s = started_s + max(CHECKPOINT_S, 50 * (time.monotonic() - started_s))

    def finish(self) -> None:
        """A plant that was stopped before the run's end may come back to it."""
        if self._path is not None and self._plant.wake_s == math.inf:
            self._path.unlink(missing_ok=True)
