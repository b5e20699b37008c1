"""The grid's side of the plant: measurements come out, orders go in."""

from gridflock.messages.base import Amount, Message, Name, Number, Role


class GridMeasurement(Message):
    """What the microgrid's meters show."""

    TOPIC = "grid/measurement"
    SENDERS = (Role.PLANT, Role.GATEWAY)
    RECEIVERS = (Role.OPERATOR, Role.EV, Role.PLANT, Role.RECORDER)
    URGENT = True

    time_s: Number
    """When it was measured."""
    frequency_hz: Number | None
    """Null when the meter has no value."""
    tie_kw: Number | None = None
    """Export over the tie line, less its schedule."""
    ace_kw: Number | None = None
    """Area control error. Positive is a surplus."""
    fleet_kw: Number | None = None
    """All chargers together, as a mean since the last measurement, where a meter sees them."""
    order_kw: Number | None = None
    """The order that the generators hold, so that a restarted operator carries on from it."""
    voltage_v: Amount | None = None
    """Phase to neutral."""


class GeneratorOrder(Message):
    """The load-frequency controller's order. The generators hold the last one they heard."""

    TOPIC = "grid/order"
    SENDERS = (Role.OPERATOR,)
    RECEIVERS = (Role.PLANT, Role.OPERATOR)
    URGENT = True

    order_kw: Number
    """Generation above schedule."""


class PowerDraw(Message):
    """What an agent of a new kind draws from the simulated grid, until it expires. It counts as part of the fleet."""

    TOPIC = "grid/power/{agent}"
    SENDERS = (Role.OWN,)
    RECEIVERS = (Role.PLANT,)
    CONTROL = False  # it stands for a cable, which no fault of the network cuts

    agent: Name
    """The sender's name."""
    power_kw: Number
    """Positive draws from the grid."""
    baseline_kw: Number = 0.0
    """What it would draw with no task."""


class RegulationSignal(Message):
    """An outside signal for the strategy `follow`. A bare number will do as the payload.

    A bare number counts as sent when it arrives, and holds for 10 s, so a market's feed needs no envelope.
    """

    TOPIC = "grid/signal"
    SENDERS = (Role.ADMIN, Role.GATEWAY)
    RECEIVERS = (Role.OPERATOR,)

    value: Number
    """From −1 to +1. As at PJM, +1 asks for full discharge."""
