"""What tests of many modules need: servers, processes, and waiting for a condition."""

import asyncio
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MADE = ROOT / "tests/cases/made"
"""Made-up inputs, and the answer of an independent model to one of them."""
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not (SHARED / "scenarios").is_dir(), reason="needs ../shared")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for(condition, timeout_s=60, what="the condition"):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


async def eventually(condition, timeout_s=60, what="the condition"):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        await asyncio.sleep(0.02)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def summary_of(folder):
    return json.loads((Path(folder) / "summary.json").read_text(encoding="utf-8"))


class Mosquitto:
    """A stock Mosquitto on a free loopback port. It can be killed and started again."""

    def __init__(self, folder, settings="allow_anonymous true", websockets=False):
        self._program = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin:/usr/local/sbin")
        if self._program is None:
            pytest.skip("needs Mosquitto")
        self.port = free_port()
        self.url = f"{'ws' if websockets else 'mqtt'}://127.0.0.1:{self.port}"
        self._config = Path(folder) / f"mosquitto-{self.port}.conf"
        user = "user root\n" if os.geteuid() == 0 else ""
        if websockets:  # Mosquitto 2.0 does not start without a plain listener beside it
            settings = f"protocol websockets\nsocket_domain ipv4\n{settings}\nlistener {free_port()} 127.0.0.1"
        self._config.write_text(f"{user}listener {self.port} 127.0.0.1\n{settings}\n")
        self.start()

    def start(self):
        self._process = subprocess.Popen([self._program, "-c", self._config], stderr=subprocess.DEVNULL)
        wait_for(lambda: is_listening(self.port), what="Mosquitto")

    def reload(self):
        self._process.send_signal(signal.SIGHUP)

    def pause_for(self, seconds):
        self._process.send_signal(signal.SIGSTOP)
        asyncio.get_running_loop().call_later(seconds, self._process.send_signal, signal.SIGCONT)

    def kill(self):
        self._process.kill()
        self._process.wait()


class Command(subprocess.Popen):
    """`gridflock WORDS…` as a process. All that it prints goes to `output`."""

    def __init__(self, words, folder, log, env=None):
        self._log = log
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("GRIDFLOCK_")}
        with log.open("wb") as file:
            super().__init__(
                [sys.executable, "-m", "gridflock", *map(str, words)],
                cwd=folder,
                env=inherited | {"GRIDFLOCK_STATE": str(folder / "state"), **(env or {})},
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
            )

    @property
    def output(self):
        return self._log.read_text(encoding="utf-8")

    def succeeds(self, timeout_s=120):
        assert self.wait(timeout_s) == 0, self.output
        assert "Traceback" not in self.output, self.output
        return self.output
