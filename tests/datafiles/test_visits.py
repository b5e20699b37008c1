"""Logs of charging visits."""

import json
from datetime import datetime

import numpy as np
import pytest

from gridflock.errors import InputError

HEADER = "arrival,departure,energy_kwh\n"
STAYS = [
    (datetime(2024, 1, 13, 8), datetime(2024, 1, 13, 10, 30), 7.5),
    (datetime(2024, 1, 13, 22), datetime(2024, 1, 14, 6), 20.25),
]
H = 3600


def log(header, row):
    return "\n".join([header, *(row(*stay) for stay in STAYS)])


def hours(found):
    return list(zip((found.arrival_s / H).tolist(), (found.departure_s / H).tolist(), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        log(HEADER, lambda a, d, e: f"{a},{d},{e}"),
        log("Start;Ende;Energie (Wh)", lambda a, d, e: f"{a:%d.%m.%Y %H:%M};{d:%d.%m.%Y %H:%M};{e * 1000:.0f}"),
        log(
            "Start Date,Start Time,End Date,End Time,kWh",
            lambda a, d, e: f"{a:%m/%d/%Y,%X},{d:%m/%d/%Y,%X},{e}",
        ),
        log("Date,Start,End,kWh", lambda a, d, e: f"{a:%Y-%m-%d,%H:%M},{d:%H:%M},{e}"),
        log("Date,Start time,End time,kWh", lambda a, d, e: f"{a:%Y-%m-%d,%H:%M},{d:%H:%M},{e}"),
        log("plug in,plug out,kWh", lambda a, d, e: f"{a:%H:%M},{d:%H:%M},{e}"),
        log("UTCTransactionStart,UTCTransactionStop,kWh", lambda a, d, e: f"{a},{d},{e}"),
        "arrival_h,departure_h,kWh\n8,10.5,7.5\n22,30,20.25\n",
        "arrival,departure,kWh\n1705132800,1705141800,7.5\n1705183200,1705212000,20.25\n",
        "arrival,departure,kWh\n45304.333333,45304.4375,7.5\n45304.916667,45305.25,20.25\n",
        json.dumps(
            [{"connectionTime": f"{a}Z", "disconnectTime": f"{d}Z", "kWhDelivered": e} for a, d, e in STAYS[::-1]]
        ),
    ],
    ids=lambda text: text[:30],
)
def test_every_form_gives_the_same_visits_without_naming_a_column(visits, text):
    found = visits(text)
    assert hours(found) == [(8, 10.5), (22, 30)]
    assert found.energy_kwh.tolist() == [7.5, 20.25]
    assert np.isnan([found.soc_arrival, found.soc_departure, found.capacity_kwh]).all()


def test_columns_that_their_names_do_not_tell_are_asked_for(visits):
    text = log("a,b,c", lambda a, d, e: f"{a},{d},{e}")
    with pytest.raises(InputError, match="Set arrival to one of 'a', 'b', 'c'"):
        visits(text)
    with pytest.raises(InputError, match="Set unit to"):
        visits(text, arrival="a", departure="b", energy=3)
    with pytest.raises(InputError, match=r"no usable visit.*departure before the arrival"):
        visits(text, arrival="b", departure="a", energy=3, unit="kWh")
    with pytest.raises(InputError, match="more than any EV takes"):
        visits(text, arrival="a", departure="b", energy=3, unit="MWh")


def test_only_rows_without_usable_times_or_energy_are_skipped_and_each_is_told(visits):
    found = visits(
        HEADER
        + "08:00,08:01,500\n08:00,NA,1\nsoon,09:00,1\n08:00,08:00,1\n"
        + "8:00,9:00,\n8:00,9:00,-1\n,,\n9:00,9:30,0"
    )
    assert found.row.tolist() == [2, 9]
    assert [note.partition(" with ")[2] for note in found.notes] == [
        "an arrival that is no time: line 4.",
        "no departure: line 3.",
        "a stay of no length: line 5.",
        "no energy: line 6.",
        "an energy below 0 or above 2,000 kWh: line 7.",
    ]


def test_a_doubled_row_is_one_visit_if_something_names_it(visits):
    assert len(visits(HEADER + "8:00,9:00,5\n8:00,9:00,5\n").row) == 2
    assert visits("session id," + HEADER + "1,8:00,9:00,5\n2,8:00,9:00,5\n1,8:00,9:00,5\n").row.tolist() == [
        2,
        3,
    ]
    assert visits("key," + HEADER + "a,8:00,9:00,5\na,8:00,9:30,6\n", id="key").row.tolist() == [2]


def test_the_order_of_day_and_month_is_decided_from_both_columns(visits):
    assert hours(visits(HEADER + "12/01/2024 22:00,13/01/2024 06:00,5\n", start="2024-01-12")) == [(22, 30)]
    with pytest.raises(InputError, match="day_first"):
        visits(HEADER + "02/01/2024 10:00,02/01/2024 11:00,5\n")


def test_a_run_gets_the_visits_that_overlap_it_with_their_whole_energy(visits):
    text = log(HEADER, lambda a, d, e: f"{a},{d},{e}")
    found = visits(text, 2 * H, start="2024-01-13T09:00:00")
    assert (hours(found), found.energy_kwh.tolist()) == ([(-1, 1.5)], [7.5])
    with pytest.raises(InputError, match="its visits run from 2024-01-13 08:00:00 to 2024-01-14 06:00:00"):
        visits(text, 2 * H, start="2023-01-13")


def test_days_laid_over_one_wrap_around_midnight(visits):
    text = HEADER + (
        "2024-01-12 23:00,2024-01-13 07:00,1\n"  # arrives before the days
        "2024-01-13 08:00,2024-01-13 09:00,2\n"
        "2024-01-14 22:00,2024-01-16 06:00,3\n"
        "2024-01-15 00:00,2024-01-15 01:00,4\n"  # and after them
    )
    found = visits(text, 24 * H, start="2024-01-13", overlay_days=2)
    assert hours(found) == [(-26, 6), (-2, 30), (8, 9), (22, 54)]
    assert found.row.tolist() == [4, 4, 3, 4]


@pytest.mark.parametrize(("day", "shift_h"), [("2024-03-31", -1), ("2024-10-27", 1)])
def test_stays_have_their_true_length_across_a_clock_change(visits, day, shift_h):
    text = f"{HEADER}{day} 01:00,{day} 07:00,5\n{day} 12:00,{day} 13:00,5\n"
    assert hours(visits(text, zone="Europe/Oslo")) == [(1, 7 + shift_h), (12 + shift_h, 13 + shift_h)]
    assert hours(visits(text, zone="Europe/Oslo", overlay_days=1)) == [(1, 7 + shift_h), (12, 13)]
    assert "set zone" in visits(text).notes[0]


def test_a_stay_within_the_doubled_hour_may_seem_to_end_before_it_begins(visits):
    assert hours(visits(HEADER + "2024-10-27 02:45,2024-10-27 02:15,1\n", zone="Europe/Oslo")) == [(2.75, 3.25)]


def test_a_zone_that_the_file_names_gives_the_local_midnight(visits):
    text = "arrival,departure,kWh,timezone\n2024-01-13T16:00Z,2024-01-13T17:00Z,5,America/Los_Angeles\n"
    assert hours(visits(text, start="2024-01-13")) == [(8, 9)]
    assert hours(visits(text, start="2024-01-13", zone="UTC")) == [(16, 17)]


@pytest.mark.parametrize("socs", [("0.01,0.8", "0.5,1"), ("1,80", "50,100"), ("1%,80%", "50 %,100 %")])
def test_soc_is_a_fraction_or_a_percentage(visits, socs):
    text = f"arrival,departure,kWh,a,b,Battery (Wh)\n8:00,9:00,5,{socs[0]},60000\n9:00,10:00,5,{socs[1]},\n"
    found = visits(text, soc_arrival="a", soc_departure="b", capacity="battery")
    assert (found.soc_arrival.tolist(), found.soc_departure.tolist()) == ([0.01, 0.5], [0.8, 1])
    np.testing.assert_array_equal(found.capacity_kwh, [60, np.nan])


def test_an_impossible_soc_is_ignored_but_its_visit_kept(visits):
    found = visits("arrival,departure,kWh,soc\n8:00,9:00,5,255\n9:00,10:00,5,40\n", soc_arrival="soc")
    np.testing.assert_array_equal(found.soc_arrival, [np.nan, 0.4])
    assert "line 2" in found.notes[0]
