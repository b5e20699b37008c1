import logging

from gridflock.runtime import rare_log


def test_a_flood_is_logged_once_for_each_of_a_few_causes_and_then_counted(caplog, monkeypatch):
    log = rare_log.RareLog(logging.getLogger("flood"))
    monkeypatch.setattr(rare_log.time, "monotonic", lambda: 0.0)
    for number in range(1000):
        log.warn(number // 2, "bad %d", number)
    monkeypatch.setattr(rare_log.time, "monotonic", lambda: rare_log.WINDOW_S)
    log.warn(0, "bad again")
    assert [message.split(" (")[0] for message in caplog.messages] == [
        *(f"bad {n}" for n in (0, 2, 4, 6, 8)),
        "bad again",
    ]
    assert caplog.messages[-1] == "bad again (991 more were not logged)"
