"""The operator's decision as a Gymnasium environment. It needs the extra `gym`."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridflock.control.strategies.base import Cycle
from gridflock.errors import InputError
from gridflock.runtime.virtual.stepping import Simulation
from gridflock.scenario.load import DEFAULT, with_classes
from gridflock.scenario.model import Scenario

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "gridflock.gym needs Gymnasium: install Gridflock with its extra, as gridflock[gym]"
    ) from error

__all__ = ["RegulationEnv"]
Vector = NDArray[np.float32]
_LARGEST = 100.0


class RegulationEnv(gymnasium.Env[Vector, Vector]):
    """An episode is one run of the scenario, and a step one cycle. It ends by truncation, at `duration_s`.

    The observation has nine numbers, each cut to ±100. The first is the frequency's deviation in Hz. The others are
    powers, in units of `scale_kw`: filtered ACE, the latest ACE, the tie line's export, the last task, the room up and
    down, and the EV2G power up and down.

    The action is one number from −1 to 1: the fleet's task in units of `scale_kw`. Positive charges more.

    The reward is minus the mean square of the ACE that was measured until the next decision, in units of `scale_kw`.
    A step in which no measurement arrived repeats the last. The info has the `cycle` as a strategy gets it, and
    after the last step the run's `results`.
    """

    def __init__(
        self, scenario: Scenario | str | Path = DEFAULT, *, scale_kw: float = 1000.0, handover: float = 0.0
    ) -> None:
        """
        Args:
            scenario: A `Scenario`, the name of a built-in or a TOML file.
            scale_kw: The unit of powers, and so the largest task.
            handover: The share of each task that is added to the generators' error, so that they take it over.
        """
        if not 0 < scale_kw < np.inf:
            raise InputError(f"scale_kw must be above 0, not {scale_kw}")
        self._scenario, self._scale_kw, self._handover = with_classes(scenario), scale_kw, handover
        self._simulation: Simulation | None = None
        self.observation_space = gymnasium.spaces.Box(-_LARGEST, _LARGEST, (9,), np.float32)
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (1,), np.float32)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, dict[str, Any]]:
        """Start a run with `seed`. Without one, the first takes the scenario's, and later ones a seed drawn from it."""
        if seed is None and self._np_random is None:
            seed = self._scenario.seed
        super().reset(seed=seed)
        self.close()
        run_seed = int(self.np_random.integers(2**53)) if seed is None else seed
        self._simulation = Simulation(self._scenario.model_copy(update={"seed": run_seed}))
        if (cycle := self._simulation.cycle) is None:
            raise InputError(f"{self._scenario.name}: the operator never gets to decide")
        self._ace = self._tie = 0.0
        return self._observe(cycle), {"cycle": cycle}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """Give the fleet the task `action`, and run to the next decision."""
        if self._simulation is None:
            raise gymnasium.error.ResetNeeded("call reset before step")
        cycle = self._simulation.step(float(np.clip(action, -1, 1).item()) * self._scale_kw, self._handover)
        if cycle is None:
            return self._observation.copy(), -(self._ace**2), False, True, {"results": self._simulation.finish()}
        errors = [sample.ace_kw / self._scale_kw for sample in cycle.samples] or [self._ace]
        return self._observe(cycle), -float(np.mean(np.square(errors))), False, False, {"cycle": cycle}

    def close(self) -> None:
        if self._simulation is not None:
            self._simulation.close()
            self._simulation = None

    def _observe(self, cycle: Cycle) -> Vector:
        if cycle.samples:
            self._ace, self._tie = cycle.samples[-1].ace_kw / self._scale_kw, cycle.samples[-1].tie_kw / self._scale_kw
        fleet = cycle.capacity
        known_kw = cycle.last_task_kw, fleet.room_up_kw, fleet.room_down_kw, fleet.ev2g_up_kw, fleet.ev2g_down_kw
        values = [
            cycle.deviation_hz,
            cycle.ace_kw / self._scale_kw,
            self._ace,
            self._tie,
            *np.divide(known_kw, self._scale_kw),
        ]
        self._observation: Vector = np.array(np.clip(values, -_LARGEST, _LARGEST), dtype=np.float32)
        return self._observation.copy()
