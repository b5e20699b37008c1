"""Real chargers over whole visits, with cars of all kinds, wild tasks, a building and outages."""

import json
import math
import random

import pytest

from gridflock.hardware.gateway import agent as gateway
from tests.hardware.site import STEP_S, Car, RealSite, Wallbox

HURRIED = {"departure_s": 3600, "energy_kwh": 30}


@pytest.fixture(autouse=True)
def wallboxes(monkeypatch):
    monkeypatch.setitem(gateway.PROTOCOLS, "mqtt", Wallbox)


@pytest.mark.parametrize(("seed", "outage"), [(1, range(0)), (2, range(600, 10**9))], ids=["regulating", "dead"])
async def test_the_limit_holds_throughout_and_every_driver_gets_the_energy_asked_for(tmp_path, seed, outage):
    stay_s, rng, task_kw = 1200, random.Random(seed), 0.0

    def wanting(mean_kw, arrival_s, **more):
        needs = {"departure_s": stay_s, "energy_kwh": mean_kw * (stay_s - arrival_s) / 3600, "capacity_kwh": 20}
        return Car(arrival_s, needs=needs, **more)

    cars = {
        "plain": wanting(6, 0),
        "one-phase": wanting(2.5, 60, phases=1),
        "weak": wanting(5.5, 120, most_a=10),
        "late": wanting(7, 400),
        "idle": wanting(0, 10**9),
    }
    site = RealSite(tmp_path, cars, limit_kw=30)
    for box in site.boxes.values():
        box.rng, box.loss = rng, 0.02
    for now_s in range(0, stay_s, STEP_S):
        task_kw = rng.choice([-30, -30, -5, 0, 5, 30]) if rng.random() < 0.025 else task_kw
        await site.step(now_s not in outage, task_kw)
        assert max(site.phases_a) <= 30 / 0.69 + 1e-6
    for name, box in site.boxes.items():
        assert box.energy_kwh >= 0.99 * cars[name].needs["energy_kwh"], name
        assert box.writes <= min(stay_s, outage.start or stay_s) / 10 * 1.1


@pytest.mark.parametrize(
    ("wiring", "amps"), [(None, 31.8), ({"0": "L1", "1": "L2", "2": "L3", "3": "L1"}, 63.5)], ids=["unknown", "known"]
)
async def test_four_one_phase_cars_in_a_hurry_never_overload_a_phase_nor_does_the_next_car(tmp_path, wiring, amps):
    cars = {str(n): Car(2 * n, 400 if n == 1 else 10**9, phases=1, needs=HURRIED) for n in range(4)}
    site = RealSite(tmp_path, cars, wiring, limit_kw=22)
    while site.now_s < 600:
        await site.step(alive=site.now_s < 390)
        assert max(site.phases_a) <= 32
        if site.now_s == 380:
            assert sum(site.amps.values()) == pytest.approx(amps, abs=0.4)
    assert site.violations == 0


@pytest.mark.parametrize("arrival_s", [4, 20, 36, 60, 130, 600])
async def test_a_newcomer_beside_a_full_car_charges_within_30_s(tmp_path, arrival_s):
    site = RealSite(tmp_path, {"full": Car(most_a=0), "needy": Car(arrival_s)}, limit_kw=11)
    while not site.amps.get("needy"):
        await site.step()
        assert site.now_s <= arrival_s + 30


@pytest.mark.parametrize("toggles", [1, 2, math.inf])
async def test_a_sleeping_car_is_woken_or_named_in_an_alarm_while_there_is_time(tmp_path, toggles):
    site, alarms = (
        RealSite(tmp_path, {"CP": Car(toggles_to_wake=toggles, needs={"departure_s": 36_000, "energy_kwh": 20})}),
        set(),
    )
    while site.now_s < 600:
        await site.step()
        alarms.add(site.station.alarm)
    assert (site.amps["CP"] > 0) == (toggles < math.inf)
    assert alarms - {None} == (set() if toggles == 1 else {"going to miss the target: CP-1 (car)"})
    assert site.boxes["CP"].writes < 30 or toggles < math.inf


async def test_the_chargers_give_way_to_a_building_and_fit_beside_its_worst_when_its_meter_or_the_gateway_dies(
    tmp_path,
):
    meter = {"topic": "house", "fields": ["a.0", "a.1", "a.2"], "scale": 0.23}
    cars = {name: Car(needs=HURRIED) for name in "AB"}
    site = RealSite(tmp_path, cars, limit_a=32, building={"meter": meter, "worst_kw": 13.8})
    feed = site.rig.gateway._stations["depot"].building
    feed._context, feed._started_s = site.rig, 0.0

    async def amps_after(seconds, building_a=None, alive=True):
        for _ in range(seconds // STEP_S):
            if building_a:
                feed._hear(feed._from_json(json.dumps({"a": building_a}).encode()))
            await site.step(alive)
            assert sum(box.default_a for box in site.boxes.values()) <= 32 - 20 + 1e-6
        return sum(site.amps.values())

    assert await amps_after(80, [2, 4, 2]) == pytest.approx(28, abs=0.3)
    assert await amps_after(8, [2, 4, 18]) <= 14
    assert await amps_after(80, [2, 4, 18]) == pytest.approx(14, abs=0.3)
    assert await amps_after(80, [2, 4, 2]) == pytest.approx(28, abs=0.3)
    assert await amps_after(14) <= 12
    assert "the building's meter at depot gives no value" in site.rig.gateway.alarm
    assert await amps_after(80, [2, 4, 2]) == pytest.approx(28, abs=0.3)
    assert 6 <= await amps_after(20, alive=False) <= 12
    assert site.violations == 0


async def test_a_car_whose_soc_sticks_is_discharged_to_the_lowest_soc_by_the_meter_and_no_further(tmp_path):
    needs = {"departure_s": 90_000, "soc_target": 0.4, "capacity_kwh": 10}
    site = RealSite(tmp_path, {"CP": Car(needs=needs, stuck_soc=0.4)})
    while site.now_s < 1500:
        await site.step(task_kw=-30)
    assert 0.2 <= 0.4 + site.boxes["CP"].energy_kwh / 0.92 / 10 < 0.24
    assert "does not bear out" in site.rig.gateway.alarm
