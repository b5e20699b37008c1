import csv
import json
import os
import sqlite3
from datetime import datetime

import pytest

from gridflock.broker.mqtt.settings import parse_brokers
from gridflock.cli import main
from gridflock.messages.records import Ledger, LedgerEntry
from gridflock.messages.subscription import Subscription
from gridflock.recording.retention import prune
from gridflock.recording.store import Store
from gridflock.runtime.clock import RunClock
from gridflock.runtime.live.bus import MqttBus
from tests.agents.test_ledger import END
from tests.formats.samples import copy_of, rows_in
from tests.support import eventually

EPOCH = datetime.fromisoformat("2026-03-01T22:00:00Z").timestamp()


def entry(ev="ev-0", departure_s=25, **more):
    known = END.model_dump(include=set(LedgerEntry.model_fields)) | {"ev": ev, "departure_s": departure_s}
    usual = {"charger": "CP1", "label": "card", "two_way": False, "capacity_kwh": 60, "max_kw": 11, "bill": 1.5}
    return LedgerEntry(**known | usual | {"planned_departure_s": 99} | more)


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDFLOCK_STATE", str(tmp_path))
    return Store(tmp_path / "ledger-default.sqlite")


@pytest.mark.parametrize("order", [1, -1])
def test_the_meters_word_and_the_stations_make_one_row_in_any_order_and_any_run(store, order):
    for visit in [END, entry(charged_kwh=5.9)][::order]:
        store.book([("depot", visit)], EPOCH)
    store.book([("depot", END.shifted(1234.567)), ("depot", entry(bill=9).shifted(1234.567))], EPOCH + 1234.567)
    (row,) = store.visits("", "~", None, None)
    assert (row["arrival"], row["charged_kwh"], row["bill"]) == ("2026-03-01T22:00:00.000Z", 6, 1.5)


@pytest.mark.parametrize(
    ("words", "evs"),
    [
        ("", "abc"),
        ("--to 2026-03-01", "ab"),
        ("--to 2026-03-01 --zone Europe/Oslo", "a"),
        ("--from 2026-03-02", "c"),
        ("--station yard", "c"),
        ("--label =1+1", "b"),
    ],
)
def test_it_is_listed_by_date_station_and_label(store, capsys, words, evs):
    store.book([("depot", entry("a")), ("depot", entry("b", 3700, label="=1+1")), ("yard", entry("c", 7300))], EPOCH)
    assert main(["ledger", "--json", *words.split()]) == 0
    assert "".join(row["ev"] for row in json.loads(capsys.readouterr().out)["visits"]) == evs
    assert main(["ledger", "--csv", *words.split()]) == 0
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert [(row["ev"], row["label"]) for row in rows] == [(ev, "'=1+1" if ev == "b" else "card") for ev in evs]
    assert main(["ledger", *words.split()]) == 0
    assert f"{1.5 * len(evs):.2f} billed" in capsys.readouterr().out


def test_a_backup_is_whole_while_another_process_is_writing_and_overwrites_nothing(store, tmp_path):
    store.book([("depot", entry("a"))], EPOCH)
    with store.opened() as writing:
        store.book([("depot", entry("b"))], EPOCH)
        writing.execute("DELETE FROM visits")
        assert [main(["ledger", "--backup", str(tmp_path / "copy")]) for _ in range(2)] == [0, 2]
    assert [row["ev"] for row in Store(tmp_path / "copy").visits("", "~", None, None)] == ["a", "b"]


def test_a_file_that_is_no_ledger_of_ours_is_refused_by_name_and_left_alone(store, tmp_path, capsys):
    (tmp_path / "text").write_text(99 * "not a database")
    sqlite3.connect(tmp_path / "later").execute("PRAGMA user_version = 2").connection.close()
    for name, cause in (("text", "not a database"), ("later", "format 2"), ("missing", "no ledger")):
        assert main(["ledger", "--file", str(tmp_path / name)]) == 2
        assert name in (said := capsys.readouterr().err)
        assert cause in said
    assert (tmp_path / "text").read_text() == 99 * "not a database"


@pytest.mark.parametrize(
    ("age_days", "site", "is_writable", "is_pruned"),
    [
        (40, "default", True, True),
        (20, "default", True, False),
        (40, "other", True, False),
        (40, "default", False, False),
    ],
)
def test_a_released_run_folder_is_pruned_only_once_its_bills_are_in_the_ledger(
    store, tmp_path, age_days, site, is_writable, is_pruned
):
    folder = copy_of("recorder-1", tmp_path / "runs")
    (folder / "scenario.toml").write_text('site = "default"\n[stations.depot.chargers.CP1]\nprotocol = "ocpp"')
    finished = [row["ev"] for row in rows_in(folder / "visits.csv") if row["departure_s"]]
    os.utime(folder / "summary.json", 2 * (datetime.now().timestamp() - 86_400 * age_days,))
    prune(tmp_path / "runs" / "new", site, 30, store if is_writable else Store(folder / "summary.json" / "ledger"))
    assert (folder.exists(), store.path.exists()) == (not is_pruned, is_pruned)
    if is_pruned:
        assert [row["ev"] for row in store.visits("", "~", None, None)] == finished != []


async def test_a_visit_from_a_process_that_is_still_in_the_last_run_is_not_heard(mosquitto):
    brokers, heard = parse_brokers([mosquitto.url]), []
    recorder, station = MqttBus(brokers, "default", [Subscription(Ledger)]), MqttBus(brokers, "default", [])
    recorder.on_message = heard.append
    recorder.use(RunClock(EPOCH + 19, 1), 9)
    async with recorder.client.connected(), station.client.connected():
        for ev, epoch in (("old", EPOCH), ("new", EPOCH + 19)):
            station.use(RunClock(epoch, 1), 9)
            station.publish(Ledger(ttl_s=60, station="depot", finished=(entry(ev),)))
        await eventually(lambda: heard)
    assert ([message.finished[0].ev for message in heard], recorder.rejected) == (["new"], {"stale": 1})
