"""Faults of the network for a batch of EVs: drawn for each EV, as if it had a message of its own."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridflock.messages.columns import Array, Mask, Rows
from gridflock.messages.faults import Fault

DELAY_GROUPS = 4
"""EVs whose delays differ are served in this many groups, each at its mean delay. More would cost a pass each."""


@dataclass
class _Copy:
    arrives: Mask
    delay_s: Array | float = 0.0


class RowDeliveries:
    """The copies of one message, and which EVs each reaches when."""

    def __init__(self, rows: int) -> None:
        self.copies = [_Copy(np.ones(rows, dtype=bool))]
        self.damaged = 0
        """How many arrive damaged. They are not among `copies`, as no decoder would take them."""

    @property
    def lost_share(self) -> float:
        """Of the EVs, those whom no whole copy reaches."""
        reached = self.copies[0].arrives
        for copy in self.copies[1:]:
            reached = reached | copy.arrives
        return 1 - np.count_nonzero(reached) / len(reached)

    def __iter__(self) -> Iterator[tuple[float, Mask]]:
        """Each delay, and who is reached after it."""
        for copy in self.copies:
            if not np.count_nonzero(copy.arrives):
                continue
            if not isinstance(delay_s := copy.delay_s, np.ndarray):
                yield delay_s, copy.arrives
                continue
            soonest_s, span_s = delay_s[copy.arrives].min(), np.ptp(delay_s[copy.arrives])
            group = np.minimum((delay_s - soonest_s) * (DELAY_GROUPS / (span_s or 1)) // 1, DELAY_GROUPS - 1)
            group[delay_s == 0] = -1  # who is not held back at all stays on time
            for number in sorted(set(group[copy.arrives].tolist())):
                reached = copy.arrives & (group == number)
                yield float(delay_s[reached].mean()), reached


class RowDraws:
    """The random source of one fault on one link."""

    def __init__(self, fault: Fault, seed: int, cycle_s: float) -> None:
        self._fault, self._rng, self._cycle_s = fault, np.random.default_rng(seed), cycle_s
        self._bad, self._seen_s = np.zeros(0, dtype=bool), np.zeros(0)

    def apply(self, deliveries: RowDeliveries, rows: Rows, now_s: float) -> None:
        fault, rng, count, copies = self._fault, self._rng, len(rows), deliveries.copies
        if fault.kind == "delay":
            for copy in copies:
                jitter_s = rng.uniform(-fault.jitter_s, fault.jitter_s, count) if fault.jitter_s else 0.0
                copy.delay_s = copy.delay_s + np.maximum((fault.delay_s or 0.0) + jitter_s, 0.0)
            return
        hit = self._in_burst(rows, now_s) if fault.is_bursty else rng.random(count) < self._rate
        if fault.kind == "duplicate":
            copies.append(_Copy(copies[0].arrives & hit, copies[0].delay_s + rng.uniform(0, self._cycle_s, count)))
        elif fault.kind == "reorder":
            longest_s = 2 * self._cycle_s if fault.delay_s is None else fault.delay_s
            for copy in copies:
                copy.delay_s = copy.delay_s + hit * rng.uniform(0, longest_s, count)
        else:
            for copy in copies:
                if fault.kind == "corrupt":
                    deliveries.damaged += int(np.count_nonzero(copy.arrives & hit))
                copy.arrives = copy.arrives & ~hit

    @property
    def _rate(self) -> float:
        return 1.0 if self._fault.rate is None else self._fault.rate

    def _in_burst(self, rows: Rows, now_s: float) -> Mask:
        """Gilbert's channel for each row, stepped from when it was last looked at by its transition probability."""
        if (more := int(rows.max()) + 1 - len(self._bad)) > 0:
            self._bad, self._seen_s = np.append(self._bad, [False] * more), np.append(self._seen_s, [-np.inf] * more)
        rate, burst_s = self._rate, self._fault.burst_s or 0.0
        memory = np.exp(np.minimum(self._seen_s[rows] - now_s, 0.0) / (burst_s * (1 - rate)))
        bad: Mask = self._rng.random(len(rows)) < rate + (self._bad[rows] - rate) * memory
        self._bad[rows], self._seen_s[rows] = bad, now_s
        return bad
