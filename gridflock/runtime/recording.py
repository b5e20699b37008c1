"""The recorder's side of a live run."""

from collections.abc import Sequence
from pathlib import Path

from gridflock.broker.faults import Identity
from gridflock.messages.agent import Subscription
from gridflock.messages.base import Role
from gridflock.report.live_recorder import LiveRecorder
from gridflock.report.recorder import HEARD
from gridflock.report.resume import Claim
from gridflock.runtime.exchange import RunClock
from gridflock.runtime.host import AgentSpec
from gridflock.scenario.model import Scenario


class LiveRecording:
    """Its agents are made once the run's clock is known, so that a run that cannot start leaves no folder."""

    def __init__(self, scenario: Scenario, out: Path | None, notes: Sequence[str] = ()) -> None:
        self._scenario, self._out, self._notes = scenario, out, notes
        self.folder: Path | None = None
        self.subscriptions = [Subscription(kind) for kind in HEARD]

    def agents(self, clock: RunClock) -> list[AgentSpec]:
        claim = Claim(self._out, self._scenario.name, clock.epoch_unix_s)
        self.folder = claim.folder
        recorder = LiveRecorder(claim, self._scenario, self._notes, clock.epoch_unix_s, clock.speed)
        return [AgentSpec(Identity(Role.RECORDER, "recorder"), lambda _boot: recorder)]
