"""Makes the stations' plans add up to a balance, from their power profiles alone (ours).

Once a step it asks each station for what that last planned, plus a share of the imbalance that is left.
With shares that sum to one, and misses weighted by the inverse of the share, each round is a projected
gradient step on the fleet's squared imbalance, so the rounds lead to the plan that one planner would make.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from gridflock.agent import Agent, ForeignMessageError, Outputs, next_beat
from gridflock.messages.base import Message
from gridflock.messages.columns import Array
from gridflock.messages.planning import PlanProfile, PlanRequest
from gridflock.messages.subscription import Subscription
from gridflock.scenario.planning import Planning

EVEN_SHARE = 0.1
"""This much is shared evenly, for the EVs that will have arrived at a station by its next plan."""


class PlanCoordinator(Agent):
    def __init__(
        self, aggregator_of: Mapping[str, str], planning: Planning, net_load: Callable[[Array], Array]
    ) -> None:
        """`net_load` forecasts load less wind and solar, in kW, in the steps between some edges."""
        self._aggregator_of, self._planning, self._net_load = aggregator_of, planning, net_load
        self._profiles: dict[str, PlanProfile] = {}
        self.wake_s = planning.step_s / 2

    def subscriptions(self) -> Sequence[Subscription]:
        return [Subscription(PlanProfile)]

    def on_message(self, message: Message, now_s: float) -> Outputs:
        assert isinstance(message, PlanProfile)
        if self._aggregator_of.get(message.station) != message.aggregator:
            raise ForeignMessageError(f"there is no station '{message.station}' of that aggregator")
        is_new = message.station not in self._profiles
        self._profiles[message.station] = message
        # The first round need not wait for the middle of a step.
        everyone = is_new and len(self._profiles) == len(self._aggregator_of)
        return self._requests(now_s) if everyone else ()

    def on_wake(self, now_s: float) -> Outputs:
        self.wake_s = next_beat(now_s, self._planning.step_s, self._planning.step_s / 2)
        return self._requests(now_s)

    def _requests(self, now_s: float) -> list[Message]:
        profiles = [profile for profile in self._profiles.values() if now_s <= profile.expires_s]
        if not profiles:
            return []
        step_s = self._planning.step_s
        first_step = max(math.floor(now_s / step_s), 0)
        steps = first_step + np.arange(self._planning.horizon_steps + 1.0)
        power_kw = np.array([_on(steps, profile, profile.power_kw) for profile in profiles])
        flexible_kw = np.array([_on(steps, profile, profile.flexible_kw) for profile in profiles]) + 1e-9
        share = (1 - EVEN_SHARE) * flexible_kw / flexible_kw.sum(axis=0) + EVEN_SHARE / len(profiles)
        left_kw = -self._net_load(np.append(steps, steps[-1] + 1) * step_s) - power_kw.sum(axis=0)
        # The generators carry the mean, as the fleet's energy is fixed by its drivers.
        left_kw -= np.average(left_kw, weights=flexible_kw.sum(axis=0))
        return [
            PlanRequest(
                ttl_s=6 * step_s + 60,
                aggregator=profile.aggregator,
                station=profile.station,
                first_step=first_step,
                power_kw=own_kw + own_share * left_kw,
                weight=1 / own_share,
            )
            for profile, own_kw, own_share in zip(profiles, power_kw, share, strict=True)
        ]


def _on(steps: Array, profile: PlanProfile, values: Array) -> Array:
    """A column of the profile at these steps; zero past its end."""
    places = np.clip(steps - profile.first_step, 0, len(values)).astype(np.intp)
    return np.append(values, 0.0)[places]
