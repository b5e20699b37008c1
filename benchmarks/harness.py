"""What the benchmarks share: timing a whole process, the peers' environment, and a stock Mosquitto."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
PEERS = HERE.parent / ".venv-peers"


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mb: float
    summary: dict[str, Any]
    resident_mb: list[float]
    """Each second of the run (Linux only)."""


def gridflock(*words: object, recorded: bool = True) -> Cost:
    """Run the command as a whole process."""
    with tempfile.TemporaryDirectory() as scratch:
        out, log = Path(scratch) / "run", Path(scratch) / "log"
        command = [
            str(word) for word in (Path(sys.executable).with_name("gridflock"), *words, *(("--out", out) * recorded))
        ]
        resident_mb: list[float] = []
        with log.open("wb") as file:
            started_s = time.perf_counter()
            process = subprocess.Popen(command, stdout=file, stderr=file)
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            if time.perf_counter() - started_s > len(resident_mb) + 1:
                resident_mb.append(_resident_mb(process.pid))
            time.sleep(0.005)
        wall_s, (_, process.returncode, usage) = time.perf_counter() - started_s, ended
        if process.returncode:
            raise SystemExit(f"{' '.join(command)} failed:\n{log.read_text()}")
        summary = json.loads((out / "summary.json").read_bytes()) if recorded else {}
        return Cost(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, summary, resident_mb)


def _resident_mb(pid: int) -> float:
    """With the processes that it has started. Pages that they share count for each."""
    try:
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:
        return 0.0
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20 + sum(_resident_mb(int(child)) for child in children)


def fleet_of(evs: int) -> tuple[str, str]:
    """The published mix, in stations of 250."""
    return "--set", f"stations={{cs={{hold=160,charge=90,copies={evs // 250}}}}}"


def peer(script: str, *words: object) -> float:
    """The number that a script of `peers/` prints, in an environment of the peers' own."""
    python, stamp = PEERS / "bin" / "python", PEERS / "installed"
    if not stamp.exists():
        subprocess.run([sys.executable, "-m", "venv", PEERS], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "-r", HERE / "peers" / "requirements.txt"], check=True)
        stamp.touch()
    return float(subprocess.check_output([python, HERE / "peers" / script, *map(str, words)], timeout=600))


@contextlib.contextmanager
def mosquitto() -> Iterator[int]:
    """With no configuration, which means loopback only. Gives its port."""
    program = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")
    if program is None:
        raise SystemExit("This benchmark needs Mosquitto.")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with subprocess.Popen([program, "-p", str(port)], stderr=subprocess.DEVNULL) as broker:
        try:
            time.sleep(0.5)
            yield port
        finally:
            broker.kill()
