import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support import Command, Mosquitto

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def mosquitto(tmp_path):
    broker = Mosquitto(tmp_path)
    yield broker
    broker.kill()


@pytest.fixture
def launch(tmp_path):
    """Starts `gridflock WORDS…` in the test's folder. Whatever still runs after the test is killed."""
    started = []

    def launch(*words, env=None):
        started.append(Command(words, tmp_path, tmp_path / f"process-{len(started)}.log", env))
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.wait()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With GRIDFLOCK_NO_SKIPS set, as in CI, only the lack of the optional public data excuses a skip."""
    report = yield
    if os.environ.get("GRIDFLOCK_NO_SKIPS") and report.skipped and "needs ../shared" not in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"skipped on a machine that should run it: {report.longrepr}"
    return report
