"""What a planner is told about the future, made from the truth and seeded errors."""

from dataclasses import dataclass, replace

import numpy as np

from gridflock.control.planning.problem import Claim, Floats, Ints, Visits

ERROR_KNOT_S = 3600.0
"""A forecast's error is drawn anew this often, and changes linearly in between (assumed)."""
LATE_BY_S = 900.0
"""An EV that has not come is expected this much later (Nguyen, Zhang and Mahmud)."""
GIVE_UP_S = 3600.0
"""After this long it is taken for a no-show (assumed)."""


def with_error(time_s: Floats, true_kw: Floats, bound: float, seed: tuple[int, ...]) -> Floats:
    """A forecast that is off by up to the share `bound` either way.

    The error depends on the time alone, so no later plan gets a better forecast than the first.
    """
    knots = np.arange(time_s[0] // ERROR_KNOT_S, time_s[-1] // ERROR_KNOT_S + 2)
    errors = [np.random.default_rng([*seed, int(knot)]).uniform(-1, 1) for knot in knots]
    forecast_kw: Floats = true_kw * (1 + bound * np.interp(time_s / ERROR_KNOT_S, knots, errors))
    return forecast_kw


def phased_in(margin_kw: Floats, steps: float) -> Floats:
    """The margin to the worst case: none in the present step, and all of it after `steps`.

    A worst case that begins with the very next step is always about to come and never does. Plans would
    hedge against it at every step, and that hedge is an imbalance of its own.
    """
    return margin_kw * np.minimum(np.arange(len(margin_kw)) / max(steps, 1), 1)


@dataclass(frozen=True, eq=False)
class Forecast:
    """Generation less load in each step."""

    surplus_kw: Floats
    margin_kw: Floats
    """How much less it may be, at worst."""
    phase_in_steps: float = 0


@dataclass(frozen=True, eq=False)
class Announcements:
    """Visits as drivers announced them."""

    visits: Visits
    kept_by: Ints
    """The index of the true visit behind each, or −1 for a no-show. It only strikes one off on arrival."""

    def expected(self, now_s: float, arrived: Ints) -> Visits:
        """The visits still to come, given those that have."""
        overdue_s = now_s - self.visits.arrival_s
        delay_s = np.where(overdue_s >= 0, (overdue_s // LATE_BY_S + 1) * LATE_BY_S, 0)
        visits = replace(self.visits, arrival_s=self.visits.arrival_s + delay_s)
        coming = (overdue_s < GIVE_UP_S) & (visits.arrival_s < visits.departure_s)
        return visits[coming & ~np.isin(self.kept_by, arrived)]


def announce(
    truth: Visits,
    capacity_kwh: Floats,
    rng: np.random.Generator,
    *,
    share: float,
    time_error_s: float,
    no_shows: float,
    soc_tolerance: float,
) -> Announcements:
    """Announcements of a share of the visits, with wrong times and energies, and some that nobody keeps."""
    kept = np.flatnonzero(rng.random(len(truth)) < share)
    unkept = kept[rng.random(len(kept)) < no_shows]
    source = np.concatenate([kept, unkept])
    visits, tolerance_kwh = truth[source], soc_tolerance * capacity_kwh[source]
    early_s, longer_s = time_error_s * rng.standard_normal((2, len(source)))
    energy_kwh = np.maximum(visits.energy_kwh + tolerance_kwh * rng.uniform(-1, 1, len(source)), 0)
    told = replace(
        visits,
        claim=np.minimum(visits.claim, Claim.ANNOUNCED),
        arrival_s=visits.arrival_s - early_s,
        departure_s=visits.departure_s + longer_s,
        energy_kwh=energy_kwh,
        target_kwh=visits.target_kwh - tolerance_kwh,
        target_max_kwh=visits.target_max_kwh + tolerance_kwh,
    )
    return Announcements(told, np.concatenate([kept, np.full(len(unkept), -1)]))
