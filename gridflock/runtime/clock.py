"""The clock of a live run."""

import time
from dataclasses import dataclass, field


@dataclass(frozen=True)
class RunClock:
    """The time of a live run. It follows the monotonic clock, so setting the wall clock does not move it."""

    epoch_unix_s: float
    speed: float
    _offset_s: float = field(default_factory=lambda: time.time() - time.monotonic(), compare=False)

    def now_s(self) -> float:
        return (time.monotonic() + self._offset_s - self.epoch_unix_s) * self.speed
