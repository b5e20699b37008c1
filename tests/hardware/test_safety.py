"""The station's limit, the reserve, dry runs and standing down."""

import pytest

from gridflock.agent import ForeignMessageError
from gridflock.messages.admin import Clock, StandDown
from tests.hardware.rig import KW_PER_A, unix
from tests.support import eventually

TWO = {"CP1": {"energy_kwh": 1, "safe_kw": 11}, "CP2": {"energy_kwh": 1, "safe_kw": 11}}


async def draw_for(rig, charger, asked_kw, drawn_kw, seconds):
    for _ in range(round(seconds / 6)):
        await rig.ask(asked_kw, after_s=6)
        await charger.draw(drawn_kw() if callable(drawn_kw) else drawn_kw)


@pytest.mark.parametrize(("limit_kw", "amps"), [(None, [10, 10, 10]), (15, [7.2, 7.2, 7.2]), (10, [7.2, 7.2, 0]), (4, [0, 0, 0])])  # fmt: skip
async def test_the_first_defaults_fit_the_limit_without_splitting_6_amps(rigs, limit_kw, amps):
    rig = await rigs({f"CP{n}": {} for n in range(3)}, limit_kw=limit_kw)
    assert rig.readings().share_kw.sum() <= (limit_kw or 33) + 1e-6
    assert [(await rig.dial(f"CP{n}")).default["limits"][0] for n in range(3)] == amps


async def test_a_share_falls_only_once_the_charger_has_confirmed_and_the_car_has_had_its_time(rigs):
    rig = await rigs(TWO, limit_kw=16)
    charger = await rig.dial(SetChargingProfile={"status": "Accepted"})
    charger.answers["SetChargingProfile"] = {"status": "Rejected"}
    rig.share(4.14, 0)
    await rig.settle(skip_s=11)
    await rig.settle(skip_s=11)
    readings = rig.readings()
    assert readings.share_token.tolist() == [1, 1]
    assert readings.share_kw == pytest.approx([7.935, 8])  # CP1 refuses, and CP2 is offline
    charger.answers["SetChargingProfile"] = {"status": "Accepted"}
    await rig.settle(skip_s=60)
    assert (charger.default["limits"], rig.readings().share_kw[0]) == ([6], pytest.approx(7.935))
    await rig.settle(skip_s=11)
    assert rig.readings().share_kw == pytest.approx([4.14, 8])


async def test_shares_that_would_pass_the_limit_are_cut(rigs):
    rig = await rigs(TWO, limit_kw=16)
    rig.share(11, 11)
    assert rig.readings().share_kw.tolist() == [8, 8]


async def test_a_set_point_keeps_to_the_share_and_counts_until_it_is_replaced(rigs):
    rig = await rigs({"CP1": {"energy_kwh": 1, "quiet_s": 3600}}, limit_kw=9)
    charger = await rig.dial()
    await charger.plug()
    await rig.ask(11)
    assert charger.setpoint["limits"] == [13, 6]
    await charger.hang_up()
    rig.share(4.14)
    await rig.settle(skip_s=60)
    assert rig.readings().share_kw[0] == pytest.approx(13 * KW_PER_A)
    assert rig.note() == "it is not connected: the connection was closed"


async def test_the_safe_power_rises_to_what_the_driver_needs(charging):
    rig, charger = await charging(config={"quiet_s": 3600})
    await rig.ask(5, fallback_kw=8.5, after_s=31)
    assert (charger.default["limits"], charger.setpoint["limits"]) == ([13], [7.2, 13])
    await charger.unplug()
    await rig.settle(skip_s=31)
    assert charger.default["limits"] == [10]


async def test_when_commands_stop_the_set_point_is_taken_away(charging):
    rig, charger = await charging(config={"lifetime_s": 300, "quiet_s": 3600})
    await rig.ask(4.14)
    charger.calls.clear()
    await rig.settle(skip_s=19)
    assert charger.heard("ClearChargingProfile") == [{"id": 4703}]
    readings = rig.readings()
    assert (readings.setpoint_kw[0], readings.notes[0]) == (6.9, "its EV agent has sent no command")
    assert readings.roster.delay_s[0] >= 300


async def test_a_charger_that_cannot_clear_gets_a_set_point_that_ends_at_once(charging):
    rig, charger = await charging(ClearChargingProfile="NotSupported")
    await rig.ask(4.14)
    rig.tell(StandDown(ttl_s=9, active=True))
    await rig.settle(skip_s=1)
    assert charger.setpoint["limits"] == [10]
    assert unix(charger.setpoint["startSchedule"]) + charger.setpoint["duration"] <= rig.unix_s + 1


async def test_a_charger_that_accepts_and_does_not_obey_is_out_until_it_has_moved(charging):
    rig, charger = await charging()
    await draw_for(rig, charger, 6.9, 6.9, 18)
    assert rig.readings().following[0]
    await draw_for(rig, charger, 4.14, 6.9, 36)
    readings = rig.readings()
    assert readings.notes[0] == "it accepted 4.1 kW and does not obey: its meter shows 6.9 kW"
    assert (readings.following[0], readings.baseline_kw[0]) == (False, 6.9)
    await draw_for(rig, charger, 6.9, 6.9, 36)
    assert not rig.readings().following[0]
    await draw_for(rig, charger, 4.14, 4.14, 24)
    assert rig.readings().following[0]


async def test_a_slow_charger_that_is_on_its_way_is_not_out(charging):
    rig, charger = await charging(config={"response_s": 1})
    await rig.ask(10.9)
    await rig.settle(skip_s=2)
    for power_kw in (5, 6.5, 8, 9.5):
        await charger.draw(power_kw)
        assert rig.readings().following[0]


async def test_a_car_that_takes_less_offers_only_what_it_was_seen_to_take(charging):
    rig, charger = await charging()

    def car_kw():
        return min(rig.readings().setpoint_kw[0], 7.4)

    await draw_for(rig, charger, 10, car_kw, 36)
    assert "draws 7.4 kW of the" in rig.note()
    await draw_for(rig, charger, 5, car_kw, 96)
    readings = rig.readings()
    assert readings.following[0]
    assert 7.4 <= readings.cars.usable_kw[0] <= 7.8


async def test_a_car_that_sleeps_is_out_of_the_reserve_and_keeps_its_offer_of_current(charging):
    rig, charger = await charging()
    await charger.status("SuspendedEV")
    await draw_for(rig, charger, 9, 0, 36)
    assert (rig.note(), charger.setpoint["limits"][0]) == (
        "the car takes no power: it is full, asleep or on a timer",
        13,
    )


async def test_a_charger_that_refuses_its_default_counts_in_full_and_the_others_make_room(rigs):
    rig = await rigs(TWO, limit_kw=16)
    good = await rig.dial()
    await rig.dial("CP2", SetChargingProfile={"status": "Rejected"})
    await rig.settle(skip_s=11)
    assert good.default["limits"] == [7.2]
    assert rig.note(1) == "the safe default failed: the charger answered Rejected"
    assert rig.gateway.alarm == "CP2 has no safe default, and may draw its whole rating"


async def test_a_measured_sum_past_the_limit_is_counted_and_the_obedient_give_way(rigs):
    rig = await rigs(TWO, limit_kw=16)
    good, bad = await rig.dial(), await rig.dial("CP2")
    for charger in (good, bad):
        await charger.plug()
    for _ in range(8):
        await rig.ask(7.9, 7.9, after_s=6)
        await good.draw(rig.readings().setpoint_kw[0])
        await bad.draw(11)
    assert rig.readings().power_kw == pytest.approx([4.968, 11])
    assert rig.gateway.on_stop(rig.now_s())[0].limit_violations == 1


@pytest.mark.parametrize("version", ["1.6", "2.1"])
async def test_a_dry_run_reads_everything_and_commands_nothing(rigs, version):
    rig = await rigs(gateway={"dry_run": True})
    charger = await rig.dial(version=version)
    await charger.plug()
    await charger.draw(11)
    await rig.ask(5)
    readings = rig.readings()
    assert (readings.power_kw[0], readings.following[0]) == (11, False)
    assert readings.notes[0] == "dry run: it would be asked for 5.0 kW"
    assert {action for action, _ in charger.calls} <= {"GetConfiguration", "GetVariables"}


async def test_standing_down_is_prompt_outlasts_a_restart_and_ends_with_a_release(charging, rigs):
    rig, charger = await charging()
    await rig.ask(10)
    charger.calls.clear()
    rig.tell(StandDown(ttl_s=9, active=True))
    await rig.ask(10, after_s=1)
    assert charger.heard("ClearChargingProfile") == [{"id": 4703}]
    await rig.stop()

    rig = await rigs()
    charger = await rig.dial()
    await charger.draw(6.9)
    await rig.ask(10)
    assert (rig.note(), charger.profiles("TxProfile")) == ("the fleet is standing down", [])
    (reminder,) = rig.tell(Clock(ttl_s=9, epoch_unix_s=rig.epoch_unix_s, speed=1))
    assert reminder.active
    rig.tell(StandDown(ttl_s=9, active=False))
    rig.tell(Clock(ttl_s=9, epoch_unix_s=rig.epoch_unix_s, speed=1, standing_down=True))  # sent before the release
    await rig.ask(10)
    assert charger.setpoint["limits"][0] == 14.4


async def test_a_gateway_that_missed_the_order_learns_it_from_the_clock(charging):
    rig, _ = await charging()
    rig.tell(Clock(ttl_s=9, epoch_unix_s=rig.epoch_unix_s, speed=1, standing_down=True))
    assert rig.note() == "the fleet is standing down"


async def test_commands_for_other_chargers_or_an_earlier_car_do_nothing(charging):
    rig, charger = await charging()
    with pytest.raises(ForeignMessageError):
        rig.command(5, 5)
    rig.command(5)
    await charger.unplug()
    await charger.plug()
    await eventually(lambda: rig.note() == "its EV agent has sent no command")
