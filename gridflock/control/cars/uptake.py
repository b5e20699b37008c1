"""Learns from a charger's meter how much power its car takes, and tries to wake a car that takes none (ours)."""

import math
from typing import NamedTuple

import numpy as np

from gridflock.control.battery import ANY_CAR_KW, level_above
from gridflock.control.cars.taper import knee_through
from gridflock.messages.chargers import Roster
from gridflock.messages.columns import Array, Mask

DRAWING_KW = 0.1
PHASES_SURE_S = 30.0
"""Some cars start on one phase and then take the others, so fewer phases are believed only after this long."""
PROBE_S = 300.0
"""This long after a car took less than it was offered, it is offered a little more, to see whether it takes it."""
PAUSE_S = 10.0
"""To wake a car, its charger is switched off for this long, and on again."""
WAKE_ATTEMPTS = 3
FIRST_REST_S, LONGEST_REST_S = 60.0, 900.0
"""Between attempts nothing is set aside for the car, for longer each time."""


class Metered(NamedTuple):
    """A row for each charger."""

    time_s: Array
    telling: Mask
    """The measurement is new, and the charger's phases and set-point are not in doubt."""
    offered_kw: Array
    power_kw: Array
    top_kw: Array
    """The most that the charger may offer."""
    response_s: Array
    """The longest from an offer until the meter shows it."""
    tolerance_kw: Array
    headroom: Array | float = 1.0
    """A car that takes less than its offer is offered this multiple of what it takes."""


_AT_FIRST = {
    "highest_kw": 0.0,
    "knee": 0.0,  # the car does not taper below this SOC
    "tapers": 0.0,  # it was seen to, so `knee` is more than a bound
    "tried": 0.0,
    "cap_kw": math.inf,
    "lift_kw": 0.0,
    "next_s": -math.inf,  # of the next probe, or the next offer to a car that takes nothing
    "short_s": math.inf,  # since when it takes less than it is offered, and how much then
    "short_kw": 0.0,
    "refusals": 0.0,
    "was_woken": 0.0,
}


class Uptake:
    def __init__(self) -> None:
        self._state = np.zeros(0, [(key, float) for key in _AT_FIRST])

    def forget(self, newcomers: Mask) -> None:
        self._state = np.resize(self._state, len(newcomers))
        self._state[newcomers] = tuple(_AT_FIRST.values())

    def learn(self, roster: Roster, soc: Array, metered: Metered) -> None:
        state, (now_s, telling, offered_kw, power_kw, top_kw, response_s, tolerance_kw, _) = self._state, metered
        drawing = telling & (power_kw > DRAWING_KW)
        woke = telling & (np.abs(power_kw) > DRAWING_KW) & (state["refusals"] > 0)
        state["refusals"][woke], state["cap_kw"][woke], state["was_woken"][woke] = 0, math.inf, 1

        short = (power_kw < offered_kw - tolerance_kw) & (offered_kw > 2 * DRAWING_KW) & (power_kw > -DRAWING_KW)
        anew = telling & (~short | np.isinf(state["short_s"]) | (power_kw > state["short_kw"] + tolerance_kw))
        state["short_s"][anew], state["short_kw"][anew] = np.where(short, now_s, math.inf)[anew], power_kw[anew]
        # Cars take longer to start than to follow.
        patience_s = response_s * np.where(drawing, 1, 3 + np.minimum(state["refusals"], 6))
        capped = telling & (now_s - state["short_s"] >= patience_s)

        self._follow_cap(capped & drawing, drawing & ~short, metered, roster.step_kw)
        self._follow_curve(soc, power_kw, drawing, capped & drawing)
        flat_out = power_kw >= np.minimum(top_kw, state["cap_kw"]) - np.maximum(tolerance_kw, roster.step_kw)
        state["tried"][drawing & (capped | flat_out)] = 1
        self._count_refusals(capped & ~drawing, now_s, offered_kw)

    def usable_kw(self, roster: Roster, now_s: float) -> Array:
        """Nothing for a car that takes none, except while it is being tried again."""
        state = self._state
        retried_kw = np.where(now_s >= state["next_s"], np.maximum(roster.gap_kw, ANY_CAR_KW), 0.0)
        cap_kw = np.minimum(np.where(state["refusals"] > 0, retried_kw, state["cap_kw"]), roster.max_kw)
        return np.where(roster.gap_kw > 0, level_above(cap_kw, roster), cap_kw)

    def knee(self, assumed: Array) -> Array:
        return np.where(self._state["tapers"] > 0, self._state["knee"], np.maximum(self._state["knee"], assumed))

    def waking_kw(self, roster: Roster, now_s: float) -> Array:
        """The least to offer a car that sleeps or has slept, as a pause would send it back. NaN for other cars.

        0 is the pause that is meant to wake it.
        """
        least_kw = np.minimum(np.maximum(roster.gap_kw, ANY_CAR_KW), roster.max_kw)
        return np.where(
            self._state["refusals"] + self._state["was_woken"] > 0, least_kw * ~self._pausing(now_s), math.nan
        )

    def proven_kw(self, stated_kw: Array | float) -> Array:
        """What a car has `stated` holds until it has been tried, or has refused."""
        state = self._state
        return np.where(state["tried"] > 0, state["highest_kw"], stated_kw * (state["refusals"] == 0))

    @property
    def idle(self) -> Mask:
        """It takes no power, although it was switched off and on again."""
        idle: Mask = self._state["refusals"] >= 2
        return idle

    def _pausing(self, now_s: Array | float) -> Mask:
        refusals = self._state["refusals"]
        pausing: Mask = (refusals % 2 == 1) & (refusals < 2 * WAKE_ATTEMPTS) & (now_s < self._state["next_s"])
        return pausing

    def _follow_cap(self, capped: Mask, obliging: Mask, metered: Metered, step_kw: Array) -> None:
        """A car that takes all that it is offered may be offered more, in steps that double."""
        state, power_kw, tolerance_kw = self._state, metered.power_kw, metered.tolerance_kw
        state["cap_kw"][capped] = (power_kw * metered.headroom)[capped]
        state["next_s"][capped] = metered.time_s[capped] + PROBE_S
        state["lift_kw"][capped] = np.maximum(2 * tolerance_kw, step_kw)[capped]
        due = (metered.time_s >= state["next_s"]) & (power_kw >= state["cap_kw"] - tolerance_kw)
        lifted = obliging & (due | (power_kw > state["cap_kw"] + tolerance_kw))
        state["cap_kw"][lifted] = (np.maximum(state["cap_kw"], power_kw) + state["lift_kw"])[lifted]
        state["lift_kw"][lifted] *= 2

    def _follow_curve(self, soc: Array, power_kw: Array, drawing: Mask, capped: Mask) -> None:
        """Any power shows that the taper is no worse than one through that point. A capped one shows the taper."""
        state = self._state
        state["highest_kw"][drawing] = np.maximum(state["highest_kw"], power_kw)[drawing]
        knee = knee_through(soc, power_kw / np.maximum(state["highest_kw"], DRAWING_KW))
        # A fall that no taper explains is a new limit of the car's own.
        lowered = capped & (knee < 0)
        state["highest_kw"][lowered], knee[lowered] = power_kw[lowered], soc[lowered]
        state["knee"][drawing] = np.where(capped, knee, np.maximum(state["knee"], knee))[drawing]
        state["tapers"][capped] = (power_kw < 0.95 * state["highest_kw"])[capped]

    def _count_refusals(self, refused: Mask, now_s: Array, offered_kw: Array) -> None:
        """Offers come in pairs with a pause between them, and after each pair a rest."""
        state = self._state
        refused = refused & ((state["refusals"] == 0) | (now_s >= state["next_s"]))
        state["refusals"] += refused
        state["tried"][refused], state["short_s"][refused] = 0, math.inf
        rest_s = np.minimum(FIRST_REST_S * 2 ** np.minimum(state["refusals"] // 2 - 1, 10), LONGEST_REST_S)
        pauses = (state["refusals"] % 2 == 1) & (state["refusals"] < 2 * WAKE_ATTEMPTS)
        state["next_s"][refused] = (now_s + np.where(pauses, PAUSE_S, rest_s))[refused]
        # A pause counts from when the charger has carried it out.
        waiting = pauses & (offered_kw > 0) & (state["short_s"] < state["next_s"])
        state["next_s"][waiting] = now_s[waiting] + PAUSE_S
