"""An EV's behaviour of your own: `vehicles.policy = "own_policy.py:OnlyAboveHalf"`."""

from gridflock import EvState, Offer, Policy


class OnlyAboveHalf(Policy):
    """A driver who regulates only while the battery is more than half full."""

    def offer(self, ev: EvState, usual: Offer) -> Offer:
        return usual if ev.soc > 0.5 else Offer()
