from gridflock.plant_side.cycles import CycleTimer


def stats(*cycles):
    """Each cycle is the latency of each station that its commands came from."""
    watch = CycleTimer(4, "abc", expects=lambda station, _time_s: station != "c")
    watch.advance(0)
    for number, latencies_s in enumerate(cycles):
        for station, latency_s in latencies_s.items():
            watch.note(station, 4 * number, 4 * number + latency_s)
    watch.advance(4 * len(cycles) + 8)
    return tuple(watch.stats().model_dump().values())


def test_counting_starts_once_the_fleet_has_joined_and_the_last_station_sets_the_latency():
    assert stats({}, {"a": 1}, {"a": 3, "b": 3}, {"a": 0.25, "b": 0.5}) == (1, 0, 0.5)


def test_a_late_station_a_silent_one_and_a_skipped_decision_each_miss_the_cycle():
    prompt = {"a": 0.5, "b": 0.5}
    assert stats(prompt, {"a": 1, "b": 5}, {"a": 1}, {}, prompt) == (4, 3, 8)


def test_a_fleet_that_never_joins_misses_every_cycle():
    assert stats({"a": 1}, {"a": 1})[:2] == (2, 2)
