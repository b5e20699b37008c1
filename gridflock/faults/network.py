"""Faults of the network. They act where a message is received, so they mean the same on every transport."""

from functools import cache
from random import Random

from gridflock.agent import Identity
from gridflock.faults.rows import RowDeliveries, RowDraws
from gridflock.faults.schedule import side_of
from gridflock.messages.base import Message, Role
from gridflock.messages.columns import Rows
from gridflock.messages.faults import LINKS, Fault

_ON_MESSAGES = frozenset({"drop", "delay", "duplicate", "reorder", "corrupt", "partition"})


@cache
def link_of(kind: type[Message], receiver: Role) -> str:
    return f"{side_of(kind.SENDERS[0])}-to-{side_of(receiver)}"


class _Bursts:
    """Gilbert's two-state channel in continuous time: everything sent in the bad state is lost."""

    def __init__(self, rng: Random, rate: float, burst_s: float, from_s: float) -> None:
        self._rng, self._mean_s = rng, (burst_s * (1 - rate) / rate, burst_s)
        self._bad, self._until_s = rng.random() >= rate, from_s

    def is_bad(self, now_s: float) -> bool:
        while self._until_s <= now_s:
            self._bad = not self._bad
            self._until_s += self._rng.expovariate(1 / self._mean_s[self._bad])
        return self._bad


class LinkFaults:
    """What the active faults do to the messages for one agent."""

    def __init__(self, receiver: Identity, seed: int, cycle_s: float) -> None:
        self._receiver, self._seed, self._cycle_s = receiver, seed, cycle_s
        self.active: list[Fault] = []
        self._rngs: dict[tuple[int, str], Random] = {}
        self._bursts: dict[tuple[int, str, str | None], _Bursts] = {}
        self._by_row: dict[tuple[int, str, str | None], RowDraws] = {}

    def use(self, faults: list[Fault]) -> None:
        chosen = [] if self._receiver.role is Role.RECORDER else [f for f in faults if f.kind in _ON_MESSAGES]
        if chosen != self.active:
            self.active, self._rngs, self._bursts, self._by_row = chosen, {}, {}, {}

    def deliveries(self, message: Message, link: str, now_s: float) -> list[tuple[float, Random | None]]:
        """The copies that arrive: for each its delay, and if it is to be damaged, the random source for that."""
        copies: list[tuple[float, Random | None]] = [(0.0, None)]
        for index, fault in enumerate(self.active):
            if not self._hits(fault, message, link):
                continue
            rng = self._rng(index, link)
            if fault.kind == "partition":
                return []
            if fault.kind == "delay":
                delay_s, jitter_s = fault.delay_s or 0.0, fault.jitter_s or 0.0
                copies = [(s + max(0.0, delay_s + rng.uniform(-jitter_s, jitter_s)), harm) for s, harm in copies]
            elif fault.is_bursty:
                if self._bursts_of(index, link, message, now_s).is_bad(now_s):
                    return []
            elif rng.random() >= (fault.rate or 0.0):
                continue
            elif fault.kind == "drop":
                return []
            elif fault.kind == "duplicate":
                copies.append((copies[0][0] + rng.uniform(0, self._cycle_s), copies[0][1]))
            elif fault.kind == "reorder":
                longest_s = 2 * self._cycle_s if fault.delay_s is None else fault.delay_s
                copies = [(s + rng.uniform(0, longest_s), harm) for s, harm in copies]
            else:
                copies = [(s, rng) for s, _ in copies]
        return copies

    def hit(self, message: Message, link: str) -> bool:
        return any(self._hits(fault, message, link) for fault in self.active)

    def deliveries_by_row(self, message: Message, link: str, rows: Rows, now_s: float) -> RowDeliveries:
        """As `deliveries`, for a message that stands for one to or from each of the EVs in `rows`."""
        deliveries = RowDeliveries(len(rows))
        station = getattr(message, "station", None) if link.startswith("ev-to") else None
        for index, fault in enumerate(self.active):
            if self._hits(fault, message, link):
                if (key := (index, link, station)) not in self._by_row:
                    self._by_row[key] = RowDraws(fault, self._rng(index, link).getrandbits(64), self._cycle_s)
                self._by_row[key].apply(deliveries, rows, now_s)
        return deliveries

    def _rng(self, index: int, link: str) -> Random:
        if (rng := self._rngs.get((index, link))) is None:
            rng = self._rngs[index, link] = Random(f"{self._seed}|{index}|{self.active}|{self._receiver.name}|{link}")
        return rng

    def _bursts_of(self, index: int, link: str, message: Message, now_s: float) -> _Bursts:
        """Each EV that sends has a channel of its own."""
        key = index, link, getattr(message, "ev", message.sender) if link.startswith("ev-to") else None
        if key not in self._bursts:
            if len(self._bursts) > 2**17:  # EVs that have left
                self._bursts.clear()
            fault = self.active[index]
            assert fault.rate
            assert fault.burst_s
            from_s = max(fault.from_s, now_s - min(3600, 100 * fault.burst_s))
            self._bursts[key] = _Bursts(self._rng(index, link), fault.rate, fault.burst_s, from_s)
        return self._bursts[key]

    def _hits(self, fault: Fault, message: Message, link: str) -> bool:
        receiver = self._receiver
        if fault.link is not None and link not in LINKS[fault.link]:
            return False
        if fault.role is not None and fault.role not in link.split("-to-"):
            return False
        if fault.agent is not None:
            names = message.sender, getattr(message, "member_of", None), receiver.name, receiver.member_of
            if fault.agent not in names:
                return False
        if fault.station is None:
            return True
        if fault.station != getattr(message, "station", receiver.station):
            return False
        return fault.kind != "partition" or bool(fault.link or fault.role or fault.agent) or "aggregator" in link


def damage(payload: bytes, rng: Random) -> bytes:
    """`payload` cut short or garbled. A flipped digit that leaves it valid is for TCP and TLS to prevent."""
    place = rng.randrange(len(payload))
    return rng.choice((payload[:place], payload[:place] + b"\x00" + payload[place + 1 :], payload[place + 1 :]))
