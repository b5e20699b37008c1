"""Gives EVs that have agents of their own a reading of their own charger."""

import math
from collections.abc import Collection, Iterable, Iterator

from gridflock.messages.base import Message
from gridflock.messages.chargers import ChargerReadings, Roster
from gridflock.messages.ev import EvCar, EvReading, EvVisit, ParkedEvs
from gridflock.messages.planning import Plan
from gridflock.messages.subscription import Subscription


class OwnReadings:
    """For every EV while `each` is set, and always for those whose agents run `outside` the fleet.

    A station's plan has a row for each charger, so the charger hands its EV that one row with the reading.
    """

    def __init__(self, each: bool, outside: Collection[str]) -> None:
        self.each, self._outside = each, frozenset(outside)
        self._plans: dict[str, Plan] = {}
        self._visits: dict[str, tuple[Roster, dict[int, EvVisit]]] = {}

    @property
    def is_needed(self) -> bool:
        return self.each or bool(self._outside)

    @staticmethod
    def subscriptions(stations: Iterable[str]) -> list[Subscription]:
        return [Subscription(Plan, station=station) for station in stations]

    def hear(self, plan: Plan) -> None:
        self._plans[plan.station] = plan

    def around(self, readings: ChargerReadings) -> Iterator[Message]:
        """All that tells of `readings`. The list comes first, so that a newcomer's agent is there for its reading."""
        if self.each:
            yield ParkedEvs(ttl_s=readings.ttl_s, station=readings.station, ev=readings.roster.ev)
        yield readings
        if self.is_needed:
            yield from self._split(readings)

    def _split(self, readings: ChargerReadings) -> Iterator[EvReading]:
        station, roster, plan = readings.station, readings.roster, self._plans.get(readings.station)
        known = self._visits.get(station)
        if known is None or known[0].revision != roster.revision:
            known = self._visits[station] = roster, {}
        visits = known[1]
        planned = plan.power_for(roster, readings.time_s) if plan else None
        planned_kw = [math.nan] * len(roster.ev) if planned is None else planned.tolist()
        power_kw, setpoint_kw = readings.power_kw.tolist(), readings.setpoint_kw.tolist()
        soc, share_kw = readings.soc.tolist(), readings.share_kw.tolist()
        most_kw, least_kw, cars = readings.most_kw, readings.least_kw, readings.cars
        for row, ev in enumerate(roster.ev):
            if not ev or not (self.each or ev in self._outside):
                continue
            if row not in visits:
                visits[row] = _visit_at(roster, row)
            yield EvReading(
                ttl_s=readings.ttl_s,
                station=station,
                ev=ev,
                row=row,
                time_s=readings.time_s,
                visit=visits[row],
                power_kw=power_kw[row],
                setpoint_kw=setpoint_kw[row],
                soc=soc[row],
                share_kw=share_kw[row],
                planned_kw=None if math.isnan(planned_kw[row]) else planned_kw[row],
                voltage_v=readings.voltage_v,
                most_kw=None if most_kw is None else most_kw.item(row),
                least_kw=None if least_kw is None else least_kw.item(row),
                car=cars and EvCar(**{key: getattr(cars, key).item(row) for key in _LEARNT}),
            )


def _visit_at(roster: Roster, row: int) -> EvVisit:
    numbers = {key: column.item(row) for key in _NUMBERS if (column := getattr(roster, key)) is not None}
    return EvVisit(charger=roster.charger[row], **numbers)


_NUMBERS = tuple(key for key in EvVisit.model_fields if key != "charger")
_LEARNT = tuple(EvCar.model_fields)
