"""`summary.json`, as the recorder writes it and the report reads it."""

from typing import Any, Literal

from pydantic import Field

from gridflock import __version__
from gridflock.messages.base import Amount, Count, Number, Payload
from gridflock.messages.faults import Fault
from gridflock.recording.folder import FORMAT


class Alarm(Payload):
    time_s: Number
    agent: str
    alarm: str | None
    """Null when the agent's alarm ended."""


class LinkCounts(Payload):
    messages: Count
    dropped: Count


class Summary(Payload):
    format: int = FORMAT
    gridflock: str = __version__
    mode: Literal["live", "virtual"]
    epoch_unix_s: float | None = None
    """Of a live run: the Unix time at which its clock showed 0."""
    started: str | None = None
    """The same, as a date in UTC."""
    duration_s: Count
    complete: bool
    """It reached the scenario's `duration_s`."""
    closed: bool = True
    """False while the recorder is at work, and for good if it was killed."""
    rows_missing: Count = 0
    ace_rms_kw: float | None
    frequency_rms_mhz: float | None
    frequency_min_hz: float | None
    frequency_max_hz: float | None
    generator_mileage_kw: float
    visits: Count
    visits_judged: Count | None = None
    """Those that have left. None in a folder that was written before this was counted."""
    visits_short: Count
    visits_below_target: Count
    causes: dict[str, Count] = Field(default_factory=dict)
    limit_violations: Count
    setpoint_changes: Count
    agents: dict[str, Count] = Field(default_factory=dict)
    """By role, how many took part."""
    ev_agents: Literal["each", "batched", "mixed"] | None = None
    messages_sent: Count
    messages_dropped: Count
    cycles: Count = 0
    cycles_missed: Count = 0
    cycle_latency_p99_s: Amount | None = None
    messages_rejected: dict[str, Count]
    links: dict[str, LinkCounts]
    faults: list[Fault]
    alarms: list[Alarm]
    notes: list[str]

    def as_dict(self) -> dict[str, Any]:
        only_live = (
            set()
            if self.mode == "live"
            else {"epoch_unix_s", "started", "cycles", "cycles_missed", "cycle_latency_p99_s"}
        )
        return self.model_dump(exclude=only_live) | {"faults": [f.model_dump(exclude_none=True) for f in self.faults]}
