import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridflock.messages.codec import Codec, DecodeError
from gridflock.messages.regulation import EvOffer
from tests.fleets import heard_in, readings, roster, small

CODEC = Codec("default")


def offer(ev="ev-1", station="cs"):
    return EvOffer(ttl_s=9, station=station, ev=ev, room_up_kw=1, room_down_kw=2, ev2g_up_kw=1, ev2g_down_kw=1)


def test_every_message_of_a_run_survives_the_wire():
    scenario = small({"duration_s": 30, "vehicles.stay_s": 20, "stations.cs-1.limit_kw": 99})
    messages = list({type(message): message for message in heard_in(scenario).heard}.values())
    assert len(messages) >= 15
    for message in messages:
        payload = CODEC.encode(message)
        assert CODEC.encode(CODEC.decode(CODEC.topic(message), payload)) == payload


@given(st.text(min_size=1, max_size=20))
def test_any_name_stays_one_level_of_its_topic(name):
    message = offer(name, name)
    topic = CODEC.topic(message)
    assert topic.count("/") == 7
    assert not set(topic) & set("+#*> .$\0")
    assert CODEC.decode(topic, CODEC.encode(message)).ev == name


def changed(message, **changes):
    content = json.loads(CODEC.encode(message)) | changes
    return json.dumps({key: value for key, value in content.items() if value is not ...}).encode()


@pytest.mark.parametrize(
    "payload",
    [
        b"", b"\xff", b"[]", b"[" * 100_000,
        changed(offer(), v=2), changed(offer(), sent_s=...), changed(offer(), ttl_s=0),
        changed(offer(), room_up_kw=float("nan")), changed(offer(), room_up_kw=-1), changed(offer(), room_up_kw=1e300),
    ],
    ids=range(10),
)  # fmt: skip
def test_a_bad_payload_is_malformed(payload):
    with pytest.raises(DecodeError, match="malformed"):
        CODEC.decode(CODEC.topic(offer()), payload)


@pytest.mark.parametrize(
    ("changes", "named"),
    [({"room_up_kw": -1}, "room_up_kw: Input should be greater"), ({"sent_s": ...}, "sent_s: Field required"), ({"ev": ...}, "ev: Field required")],
)  # fmt: skip
def test_the_field_at_fault_is_named(changes, named):
    with pytest.raises(DecodeError, match=named):
        CODEC.decode(CODEC.topic(offer()), changed(offer(), **changes))


@pytest.mark.parametrize("changes", [{"soc": [0.5]}, {"soc": [0.5, 7]}, {"power_kw": [0, None]}])
def test_columns_must_fit_the_roster_and_their_range(changes):
    message = readings(roster(2))
    assert np.array_equal(CODEC.decode(CODEC.topic(message), changed(message)).soc, [0.4, 0.4])
    with pytest.raises(DecodeError, match="malformed"):
        CODEC.decode(CODEC.topic(message), changed(message, **changes))


@pytest.mark.parametrize(
    "topic", [CODEC.topic(offer("other")), Codec("elsewhere").topic(offer()), f"{CODEC.prefix}nonsense"]
)
def test_a_message_on_anothers_topic_is_foreign(topic):
    with pytest.raises(DecodeError, match="foreign"):
        CODEC.decode(topic, CODEC.encode(offer()))


def test_a_roster_is_decoded_anew_whenever_its_bytes_change_and_wherever_it_stands():
    codec, first, second = Codec("default"), readings(roster(2)), readings(roster(2, soc_target=0.8))
    topic = codec.topic(first)
    payloads = [codec.encode(first), codec.encode(first), codec.encode(second), first.model_dump_json().encode()]
    decoded = [codec.decode(topic, payload).roster for payload in payloads]
    assert [found.soc_target[0] for found in decoded] == [0.7, 0.7, 0.8, 0.7]
    assert decoded[0] is decoded[1]
    assert json.loads(payloads[0]) == json.loads(payloads[3])
    for damaged in (payloads[0][1:], payloads[0][:-1] + b"]", payloads[0].replace(b'"soc_min":[0.2', b'"soc_min":[7')):
        with pytest.raises(DecodeError, match="malformed"):
            codec.decode(topic, damaged)


def test_only_a_batch_may_bundle_offers():
    bundle = {"row": [0], "ev": ["ev-2"]} | {
        key: [1] for key in ("room_up_kw", "room_down_kw", "ev2g_up_kw", "ev2g_down_kw")
    }
    assert CODEC.decode(CODEC.topic(offer("cs/evs")), changed(offer("cs/evs"), bundle=bundle)).bundle.ev == ("ev-2",)
    with pytest.raises(DecodeError, match="bundle: only a batch"):
        CODEC.decode(CODEC.topic(offer()), changed(offer(), bundle=bundle))


def test_keys_from_a_later_release_are_ignored():
    assert CODEC.decode(CODEC.topic(offer()), changed(offer(), colour="red")).room_down_kw == 2
