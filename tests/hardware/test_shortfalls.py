"""At real chargers: a SOC that cannot be trusted, and why a car left under its target."""

import pytest

from tests.hardware.test_visits import car_says, needs


async def flow(rig, charger, power_kw, seconds, soc=None):
    """With a reading each minute, and a command that asks for what the car does."""
    for minute in range(seconds // 60):
        await charger.draw(power_kw)
        if soc:
            await charger.values({"measurand": "SoC", "value": soc[minute % len(soc)]})
        rig.skip(60)
        rig.readings()


@pytest.mark.parametrize("reports", [[40], [40, 41]], ids=["stuck", "jittering"])
async def test_a_soc_that_does_not_fall_with_the_discharge_is_overruled_by_the_meter(charging, reports):
    rig, charger = await charging("2.1", {"current": "dc", "quiet_s": 3600})
    await car_says(charger)
    await charger.values({"measurand": "SoC", "value": 40})
    needs(rig, capacity_kwh=20, soc_target=0.4, departure_s=90_000)
    assert (rig.gateway.alarm, rig.readings().roster.estimated[0]) == (None, False)
    await flow(rig, charger, -11, 1200, reports)
    readings = rig.readings()
    assert readings.soc[0] == pytest.approx(0.4 - 11 / 3 / 0.92 / 20, abs=0.005)
    assert readings.roster.estimated[0]
    assert "CP1 reports a SOC that its metered energy does not bear out" in rig.gateway.alarm


async def test_a_true_soc_is_followed_although_the_battery_is_smaller_than_believed(charging):
    rig, charger = await charging("2.1", {"current": "dc", "quiet_s": 3600})
    await car_says(charger)
    await charger.values({"measurand": "SoC", "value": 50})
    await flow(rig, charger, -11, 300, [50, 49, 49, 48, 47])
    await flow(rig, charger, 11, 600, [47, 48, 48, 49, 49, 50, 50, 51, 52, 52])
    assert (rig.readings().soc[0], rig.gateway.alarm) == (pytest.approx(0.52, abs=0.01), None)


async def test_a_visit_is_estimated_while_the_batterys_size_is_a_guess(charging):
    rig, _ = await charging()
    assert needs(rig, soc=0.3, soc_target=0.8, departure_s=30_000).roster.estimated[0]
    assert not needs(rig, capacity_kwh=100).roster.estimated[0]


@pytest.mark.parametrize(
    ("asked_kw", "drawn_kw", "said", "cause"),
    [
        (11, 11, {"energy_kwh": 1.5}, None),
        (11, 11, {"energy_kwh": 30}, "stay"),
        (11, 11, {"energy_kwh": 10, "departure_s": 7200}, "left_early"),
        (11, 0, {"energy_kwh": 1.5}, "car"),
        (11, 0, {"energy_kwh": 10, "departure_s": 7200}, "car"),
        (4.14, 4.14, {"energy_kwh": 1.7}, "control"),
        (4.14, 4.14, {"soc": 0.5, "soc_target": 0.525, "capacity_kwh": None}, "unknown_soc"),
    ],
)
async def test_a_real_visit_under_its_target_gets_its_cause(charging, asked_kw, drawn_kw, said, cause):
    rig, charger = await charging(config={"lifetime_s": 3600, "quiet_s": 3600})
    await charger.draw(drawn_kw)
    await rig.ask(asked_kw, ttl_s=3600, after_s=1)
    needs(rig, **{"departure_s": rig.now_s() + 600, "capacity_kwh": 20} | said)
    for _ in range(60):
        await charger.draw(drawn_kw)
        await rig.settle(skip_s=10)
    await charger.unplug(register_wh=1000 + round(drawn_kw * 1000 / 6))
    (visit,) = rig.readings().left
    assert (visit.cause, visit.short) == (cause, cause in ("control", "unknown_soc"))
