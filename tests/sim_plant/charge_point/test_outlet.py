"""A virtual charge point plays the scenario's cars."""

import pytest

from gridflock.scenario.model import Scenario
from gridflock.sim_plant.charge_point.calls import MEASURANDS, Calls
from gridflock.sim_plant.charge_point.outlet import Car
from gridflock.sim_plant.charge_point.rehearsal import twins


def played(offers_kw, current="ac", soc=0.5, **traits):
    """Each offer holds for a minute. Returns the outlet, and what its last meter values say."""
    depot = {"chargers": {"CP": {"protocol": "ocpp", "anonymous": True, "current": current, "max_kw": 11.04}}}
    ((point, _),) = twins(Scenario(vehicles=traits, stations={"depot": depot}), ["1.6"], Car(10, soc, stay_s=600))
    outlet = point.outlets[1]
    outlet.transaction = 1
    outlet.start(1)
    for second in range(60 * len(offers_kw)):
        outlet.advance(offers_kw[second // 60], 1 + second)
    values = Calls("1.6").reading(1, outlet, MEASURANDS, 0)[1]["meterValue"][0]["sampledValue"]
    return outlet, {(value["measurand"], value.get("phase")): float(value["value"]) for value in values}


def test_a_one_phase_car_draws_the_whole_current_on_one_phase():
    _, said = played([11.04], phases=1)
    assert [said["Current.Import", line] for line in ("L1", "L2", "L3")] == [16, 0, 0]


@pytest.mark.parametrize(
    ("offers_kw", "traits", "power_kw"),
    [([11.04], {"soc": 0.9, "taper_from_soc": 0.8}, 5.6), ([11.04], {"stops_at_soc": 0.5}, 0), ([11.04], {"own_max_kw": 5}, 5),
     ([0, 0, 11.04], {"sleeps_after_s": 90}, 0), ([0, 0, 11.04, 0, 11.04], {"sleeps_after_s": 90}, 11.04)],
    ids=str,
)  # fmt: skip
def test_a_car_takes_what_its_traits_allow(offers_kw, traits, power_kw):
    assert played(offers_kw, **traits)[0].power_kw == pytest.approx(power_kw, abs=0.1)


@pytest.mark.parametrize(
    ("report", "percent"), [("exact", 56), ("coarse", 50), ("stale", 50), ("stuck", 50), ("absent", None)]
)
def test_a_dc_car_reports_its_soc_in_its_own_way(report, percent):
    assert played([11.04] * 4, "dc", soc_report=report)[1].get(("SoC", None)) == percent


def test_a_car_leaves_by_itself_only_with_an_overstay():
    assert [played([0] * 6, **traits)[0].plugged for traits in ({}, {"overstay_s": -300})] == [True, False]
