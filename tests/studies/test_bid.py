"""`gridflock bid`, and a fleet that holds what it wrote."""

import itertools
import json
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
import tomli_w

import gridflock
from gridflock.cli import main
from gridflock.messages.records import VisitRecord
from gridflock.recording.store import Store
from tests.fleets import regulation_kw
from tests.studies.baseline import against_baseline, read_bids
from tests.studies.made_up import residents, write_log, write_prices
from tests.support import SHARED, needs_shared

START = date(2024, 9, 2)
DAY = "2024-10-15"


@pytest.fixture
def bid(tmp_path):
    """Runs the command on a log, and gives the columns of bids.csv with the folder."""
    numbers = itertools.count()

    def bid(rows, *words, code=0, **settings):
        folder = tmp_path / str(next(numbers))
        folder.mkdir()
        station = {"visits": {"file": write_log(folder / "log.csv", rows), "zone": "Europe/Oslo"}} if rows else {}
        table = {"vehicles": {"capacity_kwh": 60}, "stations": {"lot": station}}
        (folder / "lot.toml").write_text(tomli_w.dumps(table))
        changes = [f"--set={key.replace('__', '.')}={value}" for key, value in settings.items()]
        assert main(["bid", str(folder / "lot.toml"), *words, *changes, "--out", str(folder / "out")]) == code
        return None if code else read_bids(folder / "out/bids.csv") | {"folder": folder}

    return bid


def nightly(cars=10, kwh=0.0, days=60, first=START):
    """From 18:00 to 06:00."""
    nights = (first + timedelta(day) for day in range(days))
    return [(f"{night} 18:00", f"{night + timedelta(1)} 06:00", kwh) for night in nights for _ in range(cars)]


@pytest.mark.parametrize(
    ("settings", "kw"),
    [
        ({}, 80),  # each stops charging at 1 kW and gives 7 kW
        ({"market__product": "fcr-n"}, 60 / 1.34),  # each can rise by only 6 kW
        ({"market__product": "fcr-d-down"}, 60),
        ({"vehicles__two_way": "false"}, 10),
        ({"vehicles__two_way": "false", "market__product": "fcr-n"}, 10 / 1.34),
        ({"vehicles__charger": "ac"}, 0),  # it runs at its least current, and has nothing to give
        ({"stations__lot__limit_kw": 40}, 50),
        ({"stations__lot__limit_kw": 40, "stations__lot__building": "{steps=[[0,10]]}"}, 40),
        ({"stations__lot__limit_kw": 40, "stations__lot__newcomer_load": 0.5}, 0),
        ({"stations__lot__limit_kw": 10}, 0),
        ({"stations__lot__copies": 3}, 240),
    ],
)
def test_capacity_is_what_needs_limits_and_the_products_rules_leave(bid, settings, kw):
    bids = bid(nightly(kwh=12), "--from", DAY, "--to", DAY, **settings)
    assert bids["available_kw"][[18, 23]] == pytest.approx([kw, kw], abs=0.02)
    assert not bids["available_kw"][5:18].any()  # in their last hour the cars cannot last
    assert bids["bid_kw"][23] == pytest.approx(kw, rel=0.03)
    assert (bids["bid_kw"] <= bids["available_kw"]).all()


def test_a_small_battery_limits_what_lasts(bid):
    bids = bid(nightly(), "--from", DAY, "--to", DAY, vehicles__capacity_kwh=3)
    assert bids["available_kw"][23] == pytest.approx(10 * 0.7 * 3 * 0.92 * 3, abs=0.02)


@pytest.mark.parametrize(("day", "first", "hours"), [("2024-10-27", START, 25), ("2024-03-31", date(2024, 2, 15), 23)])
def test_a_day_has_the_hours_that_its_clocks_give_it(bid, day, first, hours):
    bids = bid(nightly(first=first), "--day", day)
    assert list(bids)[:3] == ["time", "bid_kw", "forecast_kw"]
    assert np.diff([moment.timestamp() for moment in bids["time"]]).tolist() == [3600] * (hours - 1)
    assert [moment.hour for moment, kw in zip(bids["time"], bids["bid_kw"], strict=True) if kw and moment.hour > 5] == [
        *range(18, 24)
    ]


@pytest.mark.parametrize("limit", [{}, {"stations__lot__limit_kw": 60}])
def test_cutting_the_log_at_the_gate_changes_no_bid(bid, limit):
    rows, gate = residents(3, 30, START, 70), "2024-10-14 00:30"
    whole = bid(rows, "--from", "2024-10-01", "--to", DAY, **limit)["bid_kw"][-24:]
    as_it_was = [(came, *((left, kwh) if left < gate else ("", ""))) for came, left, kwh in rows if came < gate]
    other_future = [(came, left or "2024-10-30 12:00", kwh or 1) for came, left, kwh in as_it_was]
    for cut in (as_it_was, other_future):
        assert bid(cut, "--day", DAY, **limit)["bid_kw"].tolist() == whole.tolist()
    assert whole.any()
    fewer = [row for number, row in enumerate(as_it_was) if row[0] < "2024-10-13" or number % 2]
    assert bid(fewer, "--day", DAY, **limit)["bid_kw"].sum() < whole.sum()


def test_a_real_site_bids_from_its_ledger_as_it_was_at_the_gate(bid, tmp_path):
    def ledger(name, until):
        visits = []
        for number, (came, left, kwh) in enumerate(row for row in residents(3, 12, START, 70) if row[1] < until):
            came_s, left_s = (datetime.fromisoformat(stamp).replace(tzinfo=UTC).timestamp() for stamp in (came, left))
            socs = dict.fromkeys(("soc_arrival", "soc_target", "soc_lowest", "soc_highest", "soc_reachable"), 0.5)
            times = {"ev": f"CP1-{number}", "charger": "CP1", "arrival_s": came_s, "departure_s": left_s}
            visits.append(
                ("lot", VisitRecord(goal="charge", charged_kwh=kwh, discharged_kwh=0, estimated=True, **socs, **times))
            )
        Store(tmp_path / name).book(visits, 0)
        return str(tmp_path / name)

    site = {"zone": "UTC", "stations__lot__chargers__CP1": '{protocol="ocpp",connectors=12,two_way=true}'}
    whole, cut = (
        bid(None, "--day", DAY, "--ledger", ledger(n, until), **site)
        for n, until in (("a", "3"), ("b", "2024-10-14 00:30"))
    )
    assert whole["bid_kw"].tolist() == cut["bid_kw"].tolist()
    assert 30 < whole["bid_kw"][1] < 12 * 13


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_shrinking_fleet_keeps_within_its_tenth_and_bids_over_half(bid, seed):
    rows = residents(seed, 51, START, 125, np.linspace(30, 120, 17))
    bids = bid(rows, "--from", str(START + timedelta(30)), "--to", str(START + timedelta(120)))
    assert (bids["available_kw"] < bids["bid_kw"]).sum() <= 0.1 * (bids["bid_kw"] > 0).sum()
    assert bids["bid_kw"].sum() > 0.5 * bids["available_kw"].sum()


def test_confidence_step_and_least_bid_shape_the_bids(bid):
    rows = residents(1, 30, START, 50)
    plain, sure = (bid(rows, "--day", DAY, market__confidence=confidence)["bid_kw"] for confidence in (0.9, 0.99))
    assert sure.sum() < 0.95 * plain.sum()
    rounded = bid(rows, "--day", DAY, market__step_kw=25, market__min_bid_kw=75)["bid_kw"]
    assert rounded.tolist() == np.where(plain < 75, 0, plain // 25 * 25).tolist()
    assert 0 < np.count_nonzero(rounded) < 24


@needs_shared
def test_on_the_norwegian_log_it_beats_the_baseline_within_its_tenth(bid):
    visits = f'{{file="{SHARED}/data/sessions/norway-garages.csv",zone="Europe/Oslo"}}'
    bids = bid(None, "--from", "2019-09-01", "--to", "2020-01-31", stations__lot__visits=visits)
    short, _, won = against_baseline(bids, date(2019, 10, 1))
    assert (short <= 0.1, won >= 1.05) == (True, True), (short, won)


def test_a_short_hour_earns_nothing_and_an_hour_without_a_price_is_named(bid, tmp_path):
    rows = [row for row in nightly() if not row[0].startswith(DAY)]
    hours = "".join(f"2024-10-15T{hour:02}:00+02:00,{hour + 10}\n" for hour in range(24) if hour not in (1, 2))
    (tmp_path / "price.csv").write_text(f"time,Price (EUR/MW)\n{hours}")
    bids = bid(rows, "--from", DAY, "--to", DAY, market__price__file=tmp_path / "price.csv")
    assert bids["price"][[0, 3, 20]].tolist() == [10, 13, 30]
    assert np.isnan(bids["earned"][1:3]).all()
    assert bids["earned"][[3, 20]] == pytest.approx([13 * bids["bid_kw"][3] / 1000, 0])
    assert bids["bid_kw"][20] > 60
    assert "no value in 2 of the 24 hours" in (bids["folder"] / "out/report.html").read_text()


def test_the_same_bids_are_valued_at_each_years_prices_less_losses_and_wear(bid, tmp_path):
    prices = write_prices(tmp_path / "prices.csv", 1, date(2021, 1, 1), 730)
    price, spot = (f'{{file="{prices}"}}' for _ in range(2))
    bids = bid(nightly(kwh=12), market__product="fcr-n", market__price=price, market__spot_price=spot)
    summary = json.loads((bids["folder"] / "out/bids.json").read_text())
    assert (summary["earned"], list(summary["price_years"])) == (None, ["2021", "2022"])
    year = summary["price_years"]["2022"]
    sold_mwh = year["mean_bid_kw"] * year["hours"] / 1000
    assert year["losses_cost"] == pytest.approx(sold_mwh * 0.333 / 2 * (1 / 0.92**2 - 1) * 55, rel=0.25)
    assert year["net"] == pytest.approx(year["earned"] - year["losses_cost"] - year["wear_cost"], abs=0.001)
    assert year["net_per_charger_year"] == pytest.approx(year["net"] / 10 * 8760 / year["hours"], abs=0.01)


@pytest.mark.parametrize(
    ("rows", "words", "complaint"),
    [
        (
            nightly(),
            ["--day", "2024-09-20"],
            "need 21 whole days of history before its gate closes, and 2024-09-20 has 15",
        ),
        (nightly(days=10), [], "too little history"),
        (nightly(days=12), ["--day", "2024-09-27"], "runs only from 2024-09-03 to 2024-09-14"),
        (nightly(), ["--day", "2025-09-20"], "runs only from"),
        (nightly(), ["--from", DAY, "--to", "2024-10-01"], "not 2024-10-15 to 2024-10-01"),
        (nightly(), ["--day", DAY, "--to", DAY], "not both"),
        ([(0, 3600, 1)], [], "has no dates"),
        (None, [], "bids need a history"),
    ],
)
def test_what_cannot_be_bid_is_refused_with_the_reason(bid, capsys, rows, words, complaint):
    bid(rows, *words, code=2)
    assert complaint in capsys.readouterr().err


def test_the_built_in_gives_a_page_in_one_command(tmp_path, capsys):
    assert main(["bid", "--json", "--out", str(tmp_path)]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["short_share"] <= 0.1 < summary["net_per_charger_year"]
    assert "Penalties" in (tmp_path / "report.html").read_text()


def held(bid, tmp_path, product, times, settings=()):
    """From 18:00 to 01:00, with `times` the capacity of the backtest sold, and all of it called for twice an hour."""
    changes = {key.replace(".", "__"): value for key, value in dict(settings).items()}
    bids = bid(residents(5, 16, START, 50), "--from", DAY, "--to", "2024-10-16", market__product=product, **changes)
    sold_kw = times * bids["available_kw"]
    lines = (f"{moment.isoformat()},{kw}\n" for moment, kw in zip(bids["time"], sold_kw, strict=True))
    (tmp_path / "bids.csv").write_text("time,bid_kw\n" + "".join(lines))
    time_s, hz = np.arange(0, 7 * 3600, 10), 50.5 if product == "fcr-d-down" else 49.5
    called = np.isin(time_s % 3600 // 10, [3, 4, 5, 354, 355, 356])
    (tmp_path / "hz.csv").write_text(
        "time_s,hz\n" + "".join(f"{t},{hz if c else 50}\n" for t, c in zip(time_s, called, strict=True))
    )
    control = {"strategy": "droop", "curve": product, "reserve_kw": str(tmp_path / "bids.csv"), "cycle_s": 10}
    table = {
        "duration_s": 7 * 3600,
        "control": control,
        "grid": {"model": "replay", "frequency": {"file": str(tmp_path / "hz.csv")}},
    }
    table |= {"stations.lot.visits.start": f"{DAY}T18:00:00", **dict(settings)}
    results = gridflock.simulate(gridflock.load_scenario(bids["folder"] / "lot.toml", table))
    assert (results.summary["visits_short"], results.summary["limit_violations"]) == (0, 0)
    return sold_kw[18:25], abs(regulation_kw(results)).reshape(7, 3600)[:, [55, 3565]].min(axis=1), results


@pytest.mark.parametrize(
    ("product", "settings"),
    [("fcr-d-up", {}), ("fcr-n", {"stations.lot.limit_kw": 40}), ("fcr-d-down", {"stations.lot.max_kw": 11})],
)
def test_the_agents_deliver_every_hour_that_the_backtest_calls_available(bid, tmp_path, product, settings):
    sold_kw, given_kw, _ = held(bid, tmp_path, product, 1, settings)
    assert given_kw == pytest.approx(sold_kw, rel=0.03, abs=0.1)
    assert sold_kw[-1] > 10


def test_an_alarm_warns_ahead_of_an_hour_that_will_be_short(bid, tmp_path):
    times = np.where(np.arange(48) == 23, 1.3, 0.5)
    sold_kw, given_kw, results = held(bid, tmp_path, "fcr-d-up", times)
    assert (given_kw < 0.97 * sold_kw)[:6].tolist() == [False] * 5 + [True]
    warned_s = [
        a["time_s"]
        for a in results.summary["alarms"]
        if f"bid of {sold_kw[5]:g} kW will be short" in (a["alarm"] or "")
    ]
    assert 4 * 3600 <= warned_s[0] < 4.2 * 3600


def test_a_plan_keeps_room_for_the_bids_and_is_free_without_them(tmp_path):
    (tmp_path / "price.csv").write_text("time_s,eur_per_kwh\n0,0.9\n3600,0.1\n7200,0.1\n10800,0.1\n")

    def baseline_kw(sold_kw):
        (tmp_path / "bids.csv").write_text(f"time_s,bid_kw\n0,{sold_kw}\n3600,0\n")
        settings = {
            "control": {"strategy": "droop", "curve": "fcr-d-up", "reserve_kw": {"file": str(tmp_path / "bids.csv")}}
        }
        settings |= {"planning": {"price": {"file": str(tmp_path / "price.csv"), "from_s": 0}}, "duration_s": 600}
        settings |= {
            "stations.depot": {"groups": [{"count": 4, "soc_arrival": 0.5, "soc_target": 0.55, "stay_s": 10800}]}
        }
        return gridflock.simulate(gridflock.load_scenario("nordic", settings)).timeseries["baseline_kw"][500]

    free_kw, little_kw, sold_kw = map(baseline_kw, (0, 8, 30))
    assert free_kw == pytest.approx(-28, abs=0.5)
    assert 8 - 28 < little_kw < 0
    assert sold_kw == pytest.approx(4 * 0.05 * 60 / 0.92 / 3, rel=0.1)
