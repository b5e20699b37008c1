import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridflock.control.ev.bands import Band
from gridflock.control.ev.ev2g import Ev2g
from gridflock.control.ev.guard import Guard
from gridflock.messages.chargers import CAUSES
from tests.fleets import roster


def envelope(parked, soc, now_s=0.0, share_kw=7.0, **more):
    guard = Guard(parked, 4, 18)
    return guard, guard.envelope(np.full(len(parked.ev), soc), np.full(len(parked.ev), share_kw), now_s, **more)


def test_the_baseline_is_zero_to_hold_and_the_constant_power_to_charge():
    _, found = envelope(roster(2, hold=[True, False], soc_target=[0.4, 0.7]), 0.4)
    assert found.baseline_kw == pytest.approx([0, 0.3 * 16 / 3 / 0.92])
    assert (found.floor_kw.tolist(), found.ceiling_kw.tolist()) == ([-7, -7], [7, 7])


def test_without_consent_the_floor_is_zero():
    assert envelope(roster(two_way=False), 0.4)[1].floor_kw == [0]


def test_a_target_beyond_reach_means_flat_out():
    _, found = envelope(roster(departure_s=600), 0.4)
    assert found.floor_kw == found.baseline_kw == found.ceiling_kw == [7]


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.integers(300, 2400), st.sampled_from([1, 3, 40, 1000]), st.integers(1, 4))
def test_any_sequence_of_tasks_keeps_the_limits_and_reaches_a_reachable_target(seed, stay_s, mood, blind_cycles):
    """100 random EVs, each told at random to go flat out one way, and hearing only every few cycles."""
    rng, rows = np.random.default_rng(seed), 100
    soc = rng.choice([0.2, 0.25, 0.5, 0.9, 0.98], rows)
    share_kw, capacity_kwh = rng.uniform(1, 7, rows), rng.choice([16.0, 60.0], rows)
    reach = share_kw * 0.92 * stay_s / 3600 / capacity_kwh
    target = np.maximum(np.minimum(soc + rng.choice([0, 0.5, 0.95, 1], rows) * reach, 0.98), soc)
    two_way = rng.random(rows) < 0.8
    parked = roster(
        rows,
        soc_arrival=soc,
        soc_target=target,
        departure_s=stay_s,
        capacity_kwh=capacity_kwh,
        two_way=two_way,
        hold=target == soc,
    )
    guard, step_s = Guard(parked, 4, 18), 4 * blind_cycles
    for step, now_s in enumerate(range(0, stay_s, step_s)):
        if step % mood == 0:
            requested_kw = rng.choice([-100.0, -100.0, 0.0, 100.0], rows)
        allowed = guard.envelope(soc, share_kw, now_s)
        power_kw = requested_kw.clip(allowed.floor_kw, allowed.ceiling_kw)
        stored_kw = np.where(power_kw > 0, power_kw * 0.92, power_kw / 0.92)
        soc = soc + stored_kw * min(step_s, stay_s - now_s) / 3600 / capacity_kwh
        assert (np.abs(power_kw) <= share_kw + 1e-9).all()
        assert (power_kw[~two_way] >= 0).all()
        assert ((soc >= 0.2 - 1e-9) & (soc <= 0.98 + 1e-9)).all()
    assert (soc >= target - 0.005).all()


def test_the_guard_tightens_gradually_on_an_ev_that_is_always_told_to_discharge():
    parked, soc, powers_kw = roster(hold=True, soc_arrival=0.9, soc_target=0.9, departure_s=3600), np.array([0.9]), []
    guard = Guard(parked, 4, 18)
    for now_s in range(0, 3596, 4):
        powers_kw.append(guard.envelope(soc, parked.max_kw, now_s).floor_kw[0])
        soc = soc + min(powers_kw[-1] * 0.92, powers_kw[-1] / 0.92) * 4 / 3600 / 16
    assert powers_kw[0] == -7
    assert powers_kw[-1] > 4
    assert np.abs(np.diff(powers_kw)).max() < 0.1


@pytest.mark.parametrize(
    ("columns", "state", "requested_kw", "cause"),
    [
        ({}, {"soc": 0.5}, 3, "task"),
        ({}, {"soc": 0.5}, 9, "charger"),
        ({"two_way": False}, {"soc": 0.5}, -3, "charger"),
        ({}, {"soc": 0.5, "band": Band.LOW}, 3, "band"),
        ({}, {"soc": 0.5, "band": Band.HIGH}, 0, "band"),
        ({}, {"soc": 0.69, "now_s": 10_700}, -3, "departure"),
        ({}, {"soc": 0.69, "now_s": 10_700, "band": Band.EMERGENCY}, -3, "departure"),
        ({}, {"soc": 0.979}, 5, "battery"),
        ({}, {"soc": 0.201}, -5, "battery"),
        ({}, {"soc": 0.5, "share_kw": 2.0}, 5, "limit"),
        ({}, {"soc": 0.3, "now_s": 10_000, "share_kw": 2.0}, 7, "limit"),
    ],
)
def test_a_clipped_power_names_its_cause(columns, state, requested_kw, cause):
    guard, found = envelope(roster(**columns), **state)
    wanted = np.array([float(requested_kw)])
    assert CAUSES[guard.causes(found, wanted, wanted.clip(found.floor_kw, found.ceiling_kw))[0]] == cause


def test_an_ac_charger_regulates_above_its_gap_or_stays_off():
    ac = {"gap_kw": 1.38, "step_kw": 0.23, "max_kw": 3.68, "two_way": False}
    _, found = envelope(roster(2, soc_target=[0.45, 0.4], **ac), 0.4)
    assert found.floor_kw == pytest.approx([1.38, 0])
    assert found.ceiling_kw == pytest.approx([3.68, 0])
    assert envelope(roster(**ac), 0.4, share_kw=1.2)[1].ceiling_kw == [0]


def test_k_up_follows_the_papers_curve_also_for_an_ev_that_arrives_at_its_limit():
    soc = np.array([0.2, 0.35, 0.4, 0.545, 0.98])
    assert Ev2g(roster(5, hold=True)).k_up(soc) == pytest.approx([0, 0.25, 0.5, 0.75, 1])
    assert Ev2g(roster(2, soc_arrival=0.2)).k_up(np.array([0.2, 0.395])) == pytest.approx([0, 0.75])


def test_a_charge_ev_would_like_to_give_half_of_its_room():
    assert Ev2g(roster()).power_kw(np.array([0.5]), np.array([3.0])) == ([5], [2])
