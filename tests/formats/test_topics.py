"""A payload for each released topic: a process of that release must understand today's, and be understood."""

import json

import pytest

from gridflock.messages.codec import Codec
from tests.formats.samples import SAMPLES, assert_holds_all_of

CODEC = Codec("default")
RELEASED = [json.loads(line) for line in (SAMPLES / "topics-1.jsonl").read_bytes().splitlines()]


@pytest.mark.parametrize("sample", RELEASED, ids=lambda sample: sample["topic"].removeprefix(CODEC.prefix))
def test_a_payload_of_version_1_decodes_and_is_encoded_again_with_every_key(sample):
    message = CODEC.decode(sample["topic"], json.dumps(sample["payload"]).encode())
    assert_holds_all_of(sample["payload"], json.loads(CODEC.encode(message)))
