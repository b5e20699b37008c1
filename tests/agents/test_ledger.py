import numpy as np
import pytest

from gridflock import Scenario, simulate
from gridflock.agents.roster import RosterChanges
from gridflock.agents.station.ledger import StationLedger
from gridflock.messages.planning import Plan
from gridflock.messages.records import VisitRecord
from tests.fleets import readings, roster

EMPTY = roster().model_copy(update={"ev": ("",), "revision": 2})
END = VisitRecord(
    ev="ev-0", goal="charge", arrival_s=0, departure_s=25, soc_arrival=0.4, soc_target=0.7, soc_departure=0.7,
    soc_lowest=0.4, soc_highest=0.7, soc_reachable=0.7, charged_kwh=6, discharged_kwh=1,
)  # fmt: skip


class Desk:
    def __init__(self):
        self.ledger, self._watch = StationLedger(), RosterChanges()

    def price(self, per_kwh):
        self.ledger.set_prices(
            Plan(ttl_s=9, station="cs", based_on_s=0, power_kw=[], price_per_kwh=per_kwh, export_price_per_kwh=0.5)
        )

    def read(self, parked, time_s, charged_kwh, **more):
        message = readings(parked, time_s, charged_kwh=np.full(len(parked.ev), float(charged_kwh)), **more)
        self.ledger.update(message, self._watch.newcomers(message))


def test_each_kwh_is_billed_at_the_price_of_its_time():
    desk = Desk()
    desk.price(1)
    desk.read(roster(), 0, 0)
    desk.read(roster(), 10, 2)
    desk.price(3)
    desk.read(roster(), 20, 5)
    desk.read(EMPTY, 30, 0, left=(END,))
    (entry,) = desk.ledger.finished.all()
    assert (entry.bill, entry.departure_s, entry.estimated) == (pytest.approx(2 * 1 + 4 * 3 - 0.5), 25, False)


def test_an_entry_is_marked_as_estimated_when_its_start_or_its_end_was_missed():
    restarted, deaf = Desk(), Desk()
    restarted.price(2)
    restarted.read(roster(), 20, 5)
    assert [(entry.bill, entry.estimated) for entry in restarted.ledger.parked()] == [(10, True)]
    deaf.read(roster(), 0, 0)
    deaf.read(EMPTY, 500, 0)
    assert [(entry.departure_s, entry.estimated) for entry in deaf.ledger.finished.all()] == [(500, True)]


def test_a_charger_added_to_the_station_closes_no_entry():
    desk = Desk()
    desk.price(1)
    desk.read(roster(1), 0, 0)
    desk.read(roster(2), 10, 0.05)
    assert (desk.ledger.finished.all(), len(desk.ledger.parked())) == ((), 2)


def test_a_restarted_station_goes_on_with_its_bills_and_enters_what_ended_meanwhile():
    def tariff(time_s):
        return (1.0, 0.5) if time_s < 15 else (3.0, 0.5)

    first, second, third = Desk(), Desk(), Desk()
    first.ledger, second.ledger, third.ledger = (StationLedger(tariff) for _ in range(3))
    first.read(roster(), 0, 0)
    first.read(roster(), 10, 2)
    second.ledger.restore(first.ledger.state())
    second.read(roster(), 20, 5)
    assert [(entry.bill, entry.estimated) for entry in second.ledger.parked()] == [(2 * 1 + 3 * 3, False)]
    third.ledger.restore(second.ledger.state())
    for time_s in (900, 930):
        third.read(EMPTY, time_s, 0, left=(END,))
    assert [entry.bill for entry in third.ledger.finished.all()] == [2 * 1 + 4 * 3 - 0.5]


def test_a_simulated_station_that_is_down_for_minutes_still_bills_each_visit():
    groups = [{"count": 4, "stay_s": stay_s, "soc_arrival": 0.4} for stay_s in (30, 100, 400)]
    crash = {"kind": "crash", "agent": "cs", "from_s": 20, "until_s": 300}
    table = {"duration_s": 450, "stations": {"cs": {"groups": groups}}, "faults": [crash]}
    results = simulate(Scenario.model_validate(table))
    assert sorted(results.ledger["ev"]) == sorted(results.visits["ev"])
    assert len(results.ledger["ev"]) == 12
