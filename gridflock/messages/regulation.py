"""Capacity travels up the hierarchy and tasks travel down. Above the station there are only sums."""

from bisect import bisect_left, bisect_right
from typing import Annotated

from pydantic import AfterValidator, Field

from gridflock.messages.base import Amount, Count, Message, Name, Number, Payload, Role, left_out_if_none
from gridflock.messages.columns import MAX_ROWS, Amounts, Counts, Numbers, check_rows
from gridflock.messages.curves import CurveRatio


class Capacity(Payload):
    """What a group of EVs is doing and can do. Up regulation charges less; down regulation charges more."""

    evs: Count = 0
    """EVs that are parked, in stations that are being heard."""
    power_kw: Number = 0.0
    """Measured power."""
    baseline_kw: Number = 0.0
    """The power that they would draw with no task."""
    frc_up_kw: Amount = 0.0
    """Frequency regulation capacity: how far power can fall from where it is."""
    frc_down_kw: Amount = 0.0
    """How far power can rise from where it is."""
    room_up_kw: Amount = 0.0
    """How far power can fall from the baseline: the largest up task."""
    room_down_kw: Amount = 0.0
    """How far power can rise from the baseline: the largest down task."""
    ev2g_up_kw: Amount = 0.0
    """The up regulation that the EVs would like to give."""
    ev2g_down_kw: Amount = 0.0
    """The down regulation that the EVs would like to give."""
    curve_up_kw: Amount | None = left_out_if_none()
    """Where the control uses curves: the part of `room_up_kw` that can take one."""
    curve_down_kw: Amount | None = left_out_if_none()
    """The same of `room_down_kw`."""
    curve_delay_kws: Amount | None = left_out_if_none()
    """That room, up and down, with each charger's part multiplied by its local delay."""
    sustained_up_kw: Amount | None = left_out_if_none()
    """Under a Nordic product: the part of `room_up_kw` that lasts as long as the product asks. By default all."""
    sustained_down_kw: Amount | None = left_out_if_none()
    """The same of `room_down_kw`."""
    outlook_kw: Annotated[tuple[Amount, ...], Field(min_length=21, max_length=21)] | None = left_out_if_none()
    """Where bids are held: the reserve that the parked cars could give now, every 10 min up to 90 min from now, and
    then each hour from 2 to 12 h, if they charged at a steady rate."""


class OfferBundle(Payload):
    """The offers of several EVs, a row each. The columns are those of one offer."""

    row: Counts
    """Each EV's charger."""
    ev: Annotated[tuple[Name, ...], Field(max_length=MAX_ROWS)]
    room_up_kw: Amounts
    room_down_kw: Amounts
    ev2g_up_kw: Amounts
    ev2g_down_kw: Amounts


class EvOffer(Message):
    """What one EV offers. It is sent on a change, on a roll call, and as a heartbeat."""

    TOPIC = "stations/{station}/evs/{ev}/offer"
    SENDERS = (Role.EV,)
    RECEIVERS = (Role.STATION,)

    station: Name
    ev: Name
    room_up_kw: Amount
    """How far it can go below its baseline."""
    room_down_kw: Amount
    """How far it can go above its baseline."""
    ev2g_up_kw: Amount
    """The up regulation that it would like to give: its weight in an up task."""
    ev2g_down_kw: Amount
    """Its weight in a down task."""
    member_of: Name | None = None
    """The agent that started the sender, such as `cs-1/evs`. A fault that names that one hits the sender too."""
    bundle: OfferBundle | None = left_out_if_none()
    """With `vehicles.offers = "bundled"`, a batch sends its EVs' offers here, under its own name. The numbers above
    are then their sums."""

    def check(self) -> None:
        if (bundle := self.bundle) is not None:
            check_rows(bundle, len(bundle.ev))
            # An EV's login may publish under that EV's name, and must not speak for others there.
            if not self.ev.startswith(f"{self.station}/evs"):
                raise ValueError(f"bundle: only a batch, named like {self.station}/evs, may send one")
            if max(bundle.row.tolist(), default=0) > MAX_ROWS:
                raise ValueError(f"bundle.row: a station has at most {MAX_ROWS} chargers")


class StationOffer(Message):
    """The sum over a station's EVs."""

    TOPIC = "aggregators/{aggregator}/stations/{station}/offer"
    SENDERS = (Role.STATION,)
    RECEIVERS = (Role.AGGREGATOR, Role.RECORDER)

    aggregator: Name
    station: Name
    capacity: Capacity


class AggregatorOffer(Message):
    """The sum over an aggregator's stations."""

    TOPIC = "aggregators/{aggregator}/offer"
    SENDERS = (Role.AGGREGATOR,)
    RECEIVERS = (Role.OPERATOR, Role.AGGREGATOR)

    aggregator: Name
    capacity: Capacity


class Task(Message):
    """A request, which each level passes on at once."""

    URGENT = True

    task_kw: Number
    """Power above the baseline. Negative is up regulation."""
    decided_s: Number | None = None
    """When the operator decided. Null when no decision stands behind it."""
    curve: CurveRatio | None = left_out_if_none()
    """Of the frequency curve that chargers are to follow on top."""
    steady: Annotated[float, Field(ge=0, le=1)] | None = left_out_if_none()
    """Where bids are held: how far each EV must move its planned baseline towards the steady one, to keep room."""


class AggregatorTask(Task):
    """An aggregator's part of the fleet's task."""

    TOPIC = "aggregators/{aggregator}/task"
    SENDERS = (Role.OPERATOR,)
    RECEIVERS = (Role.AGGREGATOR, Role.OPERATOR)

    aggregator: Name


class StationTask(Task):
    """A station's part of its aggregator's task."""

    TOPIC = "aggregators/{aggregator}/stations/{station}/task"
    SENDERS = (Role.AGGREGATOR, Role.ADMIN)
    RECEIVERS = (Role.STATION, Role.AGGREGATOR)

    aggregator: Name
    station: Name


def _in_order(rows: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sorted(rows))


class EvTask(Task):
    """One task for all of a station's EVs. Each takes `ratio` times the EV2G power that it offered."""

    TOPIC = "stations/{station}/task"
    SENDERS = (Role.STATION,)
    RECEIVERS = (Role.EV,)

    station: Name
    ratio: Number
    """Negative applies to `ev2g_up_kw`, positive to `ev2g_down_kw`."""
    roll_call: Annotated[tuple[Count, ...], Field(max_length=MAX_ROWS), AfterValidator(_in_order)] = ()
    """Rows of the chargers whose EV's offer is missing."""
    parts_kw: Numbers | None = left_out_if_none()
    """From a station with a sharing rule of its own: the part of each charger's row, in place of `ratio`."""

    def calls(self, row: int) -> bool:
        """Whether `row` is in the roll call, at a cost that hardly grows with the station."""
        return bisect_left(self.roll_call, row) != bisect_right(self.roll_call, row)


class Decision(Message):
    """What the operator knew and asked for in one cycle."""

    TOPIC = "operator/decision"
    SENDERS = (Role.OPERATOR,)
    RECEIVERS = (Role.RECORDER, Role.OPERATOR)
    CONTROL = False

    time_s: Number
    """The start of the cycle."""
    task_kw: Number
    """The fleet's task, within its capacity."""
    wanted_kw: Number
    """What the strategy asked for."""
    capacity: Capacity
    alarm: str | None = None
