"""The recorder and the dashboard as real processes."""

import json
import re

import numpy as np
import pytest
from playwright.async_api import expect

from gridflock import load_results
from gridflock.cli import main
from tests.report.browsing import browsing
from tests.support import eventually, free_port, summary_of, wait_for

TOKEN = "the-token-of-this-test"
COMING_AND_GOING = """
[stations.a]
hold = 10
[stations.b]
groups = [{ count = 150, goal = "hold", arrival_s = 150, stay_s = 50, spread_s = 80 }]
"""


@pytest.mark.parametrize("command", [["run"], ["agent", "recorder"]])
def test_a_used_folder_is_refused_before_the_broker_is_tried(command, tmp_path, capsys):
    (tmp_path / "notes.txt").touch()
    assert main([*command, "--out", str(tmp_path), "--broker", f"mqtt://127.0.0.1:{free_port()}"]) == 2
    assert "is already in use" in capsys.readouterr().err


async def test_a_person_drives_a_live_fleet_by_keyboard_from_the_printed_address(launch, tmp_path):
    fleet = launch("run", "--speed", 10, "--set", "allow_faults=true", "--out", "run", "--dashboard", 0)
    address = await eventually(lambda: re.search(r"Dashboard +(\S+#token=\S+)", fleet.output))
    async with browsing(address[1]) as page:
        station = page.locator("#agents tr", has_text="cs-1station")
        await expect(page.locator("#evs tr").first).to_contain_text("cs-1-001")
        assert "token" not in page.url
        await page.get_by_label("Each lasts").fill("9999")
        await page.get_by_label("Load (kW)").fill("3000")
        await page.keyboard.press("Enter")
        await expect(page.locator("#delivered")).to_have_text(re.compile(r"−(\d,\d|[5-9])\d\d"))
        await page.get_by_role("button", name="Drop messages").press("Enter")
        await page.get_by_role("button", name="Cut off").press("Space")
        await expect(station).to_contain_text("cut off")
        await expect(page.locator("#agents tr", has_text="operator").locator(".number.bad")).to_be_visible()
        await page.get_by_role("button", name="Clear faults").press("Enter")
        await page.get_by_role("button", name="Stand down").press("Enter")
        await expect(station).to_contain_text("ok")
        await expect(page.locator("#evs tr").first).to_contain_text("Out of the reserve")
        await page.get_by_role("button", name="Release").press("Enter")
        await expect(page.get_by_role("alert")).to_have_text("The fleet is released.")
        fleet.terminate()
    fleet.succeeds()
    summary = summary_of(tmp_path / "run")
    assert [fault["kind"] for fault in summary["faults"]] == ["load", "drop", "partition"]
    assert [entry["alarm"] for entry in summary["alarms"] if entry["agent"] == "fleet"] == ["standing down", None]


def test_a_recorder_that_is_killed_takes_up_its_folder_and_loses_nothing(launch, mosquitto, tmp_path):
    (tmp_path / "case.toml").write_text(COMING_AND_GOING)
    shared = ("case.toml", "--broker", mosquitto.url)
    words = ("agent", "recorder", *shared, "--dashboard", 0, "--log-format", "json")
    first = launch(*words, env={"GRIDFLOCK_TOKEN": TOKEN})
    wait_for(lambda: "waiting for the clock of the plant" in first.output)
    plant = launch("agent", "plant", *shared, "--speed", 80)
    wait_for(lambda: "Dashboard" in first.output)
    (folder,) = (tmp_path / "runs").iterdir()
    wait_for(lambda: (load_results(folder).visits["departure_s"] > 0).any())
    first.kill()
    first.wait()
    assert main(["report", str(folder)]) == 0
    assert not summary_of(folder)["closed"]

    second = launch(*words, "--out", folder, env={"GRIDFLOCK_TOKEN": TOKEN})
    wait_for(lambda: np.count_nonzero(load_results(folder).visits["departure_s"] > 0) >= 150)
    plant.terminate()
    plant.succeeds()
    second.terminate()
    for output in (first.output, second.succeeds()):
        assert TOKEN not in output
        assert all(json.loads(line)["level"] for line in output.splitlines())
    results = load_results(folder)
    assert len(set(results.visits["ev"])) == len(results.visits["ev"]) == results.summary["visits"] == 160
    time_s = results.timeseries["time_s"]
    assert (np.diff(time_s) > 0).all()
    assert len(time_s) + results.summary["rows_missing"] == results.summary["duration_s"]
