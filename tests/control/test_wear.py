import pytest

import gridflock
from gridflock.cli import main
from gridflock.control.wear import calendar_loss, cycling_loss, volts
from gridflock.scenario.market import Wear

NEW = Wear(age_years=0)


@pytest.mark.parametrize(
    ("low", "high", "calendar_pct", "cycling_pct"),
    [(0.5, 0.5, 2.38, 0), (0.9, 0.9, 4.02, 0), (0.4, 0.6, 2.41, 2.81), (0.2, 0.8, 2.53, 9.94)],
)
def test_a_year_of_daily_triangles_gives_the_reference_table(low, high, calendar_pct, cycling_pct):
    mean_v = sum(volts(low + (high - low) * (step + 0.5) / 600) for step in range(600)) / 600
    assert 100 * calendar_loss(NEW, mean_v, 365 * 86_400) == pytest.approx(calendar_pct, abs=0.015)
    assert 100 * cycling_loss(NEW, [low, *[high, low] * 365]) == pytest.approx(cycling_pct, abs=0.01)


def test_a_run_gives_each_visit_the_wear_of_its_path():
    groups = [
        {"count": 1, "goal": "hold", "soc_arrival": 0.9},
        {"count": 1, "soc_arrival": 0.4, "soc_target": 0.6, "stay_s": 3000},
    ]
    settings = {
        "stations": {"lot": {"groups": groups}},
        "duration_s": 3600,
        "control.strategy": "none",
        "wear.age_years": 0,
    }
    wear = gridflock.simulate(gridflock.load_scenario("two-area", settings)).wear
    assert wear["ev"].tolist() == ["lot-2", "lot-1"]
    assert wear["calendar_pct"] == pytest.approx([2.41 * (3000 / 3600 / 8760) ** 0.75, 4.02 / 8760**0.75], rel=0.01)
    assert wear["cycling_pct"] == pytest.approx([2.81 / 730**0.5, 0], rel=0.01)
    assert wear["cost"] == pytest.approx((wear["calendar_pct"] + wear["cycling_pct"]) / 20 * 120 * 16, rel=1e-4)


def test_the_report_gives_what_regulation_added(tmp_path, capsys):
    assert (
        main(
            [
                "simulate",
                "--set=duration_s=200",
                "--set=control.strategy=observer",
                "--wear",
                "--compare",
                "--out",
                str(tmp_path),
            ]
        )
        == 0
    )
    ours, without = (
        gridflock.load_results(folder).wear["cost"].sum() for folder in (tmp_path, tmp_path / "comparison")
    )
    assert ours > without
    added = f"Regulation added +{100 * (ours / without - 1):.1f} % to the wear, and +{ours - without:.2f} to its cost"
    assert added in capsys.readouterr().out
    assert added in (tmp_path / "report.html").read_text()
