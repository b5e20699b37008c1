from collections import Counter

import pytest

from gridflock.messages.grid import GeneratorOrder
from gridflock.runtime.message_filter import MessageFilter


def order(sent_s, seq, boot=1, rank=0):
    return GeneratorOrder(ttl_s=18, sent_s=sent_s, seq=seq, boot=boot, rank=rank, order_kw=0)


@pytest.mark.parametrize(
    ("second", "now_s", "refusal"),
    [
        (order(104, 6), 104, None),
        (order(100, 5), 101, "superseded"),
        (order(96, 4), 101, "superseded"),
        (order(104, 6), 123, "stale"),
        (order(200, 6), 104, "stale"),
        (order(101, 1, boot=2), 101, None),  # a restarted sender is heard at once
        (order(97, 9, boot=2), 101, "superseded"),  # but not its former life
        (order(104, 1, boot=2, rank=1), 104, "outranked"),
        (order(108, 1, boot=2, rank=1), 108, None),
    ],
)
def test_only_the_newest_fresh_message_of_the_best_rank_gets_through(second, now_s, refusal):
    rejected = Counter()
    messages = MessageFilter(4, 18, rejected)
    assert messages.admit(order(100, 5), 100)
    assert messages.admit(second, now_s) == (refusal is None)
    assert rejected == ({refusal: 1} if refusal else {})


@pytest.mark.parametrize("wild", [order(100, 2**50), order(117, 1, boot=9)])
def test_a_wild_sequence_number_or_time_does_not_block_a_topic_for_good(wild):
    messages = MessageFilter(4, 18, Counter())
    messages.admit(wild, 100)
    assert messages.admit(order(120, 6), 120)


def test_the_network_counts_as_lossy_after_repeated_gaps_and_not_after_one_outage():
    messages = MessageFilter(4, 18, Counter())
    for time_s, seq in ((0, 1), (40, 11), (44, 12)):
        messages.admit(order(time_s, seq), time_s)
    assert (messages.lost, messages.is_lossy(44)) == (9, False)
    for time_s, seq in ((52, 14), (60, 16)):
        messages.admit(order(time_s, seq), time_s)
    assert (messages.is_lossy(60), messages.is_lossy(400)) == (True, False)
