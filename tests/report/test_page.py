import json
import re
import shutil

import numpy as np
import pytest
from playwright.async_api import expect

from gridflock import load_results, load_scenario, simulate
from gridflock.cli import main
from gridflock.recording.recorder import Recorder
from gridflock.report.page import write_report
from tests.report.browsing import MARKUP, browsing

LEAVING = """
duration_s = 200
[grid.synthetic]
[vehicles]
stay_s = 180
[stations.a]
hold = 20
charge = 10
"""


def run(folder, text, settings=(), faults=(), compare=False):
    (folder / "case.toml").write_text(text)
    return simulate(load_scenario(folder / "case.toml", settings, faults), out=folder / "run", compare=compare).folder


def read(folder):
    """The page's words, and its plots by title."""
    words, _, rest = (folder / "report.html").read_text("utf-8").partition('<script id="figures"')
    figures = json.loads(rest.partition(">")[2].partition("</script>")[0])
    return words, dict(zip(re.findall("<h3>(.*?)</h3>", words), figures, strict=True))


def traces(plot):
    return {trace["name"]: trace for trace in plot["data"]}


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    faults = ["drop,rate=0.5,from_s=20,until_s=50", "partition,link=station-plant,from_s=80,until_s=130"]
    return run(tmp_path_factory.mktemp("compared"), LEAVING, {"name": MARKUP}, faults, compare=True)


def test_the_report_plots_the_runs_own_series_with_and_without_v2g(compared):
    words, plots = read(compared)
    results, without = load_results(compared), load_results(compared / "comparison")
    ace = traces(plots["Area control error"])
    assert ace["With V2G"]["y"] == pytest.approx(results.timeseries["ace_kw"])
    assert ace["Without V2G"]["y"] == pytest.approx(without.timeseries["ace_kw"])
    assert f"{results.summary['ace_rms_kw'] / without.summary['ace_rms_kw']:.2f} of the" in words
    assert len(plots["State of charge"]["data"]) == 2
    left = plots["Who left with what charge"]["data"][1:]
    assert sorted(y for trace in left for y in trace["y"]) == pytest.approx(
        sorted(100 * results.visits["soc_departure"])
    )


def test_faults_are_marked_on_every_time_plot_and_losses_and_alarms_are_listed(compared):
    words, plots = read(compared)
    for plot in filter(lambda plot: plot["timed"], plots.values()):
        assert [(shape["x0"], shape["x1"]) for shape in plot["layout"]["shapes"]] == [(20, 50), (80, 130)]
    link = load_results(compared).summary["links"]["plant-to-station"]
    assert re.search(rf"plant-to-station</td><td[^>]*>{link['messages']}</td><td[^>]*>{link['dropped']}<", words)
    assert "the chargers are silent" in words


async def test_the_page_draws_offline_keeps_names_as_text_and_zooms_as_one(compared, tmp_path):
    folder = shutil.copytree(compared, tmp_path / "run")
    visits = folder / "visits.csv"
    visits.write_text(visits.read_text().replace("a-01,", "<a href=//example.invalid>ev</a>,"))
    async with browsing(write_report(folder).as_uri(), offline=True) as page:
        await page.wait_for_selector("body[data-drawn]")
        await expect(page.locator("h1")).to_have_text(MARKUP)
        assert await page.locator("main img, main a[href]").count() == 0
        assert await page.locator(".plot:has(.trace)").count() == len(read(folder)[1])
        await page.evaluate("Plotly.relayout(document.querySelector('.plot'), {'xaxis.range': [10, 30]})")
        await page.wait_for_function(
            "() => String(document.querySelectorAll('.plot')[2].layout.xaxis.range) == '10,30'"
        )
    assert "&lt;a href=//example.invalid&gt;ev&lt;/a&gt;" in str(read(folder)[1]["Who left with what charge"])


@pytest.mark.parametrize(
    ("text", "shown", "left_out"),
    [
        ("duration_s = 60\n[grid.synthetic]", {"Area control error"}, {"Fleet power", "State of charge"}),
        (
            'duration_s = 20\n[grid]\nmodel = "island"\nsynthetic = {sd_kw = 1}\n[stations.a]\ncharge = 3',
            {"Frequency", "Fleet power"},
            {"Area control error"},
        ),
        (
            'duration_s = 20\n[grid]\nmodel = "replay"\n[stations.a]\ncharge = 3',
            {"Fleet power"},
            {"Frequency", "Who meets the disturbance", "Who left with what charge"},
        ),
    ],
    ids=["no EVs", "island", "replay"],
)
def test_only_what_the_run_has_is_plotted(tmp_path, text, shown, left_out):
    plots = read(run(tmp_path, text))[1]
    assert shown <= set(plots)
    assert left_out.isdisjoint(plots)


def test_a_run_that_follows_a_signal_is_scored(tmp_path):
    (tmp_path / "signal.csv").write_text(
        "time_s,s\n" + "".join(f"{t},{np.sin(t / 30):.3f}\n" for t in range(0, 402, 2))
    )
    control = '[control]\nstrategy = "follow"\nreserve_kw = 20\nsignal = {file = "signal.csv", column = "s"}'
    words, _ = read(run(tmp_path, f'duration_s = 400\n[grid]\nmodel = "replay"\n[stations.a]\nhold = 20\n{control}'))
    assert 0.8 < float(re.search(r"Performance score</dt><dd>([\d.]+)", words)[1]) <= 1


def test_a_run_that_was_killed_before_its_first_row_has_a_report(tmp_path):
    recorder = Recorder(tmp_path, load_scenario(), ["load.csv: skipped 2 rows"])
    assert main(["report", str(tmp_path)]) == 0
    words, plots = read(tmp_path)
    recorder.on_stop(0)
    assert plots == {}
    assert all(part in words for part in ("has not closed", "No second of the run", "skipped 2 rows"))


def test_no_line_is_drawn_across_missing_rows(compared, tmp_path):
    folder = shutil.copytree(compared, tmp_path / "run", ignore=shutil.ignore_patterns("comparison"))
    lines = (folder / "timeseries.csv").read_text().splitlines(keepends=True)
    (folder / "timeseries.csv").write_text("".join(lines[:11] + lines[61:]))
    write_report(folder)
    frequency = traces(read(folder)[1]["Frequency"])["Frequency"]
    assert (frequency["x"][9:12], frequency["y"][10]) == ([9, 10, 60], None)


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("summary.json", lambda text: text[:50], "summary.json: not valid JSON"),
        ("summary.json", lambda text: text.replace('"format": 1', '"format": 2'), "needs a newer Gridflock"),
        ("summary.json", lambda text: text.replace('"visits": 30', '"visits": "x"'), "summary.json: visits:"),
        ("summary.json", lambda text: text.replace('"virtual"', '"plan"'), "holds a plan"),
        ("timeseries.csv", lambda text: text.replace("\n5,", "\nfive,"), "line 7: 'five' is not a number"),
        ("timeseries.csv", lambda text: text.replace("\n5,", "\n500,"), "time_s must rise"),
        ("timeseries.csv", lambda text: text[:-30], "timeseries.csv, line 201: "),
        ("timeseries.csv", lambda text: text.replace(",", ";"), "no column 'time_s'"),
        ("timeseries.csv", lambda text: text.replace("ace_kw", "ace"), "no column 'ace_kw'"),
        ("visits.csv", lambda text: "", "visits.csv, line 1: no column"),
        ("visits.csv", lambda text: text + "Total" + "," * 15 + "\n", "so it is no visit"),
        ("visits.csv", None, "visits.csv: No such file"),
    ],
)
def test_a_damaged_folder_is_refused_with_its_place_and_cause(compared, tmp_path, capsys, file, damage, message):
    folder = shutil.copytree(compared, tmp_path / "run", ignore=shutil.ignore_patterns("comparison", "*.html"))
    if damage:
        (folder / file).write_text(damage((folder / file).read_text()))
    else:
        (folder / file).unlink()
    assert main(["report", str(folder)]) == 2
    assert message in capsys.readouterr().err
