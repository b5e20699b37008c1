"""The alarms that only somebody who hears the whole fleet can raise, and the log of any alarm."""

import logging
import math
from collections.abc import Iterable

from gridflock.messages.admin import Health
from gridflock.messages.base import Role
from gridflock.messages.regulation import Decision
from gridflock.scenario.fingerprint import fingerprint
from gridflock.scenario.model import Scenario

log = logging.getLogger(__name__)

SILENT_S, NEVER_HEARD_S, FORGOTTEN_S = 10.0, 30.0, 3600.0
"""In wall time. An agent that the scenario does not call for is forgotten after the last."""
TWICE_S, NO_RESERVE_S = 5.0, 60.0
_NAMED = 10


class AlarmLog:
    """Call it with an agent's alarm whenever that may have changed."""

    def __init__(self, agent: str) -> None:
        self._agent = agent
        self._alarm: str | None = None

    def __call__(self, alarm: str | None) -> None:
        for state, text in changes(self._alarm, alarm):
            log_alarm(self._agent, state, text)
        self._alarm = alarm


def changes(before: str | None, now: str | None) -> list[tuple[str, str]]:
    return [] if before == now else [(state, text) for state, text in (("ended", before), ("began", now)) if text]


def log_alarm(agent: str, state: str, text: str) -> None:
    log.warning("alarm %s, at %s: %s", state, agent, text)


def expected_agents(scenario: Scenario) -> dict[str, tuple[Role, str | None]]:
    """Those that the scenario calls for, each with its role and its parent."""
    return {
        **({} if scenario.is_all_real else {"plant": (Role.PLANT, None)}),
        **({"gateway": (Role.GATEWAY, None)} if scenario.has_hardware else {}),
        "operator": (Role.OPERATOR, None),
        **dict.fromkeys(scenario.aggregators, (Role.AGGREGATOR, "operator")),
        **{name: (Role.STATION, station.aggregator) for name, station in scenario.all_stations.items()},
        **{name: (Role.OWN, agent.aggregator) for name, agent in scenario.agents.items()},
    }


class FleetWatch:
    """Times are seconds of wall time."""

    def __init__(self, scenario: Scenario, now_s: float) -> None:
        self._own, self._expected = fingerprint(scenario), expected_agents(scenario)
        self._regulates = scenario.control.strategy != "none"
        self._heard_s = dict.fromkeys(self._expected, now_s + NEVER_HEARD_S - SILENT_S)
        self._boots: dict[str, list[int]] = {}
        self._twice_s: dict[str, float] = {}
        self._differing: dict[str, list[str]] = {}
        self._no_reserve_s = math.inf

    def hear_health(self, health: Health, now_s: float) -> None:
        if health.member_of is not None:
            return
        name = health.agent
        if health.final:
            self._differing.pop(name, None)
            if name not in self._expected:
                self._heard_s.pop(name, None)
            return
        self._heard_s[name], boots = now_s, self._boots.setdefault(name, [])
        if health.boot in boots[:-1]:  # one that had been replaced speaks again
            self._twice_s[name] = now_s
        self._boots[name] = [*(boot for boot in boots[-3:] if boot != health.boot), health.boot]
        if (theirs := health.scenario) is not None:
            self._differing[name] = sorted(
                key for key in {*theirs, *self._own} if theirs.get(key) != self._own.get(key)
            )

    def hear_decision(self, decision: Decision, now_s: float) -> None:
        capacity = decision.capacity
        has_none = capacity.evs > 0 and capacity.room_up_kw + capacity.room_down_kw < 0.001
        self._no_reserve_s = min(self._no_reserve_s, now_s) if has_none and self._regulates else math.inf

    def alarms(self, now_s: float, standing_down: bool) -> dict[str, str | None]:
        """By the name under which each is kept."""
        for name in [n for n, at_s in self._heard_s.items() if now_s - at_s > FORGOTTEN_S and n not in self._expected]:
            for kept in (self._heard_s, self._boots, self._twice_s, self._differing):
                kept.pop(name, None)
        # A process with hundreds of agents reports less often.
        silent = [name for name, at_s in self._heard_s.items() if now_s - at_s > SILENT_S + len(self._heard_s) / 50]
        twice = (name for name, at_s in self._twice_s.items() if now_s - at_s < TWICE_S)
        differing = (
            f"{name} in {', '.join(keys)}" for name, keys in self._differing.items() if keys and name not in silent
        )
        self._no_reserve_s = math.inf if standing_down or "operator" in silent else self._no_reserve_s
        has_none = now_s - self._no_reserve_s > NO_RESERVE_S
        return {
            "fleet/silent": _listing("gone silent", silent),
            "fleet/twice": _listing("running twice", twice),
            "fleet/scenarios": _listing("the scenario differs from the recorder's", differing),
            "fleet/reserve": "no reserve, though cars are parked" if has_none else None,
        }


def _listing(what: str, names: Iterable[str]) -> str | None:
    found = sorted(names)
    more = f" and {len(found) - _NAMED} more" if len(found) > _NAMED else ""
    return f"{what}: {'; '.join(found[:_NAMED])}{more}" if found else None
