"""A series on the run's clock: its place, its gaps, its unit and its clock changes."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridflock.datafiles.series.model import Series
from gridflock.datafiles.series.placing import read_columns
from gridflock.datafiles.sources import SeriesSource
from gridflock.errors import InputError


def at(series, *times_s):
    return series.at(np.array(times_s, float)).tolist()


def ramp(header="time_s,load_kw", step_s=60, without=(), base=0):
    return f"{header}\n" + "".join(f"{n * step_s},{base + n}\n" for n in range(30) if n not in without)


def local_log(zone, day, step_s, spell=lambda time: f"{time:%Y-%m-%d %H:%M}"):
    """Three days around `day`, in local time; each value is the row's number."""
    first = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC) - timedelta(days=1)
    times = (first + timedelta(seconds=n * step_s) for n in range(3 * 86400 // step_s))
    return [f"{spell(time.astimezone(ZoneInfo(zone)))},{n}\n" for n, time in enumerate(times)]


def test_a_series_made_by_hand_joins_its_points_and_holds_its_ends():
    assert at(Series(np.array([0.0, 10]), np.array([1.0, 3])), -5, 5, 15) == [1, 2, 3]


def test_prices_hold_until_the_next_and_come_per_kwh(series):
    prices = series("time,Price [EUR/MWh]\n00:00,100\n01:00,-20\n", "price", 7200)
    assert at(prices, 0, 3599, 3600, 7200) == [0.1, 0.1, -0.02, -0.02]


@pytest.mark.parametrize(
    ("name", "price"),
    [("ct/kWh", 0.25), ("price_eur_mwh", 0.025), ("NOK per kWh", 25), ("Preis (€/MWh)", 0.025)],
)
def test_the_unit_of_a_price_is_taken_from_its_name(series, name, price):
    assert series(f"t,{name}\n0,25\n", "price").values.tolist() == [price]


def test_from_s_places_a_series_and_makes_it_zero_outside(series):
    solar = series("5\n6\n7\n", duration_s=1000, unit="kW", step_s=10, from_s=100, scale=2)
    assert at(solar, 99, 100, 115, 129, 130) == [0, 10, 13, 14, 0]


@pytest.mark.parametrize("start", [120, "00:02:00"])
def test_start_may_be_seconds_or_a_time(series, start):
    assert at(series(ramp(), start=start), 0) == [2]


@pytest.mark.parametrize("start", ["2024-06-01T01:00:00", "2024-05-31T15:00:00Z", "01:00:00", 3600])
def test_start_is_on_the_files_own_clock_unless_it_names_another(series, start):
    text = "time,kW\n" + "".join(f"2024-06-01T0{hour}:00+10:00,{hour}\n" for hour in range(4))
    assert at(series(text, start=start), 0) == [1]


def test_zone_gives_the_local_time_of_start_in_a_file_in_utc(series):
    text = "time (UTC),kW\n" + "".join(f"2024-06-01 0{hour}:00,{hour}\n" for hour in range(4))
    assert at(series(text, start="2024-06-01T03:00:00", zone="Europe/Oslo"), 0) == [1]


def test_data_must_cover_the_run_but_for_one_step(series):
    assert at(series(ramp(), duration_s=1800), 1800) == [29]
    with pytest.raises(InputError, match=r"covers only 1800 s of the run's 1801 s. Shorten duration_s"):
        series(ramp(), duration_s=1801)
    for start in (-61, 1800):
        with pytest.raises(InputError, match="lies outside them"):
            series(ramp(), start=start)


@pytest.mark.parametrize("missing", ["", "NaN", "n/a", "NA", "null", "-", "#N/A", "#DIV/0!", "inf", "-9999", "err"])
def test_a_missing_value_is_bridged_and_told_and_never_zero(series, missing):
    found = series(ramp().replace("600,10", f"600,{missing}"))
    assert at(found, 600) == [10]
    assert "line 12" in found.notes[0]
    assert "bridged 1 gap of up to 2 min" in found.notes[1]


def test_a_value_like_a_placeholder_is_kept_among_its_like(series):
    assert series("t,kW\n0,-980\n1,-999\n2,-1020\n").values.tolist() == [-980, -999, -1020]


def test_a_missing_value_among_bare_values_keeps_its_time(series):
    assert at(series('1\n""\nNaN\n4\n', unit="kW", step_s=1), 3) == [4]


def test_a_missing_first_value_is_not_zero_where_the_series_is_placed(series):
    assert at(series("NaN\n5\n6\n", unit="kW", step_s=1, from_s=10), 9, 10) == [0, 5]


def test_a_long_gap_in_the_run_needs_max_gap_s(series):
    text = ramp(without=range(10, 15))
    with pytest.raises(InputError, match=r"gap of 6 min within the run, from 540 s to 900 s. Set max_gap_s = 360"):
        series(text, duration_s=1200)
    assert "bridged 1 gap of up to 6 min" in series(text, duration_s=1200, max_gap_s=360).notes[0]
    assert series(text, duration_s=500).notes == ()


def test_a_frequency_has_no_value_in_a_long_gap_or_outside_its_data(series):
    rows = "".join(f"{n},{40 if n > 50 else 50.01}\n" for n in range(60) if n != 5 and not 20 < n < 40)
    found = series("time_s,f\n" + rows, "frequency", 100)
    assert at(found, 5, 20, 40, 55) == [50.01, 50.01, 50.01, 40]
    assert np.isnan(at(found, -1, 20.1, 39.9, 61)).all()
    assert "left 1 long gap" in found.notes[0]


def test_uneven_rows_in_seconds_are_the_corners_of_a_line(series):
    steps = series("time_s,load_kw\n0,0\n9.9,0\n10,3\n309.9,3\n310,0\n1200,0\n", duration_s=1200)
    assert at(steps, 9, 100, 800) == [0, 3, 0]
    assert at(series("time_s,load_kw\n0,0\n10,0\n10,500\n600,500\n"), 9.99, 10) == [0, 500]


def test_an_outage_in_an_unevenly_logged_file_is_a_gap(series):
    seconds = np.cumsum(np.where(np.arange(50) == 25, 3000, np.random.default_rng(1).integers(1, 30, 50)))
    with pytest.raises(InputError, match="gap of 50 min"):
        series("time,kW\n" + "".join(f"{1_700_000_000 + second},1\n" for second in seconds))


def test_a_change_of_resolution_is_no_gap(series):
    minutes = [*range(0, 480, 60), *range(480, 900, 15)]
    found = series("time,EUR/MWh\n" + "".join(f"{m // 60}:{m % 60:02},{m}\n" for m in minutes), "price")
    assert (at(found, 3599, 3600), found.notes) == ([0, 0.06], ())


def test_a_time_with_two_values_counts_as_missing(series):
    found = series(ramp() + "600,99\n")
    assert at(found, 600) == [10]
    assert any("lines 12, 32, which give different values" in note for note in found.notes)


def test_a_row_with_a_cell_too_many_is_skipped_not_cut(series):
    found = series(ramp().replace("600,10", "600,1,5"))
    assert at(found, 600) == [10]
    assert "more cells" in found.notes[0]


@pytest.mark.parametrize(
    ("text", "keys", "hz"),
    [
        ("t,x\n0,49.98\n1,50.02\n", {}, [49.98, 50.02]),
        ("t,x\n0,59.98\n1,60.02\n", {}, [59.98, 60.02]),
        ("t,x\n0,49980\n1,50020\n", {}, [49.98, 50.02]),
        ("t,df_mhz\n0,-20\n1,20\n", {}, [49.98, 50.02]),
        ("t,x\n0,50\n1,51\n", {"unit": "mHz"}, [50.05, 50.051]),
        ("t,deviation [Hz]\n0,-0.02\n1,0.02\n", {"nominal_hz": 60}, [59.98, 60.02]),
        ("t,f_hz\n0,50\n1,0\n2,0\n", {}, [50, 0, 0]),
    ],
)
def test_frequency_comes_in_hz(series, text, keys, hz):
    assert series(text, "frequency", **keys).values.tolist() == hz


def test_deviations_without_a_unit_are_asked_about(series):
    with pytest.raises(InputError, match='Set unit to "Hz" or "mHz"'):
        series("t,x\n0,-20\n1,50\n2,13\n", "frequency")


def test_each_quantity_finds_its_own_column(series):
    text = "time,Voltage,Frequency,P [W],regd\n0,230,50,1500,0.5\n1,231,50,1500,0.5\n"
    firsts = [series(text, quantity).values[0] for quantity in ("voltage", "frequency", "power", "signal")]
    assert firsts == [230, 50, 1.5, 0.5]


@pytest.mark.parametrize("step_s", [3600, 900])
@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Oslo", "2024-03-31"),
        ("Europe/Oslo", "2024-10-27"),
        ("Europe/London", "2024-10-27"),
        ("America/Chicago", "2024-03-10"),
        ("America/Chicago", "2024-11-03"),
        ("Australia/Sydney", "2024-04-07"),
    ],
)
def test_time_passes_evenly_across_a_clock_change(series, zone, day, order, named, step_s):
    lines = local_log(zone, day, step_s)[::order]
    found = series("time,kW\n" + "".join(lines), start=day, zone=zone if named else None)
    assert found.time_s.tolist() == (found.values * step_s - 86400).tolist()
    assert len(found.values) == len(lines)


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_rows_stamped_with_their_end_pass_a_clock_change_too(series, day):
    def end(time):
        return f"{time.replace(tzinfo=None) + timedelta(minutes=15)}"

    found = series("time,kW\n" + "".join(local_log("Europe/Oslo", day, 900, end)), zone="Europe/Oslo")
    assert found.time_s.tolist() == (found.values * 900).tolist()


def test_a_clock_that_keeps_to_winter_time_is_not_made_to_change(series):
    text = "time,kW\n" + "".join(local_log("UTC", "2024-03-31", 900))
    found = series(text)
    assert found.time_s.tolist() == (found.values * 900).tolist()
    with pytest.raises(InputError, match="Europe/Oslo skip in spring"):
        series(text, zone="Europe/Oslo")


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_days_that_follow_on_tell_whether_day_or_month_is_first(series, form):
    lines = local_log("UTC", "2024-02-03", 3600, lambda time: f"{time:{form}}")
    assert at(series("time,kW\n" + "".join(lines), start="2024-02-03"), 0) == [24]


def test_hours_counted_from_one_end_their_hour(series):
    text = "Date,Hour Ending,MW\n" + "".join(f"2024-01-0{1 + n // 24},{n % 24 + 1},{n}\n" for n in range(48))
    assert at(series(text, start="2024-01-02"), 0) == [24_000]


def test_several_columns_share_one_time_axis(saved):
    source = SeriesSource(file=saved("t,signal,response\n0,1,5\n2,,6\n4,3,\n6,4,8\n"))
    signal, response = read_columns(source, ["signal", "response"], "signal")
    assert signal.time_s.tolist() == response.time_s.tolist() == [0, 2, 4, 6]
    assert (signal.values.tolist(), response.values.tolist()) == ([1, 2, 3, 4], [5, 6, 7, 8])
