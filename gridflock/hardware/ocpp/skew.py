"""Learns how far a charger's clock is off, and so tells a live reading from a backlog."""

import math

AGREE_S = 2.0
"""Stamps are whole seconds and take a moment to arrive."""
SURE_S = 5.0
"""A clock is believed once its stamps have kept pace with ours for this long. A backlog runs faster."""
_ZONE_S, _FARTHEST_ZONE_S = 900, 14 * 3600 + 60


class Skew:
    def __init__(self) -> None:
        self.ahead_s = 0.0
        self._offset_s, self._since_s = math.inf, 0.0

    def is_fresh(self, stamp_s: float | None, now_s: float, oldest_s: float) -> bool:
        """With no stamp to go by, or one from the future, its arrival counts."""
        if stamp_s is None:
            return True
        offset_s = stamp_s - now_s
        if abs(offset_s - self._offset_s) > AGREE_S:
            self._offset_s, self._since_s = offset_s, now_s
        elif now_s - self._since_s >= SURE_S:
            self.ahead_s = self._offset_s
        return min(abs(offset_s), abs(offset_s - self.ahead_s)) <= oldest_s or offset_s > max(self.ahead_s, 0.0)

    @property
    def shift_s(self) -> float:
        """What to add to a time in a profile, for it to fall on the same moment by the charger's clock.

        Whole quarter-hours are local time under a wrong label, and a clock that is days off is about to be set.
        """
        if abs(self.ahead_s) > _FARTHEST_ZONE_S:
            return 0.0
        beside_zone_s = math.remainder(self.ahead_s, _ZONE_S)
        shift_s = beside_zone_s if abs(beside_zone_s) <= 60 else self.ahead_s
        return shift_s if abs(shift_s) > AGREE_S else 0.0
