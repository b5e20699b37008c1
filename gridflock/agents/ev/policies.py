"""Runs a user's policy for one EV, or for each EV of a batch, on plain numbers."""

from collections.abc import Iterator

import numpy as np

from gridflock.control.battery import Parked
from gridflock.control.elementwise import Flags, Values, clip
from gridflock.control.ev.guard import Envelope
from gridflock.control.ev.policy import EvState, Offer, Policy
from gridflock.control.task_split import Offers, Reserve
from gridflock.plugins.plugin import Plugin
from gridflock.plugins.references import is_own
from gridflock.scenario.model import Scenario


def policy_of(scenario: Scenario, station: str) -> Plugin[Policy] | None:
    """None for the paper's, which changes nothing."""
    own = scenario.all_stations[station].policy
    key, reference = (f"stations.{station}.policy", own) if own else ("vehicles.policy", scenario.vehicles.policy)
    return Plugin(key, reference, Policy) if is_own(reference) else None


class Policies:
    """Each method takes and gives what the law works on: one number, or a column."""

    def __init__(self, plugin: Plugin[Policy], scenario: Scenario) -> None:
        self._plugin, self._control = plugin, scenario.control
        self._names: dict[int, str] = {}
        self._policies: dict[int, Policy] = {}
        self._states: dict[int, EvState] = {}

    def run_for(self, names: dict[int, str], newcomers: Flags = False) -> None:
        """`names` are the EVs of this agent, by their place in its columns."""
        for place in [place for place in self._policies if place not in names or _at(newcomers, place)]:
            del self._policies[place], self._states[place]
        self._names = names

    def baseline_kw(self, roster: Parked, soc: Values, envelope: Envelope, now_s: float, heard: Flags) -> Values:
        chosen = {}
        columns = (soc, roster.soc_arrival, roster.soc_target, roster.capacity_kwh, roster.departure_s, roster.max_kw)
        for place, name in self._names.items():
            if not _at(heard, place):
                continue
            if place not in self._policies:
                self._policies[place] = self._plugin.make(name, self._control)
            numbers = (_at(column, place) for column in (*columns, envelope.floor_kw, envelope.ceiling_kw))
            ev = self._states[place] = EvState(now_s, *numbers)
            with self._plugin.blamed():
                baseline_kw = self._policies[place].baseline_kw(ev, _at(envelope.baseline_kw, place))
            chosen[place] = self._plugin.number("baseline_kw", baseline_kw, now_s)
        return _with(envelope.baseline_kw, chosen)

    def offers(self, usual: Offers, heard: Flags) -> Offers:
        """No more than the `usual` room."""
        columns = usual.up.room_kw, usual.down.room_kw, usual.up.ev2g_kw, usual.down.ev2g_kw
        chosen = {}
        for place, policy, ev in self._among(heard):
            with self._plugin.blamed():
                offer = policy.offer(ev, Offer(*(_at(column, place) for column in columns)))
            if not isinstance(offer, Offer):
                raise self._plugin.wrong("offer", f"returned {repr(offer)[:80]}, not a gridflock.Offer")
            chosen[place] = [
                self._plugin.number("offer", kw, ev.time_s)
                for kw in (offer.room_up_kw, offer.room_down_kw, offer.ev2g_up_kw, offer.ev2g_down_kw)
            ]
        up_kw, down_kw, ev2g_up_kw, ev2g_down_kw = (
            _with(column, {place: numbers[index] for place, numbers in chosen.items()})
            for index, column in enumerate(columns)
        )
        up_kw, down_kw = clip(up_kw, 0.0, usual.up.room_kw), clip(down_kw, 0.0, usual.down.room_kw)
        return Offers(Reserve(up_kw, clip(ev2g_up_kw, 0.0, up_kw)), Reserve(down_kw, clip(ev2g_down_kw, 0.0, down_kw)))

    def answer_kw(self, part_kw: Values, offered: Offers, acting: Flags) -> Values:
        """No EV is asked for more than it offered."""
        part_kw, chosen = clip(part_kw, -offered.up.room_kw, offered.down.room_kw), {}
        for place, policy, ev in self._among(acting):
            with self._plugin.blamed():
                answer_kw = policy.answer_kw(ev, _at(part_kw, place))
            chosen[place] = self._plugin.number("answer_kw", answer_kw, ev.time_s)
        return _with(part_kw, chosen)

    def _among(self, chosen: Flags) -> Iterator[tuple[int, Policy, EvState]]:
        return ((place, self._policies[place], ev) for place, ev in self._states.items() if _at(chosen, place))


def _at(values: Values, place: int) -> Values:
    return values.item(place) if np.ndim(values) else values.item() if hasattr(values, "item") else values


def _with(values: Values, chosen: dict[int, float]) -> Values:
    if not np.ndim(values):
        return chosen.get(0, values)
    values = values.copy()
    values[list(chosen)] = list(chosen.values())
    return values
