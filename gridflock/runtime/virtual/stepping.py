"""A run in virtual time whose operator takes each task from outside."""

import contextlib
import math
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Self

from gridflock.agent import Job
from gridflock.agents.operator import Question
from gridflock.control.strategies.base import Cycle, Strategy
from gridflock.control.strategies.registry import Answer
from gridflock.errors import InputError
from gridflock.recording.folder import new_folder
from gridflock.recording.recorder import Recorder
from gridflock.recording.results import Results
from gridflock.runtime.virtual.run import VirtualRun
from gridflock.runtime.virtual.simulation import PreparedRun, results_in, run_folder
from gridflock.scenario.load import DEFAULT, with_classes
from gridflock.scenario.model import Scenario


class _PausingRun(VirtualRun):
    """Stops the bus in the middle of the operator's decision, so nothing happens in another order than usual."""

    asked: tuple[Question, Callable[[object, float], None]] | None = None

    def start_job(self, job: Job, done: Callable[[object, float], None]) -> None:
        if isinstance(job.work, Question):
            self.asked, self.bus.is_paused = (job.work, done), True
        else:
            super().start_job(job, done)


class Simulation:
    """Steps a scenario a cycle at a time, on no thread. Use it in a `with` block, or call `finish` or `close`.

    It stops wherever the operator would ask its strategy. So it passes over the cycles in which the operator is
    down, and those in which the frequency cannot be trusted, if the scenario's strategy needs it.
    """

    def __init__(self, scenario: Scenario | str | Path = DEFAULT, *, out: str | Path | None = None) -> None:
        """Runs up to the first decision. Raises `InputError` for bad input.

        Args:
            scenario: A `Scenario`, the name of a built-in or a TOML file.
            out: A new or empty folder in which the run and its report are kept.
        """
        prepared, self._is_kept = PreparedRun(with_classes(scenario), is_stepped=True), out is not None
        self._end_s = prepared.duration_s
        self._results: Results | None = None
        held = contextlib.ExitStack()
        self._release = weakref.finalize(self, held.close)
        self._folder = new_folder(held.enter_context(run_folder(out)), prepared.scenario.name)
        recorder = Recorder(self._folder, prepared.scenario, prepared.fleet.inputs.notes)
        held.callback(recorder.close)
        self._run = _PausingRun(prepared.specs_with(recorder), prepared.scenario, prepared.fleet.faults)
        self._run.bus.run_until(self._end_s)

    @property
    def cycle(self) -> Cycle | None:
        """What the operator knows for the decision that is due. None once the run has ended."""
        return self._run.asked[0].cycle if self._run.asked else None

    @property
    def strategy(self) -> Strategy:
        """The scenario's own strategy, as the operator has it. It is asked nothing unless you ask it."""
        return self._asked()[0].checked.strategy

    def step(self, task_kw: float, handover: float = 0.0) -> Cycle | None:
        """Answer the decision that is due, and run to the next. Returns the new `cycle`.

        Args:
            task_kw: The power that the fleet should draw above its baseline. It is cut to the fleet's room.
            handover: The share of the task that is added to the generators' error, so that they take it over.
        """
        done, bus = self._asked()[1], self._run.bus
        if not (math.isfinite(task_kw) and math.isfinite(handover)):
            raise InputError(f"step: task_kw and handover must be finite, not {task_kw} and {handover}")
        self._run.asked, bus.is_paused = None, False
        done(Answer(float(task_kw), float(handover)), bus.now_s)
        bus.run_until(self._end_s)
        return self.cycle

    def finish(self) -> Results:
        """End the run where it is, and return its results."""
        if self._results is None:
            if not self._release.alive:
                raise InputError("the simulation was closed, and has no results")
            self._run.asked, self._run.bus.is_paused = None, False
            self._run.bus.deliver()
            self._run.stop()
            self._results = results_in(self._folder, self._is_kept)
            self.close()
        return self._results

    def close(self) -> None:
        """Let go of its files, without results."""
        self._run.asked = None
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if kind is None and self._is_kept and self._release.alive:
            self.finish()
        self.close()

    def _asked(self) -> tuple[Question, Callable[[object, float], None]]:
        if self._run.asked is None:
            raise InputError("the simulation has ended, so no decision is due")
        return self._run.asked
