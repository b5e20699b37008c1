"""What one EV agent hears of its own charger, and nothing of its neighbours."""

from typing import Annotated, Literal

from pydantic import Field

from gridflock.messages.base import Amount, Count, Message, Name, Number, Payload, Role, left_out_if_none
from gridflock.messages.columns import MAX_ROWS
from gridflock.messages.needs import Soc

EvAgents = Literal["each", "batched"]
"""Whether every EV is an agent of its own, or a station's EVs are rows of one."""
_Positive = Annotated[float, Field(ge=1e-3, le=1e12)]


class EvVisit(Payload):
    """One row of the station's roster: the car, its driver's wishes and its charger."""

    charger: Name
    hold: bool
    """True to hold the SOC (type 1), false to charge to the target (type 2)."""
    two_way: bool
    """The driver consents to discharge, and the charger can."""
    estimated: bool
    """SOC, target or departure is a default, not known from the car or driver."""
    arrival_s: Number
    departure_s: Number
    soc_arrival: Soc
    soc_target: Soc
    soc_min: Soc
    soc_max: Soc
    capacity_kwh: _Positive
    max_kw: Amount
    """The rating, each way."""
    gap_kw: Amount
    """It cannot charge between zero and this."""
    step_kw: Amount
    """The resolution of set-points; 0 for none."""
    efficiency: _Positive
    """Each way, of the power left after `loss_kw`."""
    loss_kw: Amount
    """The fixed loss while it converts."""
    idle_kw: Amount
    """What it draws at a set-point of zero."""
    delay_s: Amount
    """From a command to its power."""
    follows_curves: bool | None = left_out_if_none()
    """It can follow a frequency curve by itself. Left out, with the next, unless the control uses curves."""
    local_delay_s: Amount | None = left_out_if_none()
    """From the frequency to its power, on a curve."""


class EvCar(Payload):
    """What the charger's meter has shown of a car that may not be ideal."""

    usable_kw: Amount
    """The most that it is worth offering the car now."""
    proven_kw: Amount
    """The most that the car was seen to take. It is 0 until the car has been tried at full power."""
    reserve_s: Amount
    """How much longer the car may need than that power suggests."""


class EvReading(Message):
    """What one EV's charger measures. It is sent to every EV that has an agent of its own."""

    TOPIC = "stations/{station}/evs/{ev}/reading"
    SENDERS = (Role.PLANT, Role.GATEWAY)
    RECEIVERS = (Role.EV,)

    station: Name
    ev: Name
    row: Annotated[Count, Field(le=MAX_ROWS)]
    """Its charger's row, as commands and roll calls name it."""
    time_s: Number
    """When it was measured, by the charger's clock."""
    visit: EvVisit
    power_kw: Number
    """At the grid's side. Positive charges the battery."""
    setpoint_kw: Number
    """What the charger is carrying out."""
    soc: Soc
    share_kw: Amount
    """The most that the charger draws or gives, whatever it is told, unless `most_kw` is given."""
    planned_kw: Number | None = None
    """What the station's plan asks of it now, if there is one."""
    voltage_v: Amount | None = None
    """At the station, phase to neutral."""
    most_kw: Amount | None = left_out_if_none()
    """While the station's limit is tight, the most that the charger draws or gives, in place of its share."""
    least_kw: Amount | None = left_out_if_none()
    """While the station's limit is tight, the least that the charger offers the car."""
    car: EvCar | None = left_out_if_none()
    """Left out where the car is known to be ideal."""


class ParkedEvs(Message):
    """Who is parked, so that their agents can be started and ended. It is sent while each EV gets its own reading."""

    TOPIC = "stations/{station}/parked"
    SENDERS = (Role.PLANT, Role.GATEWAY)
    RECEIVERS = (Role.EV,)
    CONTROL = False

    station: Name
    ev: Annotated[tuple[Annotated[str, Field(max_length=200)], ...], Field(max_length=MAX_ROWS)]
    """A row for each charger. Empty for a free one."""
