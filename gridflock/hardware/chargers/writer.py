"""Decides what to write to a connector and when, and keeps count of what may be in force on it.

Nothing is queued: each write is worked out from the newest state at the moment when it can be sent.
"""

import logging
import math
from dataclasses import dataclass
from typing import Literal

from gridflock.hardware.chargers.connector import DRAWING_KW, Connector
from gridflock.hardware.chargers.curve import FOLLOWING, MOST_POINTS, PowerCurve
from gridflock.hardware.chargers.driver import Driver, RefusedError, Setpoint, TooOftenError, WriteError
from gridflock.hardware.chargers.fail_safe import FailSafe
from gridflock.hardware.chargers.memory import Memory

log = logging.getLogger(__name__)

WEARING_INTERVAL_S = 5.0
DEAD_BAND, FINE_DEAD_BAND = 0.03, 0.001
"""Of the rating: for a charger that is written to sparingly, and for any other (ours)."""
DEFAULT_INTERVALS = 3
"""The safe default is raised or trimmed at most once in this many write intervals."""
LONGEST_RETRY_S = 120.0
MOST_SLOWDOWN = 8
_EPS = 1e-4


@dataclass(frozen=True, slots=True)
class Write:
    kind: Literal["default", "setpoint", "release"]
    setpoint: Setpoint
    """For the default, and after a release, only `safe_kw` counts."""
    urgent: bool = False
    """It takes a risk away, so it waits neither for the interval nor for its turn."""
    is_renewal: bool = False
    """It changes nothing that matters, so nothing waits behind it."""
    is_trial: bool = False


def _steady(power_kw: float) -> Setpoint:
    return Setpoint(power_kw, 0.0, power_kw)


class Writer:
    def __init__(self, connector: Connector, driver: Driver, memory: Memory, command_lifetime_s: float) -> None:
        self.connector, self._driver, self._command_lifetime_s = connector, driver, command_lifetime_s
        self.fail_safe, self._memory = FailSafe(connector, driver, memory), memory
        self.default_kw: float | None = None
        """Confirmed on this connection."""
        self.failure: str | None = None
        self.changes = 0
        self._written: Setpoint | None = None
        self._doubted = self._paused = False
        self._untidy = True
        self._visit = self._tried_visit = self._failed_visit = 0
        # What writes that were not surely replaced may allow now, and for good. Both are for a car on all phases.
        self._may_hold, self._may_last = {"default": 0.0, "setpoint": 0.0}, {"default": 0.0, "setpoint": 0.0}
        self._settling_kw, self._settled_s = 0.0, -math.inf
        self._default_s = self._setpoint_s = self._changed_s = self._retry_s = self._switched_s = -math.inf
        self._failures, self._slowdown = 0, 1

    def assume(self, power_kw: float) -> None:
        """At the start: the most that earlier writes may have left on the charger."""
        self._may_hold, self._may_last = (dict.fromkeys(self._may_hold, power_kw) for _ in range(2))

    def forget(self) -> None:
        """After a new connection or a reboot, everything is written again."""
        self.default_kw, self._doubted = None, self._written is not None or self._may_hold["setpoint"] > 0
        self._retry_s, self.fail_safe.trial = -math.inf, None

    def doubt(self, default_too: bool) -> None:
        """Something was cleared from the charger, and ours may have gone with it."""
        self._doubted, self.fail_safe.trial = self._written is not None, None
        if default_too:
            self.default_kw, self._default_s = None, -math.inf

    def repeat(self) -> None:
        """Write the next set-point even if it changes nothing."""
        self._tried_visit = 0

    @property
    def unbounded(self) -> bool:
        """It has failed to take a default, and holds no earlier one."""
        return self.failure is not None and not self.connector.commissioned

    @property
    def interval_s(self) -> float:
        connector = self.connector
        return (connector.config.write_interval_s or self._driver.write_interval_s(connector)) * self._slowdown

    @property
    def lifetime_s(self) -> float:
        """Long enough for a renewal to wait out its interval and its turn."""
        return max(self.connector.config.lifetime_s or self._command_lifetime_s, 1.5 * self.interval_s + 3)

    @property
    def safe_kw(self) -> float:
        """What the car that is there draws under the default."""
        return (self.default_kw or 0.0) * self.connector.supply.part

    def in_force_kw(self, now_s: float) -> float:
        if self._written is None or self._visit != self.connector.visits:
            return self.safe_kw
        return self._written.at(now_s, self.connector.grid_hz) if self._driver.expires else self._written.power_kw

    def is_regulating(self, now_s: float) -> bool:
        """Whether a set-point holds it away from its safe power."""
        if (written := self._written) is None:
            return False
        return abs(self.in_force_kw(now_s) - written.safe_kw) > _EPS or self._curve_in_force(now_s) is not None

    @property
    def follows_curves(self) -> bool:
        return self._driver.takes_curves(self.connector) and self.expires

    def bound_kw(self, now_s: float) -> float:
        """The most that the charger may draw or give by any write that it has not surely replaced."""
        if self.unbounded:
            return self.connector.config.max_kw
        return max(*self._may_hold.values(), self._settling_kw if now_s < self._settled_s else 0.0)

    @property
    def lasting_bound_kw(self) -> float:
        """The same once its set-point has expired."""
        return self.connector.config.max_kw if self.unbounded else max(self._may_last.values())

    @property
    def expires(self) -> bool:
        """Whether its next set-point is sure to."""
        return self.fail_safe.is_trusted

    def due(self, now_s: float, obey: bool) -> Write | None:
        """`obey` is false while the fleet stands down."""
        connector, in_force_kw = self.connector, self.in_force_kw(now_s)
        connector.ceiling_kw = self._memory.ceiling_kw(connector, now_s)
        self.fail_safe.watch(now_s)
        self._watch_curve(now_s)
        if self.default_kw is not None and connector.visit is not None:
            connector.obedience.expect(in_force_kw, now_s)
            self._paused = self._paused or (in_force_kw == 0 and connector.supply.is_ac and not connector.two_way)
        connector.resumed = connector.resumed and self._paused and in_force_kw > 0
        if now_s < self._retry_s and self._failed_visit == connector.visits:
            return None
        if (write := self._default_due(now_s)) is not None:
            return write
        write = self._setpoint_due(now_s, obey)
        # Even what is urgent keeps a second's distance, so that a charger that flaps is not worn out.
        if write is None or now_s - self._setpoint_s < min(1.0, self.interval_s):
            return None
        since_s = self._setpoint_s if write.is_renewal or self._slowdown > 1 else self._changed_s
        return write if write.urgent or now_s - since_s >= self.interval_s else None

    async def carry_out(self, write: Write, now_s: float) -> None:
        """Raises `WriteError`."""
        connector, setpoint = self.connector, write.setpoint
        slot = "default" if write.kind == "default" else "setpoint"
        per_kw = {"default": 1.0, "setpoint": 1 / connector.supply.part, "release": 0.0}[write.kind]
        new_kw = max(*map(abs, setpoint.range_kw), setpoint.safe_kw) * per_kw
        lasting_kw, lasted_kw = setpoint.safe_kw * per_kw if self.expires else new_kw, self._may_last[slot]
        self.fail_safe.trial = self.fail_safe.trial if write.kind == "release" and self._is_overdue else None
        drawn_kw, before_kw, in_force_kw, visit = (
            connector.power_kw,
            self._may_hold[slot],
            self.in_force_kw(now_s),
            connector.visits,
        )
        self._may_hold[slot], self._may_last[slot] = max(before_kw, new_kw), max(lasted_kw, lasting_kw)
        try:
            if write.kind == "default":
                self._default_s = now_s
                await self._driver.set_default(connector, setpoint.safe_kw)
            else:
                releasing = write.kind == "release"
                if not (releasing and self._untidy):  # tidying up must not hold back a first set-point
                    self._setpoint_s, self._changed_s = now_s, self._changed_s if write.is_renewal else now_s
                self._untidy = False
                self._paused, connector.resumed = self._paused and not connector.resumed, False
                await (self._driver.release(connector) if releasing else self._driver.set_point(connector, setpoint))
        except WriteError as error:
            if isinstance(error, RefusedError):
                self._may_hold[slot], self._may_last[slot] = before_kw, lasted_kw
            self._fail(write, error, now_s)
            raise
        if new_kw < self._may_hold[slot]:  # the car needs a moment to come down
            self._settling_kw, self._settled_s = self.bound_kw(now_s), now_s + connector.config.response_s
        self._may_hold[slot], self._may_last[slot], self.failure, self._failures = new_kw, lasting_kw, None, 0
        if write.kind == "default":
            self.default_kw, connector.commissioned = setpoint.safe_kw, True
            return
        self._written, self._doubted, self._visit = setpoint if write.kind == "setpoint" else None, False, visit
        if write.is_trial:
            self.fail_safe.begin(setpoint.power_kw, setpoint.safe_kw, drawn_kw, now_s, setpoint.until_s)
        if write.kind == "setpoint":
            self._tried_visit = visit
            self.changes += not write.is_renewal if setpoint.curve else abs(setpoint.power_kw - in_force_kw) > 0.001
            if (setpoint.power_kw == 0) != (in_force_kw == 0):
                self._switched_s = now_s

    def _fail(self, write: Write, error: WriteError, now_s: float) -> None:
        what = {"default": "the safe default", "setpoint": "a set-point", "release": "the end of a set-point"}
        self.failure = f"{what[write.kind]} failed: the charger {error}"
        self._failures, self._failed_visit = min(self._failures + 1, 10), self.connector.visits
        if isinstance(error, TooOftenError):
            self._slowdown = min(2 * self._slowdown, MOST_SLOWDOWN)
        self._doubted = True
        self._retry_s = now_s + min(self.interval_s * 2 ** (self._failures - 1), max(LONGEST_RETRY_S, self.interval_s))

    def _need_kw(self, now_s: float) -> float:
        """What meets the driver's target if nothing more is ever heard."""
        connector = self.connector
        if (visit := connector.visit) is None:
            return 0.0
        if visit.is_in_a_hurry:
            return connector.max_kw
        need_kw, command = max(visit.need_kw(now_s), connector.least_kw), connector.command
        return max(need_kw, command.fallback_kw) if command and (need_kw or connector.two_way) else need_kw

    def _default_due(self, now_s: float) -> Write | None:
        connector, held_kw = self.connector, self.default_kw
        wired, config, defaults = connector.wired, connector.config, connector.defaults
        if config.safe_kw is None:
            usual_kw = wired.roundly_above(max(defaults.energy_kwh * 3600 / defaults.stay_s, wired.gap_kw))
        else:
            usual_kw = wired.below(max(config.safe_kw, wired.gap_kw)) if config.safe_kw else 0.0
        need_kw = self._need_kw(now_s) / connector.supply.part
        wanted_kw = usual_kw if need_kw <= usual_kw else wired.roundly_above(need_kw)
        wanted_kw = wired.below(min(wanted_kw, connector.allowed_for_good_kw))
        waited = (now_s - self._default_s) / self.interval_s
        too_high = self._may_hold["default"] > connector.allowed_for_good_kw + _EPS
        urgent = held_kw is None or (too_high and self._must_yield("default"))
        if held_kw is None or urgent:
            due = waited >= 1 or now_s - self._default_s >= 1
        elif too_high or held_kw == 0 < wanted_kw:
            due = waited >= 1
        else:
            short = held_kw < min(need_kw, wanted_kw) - _EPS
            ample = abs(held_kw - wanted_kw) > (0.15 if connector.visit else 0.05) * config.max_kw
            due = (short or ample) and waited >= DEFAULT_INTERVALS
        return Write("default", _steady(wanted_kw), urgent) if due else None

    def _setpoint_due(self, now_s: float, obey: bool) -> Write | None:
        connector, written = self.connector, self._written
        if self.default_kw is None:
            return None
        safe_kw, in_force_kw = self._visit_safe_kw(now_s, obey), self.in_force_kw(now_s)
        plain_kw, wanted_kw = min(self.safe_kw, self._lasting_top_kw), connector.wanted_kw(now_s)
        too_high = self._may_hold["setpoint"] > connector.allowed_kw + _EPS
        overloads = too_high and self._must_yield("setpoint")
        outdated = (
            self._doubted
            or too_high
            or self._may_last["setpoint"] > connector.allowed_for_good_kw + _EPS
            or (written is not None and (connector.visit is None or self._visit != connector.visits))
            or abs((written.safe_kw if written else plain_kw) - safe_kw) > _EPS
        )
        least_kw = min(self._need_kw(now_s), safe_kw)
        if obey and self.fail_safe.trial is not None and not outdated:
            return Write("release", _steady(safe_kw), urgent=True) if self._is_overdue and written else None
        trial_kw = self.fail_safe.trial_kw(safe_kw, least_kw, self._lasting_top_kw, now_s) if obey else None
        if trial_kw is not None and not outdated and self._is_settled(safe_kw, now_s):
            until_s = now_s + min(self.fail_safe.trial_s, self.lifetime_s)
            return Write("setpoint", Setpoint(trial_kw, until_s, safe_kw), urgent=True, is_trial=True)
        if not obey or wanted_kw is None or trial_kw is not None:
            astray = written is not None and (abs(in_force_kw - safe_kw) > _EPS or bool(self._curve_in_force(now_s)))
            if not (outdated or astray or connector.resumed):
                return None
            own = connector.visit is not None and (abs(safe_kw - plain_kw) > _EPS or connector.resumed)
            return Write("setpoint" if own else "release", _steady(safe_kw), urgent=astray or overloads)

        if (curve := self._wanted_curve(wanted_kw, safe_kw, now_s)) is not None:
            return self._curve_due(curve, safe_kw, outdated, overloads, now_s)
        if connector.waking_kw and connector.power_kw <= DRAWING_KW:  # the safe power needs no renewing
            wanted_kw = max(wanted_kw, safe_kw)
        power_kw = self._shaped_kw(wanted_kw, in_force_kw, now_s)
        harmless_kw = min(max(power_kw, min(connector.supply.roundly_above(least_kw), safe_kw)), self._lasting_top_kw)
        if self._driver.expires and not self.expires and connector.waking_kw != 0:
            power_kw = harmless_kw
        renew = written is not None and self._driver.expires and written.until_s - now_s < self.lifetime_s / 3 + 1
        urgent = overloads or connector.resumed or (in_force_kw < 0 and not connector.two_way)
        changes = urgent or too_high or self._differ(power_kw, in_force_kw) or bool(self._curve_in_force(now_s))
        if changes or outdated or self._tried_visit != connector.visits or (renew and self._differ(power_kw, safe_kw)):
            until_s = 0.0 if power_kw == safe_kw == 0 else now_s + self.lifetime_s
            setpoint = Setpoint(power_kw, until_s, safe_kw, must_expire=self.expires and power_kw != harmless_kw)
            return Write("setpoint", setpoint, urgent, is_renewal=not changes)
        return None

    def _curve_in_force(self, now_s: float) -> PowerCurve | None:
        written = self._written
        return written.curve if written and now_s < written.until_s and self._visit == self.connector.visits else None

    def _watch_curve(self, now_s: float) -> None:
        """A car that merely takes less says nothing against its charger."""
        connector = self.connector
        is_astray = connector.obedience.problem is not None and not connector.obedience.car_binds
        if is_astray and connector.grid_hz and self._curve_in_force(now_s) and self._memory.works(FOLLOWING) is None:
            log.warning("%s does not follow its frequency curve: it gets set-points from now on", connector.name)
            self._memory.note(FOLLOWING, False)

    def _wanted_curve(self, wanted_kw: float, safe_kw: float, now_s: float) -> PowerCurve | None:
        """The EV's, within the share and the consent. It lasts only if the default would meet the target after it."""
        connector, command = self.connector, self.connector.command
        if not (command and command.curve and self.follows_curves) or wanted_kw != command.power_kw:
            return None
        supply, top_kw = connector.supply, connector.top_kw
        low_kw = self._shaped_kw(-math.inf, 0.0, now_s) if connector.two_way else max(supply.gap_kw, connector.least_kw)
        curve = command.curve.within(low_kw, top_kw)
        if low_kw >= top_kw or len(curve.points) > MOST_POINTS:
            return None
        lasts = safe_kw >= command.fallback_kw - _EPS and top_kw <= self._lasting_top_kw + _EPS
        return curve if lasts else PowerCurve(curve.points)

    def _curve_due(
        self, curve: PowerCurve, safe_kw: float, outdated: bool, overloads: bool, now_s: float
    ) -> Write | None:
        """A curve stays until it is about to end, or has drifted from what the EV wants."""
        until_s, held, written = max(curve.until_s, now_s + self.lifetime_s), self._curve_in_force(now_s), self._written
        assert self.connector.command is not None
        power_kw = min(max(self.connector.command.power_kw, curve.lowest_kw), curve.highest_kw)
        setpoint = Setpoint(power_kw, until_s, safe_kw, must_expire=True, curve=curve)
        if held is None or written is None or overloads:
            return Write("setpoint", setpoint, overloads)
        if held.lowest_kw < 0 and not self.connector.two_way:
            return Write("setpoint", setpoint, urgent=True)
        changes = self._differ(1 + curve.farthest_kw(held), 1.0) or written.until_s > until_s + self.lifetime_s
        if changes or outdated or written.until_s - now_s < self.lifetime_s / 3 + 1:
            return Write("setpoint", setpoint, is_renewal=not changes)
        return None

    def _must_yield(self, slot: str) -> bool:
        return self.connector.must_yield or self._may_hold[slot] > self.connector.ceiling_kw + _EPS

    @property
    def _is_overdue(self) -> bool:
        return self.fail_safe.trial is not None and self.fail_safe.trial.overdue_s is not None

    def _is_settled(self, safe_kw: float, now_s: float) -> bool:
        """Whether the meter shows what this car takes at its safe power."""
        connector, written = self.connector, self._written
        arrival_s = connector.visit.arrival_s if connector.visit else now_s
        ends_s = written.until_s if written and abs(written.power_kw - safe_kw) > _EPS else 0.0
        since_s = connector.measured_s - max(self._default_s, self._changed_s, ends_s, connector.drawing_s, arrival_s)
        is_there = abs(connector.power_kw - safe_kw) <= 0.03 * connector.supply.max_kw
        return since_s > (0 if is_there else connector.config.response_s) or (is_there and since_s == 0)

    def _visit_safe_kw(self, now_s: float, obey: bool) -> float:
        """What this car gets when a set-point ends."""
        connector, visit, safe_kw = self.connector, self.connector.visit, self.safe_kw
        done = visit is not None and visit.has_target and visit.is_charged
        if self._driver.per_visit and obey and done and not connector.two_way:
            return 0.0  # or its pause would have to be renewed all night
        return min(safe_kw, self._lasting_top_kw)

    @property
    def _lasting_top_kw(self) -> float:
        supply = self.connector.supply
        return supply.below(self.connector.allowed_for_good_kw * supply.part)

    def _shaped_kw(self, power_kw: float, in_force_kw: float, now_s: float) -> float:
        """Within the share and the consent, outside the gap, and without pausing or resuming too soon."""
        connector = self.connector
        supply, top_kw = connector.supply, connector.top_kw
        if power_kw < 0 and connector.two_way:
            assert connector.visit is not None
            most_kw = connector.visit.needs.discharge_kw
            most_kw = connector.config.max_kw if most_kw is None else min(most_kw, connector.config.max_kw)
            return 0.0 - min(-power_kw, connector.allowed_kw * supply.part, most_kw)
        runs = power_kw > supply.gap_kw / 2
        if supply.is_ac and not connector.two_way and now_s - self._switched_s < connector.config.dwell_s:
            runs = in_force_kw > 0
        return supply.below(min(max(power_kw, supply.gap_kw), top_kw)) if runs else 0.0

    def _differ(self, power_kw: float, other_kw: float) -> bool:
        config = self.connector.config
        dead_band_kw = config.dead_band_kw
        if dead_band_kw is None:
            dead_band_kw = config.max_kw * (DEAD_BAND if self.interval_s >= WEARING_INTERVAL_S else FINE_DEAD_BAND)
        return abs(power_kw - other_kw) > max(dead_band_kw, _EPS) or (power_kw == 0) != (other_kw == 0)
