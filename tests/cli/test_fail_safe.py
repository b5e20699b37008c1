import json

from tests.formats.samples import SAMPLES, json_in, keys_of
from tests.support import free_port

CHARGER = """
[stations.lab.chargers.{name}]
protocol = "ocpp"
anonymous = true
current = "dc"
response_s = 3
write_interval_s = 0.5
"""


def test_it_passes_a_good_charger_fails_one_that_never_expires_and_the_gateway_remembers(tmp_path, launch):
    chargers = "".join(CHARGER.format(name=name) for name in ("good", "bad"))
    (tmp_path / "s.toml").write_text(f'control.cycle_s = 1\ngateway.listen = "127.0.0.1:{free_port()}"\n{chargers}')
    launch("charge-point", "s.toml", "--name", "good", "--ocpp", "2.1", "--firmware", "libocpp")
    launch("charge-point", "s.toml", "--name", "bad", "--ocpp", "1.6", "--firmware", "never-expires")
    test = launch("qualify", "s.toml", "--fail-safe", "--out", "out")
    assert test.wait(120) == 1, test.output
    good, bad = json.loads((tmp_path / "out/fail-safe.json").read_bytes())["chargers"]
    assert [(check["what"], check["verdict"]) for check in good["checks"] + bad["checks"]] == [
        ("A set-point takes", "pass"), ("It expires", "pass"), ("Discharge stops", "pass"),
        ("A set-point takes", "pass"), ("It expires", "fail"),
    ], test.output  # fmt: skip
    released = json_in(SAMPLES / "fail-safe-1/fail-safe.json")
    assert keys_of(released) <= keys_of(json_in(tmp_path / "out/fail-safe.json"))
    assert (released["chargers"][0].keys(), released["chargers"][0]["checks"][0].keys()) == (
        good.keys(),
        good["checks"][0].keys(),
    )
    assert "do not rely on it to fall back" in test.output
    kept = json.loads((tmp_path / "state/gateway-default.json").read_bytes())["stations"]["lab"]["chargers"]
    assert [list(kept[name]["shown"].values()) for name in ("good", "bad")] == [[good["ways"]], [bad["ways"]]]
    assert (list(good["ways"].values()), list(bad["ways"].values())) == ([False, True], [False, False])


def test_a_charger_that_does_not_come_is_not_a_pass_and_a_simulated_one_is_refused(tmp_path, launch):
    (tmp_path / "s.toml").write_text(f'gateway.listen = "127.0.0.1:{free_port()}"\n{CHARGER.format(name="CP1")}')
    absent, simulated = launch("qualify", "s.toml", "--fail-safe", "--wait-s", 1), launch("qualify", "--fail-safe")
    assert (absent.wait(60), simulated.wait(60)) == (1, 2)
    assert "not tested  it has not connected" in absent.output
