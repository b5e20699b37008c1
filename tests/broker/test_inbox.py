import pytest

from gridflock.broker import backlog
from gridflock.broker.backlog import Backlog
from gridflock.broker.inbox import Inbox
from gridflock.messages.grid import GeneratorOrder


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
    inbox = Inbox(4, 18)
    assert inbox.refusal(order(100, 5), 100) is None
    assert inbox.refusal(second, now_s) == refusal


@pytest.mark.parametrize("wild", [order(100, 2**50), order(117, 1, boot=9)])
def test_a_wild_sequence_number_or_time_does_not_block_a_topic_for_good(wild):
    inbox = Inbox(4, 18)
    inbox.refusal(wild, 100)
    assert inbox.refusal(order(120, 6), 120) is None


def test_the_network_counts_as_lossy_after_repeated_gaps_and_not_after_one_outage():
    inbox = Inbox(4, 18)
    for time_s, seq in ((0, 1), (40, 11), (44, 12)):
        inbox.refusal(order(time_s, seq), time_s)
    assert (inbox.lost, inbox.is_lossy(44)) == (9, False)
    for time_s, seq in ((52, 14), (60, 16)):
        inbox.refusal(order(time_s, seq), time_s)
    assert (inbox.is_lossy(60), inbox.is_lossy(400)) == (True, False)


def drain(queue):
    return list(iter(queue.get, None))


def test_a_full_backlog_drops_the_oldest_and_gives_urgent_messages_first(monkeypatch):
    monkeypatch.setattr(backlog, "QUEUE_LIMIT", 3)
    queue = Backlog(patience_s=60)
    for payload in (b"1", b"2", b"3", b"4"):
        queue.put("offer", payload, urgent=False)
    queue.put("task", b"!", urgent=True)
    assert (drain(queue), queue.shed) == ([b"!", b"3", b"4"], 2)


def test_what_has_waited_too_long_is_shed_only_if_a_newer_one_waits():
    queue = Backlog(patience_s=-1)
    for topic, payload in (("a", b"old"), ("b", b"only"), ("a", b"new")):
        queue.put(topic, payload, urgent=False)
    assert drain(queue) == [b"only", b"new"]
