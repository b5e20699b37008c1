"""What the recorder keeps. It is sent again until the recorder confirms it, so a restart loses none."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import Annotated, Generic, Literal, Self, TypeVar

from pydantic import Field

from gridflock.messages.base import Amount, Count, Dated, Name, Number, Payload, Role, left_out_if_none
from gridflock.messages.columns import MAX_ROWS, Numbers, NumbersOrNull, check_rows

SHORT_BY_SOC = 0.01
"""A visit is short when it leaves more than this under a target that it could have reached."""

Why = Literal["stay", "left_early", "car", "unknown_soc", "limit", "control"]
"""Why a visit left under its target."""


class Visit(Payload):
    """What the plant's and the station's accounts of a visit have in common."""

    ev: Name
    goal: Literal["hold", "charge"]
    arrival_s: Number
    departure_s: Number | None = None
    """Null while it is parked."""
    soc_arrival: Number
    soc_target: Number
    soc_departure: Number | None = None
    charged_kwh: Amount
    """From the grid."""
    discharged_kwh: Amount
    """To the grid."""
    estimated: bool = False
    """Some of these figures are estimates."""

    def shifted(self, by_s: float) -> Self:
        """On the clock of a run that began `by_s` later."""
        times = {key: getattr(self, key, None) for key in ("arrival_s", "departure_s", "planned_departure_s")}
        return self.model_copy(update={key: round(s - by_s, 3) for key, s in times.items() if s is not None})

    @property
    def key(self) -> str:
        """Tells it from every other visit to its station."""
        return f"{self.ev}@{self.arrival_s:.3f}"


class VisitRecord(Visit):
    """A visit as it truly went."""

    soc_lowest: Number
    soc_highest: Number
    soc_reachable: Number
    """The target, or less if that car would have reached less charging flat out, alone at the station."""
    cause: Why | None = None
    """For one that left more than 0.01 SOC under its target, the first of these that explains it."""
    charger: Name | None = left_out_if_none()
    """At a real station."""
    label: Annotated[str, Field(max_length=200)] | None = left_out_if_none()
    """There, for the bill."""

    @property
    def short(self) -> bool:
        return self.soc_departure is not None and self.soc_departure < self.soc_reachable - SHORT_BY_SOC


class LedgerEntry(Visit):
    """A visit as the station operator knows it."""

    charger: Name | None = None
    """This and the next five are null for a visit of which the station saw only the end."""
    label: Annotated[str, Field(max_length=200)] | None = None
    """For the bill."""
    two_way: bool | None = None
    capacity_kwh: Amount | None = None
    max_kw: Amount | None = None
    planned_departure_s: Number | None = None
    bill: Number | None = None
    """In the currency of the prices; null without prices."""


class Record(Dated):
    CONTROL = False

    final: bool = False
    """The sender's final report in this run."""


class SeriesTruth(Record):
    """The plant's true state, a row a second, from the first second that the recorder has not confirmed."""

    TOPIC = "truth/series"
    SENDERS = (Role.PLANT, Role.GATEWAY)
    RECEIVERS = (Role.RECORDER,)

    first_s: Count
    frequency_hz: NumbersOrNull
    tie_kw: NumbersOrNull
    ace_kw: NumbersOrNull
    generator_kw: Numbers
    """Governors and load-frequency control together, above schedule."""
    net_load_kw: Numbers
    """Load less wind, solar and schedule, above its value at the start."""
    fleet_kw: Numbers
    baseline_kw: Numbers

    def check(self) -> None:
        check_rows(self, len(self.fleet_kw))


class CycleStats(Payload):
    """How promptly decisions reached the chargers, since the fleet joined."""

    cycles: Count = 0
    missed: Count = 0
    latency_p99_s: Amount | None = None


class CycleTruth(Record):
    """The cycles as the plant or the gateway saw them."""

    TOPIC = "truth/cycles/{source}"
    SENDERS = (Role.PLANT, Role.GATEWAY)
    RECEIVERS = (Role.RECORDER,)

    source: Name
    stats: CycleStats


class StationTruth(Record):
    """The true visits and counts of one station."""

    TOPIC = "stations/{station}/truth"
    SENDERS = (Role.PLANT, Role.GATEWAY)
    RECEIVERS = (Role.RECORDER,)

    station: Name
    finished: Annotated[tuple[VisitRecord, ...], Field(max_length=5 * MAX_ROWS)] = ()
    """Not yet confirmed."""
    parked: Annotated[tuple[VisitRecord, ...], Field(max_length=MAX_ROWS)] | None = None
    """All that are parked, every few minutes and at the end."""
    limit_violations: Count
    """Since the start of the run."""
    setpoint_changes: Count
    """Since the start of the run."""


class Ledger(Record):
    """Entries of a station's ledger."""

    TOPIC = "stations/{station}/ledger"
    SENDERS = (Role.STATION,)
    RECEIVERS = (Role.RECORDER,)

    station: Name
    finished: Annotated[tuple[LedgerEntry, ...], Field(max_length=5 * MAX_ROWS)] = ()
    """Not yet confirmed."""
    parked: Annotated[tuple[LedgerEntry, ...], Field(max_length=MAX_ROWS)] | None = None
    """All that are parked, at the end."""


class SeriesReceipt(Record):
    """The series is stored up to here."""

    TOPIC = "truth/receipt"
    SENDERS = (Role.RECORDER,)
    RECEIVERS = (Role.PLANT, Role.GATEWAY)

    next_s: Count


class VisitReceipt(Record):
    """These finished visits are stored. A key is `<ev>@<arrival_s to three decimals>`."""

    TOPIC = "stations/{station}/receipt"
    SENDERS = (Role.RECORDER,)
    RECEIVERS = (Role.PLANT, Role.GATEWAY, Role.STATION)

    station: Name
    visits: tuple[str, ...] = ()
    """Keys from the station's truth."""
    ledger: tuple[str, ...] = ()
    """Keys from the station's ledger."""


V = TypeVar("V", bound=Visit)


class Outbox(Generic[V]):
    """Finished visits that the recorder has not confirmed. Past `LIMIT` the oldest are given up."""

    LIMIT = 5 * MAX_ROWS
    RESEND_S = 5.0
    RESEND_ROWS = 1000

    def __init__(self) -> None:
        self._pending: dict[str, V] = {}
        self._unsent: list[V] = []
        self._sent_s = -math.inf

    def add(self, visit: V) -> None:
        self._pending[visit.key] = visit
        self._unsent.append(visit)
        if len(self._pending) > self.LIMIT:
            del self._pending[next(iter(self._pending))]

    def __contains__(self, key: str) -> bool:
        return key in self._pending

    def confirm(self, keys: Iterable[str]) -> None:
        for key in keys:
            self._pending.pop(key, None)

    def due(self, now_s: float) -> tuple[V, ...]:
        """The visits to send now: new ones at once, the others again after a while."""
        if self._unsent:
            visits, self._unsent = tuple(self._unsent), []
        elif self._pending and now_s >= self._sent_s + self.RESEND_S:
            visits = tuple(islice(self._pending.values(), self.RESEND_ROWS))
        else:
            return ()
        self._sent_s = now_s
        return visits

    def all(self) -> tuple[V, ...]:
        return tuple(self._pending.values())
