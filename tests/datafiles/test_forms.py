"""The same five rows, saved in every way, give the same series to the last bit."""

import gzip
import json
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import pytest

from gridflock.errors import InputError

TIMES = [datetime(2024, 1, 31, 23, 30) + timedelta(minutes=15 * step) for step in range(5)]
KW = [1234.5, 980.25, -12.125, 0.0, 2000.0]
ROWS = list(zip(TIMES, KW, strict=True))
STEP = timedelta(minutes=15)


def table(header="time,load_kw", row=lambda t, v: f"{t},{v}"):
    return "".join(f"{line}\n" for line in [header, *(row(t, v) for t, v in ROWS)] if line is not None)


def german(value):
    return f"{value:,.3f}".translate(str.maketrans(",.", ".,"))


def epoch(time):
    return int(time.replace(tzinfo=UTC).timestamp())


def assert_clean(series):
    assert series.time_s.tolist() == [0, 900, 1800, 2700, 3600]
    assert series.values.tolist() == KW


CLEAN = table()
LINES = CLEAN.splitlines(keepends=True)
RECORDS = [{"time": t.isoformat(), "load_kw": v} for t, v in ROWS]
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows code page": table("Zeit,Zählerleistung [kW]").encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "named separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "blanks": table("# time (s)   load (kW)", lambda t, v: f"{(t - TIMES[0]).seconds:6} {v:12}"),
    "blanks within the time": table("time load_kw", lambda t, v: f"{t} {v}"),
    "blank after the separator": CLEAN.replace(",", ", "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators but in the header": table(row=lambda t, v: f"{t},{v},"),
    "quoted": table('"time","load_kw"', lambda t, v: f'"{t}","{v}"'),
    "text of several lines": table("time,remark,load_kw", lambda t, v: f'{t},"a, ""b""\nc",{v}'),
    "decimal commas": table("time;load_kw", lambda t, v: f"{t};{german(v)}"),
    "quoted decimal commas": table(row=lambda t, v: f'{t},"{german(v)}"'),
    "thousands commas": table(row=lambda t, v: f'{t},"{v:,}"'),
    "thousands spaces": table("time;load_kw", lambda t, v: f"{t};{german(v).replace('.', chr(0x202F))}"),
    "thousands apostrophes": table("time;load_kw", lambda t, v: f"{t};{v:,}".replace(",", "’")),
    "exponents": table(row=lambda t, v: f"{t},{v:E}"),
    "typographic minus": CLEAN.replace(",-", ",−"),
    "accountants' minus": CLEAN.replace("-12.125", "(12.125)"),
    "units in the cells": table("time,load", lambda t, v: f"{t},{v} kW"),
    "title and footer": "Load report, site 7\nExported,2024-02-03\nLatitude,48.1\n\n" + CLEAN + "\nTotal,4202.6\nEnd\n",
    "comments": "# time series, load\n" + "".join(LINES[:3]) + "# restarted\n" + "".join(LINES[3:]),
    "empty rows": "\n".join(LINES) + ",\n , \n",
    "index column": table(",time,load_kw", lambda t, v: f"{TIMES.index(t)},{t},{v}"),
    "index column without a name": table(row=lambda t, v: f"{TIMES.index(t) + 1},{t},{v}", header="when,load_kw"),
    "time last": table("load_kw,time", lambda t, v: f"{v},{t}"),
    "row of units": table("time,load\n,kW"),
    "column of units": table("time,value,unit", lambda t, v: f"{t},{v},kW"),
    "two header rows": "Meter,Values\n" + CLEAN,
    "header again": "".join(LINES[:3] + LINES[:1] + LINES[3:]),
    "newest first": "".join(LINES[:1] + LINES[:0:-1]),
    "unsorted": "".join(LINES[index] for index in (0, 3, 1, 5, 2, 4)),
    "doubled": CLEAN + "".join(LINES[2:]),
    "watts": table("time,P (W)", lambda t, v: f"{t},{v * 1000}"),
    "megawatts": table("time,LoadMW", lambda t, v: f"{t},{v / 1000}"),
    "kilowatt-hours": table("time,Energy [kWh]", lambda t, v: f"{t},{v / 4}"),
    "watt-hours": table("time,energy_wh", lambda t, v: f"{t},{v * 250}"),
    "date and time apart": table("Date,Time,load_kw", lambda t, v: f"{t:%d.%m.%Y,%H:%M},{v}"),
    "date and time apart, compact": table("Date,Time,load_kw", lambda t, v: f"{t:%Y%m%d,%H%M},{v}"),
    "date as its midnight": table("Date,Time,load_kw", lambda t, v: f"{t:%Y-%m-%d 00:00:00,%H:%M},{v}"),
    "unit in capitals": table("TIME,ENERGY_KWH", lambda t, v: f"{t},{v / 4}"),
    "unit in words": table("Time,Energy K Wh", lambda t, v: f"{t},{v / 4}"),
    "JSON under a comment": f"// exported\n{json.dumps(RECORDS)}",
    "date and range apart": table("Datum;von;bis;kW", lambda t, v: f"{t:%d.%m.%Y;%H:%M};{t + STEP:%H:%M};{v}"),
    "start and end": table("End,Start,load_kw", lambda t, v: f"{t + STEP},{t},{v}"),
    "calendar columns": table("Year,Month,Day,Hour,Minute,kW", lambda t, v: f"{t:%Y,%m,%d,%H,%M},{v}"),
    "minutes": table("time [min],load_kw", lambda t, v: f"{(t - TIMES[0]).seconds // 60},{v}"),
    "gzip": gzip.compress(CLEAN.encode()),
    "JSON records": json.dumps(RECORDS),
    "JSON, nested": json.dumps({"tags": ["a"], "result": {"items": [{"m": r} for r in RECORDS]}}, indent=1),
    "JSON, by sensor": json.dumps([{"sensor": "main", "readings": RECORDS}]),
    "JSON lists": json.dumps({"unix_seconds": list(map(epoch, TIMES)), "load_kw": KW}),
    "JSON rows": json.dumps([["time", "load_kw"], *([str(t), v] for t, v in ROWS)]),
    "JSON, split": json.dumps({"columns": ["load_kw"], "index": list(map(str, TIMES)), "data": [[v] for v in KW]}),
    "JSON, by column": json.dumps({"load_kw": {epoch(t) * 1000: v for t, v in ROWS}}),
    "JSON, by time": json.dumps({str(t): {"load_kw": v} for t, v in ROWS}),
    "JSON Lines": "".join(json.dumps(record) + "\n" for record in RECORDS),
    "JSON Lines, cut short": "".join(json.dumps(record) + "\n" for record in RECORDS) + '{"time": "20',
    "xls": (Path(__file__).parent / "load.xls").read_bytes(),
}
STAMPS = {
    "ISO": lambda t: t.isoformat(),
    "ISO with Z": lambda t: f"{t.isoformat()}.000Z",
    "offset": lambda t: t.replace(tzinfo=timezone(timedelta(hours=-7))).isoformat(),
    "offset without seconds": lambda t: f"{t:%Y-%m-%d %H:%M}-07:00",
    "offset without a colon": lambda t: f"{t} +0530",
    "slashes": lambda t: f"{t:%Y/%m/%d %H:%M:%S}",
    "day first": lambda t: f"{t:%d/%m/%Y %H:%M}",
    "dots": lambda t: f"{t:%d.%m.%y %H.%M}",
    "month first": lambda t: f"{t.month}/{t.day}/{t.year} {t:%I:%M:%S %p}",
    "short year first": lambda t: f"{t:%y-%m-%d %H:%M}",
    "time before the date": lambda t: f"{t:%H:%M %d.%m.%Y}",
    "month name": lambda t: f"{t:%d-%b-%Y %H:%M:%S}",
    "month name first": lambda t: f'"{t:%B %d, %Y %I:%M %p}"',
    "month name in French": lambda t: f"{t.day} {('janv.', 'févr.')[t.month - 1]} {t:%Y %Hh%M}",
    "mail": lambda t: f'"{t:%a, %d %b %Y %H:%M:%S} GMT"',
    "ctime": lambda t: t.ctime(),
    "compact": lambda t: f"{t:%Y%m%d%H%M%S}",
    "compact minutes": lambda t: f"{t:%Y%m%d%H%M}",
    "compact ISO": lambda t: f"{t:%Y%m%dT%H%M%SZ}",
    "epoch": epoch,
    "epoch milliseconds": lambda t: epoch(t) * 1000,
    "epoch nanoseconds": lambda t: epoch(t) * 10**9,
    "spreadsheet": lambda t: f"{epoch(t) / 86400 + 25569:.6f}",
    "range": lambda t: f"{t:%d.%m.%Y %H:%M} - {t + STEP:%d.%m.%Y %H:%M}",
    "range of hours": lambda t: f"{t:%Y-%m-%d %H:%M}-{t + STEP:%H:%M}",
    "ISO range": lambda t: f"{t.isoformat()}Z/{(t + STEP).isoformat()}Z",
    "no date": lambda t: f"{t:%H:%M}",
    "bare midnight": lambda t: str(t).removesuffix(" 00:00:00"),
    "midnight as 24:00": lambda t: str(t).replace("02-01 00:00", "01-31 24:00"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_series(series, form):
    assert_clean(series(FORMS[form]))


@pytest.mark.parametrize("stamp", STAMPS)
def test_every_spelling_of_time_gives_the_same_series(series, stamp):
    text = table(row=lambda t, v: f"{STAMPS[stamp](t)},{v}")
    assert_clean(series(text))
    assert_clean(series(text, start="2024-01-31T23:30:00"))


def test_a_file_without_a_header_needs_only_its_unit(series):
    assert_clean(series(table(None), unit="kW"))
    assert_clean(series(table(None, lambda t, v: f"{(t - TIMES[0]).seconds},{v}"), unit="kW", column=2))
    assert_clean(series(json.dumps([[epoch(t) * 1000, v] for t, v in ROWS]), unit="kW"))


@pytest.mark.parametrize("spell", [str, german, lambda v: f"{v:g}".replace(".", ",")])
@pytest.mark.parametrize("header", [None, "Last"])
def test_bare_values_take_their_times_from_step_s(series, header, spell):
    assert_clean(series(table(header, lambda _, v: spell(v)), unit="kW", step_s=900))


def test_a_total_below_bare_values_is_no_value(series):
    assert_clean(series(table("site,kW", lambda _, v: f"A,{v}") + "Total,4202.6\n", step_s=900))


@pytest.mark.parametrize("header", ["time, LOAD_KW ", "time,Load Kw", "time,load_kw (net)"])
def test_names_match_whatever_their_case_and_spacing(series, header):
    assert_clean(series(table(f"{header},wind_kw", lambda t, v: f"{t},{v},1"), column="load_kw"))


def test_workbooks_give_the_same_series(series, xlsx, ods):
    rows = [("time", "load_kw"), *ROWS]
    assert_clean(series(ods(rows)))
    assert_clean(series(xlsx({"Read me": [["About this export"]], "Data": [["Load"], [], *rows]})))


def test_one_of_several_sheets_is_chosen_by_name_or_number(series, xlsx):
    book = xlsx({"2023": [("time", "kW"), *((t, 1) for t in TIMES)], "Load": [("time", "kW"), *ROWS]})
    with pytest.raises(InputError, match="Set sheet to one of '2023', 'Load'"):
        series(book)
    with pytest.raises(InputError, match="Did you mean 'Load'"):
        series(book, sheet="Laod")
    assert_clean(series(book, sheet="load"))
    assert_clean(series(book, sheet=2))


def test_a_zip_gives_its_one_table_or_the_member_named(series, zipped):
    assert_clean(series(zipped({"README.txt": "Hello", "__MACOSX/._a.csv": "", "x/a.csv": CLEAN})))
    both = zipped({"a.csv": "t,kW\n0,1\n", "b.csv.gz": gzip.compress(CLEAN.encode())})
    with pytest.raises(InputError, match=r"Set member to one of 'a\.csv'"):
        series(both)
    assert_clean(series(both, member="b.csv.gz"))


def test_one_of_several_lists_in_json_is_chosen_by_its_path(series):
    document = json.dumps({"site": {"load": RECORDS, "wind": RECORDS[:3]}})
    with pytest.raises(InputError, match=r"Set sheet to one of 'site\.load', 'site\.wind'"):
        series(document)
    assert_clean(series(document, sheet="site.load"))


def test_where_picks_one_of_several_series_in_a_file(series):
    text = table("region,time,load_kw", lambda t, v: f"VIC1,{t},{v}\nNSW1,{t},7")
    with pytest.raises(InputError, match=r"different values for the same time.*set where\."):
        series(text)
    with pytest.raises(InputError, match="Did you mean 'VIC1'"):
        series(text, where={"region": "VIC"})
    assert_clean(series(text, where={"Region": "vic1"}))


def test_a_long_file_reads_alike_across_its_blocks(series):
    count = 70_000
    lines = [f"{step},{step % 1000 / 8},some remark\n" for step in range(count)]
    lines[60_000] = "60000,n/a\n"
    for text in ("".join(lines), "".join(lines).replace("some remark", '"x"')):
        found = series("time_s,load_kw,remark\n" + text)
        assert found.values.tolist() == [step % 1000 / 8 for step in range(count) if step != 60_000]
        assert "line 60002" in found.notes[0]
