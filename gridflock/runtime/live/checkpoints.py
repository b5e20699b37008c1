"""Keeps a live plant's state on disk."""

import contextlib
import hashlib
import math
import time
from pathlib import Path

from gridflock.runtime.clock import RunClock
from gridflock.runtime.state import state_folder
from gridflock.scenario.load import dump_scenario
from gridflock.scenario.model import Scenario
from gridflock.sim_plant import checkpoint
from gridflock.sim_plant.plant import Plant

CHECKPOINT_S, REPLAYED_S = 1.0, 600.0
KEPT_S = 7 * 86_400
"""The state of a run that was never taken up again is deleted after this long."""


class PlantCheckpoints:
    """Saves a live plant as it goes, and restores it when its process rejoins the run."""

    def __init__(self, plant: Plant, scenario: Scenario) -> None:
        self._plant, self._scenario = plant, scenario
        self._path: Path | None = None
        self._due_s, self._holding = 0.0, plant.holding

    def can_rejoin(self, clock: RunClock) -> bool:
        """Without its state, a simulation would have to be played again from the run's first second."""
        return self._scenario.is_all_real or clock.now_s() < REPLAYED_S or self._place(clock)[1].exists()

    def restore(self, clock: RunClock) -> None:
        self._run, self._path = self._place(clock)
        if self._scenario.is_all_real:
            self._plant.begin_at(clock.now_s() if clock.now_s() > 5 else 0.0)
        elif snapshot := checkpoint.load(self._path, self._run):
            self._plant.restore(snapshot)
        for old in self._path.parent.glob("plant-*.json"):
            with contextlib.suppress(OSError):
                if time.time() - old.stat().st_mtime > KEPT_S:
                    old.unlink()

    def _place(self, clock: RunClock) -> tuple[str, Path]:
        run = hashlib.sha256(f"{clock.epoch_unix_s}{dump_scenario(self._scenario)}".encode()).hexdigest()[:24]
        return run, state_folder() / f"plant-{run}.json"

    def save(self, now_s: float) -> None:
        is_due = (started_s := time.monotonic()) >= self._due_s or self._plant.holding is not self._holding
        if self._path is not None and is_due and self._plant.wake_s > 0:
            self._holding = self._plant.holding
            checkpoint.save(self._plant.snapshot().model_copy(update={"run": self._run}), self._path)
            # A large fleet is saved less often, so that saving takes a fiftieth of the time at most.
            self._due_s = started_s + max(CHECKPOINT_S, 50 * (time.monotonic() - started_s))

    def finish(self) -> None:
        """A plant that was stopped before the run's end may come back to it."""
        if self._path is not None and self._plant.wake_s == math.inf:
            self._path.unlink(missing_ok=True)
