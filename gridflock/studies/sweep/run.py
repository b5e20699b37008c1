"""Runs the cases of a sweep, each in a process of its own, so that not even a crash takes another with it."""

import contextlib
import hashlib
import multiprocessing
import os
import secrets
import shutil
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import cache
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from types import ModuleType

from pydantic import BaseModel

import gridflock
from gridflock.control.score import hourly_scores, mean_score
from gridflock.errors import InputError
from gridflock.plugins.references import code_of, file_of, is_in_memory
from gridflock.recording.results import load_results
from gridflock.runtime.virtual.simulation import PreparedRun
from gridflock.scenario.load import dump_scenario
from gridflock.scenario.model import Scenario
from gridflock.studies.sweep.cases import Sweep
from gridflock.studies.sweep.folder import FIGURES, Figures, SweepRun


def plan_runs(sweep: Sweep) -> tuple[list[SweepRun], list[str]]:
    """The runs, and the notes on their input. Every case is built once, so bad input shows before any runs."""
    digest = cache(_file_digest)
    # The version number does not change when a researcher edits a control law.
    package = Path(gridflock.__file__).parent
    program = "".join(map(digest, sorted(package.rglob("*.py"))))
    runs, notes = list[SweepRun](), dict[str, None]()
    for case in sweep.cases:
        scenario = case.scenario.model_copy(update={"seed": sweep.seeds[0]})
        notes |= dict.fromkeys(PreparedRun(scenario).fleet.inputs.notes)
        files = {path: digest(path) for path in _files(scenario)}
        content = f"{program}{list(files.values())}{dump_scenario(scenario.model_copy(update={'seed': 0}))}"
        if _is_in_memory(scenario):  # nothing tells whether it has changed
            content += secrets.token_hex(8)
        name = hashlib.sha256(content.encode(errors="replace")).hexdigest()[:24]
        runs += [SweepRun(case, seed, f"{name}-{seed}", files) for seed in sweep.seeds]
    return runs, list(notes)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def carry_out(
    runs: Sequence[SweepRun], jobs: int, scratch: Path, stopped: Callable[[], bool]
) -> Generator[tuple[SweepRun, Figures | str], None, None]:
    """Each run as it ends, with its figures or why it failed. Runs that are under way at a stop are given up."""
    context: multiprocessing.context.SpawnContext | multiprocessing.context.ForkServerContext
    if "forkserver" in multiprocessing.get_all_start_methods():
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([__name__])
    else:
        context = multiprocessing.get_context("spawn")
    # Seed by seed, so that a sweep that is cut short has something to say of every case.
    waiting = deque(sorted(runs, key=lambda run: run.seed))
    working: dict[Connection, tuple[SweepRun, BaseProcess]] = {}
    shutil.rmtree(scratch, ignore_errors=True)
    try:
        while (waiting or working) and not stopped():
            if waiting and len(working) < jobs:
                if _is_in_memory((run := waiting.popleft()).case.scenario):
                    yield run, _outcome_here(run, scratch)
                    continue
                ours, theirs = context.Pipe(duplex=False)
                worker = context.Process(target=_work, args=(run, scratch, theirs), daemon=True)
                with _without_main():
                    worker.start()
                theirs.close()
                working[ours] = run, worker
                continue
            ready = wait(list(working), timeout=0.2)
            for pipe in [pipe for pipe in working if pipe in ready]:
                run, process = working.pop(pipe)
                outcome = _outcome(pipe, process)
                if not (isinstance(outcome, str) and stopped()):  # the stop may be what ended it
                    yield run, outcome
    finally:
        for pipe, (_, process) in working.items():
            process.kill()
            _outcome(pipe, process)
        shutil.rmtree(scratch, ignore_errors=True)


def _outcome(pipe: Connection, process: BaseProcess) -> Figures | str:
    with pipe:
        try:
            outcome: Figures | str | None = pipe.recv()
        except (EOFError, OSError):
            outcome = None
    process.join()
    return f"its process ended with code {process.exitcode}" if outcome is None else outcome


def _work(run: SweepRun, scratch: Path, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and is the parent's to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()
    pipe.send(_outcome_here(run, scratch))


def _outcome_here(run: SweepRun, scratch: Path) -> Figures | str:
    try:
        return _figures(run, scratch / str(os.getpid()))
    except Exception as error:
        return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _is_in_memory(scenario: Scenario) -> bool:
    """Then no other process can run it."""
    return any(map(is_in_memory, scenario.own_classes.values()))


@contextlib.contextmanager
def _without_main() -> Iterator[None]:
    """A worker would import the main script, which it does not need, and so start that script's sweep again."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _figures(run: SweepRun, folder: Path) -> Figures:
    scenario = run.case.scenario.model_copy(update={"seed": run.seed})
    folder.mkdir(parents=True)
    try:
        PreparedRun(scenario).record(folder)
        results = load_results(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    for path, digest in run.files.items():
        if _file_digest(path) != digest:
            raise InputError(f"{path} changed during the sweep")
    score = mean_score(hourly_scores(results.timeseries)) if scenario.control.strategy == "follow" else None
    return {key: results.summary.get(key) for key in FIGURES} | {"score": score}


def _files(scenario: Scenario) -> Iterator[Path]:
    """Every file that the scenario names, in whichever table."""
    for file in filter(None, map(file_of, scenario.own_classes.values())):
        yield from code_of(file)
    items: list[object] = [scenario]
    for item in items:
        if isinstance(item, Path):
            yield item
        elif isinstance(item, BaseModel):
            items += [value for _, value in item]
        elif isinstance(item, dict | tuple):
            items += item.values() if isinstance(item, dict) else item


def _file_digest(path: Path) -> str:
    if not path.is_file():
        return ""  # one that a run reads has been missed before now
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
