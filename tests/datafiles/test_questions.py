"""An ambiguous or broken file gets a message that names the cause, and the setting if one settles it."""

import gzip
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gridflock.datafiles import limits
from gridflock.datafiles.series.placing import read_series
from gridflock.datafiles.sources import SeriesSource
from gridflock.errors import InputError

AMBIGUOUS = [
    ("t,kW\n01/02/2024 10:00,1\n01/02/2024 11:00,2\n", {"day_first": True}, [1, 2]),
    ("t;kW\n0;1.234\n1;987\n", {"decimal": ","}, [1234, 987]),
    ("t;kW\n0;1.234\n1;987\n", {"decimal": "."}, [1.234, 987]),
    ('t,kW\n0,"1,234"\n1,987\n', {"decimal": "."}, [1234, 987]),
    ("t\tkW\n0\t1,234\n1\t1,5\n2\t2.5\n", {"decimal": ","}, [1.234, 1.5, 2.5]),
    ("t,load\n0,1\n1,2\n", {"unit": "MW"}, [1000, 2000]),
    ("t,2 MW turbine\n0,1\n1,2\n", {"unit": "kW"}, [1, 2]),
    ("t,a_kw,b_kw\n0,1,3\n1,2,4\n", {"column": "b_kw"}, [3, 4]),
    ("kW\n1\n2\n", {"step_s": 5}, [1, 2]),
    (",kW\n0,7\n1,2\n2,4\n", {"step_s": 5}, [7, 2, 4]),
    ("time,kW\n45000.25,1\n45000.5,2\n", {"time_unit": "d"}, [1, 2]),
    ("t,kWh\n0,100\n900,101\n1800,103\n2700,104\n", {"cumulative": True}, [4, 8, 4, 4]),
    ("t,kW\n10:00,1\n10:00,2\n10:01,3\n10:01,4\n", {"step_s": 30}, [1, 2, 3, 4]),
    ("t,kW\n2024-01-01 10:00Z,1\n2024-01-01 12:00,2\n", {"zone": "Europe/Oslo"}, [1, 2]),
]


@pytest.mark.parametrize(("text", "setting", "kw"), AMBIGUOUS)
def test_the_message_names_the_setting_that_settles_it(series, text, setting, kw):
    with pytest.raises(InputError, match=rf"Zählerstand 1\.csv: .*{next(iter(setting))}"):
        series(text)
    assert series(text, **setting).values.tolist() == kw


def test_a_lone_comma_is_one_number_or_two_as_set(series):
    with pytest.raises(InputError, match="may be one number or two"):
        series("3,5\n2,5\n", unit="kW", step_s=1)
    assert series("3,5\n2,5\n", unit="kW", step_s=1, decimal=",").values.tolist() == [3.5, 2.5]
    assert series("3,5\n2,5\n", unit="kW", step_s=1, delimiter=",", column=1).values.tolist() == [3, 2]


def test_a_long_column_that_crosses_a_thousand_shows_its_separator(series):
    text = "t,kW\n" + "".join(f'{n},"{990 + n:,}"\n' for n in range(40))
    assert series(text).values.tolist() == list(range(990, 1030))


def test_another_column_can_prove_the_decimal_mark(series):
    assert series("t;kW;price\n0;1.234;3,5\n1;987;4\n", column="kW").values.tolist() == [1234, 987]


@pytest.mark.parametrize("text", ["t;f\n0;50.012\n1;49.987\n", "t\tf\n0\t50,012\n1\t49,987\n"])
def test_three_decimals_of_a_frequency_are_no_thousands(series, text):
    assert series(text, "frequency").values.tolist() == [50.012, 49.987]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("time,load_kw\n", "no rows of numbers"),
        ("time,load_kw\n0,n/a\n1,n/a\n", "holds no numbers"),
        ("time,load_kw\nmorning,1\nnoon,2\n", "no column of times"),
        ("time,load_kw\n0,1,5\n1,2,5\n", "line 1 names 2 columns, but the rows have 3"),
        ('time,load_kw\n0,1\n1,"2\n2,3\n3,4\n', "line 3 opens a quote"),
        (
            "time,load_kw\n13/01/2024,1\n01/14/2024,2\n",
            "'13/01/2024' has the day first, but '01/14/2024' the month",
        ),
        ("time,load\n0,1 kW\n1,2 MW\n", "mixes the units"),
        ("time,f_hz\n0,50\n1,50\n", "in Hz, which is no unit of power"),
        ("time,load_kw\n0,1\n1,3e38\n", "beyond belief"),
        ('{"a": [1,\n 2,, 3]}', "not valid JSON at line 2"),
        ("<!DOCTYPE html><p>Sign in", "web page"),
        ("version https://git-lfs.github.com/spec/v1\nsize 12\n", "Git LFS"),
        (bytes(range(256)) + bytes(40), "binary data"),
        (gzip.compress(b"t,kW\n0,1\n")[:-9], "cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "cannot be opened as a workbook"),
    ],
    ids=lambda value: "" if len(value) > 40 or isinstance(value, bytes) else None,
)
def test_a_broken_file_is_refused_with_its_cause(series, content, cause):
    with pytest.raises(InputError, match=cause):
        series(content)


def test_a_damaged_xls_gives_a_message_and_nothing_else(series, capfd):
    with pytest.raises(InputError, match="cannot be opened as a workbook"):
        series((Path(__file__).parent / "load.xls").read_bytes()[:-601])
    assert capfd.readouterr().err == ""


def test_a_misspelt_column_or_file_gets_the_nearest_name(series, saved):
    with pytest.raises(InputError, match="Did you mean 'load_kw'"):
        series("t,load_kw\n0,1\n", column="laod_kw")
    with pytest.raises(InputError, match=r"no such file\. Did you mean 'Zählerstand 1\.csv'"):
        read_series(SeriesSource(file=saved("").with_name("Zählerstand.csv")), "power")


def test_a_name_with_another_unit_is_not_the_same_column(series):
    with pytest.raises(InputError, match="has no column"):
        series("t,Load [MW]\n0,1\n", column="Load [kW]")


def test_messages_cannot_drive_a_terminal(series):
    with pytest.raises(InputError) as caught:
        series("t,\x1b[2Ja,b\n0,1,2\n")
    assert "\x1b" not in str(caught.value)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gzip.compress(bytes(40 * limits.MIB)), "unpacks to more than 100 times"),
        (lambda: gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"1")))), "archives within"),
        (lambda: "[" * 100_000, "levels of nesting"),
        (lambda: "[" + '{"a":' * 40 + "1" + "}" * 40 + "]", "levels of nesting"),
        (lambda: "1," * 3000, "2,000 columns"),
        (lambda: "t,kW\n" + "1" * 2 * limits.MIB, "characters in a line"),
    ],
)
def test_input_past_a_limit_is_refused(series, make, cause):
    with pytest.raises(InputError, match=cause):
        series(make())


def test_a_huge_file_is_refused_without_being_read(saved):
    with (path := saved("")).open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="bytes, which is the limit"):
        read_series(SeriesSource(file=path), "power")


def test_a_cell_in_a_sheets_far_corner_is_refused(series, xlsx):
    with pytest.raises(InputError, match="cells in a sheet"):
        series(xlsx({"A": [("t", "kW"), (0, ("XFD1048576", 1))]}))


def test_a_cell_repeated_without_end_is_refused(series, zipped):
    cell = '<table:table-cell table:number-columns-repeated="90" office:value-type="float" office:value="1"/>'
    row = f'<table:table-row table:number-rows-repeated="1000000">{cell}</table:table-row>'
    with pytest.raises(InputError, match="cells in a sheet"):
        series(zipped({"content.xml": f"<table:table>{row}</table:table>"}))


PIECES = [
    *',,,;\t \n\n\n"-.:/[]{}',
    "0",
    "1",
    "50",
    "1e999",
    "2024-03-31",
    "02:30",
    "Z",
    "NaN",
    "time",
    "kWh",
    "é",
]


@settings(max_examples=300, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join), st.sampled_from(["", "time,kW\n0,1\n"]))
@pytest.mark.filterwarnings("error")
def test_any_text_gives_a_series_or_a_message(series, text, head):
    try:
        found = series(head + text)
    except InputError:
        return
    assert found.time_s.tolist() == sorted(found.time_s)
    assert abs(found.values).max() < float("inf")


def test_a_plain_file_loads_no_heavy_library(saved):
    code = (
        "import sys; from gridflock.datafiles.series.placing import read_series;"
        "from gridflock.datafiles.sources import SeriesSource;"
        "read_series(SeriesSource(file=sys.argv[1]), 'power'); print(*sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", code, saved("t,kW\n0,1\n")], capture_output=True, text=True, check=True)
    assert not {"python_calamine", "charset_normalizer", "scipy"} & set(run.stdout.split())
