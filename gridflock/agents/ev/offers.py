"""What an EV has offered, and when it must offer again."""

import math

from gridflock.control.elementwise import Flags, Values, any_of, maximum, rounded, where
from gridflock.control.ev.levels import GOLDEN
from gridflock.control.task_split import Offers, Reserve

WORTH_SENDING = 0.03
"""An offer is sent again when any of its numbers has moved by this share of the EV's whole range."""
HEARTBEATS_MISSED = 3.5
"""An offer expires after this many heartbeats. A dead EV shows much sooner, as a charger not following."""


class SentOffers:
    """An EV takes its part of a task by what it last sent, as its station does."""

    def __init__(self, row: Values, heartbeat_s: float) -> None:
        self._heartbeat_s, self.ttl_s = heartbeat_s, HEARTBEATS_MISSED * heartbeat_s
        self._nothing = Reserve(row * 0.0, row * 0.0)
        self.offered = Offers(self._nothing, self._nothing)
        self._due_s: Values = -math.inf
        self._sent_s: Values = -math.inf
        # Each charger keeps its own phase, so that heartbeats never bunch up.
        self._phase_s = row * GOLDEN % 1 * heartbeat_s

    def forget(self, newcomers: Flags) -> None:
        self._replace(newcomers, Offers(self._nothing, self._nothing))
        self._due_s = where(newcomers, -math.inf, self._due_s)

    def call(self, called: Flags, sent_before_s: float) -> None:
        """Make these offers due again, except those sent so lately that they may still be on their way."""
        self._due_s = where(called & (self._sent_s <= sent_before_s), -math.inf, self._due_s)

    def renew(self, present: Offers, among: Flags, now_s: float) -> Flags:
        """Take `present` as offered where it has moved or the heartbeat is due. Returns who must send it."""
        up, down = self.offered
        moved_kw = maximum(
            maximum(abs(present.up.room_kw - up.room_kw), abs(present.up.ev2g_kw - up.ev2g_kw)),
            maximum(abs(present.down.room_kw - down.room_kw), abs(present.down.ev2g_kw - down.ev2g_kw)),
        )
        due = ((moved_kw > WORTH_SENDING * (up.room_kw + down.room_kw) + 0.01) | (self._due_s <= now_s)) & among
        if any_of(due):
            self._replace(due, present)
            self._sent_s = where(due, now_s, self._sent_s)
            next_s = now_s + self._heartbeat_s - (now_s - self._phase_s) % self._heartbeat_s
            self._due_s = where(due, next_s, self._due_s)
        return due

    def _replace(self, chosen: Flags, new: Offers) -> None:
        up, down = (
            Reserve(where(chosen, rounded(a.room_kw, 4), b.room_kw), where(chosen, rounded(a.ev2g_kw, 4), b.ev2g_kw))
            for a, b in zip(new, self.offered, strict=True)
        )
        self.offered = Offers(up, down)
