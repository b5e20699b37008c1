"""Files as their publishers save them, each against a plain count written for that one file."""

import csv
import json
import re
import zipfile
from datetime import datetime
from email.utils import parsedate_to_datetime

import numpy as np
import pytest

from gridflock.datafiles.series.placing import read_series
from gridflock.datafiles.sources import SeriesSource, VisitsSource
from gridflock.datafiles.visits.log import read_visits
from tests.support import MADE, SHARED


def published(name):
    """Skips the test if the file is not at hand."""
    if name.startswith("made/"):
        return MADE.parent / name
    if not (SHARED / "data").is_dir():
        pytest.skip("needs ../shared")
    return SHARED / "data" / name


def cells(name, delimiter=","):
    return list(csv.reader((published(name)).read_text().splitlines(), delimiter=delimiter))


@pytest.mark.parametrize(
    ("name", "quantity", "keys", "column", "convert", "rows", "step_s"),
    [
        ("frequency/gb-2019-08-09.csv", "frequency", {}, 2, float, 5757, 15),
        ("frequency/iberia-2025-04-28.csv", "frequency", {}, 3, float, 3590, 2),
        (
            "frequency/fifteen-sites-mhz.csv",
            "frequency",
            {"column": "STO", "unit": "mHz"},
            7,
            lambda v: 50 + v / 1e3,
            3600,
            1,
        ),
        ("regulation/pjm-regd-2020-07-22.csv", "signal", {}, 1, float, 43200, 2),
        ("power/victoria-demand-2024-12.csv", "power", {"unit": "MW"}, 2, lambda v: v * 1e3, 8928, 300),
        ("power/victoria-demand-2024-12.csv", "price", {"unit": "AUD/MWh"}, 3, lambda v: v / 1e3, 8928, 300),
        ("power/victoria-wind-2023-01.csv", "power", {}, 1, lambda v: v * 1e3, 2017, 300),
        ("power/solar-1s.csv", "power", {"unit": "kW", "step_s": 1}, 0, float, 43201, 1),
        ("power/nrel-pv-1min.csv", "power", {"unit": "W"}, 1, lambda v: v / 1e3, 2607, 60),
        ("prices/entsoe-poland-2022.csv", "price", {}, 1, lambda v: v / 1e3, 8760, 3600),
        ("made/disturbance.csv", "power", {}, 1, float, 7201, 1),
        ("made/step.csv", "power", {}, 1, float, 601, 1),
        ("made/step-response.csv", "frequency", {}, 1, float, 600, 1),
    ],
)
def test_a_series_has_every_value_of_its_file_at_its_step(name, quantity, keys, column, convert, rows, step_s):
    texts = [row[column] for row in cells(name) if len(row) > column and re.fullmatch(r"[-\d.eE]+|NaN", row[column])]
    counted = np.array([convert(float(text)) for text in texts])
    found = read_series(SeriesSource(file=published(name), **keys), quantity)
    assert len(found.values) == rows
    np.testing.assert_allclose(found.values, counted[np.isfinite(counted)], rtol=1e-9, atol=1e-9)
    np.testing.assert_array_equal(found.time_s, np.flatnonzero(np.isfinite(counted)) * step_s)


def test_the_islands_steps_are_not_gaps():
    found = read_series(SeriesSource(file=published("made/island-steps.csv")), "power", 1200)
    assert found.at(np.array([5.0, 100, 400, 700, 1000])).tolist() == [0, 3, 0, -3, 0]


@pytest.mark.parametrize(
    ("day", "prices"),
    [("2022-03-27", [118.49, 118.38, 101.87]), ("2022-10-30", [99.65, 100.37, 99.96, 97.23, 98.29])],
)
def test_prices_follow_on_when_the_clocks_change(day, prices):
    found = read_series(SeriesSource(file=published("prices/entsoe-poland-2022.csv"), start=day), "price", 86400)
    assert found.at(np.arange(len(prices)) * 3600.0) * 1000 == pytest.approx(prices)


def assert_visits(name, stays_s, energies_kwh, **keys):
    found = read_visits(VisitsSource(file=published("sessions") / name, **keys), None)
    order = np.argsort(found.row)
    assert (found.departure_s - found.arrival_s)[order] == pytest.approx(stays_s, abs=0.01)
    assert found.energy_kwh[order] == pytest.approx(energies_kwh)
    return found


def test_the_norwegian_garages():
    def stay_s(row):
        arrival, departure = (datetime.strptime(row[index], "%d.%m.%Y %H:%M") for index in (5, 7))
        return (departure - arrival).total_seconds()

    rows = [row for row in cells("sessions/norway-garages.csv", ";")[1:] if row[7] != "NA" and row[5] != row[7]]
    found = assert_visits("norway-garages.csv", list(map(stay_s, rows)), [float(r[9].replace(",", ".")) for r in rows])
    assert "skipped 34 rows with no departure" in found.notes[0]


def test_caltech():
    items = json.loads((published("sessions/caltech-acn.json")).read_text())["_items"]
    stays = [parsedate_to_datetime(i["disconnectTime"]) - parsedate_to_datetime(i["connectionTime"]) for i in items]
    found = assert_visits("caltech-acn.json", [s.total_seconds() for s in stays], [i["kWhDelivered"] for i in items])
    assert len(found.row) == 3235
    assert found.arrival_s[0] == 5 * 3600 + 59 * 60 + 6  # 13:59:06 GMT, in California


def test_epfl():
    with zipfile.ZipFile(published("sessions/epfl-fast-charger.xlsx")) as book:
        xml = book.read("xl/worksheets/sheet1.xml").decode()
    arrival, departure, wh, soc = (
        np.array(re.findall(rf'<c r="{column}\d+"[^>]*><v>([^<]*)', xml)[1:], float) for column in "CDFL"
    )
    found = assert_visits("epfl-fast-charger.xlsx", (departure - arrival) * 86400, wh / 1000, soc_arrival="SOC arrival")
    assert len(found.row) == 1878
    assert found.soc_arrival[np.argsort(found.row)] == pytest.approx(soc / 100)
