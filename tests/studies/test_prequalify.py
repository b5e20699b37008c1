"""Against the reference table of a dead time and a lag, which was worked out apart from this code."""

import csv
import json

import numpy as np
import pytest
from playwright.async_api import expect

from gridflock.cli import main
from gridflock.studies.prequalify.requirements import Judge
from gridflock.studies.prequalify.signals import signals
from tests.report.browsing import browsing

KEYS = ("R2", "R3", "R4", "R8", "R9")
TABLE = {  # by delay and lag: the keys for FCR-D, R8 and R9 for FCR-N, and what fails
    (0, 0.2): (1.000, 6.467, 1.179, 1.516, 0.132, 2.164, 0.500, "", ""),
    (1, 0): (1.000, 5.666, 1.584, 1.086, 0.134, 1.689, 0.500, "", ""),
    (1, 1): (0.996, 4.671, 1.789, 0.457, 0.136, 0.899, 0.501, "", ""),
    (2, 0.1): (1.000, 4.567, 2.076, 0.407, 0.136, 1.082, 0.501, "R8", ""),
    (4, 0): (1.000, 2.666, 4.935, 0.522, 0.277, 1.307, 0.501, "R3 R4 R8", "R8"),
    (7, 0): (0.300, 0.075, 6.249, 1.133, 0.148, 2.256, 0.502, "R2 R3 R4 R8", "R8"),
}


def judged(product, delay_s=0, lag_s=0, gain=1, static=False, **options):
    judge, responses = Judge(product, static, **options), {}
    for signal in signals(product, static):
        # The lag as a mixture of delays, which is exact up to its own fine steps.
        delays_s, weights = np.arange(0.05, 10, 0.1) * lag_s, np.exp(-np.arange(0.05, 10, 0.1))
        each = [judge.ideal(signal, delay_s + more_s) for more_s in (delays_s if lag_s else [0])]
        responses[signal] = gain * np.average(each, axis=0, weights=weights if lag_s else None)
    return judge.requirements(responses)


def failing(found):
    return " ".join(key for key, requirement in found.items() if not requirement.holds)


@pytest.mark.parametrize(("delay_s", "lag_s"), TABLE)
def test_the_arithmetic_gives_the_reference_table(delay_s, lag_s):
    *values, fails_d, fails_n = TABLE[delay_s, lag_s]
    normal = judged("fcr-n", delay_s, lag_s)
    for disturbance in (judged("fcr-d-up", delay_s, lag_s), judged("fcr-d-down", delay_s, lag_s)):
        found = [*(disturbance[key].value for key in KEYS), normal["R8"].value, normal["R9"].value]
        assert found == pytest.approx(values, abs=0.006)
        assert (failing(disturbance), failing(normal)) == (fails_d, fails_n)


def test_each_other_requirement_can_fail_and_a_small_lack_reduces_the_capacity():
    weak, strong = judged("fcr-d-up", gain=0.8), judged("fcr-n", gain=1.3)
    assert (failing(weak), weak["R1"].reduction) == ("R1 R2 R11", pytest.approx(0.8 / 0.95))
    assert (failing(strong), strong["R1"].reduction) == ("R1 R11", None)
    assert failing(judged("fcr-n", gain=0)) == "R1 R9 R10 R11"
    assert failing(judged("fcr-d-up", delay_s=3, static=True)) == "start"
    assert failing(judged("fcr-d-down", gain=1.25, static=True)) == "R1 peak R11"
    assert judged("fcr-d-up", 1, behind_meter=True)["R8"].value == pytest.approx(0.457, abs=0.002)


def qualify(capsys, folder, product, *settings, more=()):
    words = ["qualify", "nordic", "--product", product, "--json", "--out", str(folder), *more]
    assert main([*words, *(f"--set={setting}" for setting in ("stations.depot.hold=10", *settings))]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(("delay_s", "lag_s"), [(1, 1), (4, 0)])
def test_a_simulated_fleet_gives_the_table_too(capsys, tmp_path, delay_s, lag_s):
    charger = f"vehicles.charger={{local_delay_s={delay_s}, lag_s={lag_s}}}"
    found = qualify(capsys, tmp_path / "q", "fcr-d-up", charger, "control.reserve_kw=50")
    requirements, (*values, _, _, fails, _) = found["requirements"], TABLE[delay_s, lag_s]
    assert [requirements[key]["value"] for key in KEYS] == pytest.approx(values, abs=0.06 if lag_s else 0.006)
    assert " ".join(key for key, entry in requirements.items() if entry["verdict"] == "fail") == fails
    assert (found["verdict"], found["sellable_kw"]) == (("fail", 0) if fails else ("pass", 50))
    assert not fails or requirements["R8"]["remedy"] == "under 2.1 s of delay; it acts like 4.0 s"


def test_the_filter_lets_chargers_pass_that_are_too_slow_for_plain_fcr_n(capsys, tmp_path):
    slow = "vehicles.charger.local_delay_s=3"
    plain = qualify(capsys, tmp_path / "a", "fcr-n", slow)
    assert (plain["verdict"], plain["requirements"]["R8"]["remedy"][:21]) == ("fail", "under 2.6 s of delay,")
    filtered = qualify(capsys, tmp_path / "b", "fcr-n", slow, "control.curve=fcr-n-filtered")
    assert [filtered["requirements"][key]["verdict"] for key in ("R1", "R8", "R9")] == ["pass"] * 3


async def test_the_logs_have_the_operators_format_and_the_page_opens(capsys, tmp_path):
    found = qualify(capsys, tmp_path / "q", "fcr-d-down", "control.local=false", more=["--area", "SE3"])
    assert found["requirements"]["R8"]["verdict"] == "fail"
    (sine,) = (tmp_path / "q/logs").glob("nordic_FcrdDo_SineResponse40_SE3_UTC_*T*-*T*_100ms_*.csv")
    text = sine.read_bytes().decode("ascii")
    rows = list(csv.DictReader(text.splitlines()))
    assert text.count("\r\n") == text.count("\n") == 2802
    assert (rows[100]["DateTime"], rows[100]["ApplFreqSig40"], rows[0]["Cap_FcrdDo40"]) == (
        "10.0",
        "50.200",
        "0.070000",
    )
    assert float(rows[0]["InsAcPow40"]) == pytest.approx(-0.035, abs=0.002)
    async with browsing((tmp_path / "q/report.html").as_uri()) as page:
        await expect(page.locator("body")).to_contain_text("no grid operator's approval")
        await expect(page.get_by_text("Forbidden circle")).to_be_visible()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--product fcr-n --static", "--static is for"),
        ("--static", "go with --product"),
        ("--product fcr-n --set vehicles.two_way=false", "has no fcr-n to sell"),
        ("--product fcr-n --set grid.nominal_hz=60", "for 50 Hz"),
        ("--product fcr-n --area ../x", "not a bidding zone"),
    ],
)
def test_a_test_that_makes_no_sense_is_refused(capsys, words, message):
    assert main(["qualify", "nordic", *words.split()]) == 2
    assert message in capsys.readouterr().err
