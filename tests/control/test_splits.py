import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridflock.control.station.limit_split import promised_kw, split_limit
from gridflock.control.task_split import split_task
from gridflock.messages.regulation import Capacity
from tests.fleets import roster

powers = st.integers(0, 500_000).map(lambda watts: watts / 1000)
members = st.lists(st.tuples(powers, powers, powers, powers), min_size=1, max_size=12).map(
    lambda rows: [Capacity(room_up_kw=a, room_down_kw=b, ev2g_up_kw=c, ev2g_down_kw=d) for a, b, c, d in rows]
)


@given(members, st.floats(-5000, 5000))
def test_sharing_conserves_the_task_as_far_as_there_is_room(members, task_kw):
    rooms = np.array([m.room_up_kw if task_kw < 0 else m.room_down_kw for m in members])
    parts = np.array(split_task(task_kw, members))
    assert parts.sum() == pytest.approx(np.sign(task_kw) * min(abs(task_kw), rooms.sum()), abs=1e-5)
    assert (np.abs(parts) <= rooms + 1e-9).all()
    assert (parts * task_kw >= 0).all()


def test_parts_follow_ev2g_power_and_what_one_cannot_take_goes_to_the_others():
    members = [Capacity(room_down_kw=room, ev2g_down_kw=ev2g) for room, ev2g in ((100, 10), (100, 30), (5, 60))]
    assert split_task(5, members) == pytest.approx([0.5, 1.5, 3])
    assert split_task(45, members) == pytest.approx([10, 30, 5])


def test_one_who_would_like_to_give_nothing_steps_in_last():
    members = [Capacity(room_up_kw=10, ev2g_up_kw=5), Capacity(room_up_kw=10, ev2g_up_kw=0)]
    assert split_task(-8, members) == pytest.approx([-8, 0], abs=1e-4)
    assert split_task(-13, members) == pytest.approx([-10, -3])


def shares_of(limit_kw, parked, soc, held_kw):
    loads = np.ones((1, len(soc)))
    return split_limit(np.array([limit_kw]), loads, parked, promised_kw(parked, soc, 0.0), held_kw, 0.0)


evs = st.lists(st.tuples(st.floats(0.2, 0.9), st.floats(60, 40_000), st.floats(0, 1)), min_size=1, max_size=10)


@given(evs, st.floats(0, 80), st.booleans())
def test_shares_stay_within_the_limit_and_no_promise_is_taken_back(evs, limit_kw, ac):
    soc, departure_s, part = np.array(evs).T
    parked = roster(
        len(evs), departure_s=departure_s, **({"gap_kw": 1.38, "step_kw": 0.23, "max_kw": 3.68} if ac else {})
    )
    held_kw = np.minimum(part * limit_kw / len(evs), parked.max_kw)
    shares_kw = shares_of(limit_kw, parked, soc, held_kw)
    usable_kw = held_kw * (held_kw >= parked.gap_kw)
    assert shares_kw.sum() <= limit_kw + 1e-6
    assert (shares_kw >= np.minimum(usable_kw, promised_kw(parked, soc, 0.0)) - 1e-9).all()
    assert (shares_kw <= parked.max_kw + 1e-9).all()


def test_shares_go_by_need_and_the_rest_is_spread():
    parked = roster(3, soc_target=[0.4, 0.7, 0.7], departure_s=[7200, 7200, 3600])
    needs_kw = 1.05 * np.array([0, 4.8 / 2, 4.8]) / 0.92
    assert shares_of(needs_kw.sum() + 3, parked, parked.soc_arrival, np.zeros(3)) == pytest.approx(needs_kw + 1)


def test_ac_chargers_get_at_least_their_six_amperes_or_nothing():
    parked = roster(10, soc_target=0.4, gap_kw=4.14, step_kw=0.69, max_kw=11.04)
    assert shares_of(22, parked, parked.soc_arrival, np.zeros(10)) == pytest.approx([4.4] * 5 + [0] * 5)
