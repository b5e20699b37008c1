"""Running a fleet: its clock, its health, and orders from a person."""

from typing import Annotated

from pydantic import Field

from gridflock.messages.base import Amount, Count, Message, Name, Payload, Role, left_out_if_none
from gridflock.messages.ev import EvAgents
from gridflock.messages.faults import Fault

MAX_INJECTED = 100
"""The most faults that a running fleet holds at once, beside its scenario's."""
MEMBER_REPORT_S, MEMBER_REPORTS_PER_S = 5.0, 25.0
"""EVs' own agents report their health this often, in wall time, but a process sends at most so many a second."""

GATEWAY_CLOCK = "gateway/clock"
"""The agent that keeps the time where there is no plant."""

Speed = Annotated[float, Field(gt=0, le=10_000)]


class Clock(Message):
    """The run's clock is `(Unix time − epoch_unix_s) × speed`. Sent each second of wall time.

    The gateway sends it where all equipment is real, unless a plant does.
    """

    TOPIC = "clock"
    SENDERS = (Role.PLANT, Role.GATEWAY)
    RECEIVERS = tuple(Role)
    CONTROL = False

    epoch_unix_s: Amount
    """Also tells one run from the next."""
    speed: Speed
    faults_allowed: bool = False
    """Whether the scenario lets faults be injected into the running fleet."""
    scheduled: Annotated[tuple[Fault, ...], Field(max_length=1000)] = ()
    """The scenario's faults."""
    injected: Annotated[tuple[Fault, ...], Field(max_length=MAX_INJECTED)] = ()
    """Injected faults that have not ended."""
    answered: Annotated[dict[str, str], Field(max_length=MAX_INJECTED)] = Field(default_factory=dict)
    """For recent fault requests, by their `request`: empty if it was carried out, else why not."""
    standing_down: bool = False
    ev_agents: EvAgents = "batched"
    """With `each`, the plant and the gateway send every EV a reading of its own."""


class Holding(Payload):
    """Whether an agent that stands at chargers holds them at their safe defaults."""

    active: bool
    request: Name | None = None
    """That of the last order that it has carried out."""
    durable: bool = True
    """False if it could not store that, and would forget it in a restart."""
    holders: Annotated[tuple[Name, ...], Field(max_length=2)]
    """Every agent of this fleet that must confirm an order."""
    unreached: Annotated[tuple[Name, ...], Field(max_length=20)] = ()
    """Some of the chargers that may still hold a set-point."""


class Health(Message):
    """An agent's counts since its process started (`boot`). Sent each second of wall time; by EVs, in turns."""

    TOPIC = "health/{role}/{agent}"
    SENDERS = tuple(role for role in Role if role is not Role.ADMIN)
    RECEIVERS = (Role.RECORDER, Role.PLANT, Role.GATEWAY, Role.ADMIN)
    CONTROL = False

    role: Role
    agent: Name
    parent: Name | None = None
    """The agent above it in the hierarchy."""
    member_of: Name | None = None
    """For an EV's own agent, the one that started it."""
    members: Count | None = None
    """For an agent that starts others, how many of them are running."""
    ev_agents: EvAgents | None = None
    """For the agent of a station's EVs, how it runs them now."""
    epoch_unix_s: Amount = 0.0
    """The run that it belongs to, so that a restarted plant can rejoin it."""
    speed: Speed = 1.0
    crashed: bool = False
    """By an injected fault."""
    standby: bool = False
    """It is silent because a lower rank is heard."""
    alarm: Annotated[str, Field(max_length=2000)] | None = None
    sent: Count = 0
    """Control messages."""
    received: dict[str, Count] = Field(default_factory=dict)
    """By link, control messages that reached it or were dropped by a fault on the way."""
    dropped: dict[str, Count] = Field(default_factory=dict)
    """By link, those that faults dropped."""
    lost: Count = 0
    """Gaps in the sequence numbers that it saw, whatever their cause."""
    rejected: dict[str, Count] = Field(default_factory=dict)
    """By cause: malformed, foreign, stale, retained, superseded, outranked, shed, error."""
    final: bool = False
    """It has stopped cleanly."""
    holding: Holding | None = left_out_if_none()
    """From the plant and the gateway."""
    scenario: Annotated[dict[Name, Name], Field(max_length=50)] | None = left_out_if_none()
    """From one agent of each live process: a hash of each table of its scenario."""


class FaultRequest(Message):
    """Inject a fault, or clear the injected ones. The answer comes in the clock."""

    TOPIC = "admin/faults"
    SENDERS = (Role.ADMIN, Role.RECORDER)
    RECEIVERS = (Role.PLANT, Role.GATEWAY)
    CONTROL = False

    request: Name
    """Unique. A request may be repeated until it is answered."""
    fault: Fault | None = None
    """Null clears. Its window counts from now, and without `until_s` it lasts five minutes."""


class StandDown(Message):
    """Hold every charger at its safe default, or release them. A restarted gateway repeats that it is holding."""

    TOPIC = "admin/stand-down"
    SENDERS = (Role.ADMIN, Role.RECORDER, Role.GATEWAY)
    RECEIVERS = (Role.PLANT, Role.GATEWAY)
    CONTROL = False

    active: bool
    request: Name | None = left_out_if_none()
    """Unique. The plant and the gateway confirm the order by naming it in their health."""
