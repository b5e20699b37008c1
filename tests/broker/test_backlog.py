from gridflock.broker.mqtt import backlog
from gridflock.broker.mqtt.backlog import Backlog


def drain(queue):
    return list(iter(queue.get, None))


def test_a_full_backlog_drops_the_oldest_and_gives_urgent_messages_first(monkeypatch):
    monkeypatch.setattr(backlog, "QUEUE_LIMIT", 3)
    queue = Backlog(max_wait_s=60)
    for payload in (b"1", b"2", b"3", b"4"):
        queue.put("offer", payload, urgent=False)
    queue.put("task", b"!", urgent=True)
    assert (drain(queue), queue.shed) == ([b"!", b"3", b"4"], 2)


def test_what_has_waited_too_long_is_shed_only_if_a_newer_one_waits():
    queue = Backlog(max_wait_s=-1)
    for topic, payload in (("a", b"old"), ("b", b"only"), ("a", b"new")):
        queue.put(topic, payload, urgent=False)
    assert drain(queue) == [b"only", b"new"]
