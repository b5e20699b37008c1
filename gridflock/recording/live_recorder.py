"""The recorder of a live run, whose process may be killed and started again."""

import math
import time
from collections.abc import Sequence
from functools import partial

from gridflock.agent import Job, Outputs
from gridflock.messages.admin import Clock, Health
from gridflock.messages.base import Message, Role
from gridflock.messages.records import Ledger, StationTruth, VisitReceipt
from gridflock.recording.figures import SeriesFigures
from gridflock.recording.folder import write_text
from gridflock.recording.recorder import SAVE_S, Recorder
from gridflock.recording.resume import TALLY, FolderLock
from gridflock.recording.tally import Tally
from gridflock.recording.visits import VisitsWriter
from gridflock.scenario.model import Scenario


class LiveRecorder(Recorder):
    """Also survives a restart, confirms visits only once the disk has them, and waits for the others' final reports."""

    wake_s = 0.0
    _alarm_until_s = 0.0

    def __init__(
        self, claim: FolderLock, scenario: Scenario, notes: Sequence[str], epoch_unix_s: float, speed: float
    ) -> None:
        self._claim, self._epoch_unix_s, self._speed = claim, epoch_unix_s, speed
        self._receipts: list[VisitReceipt] = []
        self._syncing = self._superseded = False
        self._running, self.awaited = {"plant"}, 1
        series = SeriesFigures(scenario.grid.nominal_hz)
        tally = claim.tally or Tally(epoch_unix_s=epoch_unix_s, notes=notes, series=series)
        write_text(claim.folder / TALLY, tally.model_dump_json())  # first, as it marks the folder as this run's
        super().__init__(claim.folder, scenario, notes, tally, joined_s=(time.time() - epoch_unix_s) * speed)

    def on_message(self, message: Message, now_s: float) -> Outputs:
        if isinstance(message, Clock):
            self._superseded = message.epoch_unix_s > self._epoch_unix_s
        if self._superseded:  # what comes now is for the next run's recorder to store and confirm
            self.awaited = 0
            return ()
        if isinstance(message, Health):
            # An agent's last health follows its other final reports on the same connection.
            if message.final or message.role is Role.RECORDER:
                self._running.discard(message.agent)
            else:
                self._running.add(message.agent)
            self.awaited = len(self._running)
        try:
            return super().on_message(message, now_s)
        except OSError as error:
            self._note_failure(error)
            raise

    def on_wake(self, now_s: float) -> Outputs:
        self.wake_s = now_s + self._speed * SAVE_S / 2
        self._save_if_due()
        if self._syncing or not self._receipts:
            return ()
        receipts, self._receipts, self._syncing = self._receipts, [], True
        return [Job(self._sync, partial(self._send_receipts, receipts))]

    def on_stop(self, now_s: float) -> Outputs:
        try:
            super().on_stop(now_s)
            if self._tally.series.next_s >= (self._scenario.duration_s or math.inf):
                (self.folder / TALLY).unlink()
        finally:
            self._claim.release()
        return ()

    def _add_visits(self, writer: VisitsWriter, message: StationTruth | Ledger, field: str) -> Outputs:
        outputs = super()._add_visits(writer, message, field)
        if message.parked:
            writer.format_parked(message.station)
        return outputs

    def _confirm(self, receipt: VisitReceipt) -> Outputs:
        self._receipts.append(receipt)
        return ()

    def _sync(self) -> None:
        self._visits.table.sync()
        self._ledger.table.sync()

    def _send_receipts(self, receipts: list[VisitReceipt], error: OSError | None, now_s: float) -> Outputs:
        self._syncing = False
        if error is None:
            return receipts
        self._note_failure(error)
        return ()

    def _write_summary(self, closed: bool) -> None:
        write_text(self.folder / TALLY, self._tally.model_dump_json())
        super()._write_summary(closed)
        if time.monotonic() > self._alarm_until_s:
            self.alarm = None

    def _note_failure(self, error: OSError) -> None:
        self.alarm, self._alarm_until_s = f"cannot write the results: {error.strerror}", time.monotonic() + 10 * SAVE_S
