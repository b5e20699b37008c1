"""EV2G power: the regulation that an EV would like to give (Iqbal et al., 2020, Eq. 3–9 and 13)."""

import numpy as np

from gridflock.messages.chargers import Roster
from gridflock.messages.columns import Array


class Ev2g:
    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        # An EV may arrive at a limit, or beyond it: then any move that way is the whole way.
        self._below = np.maximum(roster.soc_arrival - roster.soc_min, 1e-9)
        self._above = np.maximum(roster.soc_max - roster.soc_arrival, 1e-9)

    def k_up(self, soc: Array) -> Array:
        """From 0 at the lowest SOC, through ½ at the SOC on arrival, to 1 at the highest. The root is assumed."""
        roster = self._roster
        moved = soc - roster.soc_arrival
        way = np.minimum(np.maximum(moved / self._above, -moved / self._below), 1.0)
        k_up: Array = 0.5 + 0.5 * np.copysign(np.sqrt(way), moved)
        k_up[soc <= roster.soc_min] = 0.0
        k_up[soc >= roster.soc_max] = 1.0
        return k_up

    def power_kw(self, soc: Array, baseline_kw: Array) -> tuple[Array, Array]:
        """Up and down. A `charge` EV offers half of its room each way (assumed)."""
        roster = self._roster
        up_kw = np.where(roster.hold, roster.max_kw * self.k_up(soc), (roster.max_kw + baseline_kw) / 2)
        return up_kw, roster.max_kw - up_kw
