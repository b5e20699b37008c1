"""Tests by the meter that a real charger's set-points take and expire. The gateway makes and remembers the trials."""

import asyncio
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from gridflock.hardware.chargers.charger import Charger
from gridflock.hardware.chargers.fail_safe import Trial
from gridflock.hardware.chargers.writer import Writer

FORMAT = 1
MOST_UNCLEAR = 2
LOOK_S = 0.1
DISCHARGE_MARGIN = 0.02
"""A battery is discharged for the test only from this far above its floor."""
TAKES, EXPIRES, STOPS = "A set-point takes", "It expires", "Discharge stops"

Verdict = Literal["pass", "fail", "not tested"]


@dataclass(frozen=True)
class Check:
    what: str
    verdict: Verdict
    words: str


@dataclass
class Examination:
    """Of one connector."""

    charger: str
    firmware: str = ""
    checks: list[Check] = field(default_factory=list)
    ways: dict[str, bool] = field(default_factory=dict)
    """Each way of expiring that was tried, and whether it works."""
    is_complete: bool = False

    @property
    def verdict(self) -> Verdict:
        return "fail" if any(c.verdict == "fail" for c in self.checks) else "pass" if self.is_complete else "not tested"


def summary(examinations: list[Examination]) -> dict[str, Any]:
    verdicts = {examination.verdict for examination in examinations}
    return {
        "format": FORMAT,
        "verdict": next(verdict for verdict in ("fail", "not tested", "pass") if verdict in verdicts),
        "chargers": [asdict(examination) | {"verdict": examination.verdict} for examination in examinations],
    }


class Examiner:
    def __init__(self, charger: Charger, writer: Writer, wait_s: float) -> None:
        self._charger, self._writer, self._connector, self._wait_s = charger, writer, writer.connector, wait_s
        self.found = Examination(f"{charger.station}/{writer.connector.name}")
        writer.fail_safe.only_if_ordered = True

    async def run(self) -> None:
        charger, connector, found = self._charger, self._connector, self.found
        if not charger.driver.expires:
            found.checks.append(Check(EXPIRES, "fail", "its protocol cannot end a set-point, so it keeps the last one"))
            return
        if not await self._until(lambda: self._hindrance() is None, self._wait_s):
            found.checks.append(Check(TAKES, "not tested", self._hindrance() or "it was not ready in time"))
            return
        await self._until(lambda: connector.two_way, connector.config.response_s * connector.can_discharge)
        found.firmware = charger.memory.firmware
        failed = charger.memory.forget_failures()
        try:
            await self._examine()
        finally:  # what could not be tried again still stands
            for way in failed:
                if charger.memory.works(way) is None:
                    charger.memory.note(way, False)
            found.ways = dict(charger.memory.shown.get(charger.memory.firmware, {}))

    async def _examine(self) -> None:
        found, connector = self.found, self._connector
        trial = await self._try("charge")
        found.checks += _charging(trial, self._writer.failure or self._hindrance())
        if trial is None or trial.outcome != "expired":
            return
        visit = connector.visit
        if not (visit and connector.two_way):
            reason = "this car does not offer it" if connector.can_discharge else "the gateway does not discharge it"
            found.checks.append(Check(STOPS, "not tested", reason))
            found.is_complete = True
        elif visit.soc < visit.soc_limits[0] + DISCHARGE_MARGIN:
            found.checks.append(Check(STOPS, "not tested", "the battery is too near its floor"))
        else:
            found.checks.append(check := _discharging(await self._try("discharge")))
            found.is_complete = check.verdict == "pass"

    async def _try(self, what: Literal["charge", "discharge"]) -> Trial | None:
        """One way after another, until one works or none is left. None if no trial could be made."""
        fail_safe, config, trial, unclear = self._writer.fail_safe, self._connector.config, None, 0
        while unclear < MOST_UNCLEAR and not fail_safe.has_failed and (what == "charge" or self._connector.two_way):
            fail_safe.ordered = what
            if not await self._until(lambda: fail_safe.ordered is None, 8 * config.response_s + 2 * config.quiet_s):
                break
            trial = fail_safe.last
            assert trial is not None
            if trial.outcome == "expired":
                break
            unclear += trial.outcome != "stuck"
        fail_safe.ordered = None
        return trial

    def _hindrance(self) -> str | None:
        connector, site = self._connector, self._charger.site
        if site.standing_down or site.scenario.gateway.dry_run:
            return "the fleet is standing down" if site.standing_down else "this is a dry run"
        if problem := self._charger.offline or connector.fault:
            return problem
        if self._writer.default_kw is None:
            return self._writer.failure or "its safe default is not in place"
        if connector.visit is None:
            return "no car is plugged in"
        return "it reports no power" if connector.is_quiet(site.now_s()) else None

    async def _until(self, condition: Callable[[], bool], most_s: float) -> bool:
        end_s = self._charger.site.now_s() + most_s
        while not condition() and self._charger.site.now_s() < end_s:  # noqa: ASYNC110
            await asyncio.sleep(LOOK_S)
        return condition()


def _charging(trial: Trial | None, hindrance: str | None) -> list[Check]:
    if trial is None:
        why = hindrance or "its car draws nothing, or its share of the limit leaves no room to move"
        return [Check(TAKES, "not tested", why)]
    if trial.reached_kw is None:
        return [Check(TAKES, "fail", _not_taken(trial)), Check(EXPIRES, "not tested", "no set-point took")]
    return [Check(TAKES, "pass", _taken(trial)), Check(EXPIRES, *_ending(trial))]


def _discharging(trial: Trial | None) -> Check:
    if trial is None:
        return Check(STOPS, "not tested", "no trial could be made")
    if trial.reached_kw is None or trial.reached_kw >= 0:
        return Check(STOPS, "fail", f"it does not discharge: {_not_taken(trial)}")
    verdict, words = _ending(trial)
    return Check(STOPS, verdict, f"{_taken(trial)}; {words}")


def _taken(trial: Trial) -> str:
    return f"asked for {trial.asked_kw:.1f} kW, the meter went from {trial.before_kw:.1f} to {trial.reached_kw:.1f} kW"


def _not_taken(trial: Trial) -> str:
    reached_kw = trial.before_kw if trial.reached_kw is None else trial.reached_kw
    return f"asked for {trial.asked_kw:.1f} kW, the meter showed about {reached_kw:.1f} kW"


def _ending(trial: Trial) -> tuple[Verdict, str]:
    seen = f"{trial.after_kw:.1f} kW, {max(trial.after_s, 0):.0f} s after its end"
    if trial.outcome == "expired":
        return "pass", f"by {trial.way}, the meter was back at {seen}"
    if trial.outcome == "stuck" or trial.overdue_s is not None:
        return "fail", f"the meter still showed {seen}"
    return "not tested", "the meter went quiet, or the car changed its power of its own accord"
