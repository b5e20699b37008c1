"""Finds out by the meter whether a charger's set-points expire.

A trial is a short set-point that is left to lapse. Its power is one at which it could stay for good without harm:
within the share that outlasts a dead link, and no less than the driver needs.
"""

import logging
import math
from dataclasses import dataclass
from typing import Literal

from gridflock.hardware.chargers.connector import DRAWING_KW, Connector
from gridflock.hardware.chargers.curve import FOLLOWING
from gridflock.hardware.chargers.driver import Driver
from gridflock.hardware.chargers.memory import Memory

log = logging.getLogger(__name__)

STEP, LEAST_STEP = 0.3, 0.04
"""Of the rating: how far down a trial goes, and the least change that a meter is trusted to show (ours)."""
EARLY_S = 3.0
"""A charger's clock may end a set-point this much too soon."""
LONGEST_RETRY_S = 3600.0

Outcome = Literal["expired", "stuck", "not taken", "unclear"]


@dataclass
class Trial:
    way: str
    visit: int
    asked_kw: float
    safe_kw: float
    before_kw: float
    began_s: float
    until_s: float
    reached_kw: float | None = None
    """The farthest that the meter went towards the set-point, once that was clear."""
    after_kw: float = math.nan
    after_s: float = math.nan
    overdue_s: float | None = None
    """When it was seen to outlast its time. It is then removed, to tell the charger's fault from the car's whim."""
    outcome: Outcome | None = None


class FailSafe:
    def __init__(self, connector: Connector, driver: Driver, memory: Memory) -> None:
        self._connector, self._driver, self._memory = connector, driver, memory
        self.trial: Trial | None = None
        """Under way."""
        self.last: Trial | None = None
        self.ordered: Literal["charge", "discharge"] | None = None
        """Somebody who is watching wants a trial, whatever has been shown, and even if it could do harm."""
        self.only_if_ordered = False
        self._retry_s, self._unclear, self._visit = -math.inf, 0, 0

    @property
    def is_trusted(self) -> bool:
        """Whether the next set-point is sure to expire."""
        if not self._driver.expires or (way := self._driver.way(self._connector)) is None:
            return False
        works = self._memory.works(way)
        return not self._driver.needs_proof if works is None else works

    @property
    def has_failed(self) -> bool:
        """Each of its ways of expiring has been seen not to work."""
        way = self._driver.way(self._connector)
        return way is None or self._memory.works(way) is False

    @property
    def note(self) -> str | None:
        if not self._driver.expires or self.is_trusted:
            return None
        if self.has_failed:
            return "its set-points do not expire, so it gets only those that could stay for good"
        advice = ": try gridflock qualify --fail-safe" if self._unclear or self.trial is None else " yet"
        return f"its set-points have not been seen to expire{advice}"

    @property
    def trial_s(self) -> float:
        """How long the next trial should last. After an unclear one, a slow meter gets more time."""
        return max(self._connector.config.response_s, 3.0) * (1 + self._unclear)

    def trial_kw(self, safe_kw: float, least_kw: float, most_kw: float, now_s: float) -> float | None:
        """The power of a trial, if one is due. Those from `least_kw` to `most_kw` are harmless."""
        connector = self._connector
        supply, visit = connector.supply, connector.visit
        if self._visit != connector.visits:
            self._retry_s, self._unclear, self._visit = -math.inf, 0, connector.visits
        if visit is None or connector.fault or not self._driver.expires or connector.is_quiet(now_s):
            return None
        if not self.ordered and (self.only_if_ordered or self.is_trusted or self.has_failed or now_s < self._retry_s):
            return None
        if not connector.two_way and (
            connector.power_kw <= DRAWING_KW < safe_kw or (visit.has_target and visit.is_charged)
        ):
            return None
        step_kw = STEP * supply.max_kw
        if self.ordered == "discharge":
            return -min(max(step_kw, supply.gap_kw), most_kw, visit.needs.discharge_kw or math.inf)
        down_kw = max(safe_kw - step_kw, 0.0 if self.ordered else least_kw, supply.gap_kw)
        # All the way up, as that also shows what the car can take.
        up_kw, down_kw = supply.below(min(most_kw, connector.max_kw)), supply.below(down_kw + supply.step_kw)
        if self._driver.takes_curves(connector):  # a charger that drops a curve goes all the way up by itself
            up_kw = supply.below((up_kw + safe_kw) / 2)
        choices = [up_kw] * (up_kw > safe_kw) + [down_kw] * (down_kw < safe_kw)
        choices = [kw for kw in choices if abs(kw - safe_kw) >= 1.5 * LEAST_STEP * supply.max_kw]
        choices.sort(key=lambda kw: -abs(kw - safe_kw))
        return choices[self._unclear % len(choices)] if choices else None

    def begin(self, asked_kw: float, safe_kw: float, before_kw: float, now_s: float, until_s: float) -> None:
        way = self._driver.way(self._connector) or ""
        self.trial = Trial(way, self._connector.visits, asked_kw, safe_kw, before_kw, now_s, until_s)

    def watch(self, now_s: float) -> None:
        """Call it whenever there may be a new reading."""
        trial, connector = self.trial, self._connector
        if trial is None:
            return
        response_s, measured_s, power_kw = connector.config.response_s, connector.measured_s, connector.power_kw
        if trial.visit != connector.visits or connector.visit is None or trial.way != self._driver.way(connector):
            self.trial = None
        elif connector.is_quiet(now_s):
            self._end(trial, "unclear", now_s)
        elif measured_s > trial.began_s:
            _note_reach(trial, power_kw, connector.supply.max_kw)
            if (outcome := _judged(trial, power_kw, measured_s, response_s)) is not None:
                self._end(trial, outcome, now_s)

    def _end(self, trial: Trial, outcome: Outcome, now_s: float) -> None:
        connector = self._connector
        if outcome == "unclear" and trial.overdue_s is not None and trial.asked_kw < 0:
            outcome = "stuck"  # no car discharges of its own accord
        trial.outcome, self.trial, self.last, self.ordered = outcome, None, trial, None
        if outcome in ("expired", "stuck"):
            self._memory.note(trial.way, outcome == "expired")
            if outcome == "expired":
                log.info("%s has ended a set-point by %s", connector.name, trial.way)
            else:
                log.warning("%s has not ended a set-point by %s: that way is no longer used", connector.name, trial.way)
        elif outcome == "not taken" and self._unclear and self._driver.takes_curves(connector):
            log.warning("%s has not followed a frequency curve: it gets set-points from now on", connector.name)
            self._memory.note(FOLLOWING, False)
            self._retry_s, self._unclear = now_s, 0
        else:
            self._retry_s = now_s + min(connector.config.response_s * 4 ** min(self._unclear, 8), LONGEST_RETRY_S)
            self._unclear += 1


def _note_reach(trial: Trial, power_kw: float, rated_kw: float) -> None:
    sign = math.copysign(1, trial.asked_kw - trial.safe_kw)
    least_kw = max(LEAST_STEP * rated_kw, min(abs(trial.asked_kw - trial.safe_kw), STEP * rated_kw) / 4)
    so_far_kw = least_kw if trial.reached_kw is None else abs(trial.reached_kw - trial.before_kw)
    # A car that stops of its own accord has not followed a set-point.
    has_overshot = sign * (power_kw - trial.asked_kw) > 2 * least_kw and trial.before_kw > trial.safe_kw - least_kw
    if sign * (power_kw - trial.before_kw) >= so_far_kw and not has_overshot:
        trial.reached_kw = power_kw


def _judged(trial: Trial, power_kw: float, measured_s: float, response_s: float) -> Outcome | None:
    is_late = measured_s > trial.until_s + response_s
    if trial.reached_kw is None:
        return "not taken" if is_late else None
    near_kw = abs(trial.reached_kw - trial.before_kw) / 3
    is_back = abs(power_kw - trial.before_kw) <= near_kw and (trial.asked_kw >= 0 or power_kw > -DRAWING_KW)
    if trial.overdue_s is not None:
        return "stuck" if is_back else "unclear" if measured_s > trial.overdue_s + 2 * response_s else None
    trial.after_kw, trial.after_s = power_kw, measured_s - trial.until_s
    if is_back and measured_s >= trial.until_s - EARLY_S:
        return "expired"
    if is_late and abs(power_kw - trial.reached_kw) <= near_kw:
        trial.overdue_s = measured_s
        return None
    return "unclear" if is_late else None
