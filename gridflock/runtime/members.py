"""The agents that another agent has asked for."""

from collections.abc import Callable

from gridflock.agent import AgentSpec, Members

Stop = Callable[[float], None]
"""Ends an agent cleanly. It takes the time."""


class RunningMembers:
    def __init__(self, start: Callable[[AgentSpec], Stop]) -> None:
        self._start = start
        self._stops: dict[str, Stop] = {}
        self._make: object = None

    @property
    def count(self) -> int | None:
        """None for an agent that has never asked for any."""
        return None if self._make is None else len(self._stops)

    def follow(self, wanted: Members, now_s: float) -> None:
        kept = wanted.names if wanted.make == self._make else ()
        for name in [name for name in self._stops if name not in kept]:
            self._stops.pop(name)(now_s)
        self._make = wanted.make
        for name in sorted(wanted.names - self._stops.keys()):
            self._stops[name] = self._start(wanted.make(name))

    def stop(self, now_s: float) -> None:
        while self._stops:
            self._stops.popitem()[1](now_s)
