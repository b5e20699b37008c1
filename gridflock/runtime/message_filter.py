"""Decides which messages reach an agent: fresh ones, the newest on their topic, from one master."""

import math
from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from gridflock.messages.base import Message
from gridflock.messages.columns import Mask, Rows

LOSSY_FOR_S = 300.0
"""The network counts as lossy while gaps were seen in three separate cycles within this time."""
TAKEOVER_CYCLES = 1.5
"""A standby speaks, and is obeyed, once the rank above it has been silent for this long."""


@dataclass(slots=True)
class _Last:
    """The last message that was admitted on a topic."""

    boot: int
    seq: int
    rank: int
    sent_s: float
    heard_s: float
    ttl_s: float


class MessageFilter:
    """For one agent. It counts what it turns away in `rejected`, by cause."""

    def __init__(self, cycle_s: float, lifetime_s: float, rejected: Counter[str]) -> None:
        self._rejected = rejected
        self._cycle_s, self._lifetime_s = cycle_s, lifetime_s
        self._takeover_s = max(TAKEOVER_CYCLES * cycle_s, 0.5)
        self._last: dict[object, _Last] = {}
        self._seq_by_row: dict[object, Rows] = {}
        self._gaps_s = deque([-math.inf] * 3, maxlen=3)
        self._excused_s = -math.inf
        self._sweep_at = 1024
        self.lost = 0

    def admit(self, message: Message, now_s: float) -> bool:
        """Whether the agent gets `message`, which is then noted as the newest on its topic."""
        sent_s, ttl_s, seq, boot, rank = message.sent_s, message.ttl_s, message.seq, message.boot, message.rank
        if not -ttl_s <= now_s - sent_s <= ttl_s:
            return self._reject("stale")
        address = message.address
        if (last := self._last.get(address)) is None:
            if len(self._last) >= self._sweep_at:
                self._forget_expired(now_s)
            self._last[address] = _Last(boot, seq, rank, sent_s, now_s, ttl_s)
        else:
            if rank > last.rank and 0 <= now_s - last.heard_s < self._takeover_s:
                return self._reject("outranked")
            if boot != last.boot:
                if self._holds(last, now_s) and sent_s < min(last.sent_s, last.heard_s) and rank >= last.rank:
                    return self._reject("superseded")
            elif seq <= last.seq:
                if self._holds(last, now_s) or sent_s <= last.sent_s <= last.heard_s:
                    return self._reject("superseded")
            elif seq > last.seq + 1:
                self._note_gap(seq - last.seq - 1, ttl_s, now_s)
            last.boot, last.seq, last.rank = boot, seq, rank
            last.sent_s, last.heard_s, last.ttl_s = sent_s, now_s, ttl_s
        if self._seq_by_row:
            self._seq_by_row.pop(address, None)
        return True

    def admit_rows(self, message: Message, rows: Rows, reached: Mask, now_s: float) -> Mask | None:
        """As `admit`, for a message that reached some of a batch's `rows`. Returns those to whom it is news."""
        address, seq = message.address, message.seq
        last, seqs = self._last.get(address), self._seq_by_row.get(address)
        same_sender = last is not None and last.boot == message.boot
        is_late = last is not None and same_sender and seq <= last.seq and abs(now_s - message.sent_s) <= message.ttl_s
        if not (is_late and seqs is not None) and not self.admit(message, now_s):
            return None
        if seqs is None or not same_sender:
            seqs = np.full(0, 0)
        if (more := int(rows.max()) + 1 - len(seqs)) > 0:
            seqs = np.append(seqs, np.full(more, seq - 1))
        self._seq_by_row[address] = seqs
        news: Mask = reached & (seqs[rows] < seq)
        if not np.count_nonzero(news):
            self._reject("superseded")
            return None
        seqs[rows[news]] = seq
        return news

    def note_loss(self, message: Message, now_s: float) -> None:
        """Some EVs of a batch have missed `message`, as each would soon tell from a gap."""
        self._note_gap(0, message.ttl_s, now_s)

    def overhear(self, message: Message, now_s: float) -> None:
        """Note who speaks on a topic that the agent itself sends on."""
        if abs(now_s - message.sent_s) <= message.ttl_s:
            last = _Last(message.boot, message.seq, message.rank, message.sent_s, now_s, message.ttl_s)
            if not self.outranked(message.address, message.rank, now_s):
                self._last[message.address] = last

    def has_rival(self, message: Message) -> bool:
        """Whether the last message on its topic was another sender's."""
        last = self._last.get(message.address)
        return last is not None and last.boot != message.boot

    def outranked(self, address: object, rank: int, now_s: float) -> bool:
        """Whether a lower rank than `rank` is speaking on a topic."""
        last = self._last.get(address)
        return last is not None and last.rank < rank and now_s - last.heard_s < self._takeover_s

    def is_lossy(self, now_s: float) -> bool:
        return now_s - self._gaps_s[0] < LOSSY_FOR_S

    def excuse_gaps(self, now_s: float) -> None:
        """Gaps that come from shedding or reconnecting are not the network's: more messages would not help."""
        self._gaps_s.extend([-math.inf] * 3)
        self._excused_s = now_s + self._lifetime_s

    def _holds(self, last: _Last, now_s: float) -> bool:
        """What came from the future, or has expired, must not block its successors for long."""
        return 0 <= now_s - last.heard_s <= min(last.ttl_s, self._lifetime_s)

    def _reject(self, cause: str) -> bool:
        self._rejected[cause] += 1
        return False

    def _note_gap(self, missing: int, ttl_s: float, now_s: float) -> None:
        self.lost += min(missing, 10_000)
        # A gap in a slow heartbeat may be long past.
        if ttl_s <= self._lifetime_s and now_s > max(self._gaps_s[-1] + self._cycle_s / 2, self._excused_s):
            self._gaps_s.append(now_s)

    def _forget_expired(self, now_s: float) -> None:
        self._last = {address: last for address, last in self._last.items() if now_s - last.heard_s <= last.ttl_s}
        self._sweep_at = max(1024, 2 * len(self._last))
