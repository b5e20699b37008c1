"""Whether the parked cars can all be served in time, and whom to give up if they cannot (ours).

As late as it can, each car charges flat out from some moment until it leaves. What they would have drawn by a time
is then the least that they must have drawn by that time, and a line can carry only so much.
"""

from typing import NamedTuple

import numpy as np

from gridflock.messages.columns import Array, Mask


class Deadlines(NamedTuple):
    """A row for each charger. Times count from now."""

    start_s: Array
    """The latest."""
    end_s: Array
    lines_kw: Array
    """[line, charger]: what it draws flat out."""

    def strain(self, room_kw: Array, among: Mask, ahead_s: float = 0.0) -> tuple[Array, Array]:
        """The moments at which a car starts or ends, and as [line, moment] the kW·s that are then lacking."""
        times_s, steps_kw = np.concatenate([self.start_s[among], self.end_s[among]]), self.lines_kw[:, among]
        order = times_s.argsort(kind="stable")
        times_s, drawn_kw = times_s[order], np.hstack([steps_kw, -steps_kw])[:, order].cumsum(axis=1)
        needed_kws = (drawn_kw[:, :-1] * np.diff(times_s)).cumsum(axis=1)
        return times_s[1:], needed_kws - room_kw[:, None] * np.maximum(times_s[1:] - ahead_s, 0.0)

    def can_be_served(self, room_kw: Array, among: Mask) -> Mask:
        """`among`, without the few who need the most of a line that cannot serve them all."""
        among = among.copy()
        while among.any():
            times_s, lacking_kws = self.strain(room_kw, among)
            if not len(moments := np.flatnonzero((lacking_kws > 1e-3).any(axis=0))):
                break
            line = lacking_kws[:, moments[0]].argmax()
            needed_kws = (
                self.lines_kw[line] * (np.minimum(self.end_s, times_s[moments[0]]) - self.start_s).clip(0) * among
            )
            largest = (-needed_kws).argsort(kind="stable")
            among[largest[: np.searchsorted(needed_kws[largest].cumsum(), lacking_kws[line, moments[0]]) + 1]] = False
        return among

    def pressed(self, room_kw: Array, among: Mask, ahead_s: float) -> Mask:
        """Those of `among` who would not all be served if their line went to others for `ahead_s`."""
        if not among.any():
            return among
        times_s, lacking_kws = self.strain(room_kw, among, ahead_s)
        until_s = np.where(lacking_kws > 1e-3, times_s, 0.0).max(axis=1, keepdims=True)
        pressed: Mask = among & ((self.lines_kw > 0) & (self.start_s < until_s)).any(axis=0)
        return pressed
