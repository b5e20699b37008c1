"""The EV's last word: the range of power that keeps its SOC within limits and its target reachable.

Both bounds are barriers: the nearer the SOC is to trouble, the slower it may move that way. That makes them
tighten gradually, and keeps them safe when readings are old and a command runs for its whole lifetime.
"""

from dataclasses import dataclass

import numpy as np

from gridflock.control.battery import battery_kw, grid_kw, level_below
from gridflock.control.ev.bands import Band
from gridflock.messages.chargers import CAUSES, Roster
from gridflock.messages.columns import Array, Rows

TIGHTEN_S = 900.0
"""The time constant with which an EV may use up its slack before departure (ours)."""
CATCH_UP = 0.9
"""The share of its power that an EV counts on for catching up. The rest covers model error (ours)."""
RESTORE_S = 1800.0
"""A `hold` EV restores its SOC over this time when it makes up for losses, and before it leaves (ours)."""


@dataclass(frozen=True, slots=True)
class Envelope:
    """What each EV of a station may do until its next reading."""

    baseline_kw: Array
    floor_kw: Array
    ceiling_kw: Array
    fallback_kw: Array
    """Meets the target even after the worst command has run for its whole lifetime."""
    bounds: tuple[Array, Array, Array, Array, Array]
    """What `Guard.causes` needs: the share, the floor before the bands, and three bounds at the battery."""


class Guard:
    """The limits in their one order: station limit, battery, departure, protective bands, task."""

    def __init__(self, roster: Roster, cycle_s: float, lifetime_s: float, make_up_losses: bool = False) -> None:
        self.roster = roster
        self._lifetime_s = lifetime_s
        self._make_up_losses = make_up_losses
        self._least_s = cycle_s + roster.delay_s
        self._kws = roster.capacity_kwh * 3600
        # A command acts for up to this long after the reading behind it. A barrier with a dead time does
        # not overshoot if its time constant is at least e times that.
        blind_s = lifetime_s + roster.delay_s
        self._kw_per_soc = self._kws / (3 * blind_s)
        self._tighten_s = np.maximum(TIGHTEN_S, 4 * blind_s)
        # A charger with steps may miss its set-point by a step and its bias for as long.
        slop = np.where(roster.step_kw > 0, 0.5 * roster.max_kw * blind_s / self._kws, 0.0)
        self._soc_low, self._soc_high = roster.soc_min + slop, roster.soc_max - slop
        self._soc_safe = np.minimum(roster.soc_target, self._soc_high - 0.002)
        self._worst_kws = 2 * roster.max_kw * lifetime_s
        self._has_gaps = bool(roster.gap_kw.any())
        self._adopt_share(roster.max_kw)

    def envelope(
        self,
        soc: Array,
        share_kw: Array,
        now_s: float,
        planned_baseline_kw: Array | None = None,
        band: Band = Band.NORMAL,
    ) -> Envelope:
        """`planned_baseline_kw` replaces the plain baseline where it is not NaN."""
        roster = self.roster
        if share_kw is not self._share_kw:
            self._adopt_share(share_kw)
        left_s = np.maximum(roster.departure_s - now_s, self._least_s)
        missing_kws = (roster.soc_target - soc) * self._kws
        need = missing_kws / left_s
        departure = need - (self._catch_up - need) * left_s / self._tighten_s
        empty = np.minimum(self._soc_low - soc, 0.0) * self._kw_per_soc
        full = np.maximum(self._soc_high - soc, 0.0) * self._kw_per_soc
        # The barrier would slow a fast charger short of a high target. Spread over the time left, there is no risk.
        full = np.maximum(full, (self._soc_safe - soc) * self._kws / left_s * (now_s < roster.departure_s))
        ceiling_kw = np.minimum(grid_kw(full, roster), self._top_kw)
        floor_kw = np.maximum(grid_kw(np.maximum(departure, empty), roster), self._bottom_kw)
        floor_kw = guarded_kw = np.minimum(floor_kw, ceiling_kw)

        restoring = np.maximum(2 - left_s * (2 / RESTORE_S), 0.0)
        if self._make_up_losses:
            restoring = np.maximum(np.minimum(restoring, 1.0), left_s / RESTORE_S)
        else:
            restoring = np.minimum(restoring, 1.0)
        baseline_kw = grid_kw(np.maximum(need, 0.0) * np.where(roster.hold, restoring, 1.0), roster)
        if planned_baseline_kw is not None:
            baseline_kw = np.where(np.isnan(planned_baseline_kw), baseline_kw, planned_baseline_kw)
        baseline_kw = np.minimum(np.maximum(baseline_kw, floor_kw), ceiling_kw)
        if band is not Band.NORMAL:
            floor_kw, ceiling_kw = band.narrow(floor_kw, baseline_kw, ceiling_kw)
            baseline_kw = baseline_kw.clip(floor_kw, ceiling_kw)
        if self._has_gaps:
            floor_kw, baseline_kw, ceiling_kw = self._mind_the_gap(floor_kw, baseline_kw, ceiling_kw, band)

        later_s = np.maximum(left_s - self._lifetime_s, self._least_s)
        stored_kw = np.maximum(missing_kws + self._worst_kws, 0.0) / later_s
        fallback_kw = np.minimum(stored_kw / roster.efficiency + roster.loss_kw, roster.max_kw)
        return Envelope(baseline_kw, floor_kw, ceiling_kw, fallback_kw, (share_kw, guarded_kw, departure, empty, full))

    def causes(self, envelope: Envelope, requested_kw: Array, power_kw: Array) -> Rows:
        """For each row, the index in `CAUSES` of the strongest limit that moved `requested_kw` to `power_kw`."""
        causes = np.zeros(len(power_kw), dtype=np.int64)
        clipped = np.abs(power_kw - requested_kw) > 1e-9
        if not np.count_nonzero(clipped):
            return causes
        roster = self.roster
        share_kw, guarded_kw, departure, empty, full = envelope.bounds
        top_kw, raised = np.minimum(grid_kw(full, roster), self._top_kw), power_kw > requested_kw
        at_rating = (np.abs(power_kw) >= self._top_kw - 1e-9) & (raised == (power_kw <= 0))
        in_gap = (roster.gap_kw > 0) & (power_kw <= roster.gap_kw + 1e-9)
        banded = np.where(raised, power_kw > guarded_kw + 1e-9, power_kw < top_kw - 1e-9) & ~in_gap
        causes[:] = CAUSES.index("charger")
        for cause, applies in (
            ("band", banded),
            ("departure", raised & (grid_kw(departure, roster) >= power_kw - 1e-9)),
            (
                "battery",
                np.where(
                    raised,
                    grid_kw(empty, roster) >= power_kw - 1e-9,
                    grid_kw(full, roster) <= power_kw + 1e-9,
                ),
            ),
            ("limit", at_rating & (share_kw < roster.max_kw)),
        ):
            causes[applies] = CAUSES.index(cause)
        return causes * clipped

    def _adopt_share(self, share_kw: Array) -> None:
        roster = self.roster
        self._share_kw = share_kw
        self._top_kw = np.minimum(roster.max_kw, share_kw)
        if self._has_gaps:
            self._top_kw = level_below(self._top_kw, roster)
        self._bottom_kw = np.where(roster.two_way, -self._top_kw, 0.0)
        self._catch_up = CATCH_UP * battery_kw(self._top_kw, roster)

    def _mind_the_gap(
        self, floor_kw: Array, baseline_kw: Array, ceiling_kw: Array, band: Band
    ) -> tuple[Array, Array, Array]:
        """A charger with a gap regulates above it or stays off: cars wake slowly from a pause, or never."""
        gap_kw = self.roster.gap_kw
        if band < Band.NORMAL:
            # Departure outranks the band, so an EV that must charge may go up to the gap's edge.
            ceiling_kw = np.where(floor_kw > 0, np.maximum(ceiling_kw, np.minimum(gap_kw, self._top_kw)), ceiling_kw)
        runs = (baseline_kw > 0) & (ceiling_kw >= gap_kw - 1e-6)
        floor, baseline, ceiling = (
            np.where(gap_kw > 0, np.maximum(kw, gap_kw) * runs, kw) for kw in (floor_kw, baseline_kw, ceiling_kw)
        )
        return floor, baseline, ceiling
