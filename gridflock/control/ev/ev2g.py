"""EV2G power: the regulation that an EV would like to give (Iqbal et al., 2020, Eq. 3–9 and 13)."""

from gridflock.control.battery import Parked
from gridflock.control.elementwise import Values, maximum, minimum, signed_sqrt, where


class Ev2g:
    def __init__(self, roster: Parked) -> None:
        self._roster = roster
        # An EV may arrive at a limit, or beyond it: then any move that way is the whole way.
        self._below = -maximum(roster.soc_arrival - roster.soc_min, 1e-9)
        self._above = maximum(roster.soc_max - roster.soc_arrival, 1e-9)

    def k_up(self, soc: Values) -> Values:
        """From 0 at the lowest SOC, through ½ at the SOC on arrival, to 1 at the highest. The root is assumed."""
        roster = self._roster
        moved = soc - roster.soc_arrival
        way = minimum(maximum(moved / self._above, moved / self._below), 1.0)
        return where(soc >= roster.soc_max, 1.0, (0.5 + 0.5 * signed_sqrt(way, moved)) * (soc > roster.soc_min))

    def power_kw(self, soc: Values, baseline_kw: Values) -> tuple[Values, Values]:
        """Up and down. A `charge` EV offers half of its room each way (assumed)."""
        roster = self._roster
        up_kw = where(roster.hold, roster.max_kw * self.k_up(soc), (roster.max_kw + baseline_kw) / 2)
        return up_kw, roster.max_kw - up_kw
