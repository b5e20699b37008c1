"""The chargers' side of the plant: readings come out, commands and shares go in.

Each column has a row for each charger of the station, occupied or not, in an order that never changes.
"""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from gridflock.messages.base import Amount, Count, Dated, Message, Name, Number, Payload, Role, left_out_if_none
from gridflock.messages.columns import (
    MAX_ROWS,
    Amounts,
    Counts,
    Flags,
    Fractions,
    Mask,
    Numbers,
    Positives,
    check_rows,
)
from gridflock.messages.curves import Curves
from gridflock.messages.records import VisitRecord

Cause = Literal["task", "band", "departure", "battery", "limit", "charger"]
CAUSES: tuple[Cause, ...] = ("task", "band", "departure", "battery", "limit", "charger")
"""What set a command's power, from the weakest claim to the strongest. On the wire it is the index."""


class Roster(Payload):
    """Who is plugged in where: the columns that change only when an EV comes, goes or changes its plans."""

    revision: Count
    """Changes whenever any column does."""
    charger: Annotated[tuple[Name, ...], Field(max_length=MAX_ROWS)]
    ev: Annotated[tuple[Annotated[str, Field(max_length=200)], ...], Field(max_length=MAX_ROWS)]
    """Unique in the station. Empty for a free charger."""
    label: Annotated[tuple[Annotated[str, Field(max_length=200)], ...], Field(max_length=MAX_ROWS)] = ()
    """For the bill. May be left out."""
    hold: Flags
    """True to hold the SOC (type 1), false to charge to the target (type 2)."""
    two_way: Flags
    """The driver consents to discharge, and the charger can."""
    estimated: Flags
    """SOC, target or departure is a default, not known from the car or driver."""
    arrival_s: Numbers
    departure_s: Numbers
    soc_arrival: Fractions
    soc_target: Fractions
    soc_min: Fractions
    soc_max: Fractions
    capacity_kwh: Positives
    max_kw: Amounts
    """The rating, each way."""
    gap_kw: Amounts
    """It cannot charge between zero and this."""
    step_kw: Amounts
    """The resolution of set-points; 0 for none."""
    efficiency: Positives
    """Each way, of the power left after `loss_kw`."""
    loss_kw: Amounts
    """The fixed loss while it converts."""
    idle_kw: Amounts
    """What it draws at a set-point of zero."""
    delay_s: Amounts
    """From a command to its power."""
    wired_phases: Counts | None = left_out_if_none()
    """How many phases the charger is wired to. Without this and the next two, each loads all three alike."""
    phases: Counts | None = left_out_if_none()
    """How many of them its car is known to use. The powers above are for that many."""
    loaded: Counts | None = left_out_if_none()
    """The phases of the site that the car may be on, as the sum of 1 for L1, 2 for L2 and 4 for L3."""
    follows_curves: Flags | None = left_out_if_none()
    """It can follow a frequency curve by itself. Left out, with the next, unless the control uses curves."""
    local_delay_s: Amounts | None = left_out_if_none()
    """From the frequency to its power, on a curve."""


def occupied(roster: Roster) -> Mask:
    return np.array(list(map(bool, roster.ev)), dtype=bool)


class CarReadings(Payload):
    """What the chargers' meters have shown of cars that may not be ideal."""

    usable_kw: Amounts
    """The most that it is worth offering the car now."""
    proven_kw: Amounts
    """The most that the car was seen to take. It is 0 until the car has been tried at full power."""
    reserve_s: Amounts
    """How much longer the car may need than that power suggests: it may taper, sleep or have a larger battery."""
    idle: Flags
    """It takes no power, and an attempt to wake it has failed."""
    soc_told: Flags
    """The car or its driver has told a SOC. If not, `soc` is only a gauge of the energy delivered."""
    target_known: Flags
    """False if a target SOC is an unknown way off: no SOC was told, or the meter does not bear it out."""


class BuildingReading(Payload):
    """The load beside the chargers, on L1, L2 and L3."""

    now_kw: tuple[Number, Number, Number]
    """What to expect until the next readings: the measured load with a margin, or the worst if the meter is silent."""
    worst_kw: tuple[Amount, Amount, Amount]
    """What the shares leave room for."""
    held_kw: tuple[Amount, Amount, Amount] = (0.0, 0.0, 0.0)
    """What chargers that are offline or do not obey may be drawing. No allowance reaches them."""


class ChargerReadings(Dated):
    """What a station's chargers measure."""

    TOPIC = "stations/{station}/readings"
    SENDERS = (Role.PLANT, Role.GATEWAY)
    RECEIVERS = (Role.STATION, Role.EV, Role.PLANT, Role.RECORDER, Role.ADMIN)

    station: Name
    time_s: Number
    """When it was measured, by the chargers' clock."""
    roster: Roster
    power_kw: Numbers
    """At the grid's side. Positive charges the battery."""
    setpoint_kw: Numbers
    """What the charger is carrying out."""
    baseline_kw: Numbers
    """The baseline that came with that set-point; with no command, the charger's own power."""
    soc: Fractions
    following: Flags
    """It is obeying a live command. Only these count as reserve."""
    share_kw: Amounts
    """The most that it draws or gives, whatever it is told, unless `most_kw` is given. The share never expires."""
    share_token: Counts
    """The `token` of the shares that it last took; 0 at first."""
    charged_kwh: Amounts
    """From the grid, in this visit."""
    discharged_kwh: Amounts
    """To the grid, in this visit."""
    left: Annotated[tuple[VisitRecord, ...], Field(max_length=MAX_ROWS)] = ()
    """Visits that ended in the last minute or so."""
    voltage_v: Amount | None = None
    """At the station, phase to neutral."""
    notes: dict[int, Annotated[str, Field(max_length=500)]] = Field(default_factory=dict)
    """By row, why a charger is not following."""
    most_kw: Amounts | None = left_out_if_none()
    """While an allowance holds, the most that it draws or gives, in place of its share."""
    least_kw: Amounts | None = left_out_if_none()
    """While an allowance holds, the least that it offers its car, whatever it is told."""
    cars: CarReadings | None = left_out_if_none()
    """Left out where every car is known to be ideal."""
    building: BuildingReading | None = left_out_if_none()
    """Left out where the chargers have the connection to themselves."""
    may_freeze: bool | None = left_out_if_none()
    """True for real chargers. Cut off from their gateway, they keep their last allowance and not their share."""

    def check(self) -> None:
        roster = self.roster
        rows = len(roster.charger)
        check_rows(self, rows)
        check_rows(roster, rows)
        if len(roster.ev) != rows or len(roster.label) not in (0, rows):
            raise ValueError(f"ev and label must have {rows} rows")
        if self.cars is not None:
            check_rows(self.cars, rows)
        if (roster.follows_curves is None) != (roster.local_delay_s is None):
            raise ValueError("follows_curves and local_delay_s go together")
        if (self.most_kw is None) != (self.least_kw is None):
            raise ValueError("most_kw and least_kw go together")
        wiring = [column for column in (roster.phases, roster.wired_phases, roster.loaded) if column is not None]
        if wiring and (len(wiring) < 3 or not all(((column >= 1) & (column <= 7)).all() for column in wiring)):
            raise ValueError("phases, wired_phases and loaded go together, and none of them can be 0 or above 7")


class ChargerCommands(Message):
    """Set-points from one EV, or from EVs that share a process.

    They hold until `ttl_s` after `based_on_s` by the chargers' own clock, so neither a slow network nor a
    wrong clock can keep a charger running on old knowledge.
    """

    TOPIC = "stations/{station}/commands/{group}"
    SENDERS = (Role.EV, Role.ADMIN)
    RECEIVERS = (Role.PLANT, Role.GATEWAY, Role.RECORDER)
    URGENT = True

    station: Name
    group: Name
    """The sending EV or group of EVs. Under an EV's name, only that EV's charger can be commanded."""
    based_on_s: Number
    """`time_s` of the readings behind it. An EV that arrived later ignores it."""
    decided_s: Number | None = None
    """Copied from the task, to measure the cycle's latency."""
    row: Counts
    power_kw: Numbers
    baseline_kw: Numbers
    """The power that the EV would have asked for with no task."""
    fallback_kw: Amounts
    """Once the command has expired: at least this, within the share, until the target is met."""
    cause: Counts
    """What set the power: 0 task, 1 band, 2 departure, 3 battery, 4 station limit, 5 charger or consent."""
    member_of: Name | None = None
    """The agent that started the sender, such as `cs-1/evs`. A fault that names that one hits the sender too."""
    curves: Curves | None = left_out_if_none()
    """For chargers that the roster says can follow one. Any other keeps to `power_kw`."""

    def check(self) -> None:
        rows = len(self.row)
        if self.curves is not None:
            check_rows(self.curves, rows)
        if not rows == len(self.power_kw) == len(self.baseline_kw) == len(self.fallback_kw) == len(self.cause):
            check_rows(self, rows)
        if max(self.cause.tolist(), default=0) >= len(CAUSES):
            raise ValueError(f"cause must be from 0 to {len(CAUSES) - 1}")

    def only(self, kept: Mask) -> Self:
        """The same message with some of its rows."""
        columns = {key: value[kept] for key, value in vars(self).items() if isinstance(value, np.ndarray)}
        return self.model_copy(update=columns | {"curves": self.curves and self.curves.only(kept)})


class Allowance(Payload):
    """While the limit is tight: who charges now. It replaces the shares of all the chargers at once, and expires.

    Its powers are those of a car on all of the charger's phases, so they stand for a current.
    """

    based_on_s: Number
    """`time_s` of the readings behind it. A charger whose car has left since then gets nothing."""
    holds_s: Amount
    """How long after that it holds, by the chargers' own clock. With 0 it only ends the one before."""
    most_kw: Amounts
    least_kw: Amounts


class ChargerShares(Message):
    """Each charger's share of the station's limit.

    A charger takes its share only if it still holds the token in `replaces`, and then holds `token`. It
    keeps as much of its old share as its driver's target needs. So late, lost or repeated messages can
    never make the shares add up to more than the limit.
    """

    TOPIC = "stations/{station}/shares"
    SENDERS = (Role.STATION,)
    RECEIVERS = (Role.PLANT, Role.GATEWAY)

    station: Name
    token: Count
    replaces: Counts
    share_kw: Amounts
    allowance: Allowance | None = left_out_if_none()
    """It needs no token."""

    def check(self) -> None:
        check_rows(self, len(self.replaces))
        if self.allowance is not None:
            check_rows(self.allowance, len(self.replaces))
