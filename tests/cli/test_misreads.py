"""Files in the shapes that publishers use, each with its right reading. Advice is followed as it is printed."""

import json
import re
import shlex

import numpy as np
import pytest

import gridflock
from gridflock.cli import main
from gridflock.datafiles.series.placing import read_series
from gridflock.datafiles.sources import SeriesSource
from gridflock.datafiles.units import unit_in_name
from tests.support import ROOT

FILES = ROOT / "tests/cases/files"


@pytest.fixture
def inspect(capsys):
    def inspect(file, *words):
        main(["inspect", str(FILES / file), *words, "--json"])
        return json.loads(capsys.readouterr().out)

    return inspect


@pytest.mark.parametrize(
    ("file", "words", "facts", "note"),
    [
        ("price-per-mw.csv", [], {"quantity": "capacity-price", "mean": 14}, None),
        ("two-tables.txt", ["--column", "WIND", "--unit", "MW"], {"rows": 6, "mean": 103_500}, "set header_row = 12"),
        (
            "two-tables.txt",
            ["--column", "WIND", "--unit", "MW", "--set", "step_s=3600"],
            {"mean": 103_500},
            "only the first",
        ),
        ("two-tables.txt", ["--column", "WATER", "--unit", "MW", "--set", "header_row=12"], {"mean": 903_500}, None),
        ("quoted-lines.csv", [], {"rows": 6, "mean": pytest.approx(0.045)}, "stood in quotes"),
        ("dates-as-names.csv", ["--column", "3/2/2021"], {"rows": 6, "mean": pytest.approx(-0.35)}, None),
        ("dotnet-dates.json", [], {"rows": 6, "step_s": 3600, "first": "2023-11-14 22:13:20"}, None),
        ("hour-beside-stamp.csv", [], {"arrival": "created", "departure": "ended", "rows": 4}, None),
        ("year-0021.csv", [], {"rows": 4, "first": "2021-04-13 05:20:00"}, "as 2021"),
        ("log-not-recognised.csv", [], {"kind": "visits", "rows": 8}, None),
        ("zone-columns.csv", [], {"stay_s": {"min": 2400, "max": 32_400, "mean": 12_800}}, None),
        ("gbk-name.toml", [], {"kind": "scenario"}, "code page gbk"),
    ],
)
def test_it_is_read_right_and_what_took_judgement_is_said(inspect, file, words, facts, note):
    found = inspect(file, *words)
    assert {key: found.get(key) for key in facts} == facts, found.get("error")
    assert note is None or note in " ".join(found["notes"])


def test_the_logs_have_all_their_energy_and_the_name_its_letters(inspect):
    assert [inspect(file)["energy_kwh"]["total"] for file in ("log-not-recognised.csv", "year-0021.csv")] == [62, 22]
    assert gridflock.load_scenario(FILES / "gbk-name.toml").name == "北区车场试验"


@pytest.mark.parametrize(
    ("content", "mean_kw"),
    [
        ((FILES / "several-series.csv").read_text(), 11_500),
        (
            "t,Price area,Kind,kW\n"
            + "".join(
                f"{t},{a},{k},{t + len(a + k)}\n"
                for t in range(4)
                for a in ("DK1 west", "north")
                for k in ("it's", "x")
            ),
            13.5,
        ),
        ("t,meter,kW\n" + "".join(f"{t},m{meter},{meter}\n" for meter in (7, 9) for t in range(700)), 7),
        ("time,kW\n01/02/2024 10:00,1\n01/02/2024 11:00,3\n", 2),
    ],
)
def test_advice_can_be_pasted(inspect, tmp_path, content, mean_kw):
    (file := tmp_path / "file.csv").write_text(content)
    flags = inspect(file)["error"].partition("Here, that is: ")[2].split(" or ")[0]
    assert inspect(file, *shlex.split(flags))["mean"] == mean_kw
    assert ",Area," not in content or flags == "--set where.Area=East"


def test_long_names_are_offered_whole(inspect):
    names = re.findall("'([^']+)'", inspect("long-names.csv")["error"])
    assert [inspect("long-names.csv", "--column", name)["mean"] for name in names] == [11_500, 21_500]


def test_step_s_is_not_advised_for_times_that_begin_again_and_says_what_it_joins(inspect, tmp_path):
    (file := tmp_path / "file.csv").write_text("time_s,kW\n0,1\n1,2\n2,3\n0,7\n1,8\n2,9\n")
    assert "set step_s" not in inspect(file)["error"].lower()
    assert "joins all its rows" in inspect(file, "--set", "step_s=1")["notes"][0]


def test_a_repeated_header_or_a_remark_does_not_end_the_table(inspect, tmp_path):
    (file := tmp_path / "file.csv").write_text("time_s,kW\n0,1\n1,2\n\ntime_s,kW\n2,3\nrestart,by hand\n3,6\n")
    assert inspect(file)["mean"] == 3


@pytest.mark.parametrize(
    ("name", "stamps", "dear_from_s", "note"),
    [
        ("SETTLEMENTDATE", None, 1800, "as the end"),
        ("SETTLEMENTDATE", "start", 3600, ""),
        ("Interval End", None, 3600, 'set stamps = "end"'),
        ("time", "end", 1800, ""),
    ],
)
def test_a_price_that_is_stamped_with_its_end_applies_before_it(tmp_path, name, stamps, dear_from_s, note):
    (file := tmp_path / "price.csv").write_text(
        (FILES / "interval-ending.csv").read_text().replace("SETTLEMENTDATE", name)
    )
    source = gridflock.load_scenario(FILES / "interval-ending.toml").planning.price
    series = read_series(SeriesSource(**{**source.model_dump(), "file": file, "stamps": stamps}), "price", 10_800)
    assert series.at(dear_from_s + np.array([-1, 0, 1799, 1800])).tolist() == [0.05, 0.3, 0.3, 0.05]
    assert note in " ".join(series.notes)
    assert bool(series.notes) == bool(note)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("fcr_n_eur_per_mw_h", "eur/MW/h"), ("Price [€/MW·h]", "€/MW/h"), ("EUR/MW/day", None), ("eur_mw", None),
        ("Ramp (MW/h)", None), ("RoCoF Hz/s", None), ("gCO2/kWh", None), ("kg/MWh", None), ("Load MWh/h", "MW"),
        ("P/kW", "kW"), ("Load / MW", "MW"), ("ct_power_w", "W"), ("Price (EUR/MWh)", "EUR/MWh"),
    ],
)  # fmt: skip
def test_a_unit_is_matched_whole_or_not_at_all(name, unit):
    assert getattr(unit_in_name(name), "name", None) == unit
