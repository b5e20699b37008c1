"""What a deployment of an earlier release left on disk, for its processes to carry on from."""

import base64
import hashlib
import time

import pytest

import gridflock
from gridflock.cli import main
from gridflock.dashboard.drivers.links import Links
from gridflock.recording.live_recorder import LiveRecorder
from gridflock.recording.resume import FolderLock
from gridflock.recording.store import Store
from gridflock.runtime.build.fleet import Fleet
from gridflock.runtime.build.station_file import StationFile
from gridflock.runtime.clock import RunClock
from gridflock.runtime.live.checkpoints import PlantCheckpoints
from gridflock.scenario.wall_clock import WallClock
from tests.formats.samples import SAMPLES, assert_holds_all_of, copy_of, json_in, rows_in
from tests.hardware.rig import PASSWORD, Rig


def test_credentials_of_format_1_are_kept_and_still_admitted(tmp_path):
    folder, released = copy_of("credentials-1", tmp_path), SAMPLES / "credentials-1"
    (folder / "broker/passwords").unlink()
    (folder / "broker/users.conf").unlink()
    assert main(["init", "--credentials", str(SAMPLES / "sweep-1.toml"), str(folder)]) == 0
    for secret in [*released.glob("*/*password"), released / "recorder/token"]:
        assert (folder / secret.relative_to(released)).read_text() == secret.read_text()
    hashes = dict(line.split(":") for line in (folder / "broker/passwords").read_text().splitlines())
    for account in ("admin", "aggregator", "evs-depot", "operator", "plant", "recorder", "station-depot"):
        password = (released / account / "password").read_text().strip()
        _, _, rounds, salt, digest = hashes[account].split("$")
        assert hashlib.pbkdf2_hmac(
            "sha512", password.encode(), base64.b64decode(salt), int(rounds)
        ) == base64.b64decode(digest)
        assert f'"{password}"' in (folder / "broker/users.conf").read_text()


def test_a_plant_finds_its_state_of_format_1_and_carries_on(tmp_path, monkeypatch):
    folder = copy_of("plant-1", tmp_path)
    monkeypatch.setenv("GRIDFLOCK_STATE", str(folder))
    (path,) = folder.glob("plant-*.json")
    path.touch()
    released, scenario = json_in(path), gridflock.load_scenario(folder / "scenario.toml")
    plant = Fleet(scenario).plant(truth_s=60)
    PlantCheckpoints(plant, scenario).restore(RunClock(epoch_unix_s=1_800_000_000.0, speed=1.0))
    assert plant.snapshot().time_s == 40, "the file was not found, or not understood"
    today = plant.snapshot().model_dump(mode="json") | {"run": released["run"]}
    # A restart forgets the commands, which changes setpoints, and brings the lowest SOC up to date.
    bank = released["banks"]["depot"]
    assert today["banks"]["depot"]["setpoint_changes"] >= bank.pop("setpoint_changes")
    bank["batteries"][4] = list(map(min, bank["batteries"][0], bank["batteries"][4]))
    assert_holds_all_of(released, today)


async def test_a_gateway_carries_on_from_its_state_of_format_1(tmp_path, monkeypatch):
    monkeypatch.setenv("RIG_PASSWORD", PASSWORD)
    folder = copy_of("gateway-1", tmp_path)
    released = json_in(folder / "state.json")
    rig = Rig(folder, {"CP1": {}}, epoch_unix_s=released["epoch_unix_s"], limit_kw=9)
    rig.skip(700 - rig.now_s())
    (folder / "state.json").unlink()
    await rig.start()
    try:
        assert_holds_all_of(released, json_in(folder / "state.json"))
        readings, (finished,) = rig.readings(), rig.gateway.on_stop(700)[0].finished
    finally:
        await rig.stop()
    roster = readings.roster
    assert (roster.ev, finished.ev) == (("CP1-2",), "CP1-1")
    assert (roster.arrival_s[0], roster.departure_s[0], roster.soc_target[0]) == pytest.approx((460, 20_000, 0.8))
    assert (readings.soc[0], readings.charged_kwh[0], readings.share_kw[0]) == pytest.approx((0.31, 0.5, 9))
    assert (finished.departure_s, finished.charged_kwh) == (400, 0.8)


def test_a_recorder_takes_up_a_run_of_format_1_that_was_killed(tmp_path):
    folder, released = copy_of("recorder-1", tmp_path), SAMPLES / "recorder-1"
    tally, summary = json_in(released / "recorder.json"), json_in(released / "summary.json")
    (folder / "summary.json").unlink()
    scenario, epoch_unix_s = gridflock.load_scenario(folder / "scenario.toml"), tally["epoch_unix_s"]
    LiveRecorder(FolderLock(folder, "depot", epoch_unix_s), scenario, [], epoch_unix_s, speed=5).on_stop(21)
    assert_holds_all_of(tally, json_in(folder / "recorder.json"))
    results = gridflock.load_results(folder)
    assert_holds_all_of(summary | {"closed": True, "gridflock": gridflock.__version__}, results.summary)
    for table in ("timeseries.csv", "visits.csv", "soc.csv"):
        assert_holds_all_of(rows_in(released / table), rows_in(folder / table))
    assert (len(results.timeseries["time_s"]), len(results.visits["ev"])) == (20, 3)


def test_a_plant_whose_scenario_has_changed_takes_up_only_a_young_run(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDFLOCK_STATE", str(tmp_path))
    scenario = gridflock.load_scenario(SAMPLES / "sweep-1.toml")
    checkpoints = PlantCheckpoints(Fleet(scenario).plant(truth_s=60), scenario)
    assert [checkpoints.can_rejoin(RunClock(time.time() - age_s, 1.0)) for age_s in (60, 30 * 86_400)] == [True, False]


def test_a_real_sites_ledger_and_station_state_of_format_1_open_whole(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDFLOCK_STATE", str(folder := copy_of("site-1", tmp_path)))
    released, wall = json_in(folder / "station-default@depot.json"), WallClock(gridflock.Scenario())
    wall.epoch_unix_s = released["epoch_unix_s"]
    state = StationFile("default", "depot", wall).load()
    assert_holds_all_of(released, state.model_dump(mode="json") | {"epoch_unix_s": wall.epoch_unix_s})
    store = Store(folder / "ledger-default.sqlite")
    store.book([("depot", state.finished[0])], wall.epoch_unix_s)
    (visit,) = store.visits("", "~", None, None)
    assert (visit["departure"], visit["charged_kwh"], visit["bill"]) == ("2026-03-01T22:00:25.000Z", 6, 1.5)
    assert store.open_alarms() == {"fleet/twice": "running twice: operator"}
    assert Links(store).by_secret()["a-made-up-secret"].claim.wish.percent == 80
