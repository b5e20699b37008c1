"""What a station's chargers hold of its limit: each a share, and for a moment an allowance in its place."""

import math

import numpy as np

from gridflock.control.battery import aim_soc
from gridflock.control.station.connection import used_part
from gridflock.control.station.limit_split import KEPT_MARGIN, promised_kw
from gridflock.messages.chargers import Allowance, CarReadings, ChargerShares, Roster
from gridflock.messages.columns import Array, Rows

OVERSHOOT_SOC = 0.001
"""A charger goes this far past the target for an allowance, so that its power is not unused until the next."""
_OWN_TOKENS = 2**30
"""No station uses a token below this."""


class HeldShares:
    """Shares are kept as the power of a car on all of the charger's phases, which is to say as a current."""

    def __init__(self, lifetime_s: float) -> None:
        self._lifetime_s = lifetime_s
        self.wired_kw, self.part, self._left_s = np.zeros(0), np.ones(0), np.zeros(0)
        self.token: Rows = np.zeros(0, dtype=np.int64)
        self._evs: tuple[str, ...] = ()
        self._allowance: Allowance | None = None
        self.until_s = -math.inf
        """When the allowance ends."""

    def follow_roster(self, roster: Roster, now_s: float) -> None:
        part = used_part(roster)
        if added := len(part) - len(self.part):
            self.wired_kw, self.token = np.pad(self.wired_kw, (0, added)), np.pad(self.token, (0, added))
            self.part, self._left_s = np.append(self.part, part[-added:]), np.append(self._left_s, [-math.inf] * added)
            self.end_allowance()
        # A grant that is on its way is in kW of the car as it was known, and would now mean another current.
        self.token, self.part = np.where(part != self.part, self.token % _OWN_TOKENS + 1, self.token), part
        if roster.ev != self._evs:
            self._left_s[[row for row, ev in enumerate(self._evs) if ev and ev != roster.ev[row]]] = now_s
            self._evs = roster.ev

    def take(self, shares: ChargerShares, roster: Roster, soc: Array, cars: CarReadings | None, now_s: float) -> None:
        """Each charger that holds the token takes its share, but keeps as much of the old one as its driver needs."""
        kept_kw = np.minimum(self.wired_kw * self.part, promised_kw(roster, soc, now_s, cars, KEPT_MARGIN))
        taken = shares.replaces == self.token
        self.wired_kw = np.where(taken, np.maximum(shares.share_kw, kept_kw) / self.part, self.wired_kw)
        self.token = np.where(taken, shares.token, self.token)

    def allow(self, allowance: Allowance, now_s: float, delay_s: float = 0.0) -> None:
        """`delay_s` is how long the chargers took to carry it out, and will take to end it."""
        until_s = round(allowance.based_on_s + min(allowance.holds_s, self._lifetime_s) + delay_s, 6)
        newest_s = self._allowance.based_on_s if self._allowance else -math.inf
        if newest_s <= allowance.based_on_s <= now_s + 1e-3:
            self._allowance, self.until_s = allowance, until_s

    def end_allowance(self) -> None:
        self._allowance, self.until_s = None, -math.inf

    def most_kw(self, now_s: float) -> Array | None:
        """By the allowance, for a car on all phases. None if none holds."""
        if self._allowance is None or now_s >= self.until_s:
            return None
        return self._allowance.most_kw * (self._left_s <= self._allowance.based_on_s)

    def least_kw(self, roster: Roster, soc: Array, now_s: float, look_s: float) -> Array | None:
        """For the cars that are there, but no more than brings each just past its target within `look_s`."""
        if (most_kw := self.most_kw(now_s)) is None:
            return None
        assert self._allowance is not None
        least_kw = np.minimum(np.minimum(self._allowance.least_kw, most_kw) * self.part, roster.max_kw)
        missing_kws = (aim_soc(roster) + OVERSHOOT_SOC - soc) * roster.capacity_kwh * 3600
        finish_kw = np.maximum(missing_kws / look_s / roster.efficiency + roster.loss_kw, roster.gap_kw)
        return np.where(missing_kws > 1e-3, np.minimum(least_kw, finish_kw), 0.0)
