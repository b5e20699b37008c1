"""Charging plans, which become the EVs' baseline."""

import numpy as np

from gridflock.messages.base import Count, Message, Name, Number, Role
from gridflock.messages.chargers import Roster
from gridflock.messages.columns import Amounts, Array, Numbers, NumbersOrNull, Positives, check_rows


class Plan(Message):
    """The present step of a station's plan."""

    TOPIC = "stations/{station}/plan"
    SENDERS = (Role.STATION,)
    RECEIVERS = (Role.EV, Role.STATION, Role.PLANT, Role.GATEWAY)

    station: Name
    based_on_s: Number
    """`time_s` of the readings behind it. An EV that arrived later keeps its plain baseline."""
    power_kw: NumbersOrNull
    """A row for each charger. Null where there is no plan."""
    price_per_kwh: Number | None = None
    """What the ledger charges now."""
    export_price_per_kwh: Number | None = None
    """What it credits for discharge."""

    def power_for(self, roster: Roster, now_s: float) -> Array | None:
        """The planned power of those who are parked now, NaN for the others; None if the plan has expired."""
        if now_s > self.expires_s or len(self.power_kw) != len(roster.ev):
            return None
        return np.where(roster.arrival_s <= self.based_on_s, self.power_kw, np.nan)


class PlanProfile(Message):
    """The power that a station plans to draw: all that the level above learns of its EVs."""

    TOPIC = "aggregators/{aggregator}/stations/{station}/profile"
    SENDERS = (Role.STATION,)
    RECEIVERS = (Role.OPERATOR,)

    aggregator: Name
    station: Name
    first_step: Count
    """The first value is for the step that starts at this many times `planning.step_s`."""
    power_kw: Numbers
    flexible_kw: Amounts
    """The most that it could draw in each step."""

    def check(self) -> None:
        check_rows(self, len(self.power_kw))


class PlanRequest(Message):
    """The power that a station should plan to draw, as nearly as its EVs allow."""

    TOPIC = "aggregators/{aggregator}/stations/{station}/request"
    SENDERS = (Role.OPERATOR,)
    RECEIVERS = (Role.STATION,)

    aggregator: Name
    station: Name
    first_step: Count
    """The first value is for the step that starts at this many times `planning.step_s`."""
    power_kw: Numbers
    weight: Positives
    """What a squared kW of difference counts for in each step."""

    def check(self) -> None:
        check_rows(self, len(self.power_kw))
        if not len(self.power_kw):
            raise ValueError("a request needs a step")
