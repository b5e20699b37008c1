"""Solves plans in a child process.

PIQP holds Python's global lock while it solves, so in a thread it would stop every agent of the process.
It has no time limit either, and a process is the one thing that can be stopped from outside.
"""

import atexit
import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from typing import IO

from gridflock.control.planning.problem import PlanningError, Problem, Schedule

STARTUP_S = 120.0
"""Time for the child to import its libraries, on a machine that may be very busy."""
_WORKERS: dict[int, "PlanWorker"] = {}
"""By process id, as a fork must not share its parent's pipes."""


def solve_aside(problem: Problem, timeout_s: float) -> Schedule:
    """Solve in the one child that this process keeps. Raises PlanningError if it fails, dies or takes too long."""
    return _WORKERS.setdefault(os.getpid(), PlanWorker()).solve(problem, timeout_s)


class PlanWorker:
    """Starts its child when first needed, and again after it died or overran. Threads take turns."""

    def __init__(self, command: tuple[str, ...] = (sys.executable, "-P", "-m", __name__)) -> None:
        self._command = command
        self._child: subprocess.Popen[bytes] | None = None
        self._turn = threading.Lock()

    def solve(self, problem: Problem, timeout_s: float) -> Schedule:
        with self._turn:
            answer = self._ask(self._child or self._start(), problem, timeout_s)
        if not isinstance(answer, Schedule):
            raise PlanningError(answer)
        return answer

    def close(self) -> None:
        child, self._child = self._child, None
        atexit.unregister(self.close)
        if child is not None:
            child.kill()
            with contextlib.suppress(OSError), child:  # closes the pipes, and waits
                pass

    def _start(self) -> subprocess.Popen[bytes]:
        # The child must find the same package, however this process came by it.
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        try:
            child = subprocess.Popen(self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        except OSError as error:
            raise PlanningError(f"the solver's process did not start: {error}") from error
        self._child = child
        atexit.register(self.close)
        self._ask(child, None, STARTUP_S)
        return child

    def _ask(self, child: subprocess.Popen[bytes], problem: Problem | None, timeout_s: float) -> object:
        assert child.stdin
        assert child.stdout
        overran = threading.Event()

        def stop() -> None:
            overran.set()
            child.kill()

        watchdog = threading.Timer(timeout_s, stop)
        watchdog.daemon = True
        watchdog.start()
        try:
            _send(problem, child.stdin)
            return pickle.load(child.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError) as error:
            self.close()
            cause = f"took longer than {timeout_s:g} s" if overran.is_set() else "stopped unexpectedly"
            raise PlanningError(f"the solver {cause}") from error
        except KeyboardInterrupt:
            self.close()  # its answer would be taken for the next one
            raise
        finally:
            watchdog.cancel()


def _send(value: object, pipe: IO[bytes]) -> None:
    pickle.dump(value, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def serve() -> None:
    """The child's life: answer problems until the parent closes the pipe or is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # whatever the solver prints must not enter the pipe
    from gridflock.control.planning.planner import plan

    with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), answers:
        while True:
            problem = pickle.load(sys.stdin.buffer)
            answer: Schedule | str | None
            try:
                answer = problem and plan(problem)
            except Exception as error:
                answer = str(error) if isinstance(error, PlanningError) else f"the solver raised {error!r}"
            _send(answer, answers)


if __name__ == "__main__":
    serve()
