import json
import re

import numpy as np

from gridflock.cli import main
from tests.support import free_port, wait_for


def stored(folder):
    return json.loads((folder / "qualification.json").read_text(encoding="utf-8"))


def test_a_one_way_charger_fails_the_direction_on_its_page_and_in_json(tmp_path, capsys):
    sets = ["vehicles.charger=ac", "vehicles.report_s=1", 'stations={"<b>lab"={hold=1}}']
    flags = ["--repeats=1", "--hold-s=9", "--json", f"--out={tmp_path}", *(f"--set={text}" for text in sets)]
    assert main(["qualify", *flags]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result == stored(tmp_path)
    assert (result["format"], result["verdict"], result["attributes"]["direction"]["verdict"]) == (1, "fail", "fail")
    assert round(result["attributes"]["linearity"]["step_kw"], 2) == 0.23
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h1>Qualification of charger &lt;b&gt;lab/1</h1>" in page
    assert re.search(r'class="bad"><dt>Direction', page)
    assert page.count("<figure>") == 4


def test_without_a_car_nothing_is_tested_and_no_folder_made(tmp_path, capsys):
    late = "stations.lab={groups=[{count=1, arrival_s=100}]}"
    assert main(["qualify", "--set", late, "--wait-s=5", f"--out={tmp_path / 'out'}"]) == 2
    assert "no car followed commands within 5 s" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_charge_point_is_tested_through_the_gateway_and_a_stop_keeps_what_was_read(tmp_path, launch):
    (tmp_path / "lab.toml").write_text(f"""
        control.cycle_s = 0.1
        gateway.listen = "127.0.0.1:{free_port()}"
        [stations.lab.chargers.CP1]
        protocol = "ocpp"
        anonymous = true
        current = "dc"
        max_kw = 10
        write_interval_s = 0.1
    """)
    test = launch("qualify", "lab.toml", "--hold-s=3", "--out=out")
    wait_for(lambda: "chargers connect to" in test.output, what="the gateway")
    point = launch("charge-point", "lab.toml", "--ocpp=2.1", "--soc=0.8")
    wait_for(lambda: re.search(r"CP1/1: -[1-9]\.\d+ kW", point.output), what="the sweep to discharge the car")
    test.terminate()
    assert test.wait(60) == 1, test.output
    result = stored(tmp_path / "out")
    assert (result["charger"], result["simulated"], result["rating_kw"]) == ("lab/CP1", False, 10)
    assert (result["verdict"], result["ended_early"]) == ("unknown", "it was stopped")
    readings = np.genfromtxt(tmp_path / "out/readings.csv", delimiter=",", names=True)
    assert readings["request_kw"].min() <= readings["power_kw"].min() < -0.1
