"""A real station's unconfirmed entries and running bills, on its own disk."""

import logging
import threading

from gridflock.agents.station.ledger import LedgerState
from gridflock.durable import write_durably
from gridflock.runtime.state import state_file
from gridflock.scenario.wall_clock import WallClock

log = logging.getLogger(__name__)


class StationFile:
    def __init__(self, site: str, station: str, wall: WallClock) -> None:
        self._path, self._wall, self._writing = state_file("station", site, station), wall, threading.Lock()
        self.problem: str | None = None

    def load(self) -> LedgerState | None:
        try:
            state = LedgerState.model_validate_json(self._path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError):  # the gateway lists every unbilled visit again, so only exact prices are lost
            log.warning("%s cannot be read: the bills of visits under way will be estimates", self._path)
            return None
        by_s = self._wall.epoch_unix_s - state.epoch_unix_s
        finished, parked = (tuple(entry.shifted(by_s) for entry in part) for part in (state.finished, state.parked))
        return LedgerState(time_s=state.time_s - by_s, finished=finished, parked=parked)

    def save(self, state: LedgerState) -> None:
        content = state.model_copy(update={"epoch_unix_s": self._wall.epoch_unix_s}).model_dump_json().encode()
        try:
            with self._writing:
                write_durably(self._path, content)
        except OSError as error:
            self.problem = f"cannot keep its ledger in {self._path}: {error.strerror}"
        else:
            self.problem = None
