"""Decides which messages reach an agent: fresh ones, the newest on their topic, from one master."""

import math
from collections import Counter, deque
from typing import NamedTuple

from gridflock.messages.base import Message

LOSSY_FOR_S = 300.0
"""The network counts as lossy while gaps were seen in three separate cycles within this time."""
TAKEOVER_CYCLES = 1.5
"""A standby speaks, and is obeyed, once the rank above it has been silent for this long."""


class _Last(NamedTuple):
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
        self._gaps_s = deque([-math.inf] * 3, maxlen=3)
        self._excused_s = -math.inf
        self._sweep_at = 1024
        self.lost = 0

    def admit(self, message: Message, now_s: float) -> bool:
        """Whether the agent gets `message`, which is then noted as the newest on its topic."""
        sent_s, ttl_s, seq = message.sent_s, message.ttl_s, message.seq
        if not -ttl_s <= now_s - sent_s <= ttl_s:
            return self._reject("stale")
        address = message.address
        last = self._last.get(address)
        if last is None:
            if len(self._last) >= self._sweep_at:
                self._forget_expired(now_s)
        else:
            boot, last_seq, rank, last_sent_s, heard_s, last_ttl_s = last
            # What came from the future, or has expired, must not block its successors for long.
            holds = 0 <= now_s - heard_s <= min(last_ttl_s, self._lifetime_s)
            if message.rank > rank and 0 <= now_s - heard_s < self._takeover_s:
                return self._reject("outranked")
            if message.boot != boot:
                if holds and sent_s < min(last_sent_s, heard_s) and message.rank >= rank:
                    return self._reject("superseded")
            elif seq <= last_seq:
                if holds or sent_s <= last_sent_s <= heard_s:
                    return self._reject("superseded")
            elif seq > last_seq + 1:
                self._note_gap(seq - last_seq - 1, ttl_s, now_s)
        self._last[address] = _Last(message.boot, seq, message.rank, sent_s, now_s, ttl_s)
        return True

    def overhear(self, message: Message, now_s: float) -> None:
        """Note who speaks on a topic that the agent itself sends on."""
        if abs(now_s - message.sent_s) <= message.ttl_s:
            last = _Last(message.boot, message.seq, message.rank, message.sent_s, now_s, message.ttl_s)
            if not self.outranked(message.address, message.rank, now_s):
                self._last[message.address] = last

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
