from datetime import datetime

import numpy as np
import pytest

from gridflock import Scenario
from gridflock.datafiles.sources import SeriesSource
from gridflock.scenario.bids import read_bids
from gridflock.scenario.wall_clock import WallClock

CHARGERS = {"depot": {"chargers": {"CP1": {"protocol": "ocpp", "anonymous": True}}}}
H = 3600


@pytest.fixture
def prices(tmp_path):
    """Hourly from local midnight, each the number of its hour. The run begins at 02:00."""
    file = tmp_path / "prices.csv"
    file.write_text("time,price EUR/kWh\n" + "".join(f"2026-07-01 {hour:02}:00,{hour}\n" for hour in range(12)))
    wall = WallClock(Scenario.model_validate({"zone": "Europe/Oslo", "stations": CHARGERS}))
    wall.epoch_unix_s = datetime.fromisoformat("2026-07-01T00:00Z").timestamp()
    return file, wall, wall.read("planning.price", SeriesSource(file=file), "price")


def test_a_file_applies_at_its_dates_in_the_sites_zone_and_warns_before_it_runs_out(prices):
    _, wall, values = prices
    assert values.at(np.array([10.0, 1.5 * H])).tolist() == [2, 3]
    assert (wall.look(3.9 * H), wall.covers(9.9 * H), wall.covers(10.1 * H)) == (None, True, False)
    assert "runs out at 2026-07-01 10:00 UTC" in wall.look(4.1 * H)
    assert "ran out" in wall.look(10.1 * H)
    assert "begins only" in wall.look(-3 * H)


def test_a_file_that_changes_is_read_again_and_one_that_breaks_keeps_its_values(prices):
    file, wall, values = prices
    file.write_text("time,price EUR/kWh\n2026-07-01 01:00,7\n2026-07-02 01:00,8\n")
    assert (wall.look(0), values.at(np.zeros(1))) == (None, 7)
    for damage in (lambda: file.write_text("<html>Gateway timeout"), file.unlink):
        damage()
        assert "earlier values are kept" in wall.look(0)
        assert values.at(np.zeros(1)) == 7


def test_bids_apply_at_their_dates_and_a_new_day_can_be_appended(tmp_path):
    def day(number):
        return "time,bid_kw,forecast_kw\n" + "".join(
            f"2026-07-0{number}T{hour:02}:00:00+02:00,{100 * number + hour},9\n" for hour in range(24)
        )

    (file := tmp_path / "bids.csv").write_text(day(1))
    scenario = Scenario.model_validate(
        {"stations": CHARGERS, "control": {"strategy": "droop", "reserve_kw": str(file)}}
    )
    wall = WallClock(scenario)
    bids, times_s = read_bids(scenario, wall), np.array([10.0, 22.5 * H, 46.5 * H])
    wall.epoch_unix_s = datetime.fromisoformat("2026-07-01T00:00Z").timestamp()
    assert bids.at(times_s).tolist() == [102, 0, 0]
    file.write_text(day(1) + day(3))
    assert (wall.look(0), bids.at(times_s).tolist()) == (None, [102, 0, 300])
    file.write_text(day(2))
    assert "begins only at 2026-07-01 22:00 UTC, and counts as 0" in wall.look(0)
