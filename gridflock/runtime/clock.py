"""The clock of a live run."""

import time
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class RunClock:
    """The time of a live run. It follows the monotonic clock, so setting the wall clock does not move it."""

    epoch_unix_s: float
    speed: float
    _offset_s: float = field(default_factory=lambda: time.time() - time.monotonic(), compare=False)

    def showing(self, now_s: float) -> "RunClock":
        """The same run's, set to what another process says its time is. This machine's own may be wrong."""
        return replace(self, _offset_s=self.epoch_unix_s + now_s / self.speed - time.monotonic())

    def machine_ahead_s(self) -> float:
        """How far this machine's wall clock is ahead of the run's."""
        return time.time() - time.monotonic() - self._offset_s

    def now_s(self) -> float:
        return (time.monotonic() + self._offset_s - self.epoch_unix_s) * self.speed
