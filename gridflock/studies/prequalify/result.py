"""The outcome of the Nordic tests: the verdicts, what may be sold, and what would have to change."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridflock import __version__
from gridflock.control.products import PRODUCTS
from gridflock.messages.columns import Array
from gridflock.studies.prequalify.bench import ProductBench
from gridflock.studies.prequalify.player import Log
from gridflock.studies.prequalify.requirements import Judge, Requirement, longest_delay_s
from gridflock.studies.prequalify.signals import SAMPLE_S, Signal

FORMAT = 1
_OF_SIZE = "more room, or a smaller control.reserve_kw"
_OF_STEPS = "finer steps of power, more chargers, or a shorter control.cycle_s"
_REMEDIES = {
    "R1": _OF_SIZE,
    "R9": "a faster or larger response",
    "R10": _OF_STEPS,
    "R11": f"{_OF_SIZE}; or finer steps",
    "peak": "less overshoot",
}


@dataclass(frozen=True, eq=False)
class Prequalification:
    bench: ProductBench
    live: bool
    capacity_kw: float
    logs: Sequence[Log]

    @cached_property
    def judge(self) -> Judge:
        return Judge(self.bench.product, self.bench.static, behind_meter=self.bench.is_real)

    @cached_property
    def responses(self) -> dict[Signal, Array]:
        return {log.signal: log.response(self.capacity_kw) for log in self.logs}

    @cached_property
    def requirements(self) -> dict[str, Requirement]:
        return self.judge.requirements(self.responses)

    @property
    def problem(self) -> str | None:
        missing = len(self.bench.signals) - len(self.logs)
        return f"{missing} of {len(self.bench.signals)} tests were not played to their end" if missing else None

    @property
    def verdict(self) -> str:
        """It also passes with a smaller capacity, as far as the rules allow that."""
        if any(not (found.holds or found.reduction) for found in self.requirements.values()):
            return "fail"
        return "unknown" if self.problem else "pass"

    @property
    def sellable_kw(self) -> float:
        factor = min((found.reduction or 1.0 for found in self.requirements.values()), default=1.0)
        return self.capacity_kw * factor if self.verdict == "pass" else 0.0

    @cached_property
    def delay_s(self) -> float:
        """The dead time that fits the first test best."""
        signal, response = self.logs[0].signal, self.responses[self.logs[0].signal]
        delays_s = np.arange(0, 60, SAMPLE_S)
        return float(
            min(delays_s, key=lambda delay_s: float(np.abs(response - self.judge.ideal(signal, delay_s)).sum()))
        )

    def remedy(self, key: str) -> str | None:
        """For a requirement that fails."""
        if self.requirements[key].holds:
            return None
        if key in _REMEDIES:
            return _REMEDIES[key]
        played = [
            log.signal
            for log in self.logs
            if bool(log.signal.period_s) == (key == "R8") and log.signal.name != "LinearityTest"
        ]
        limit_s = longest_delay_s(
            lambda delay_s: self.judge.requirements({s: self.judge.ideal(s, delay_s) for s in played})[key].holds
        )
        also = "" if self.delay_s >= limit_s else ", with no lag or ramp on top and room for the whole capacity"
        slow = (
            ', or control.curve = "fcr-n-filtered" up to about 3 s'
            if self.bench.scenario.control.curve == "fcr-n"
            else ""
        )
        return f"under {limit_s:g} s of delay{also}{slow}; it acts like {self.delay_s:.1f} s"

    @property
    def notes(self) -> list[str]:
        notes, product = list(self.bench.notes), PRODUCTS[self.bench.product]
        (lowest_kw, highest_kw), (_, baseline_kw, _, lasting_kw) = self.logs[0].range_kw, self.logs[0].rows[0]
        most_kw = product.sellable_kw(baseline_kw - lowest_kw, highest_kw - baseline_kw, lasting_kw, lasting_kw)
        if most_kw < 0.98 * self.capacity_kw:
            notes.append(f"By the rules for headroom and endurance, these cars allow only {max(most_kw, 0):,.1f} kW.")
        if self.bench.is_real:
            notes.append("The signal was injected behind the meter, for which the sines are charged a lag of 1 s.")
            notes.append("The logs repeat each reading of the chargers' meters until the next.")
        return notes

    def summary(self) -> dict[str, Any]:
        def figure(value: float | None) -> float | None:
            return None if value is None or not math.isfinite(value) else round(value, 4) + 0.0

        requirements = {
            key: {
                "value": figure(found.value),
                "verdict": "pass" if found.holds else "fail",
                "limit": found.limit,
                "reduction": figure(found.reduction),
                "remedy": self.remedy(key),
            }
            for key, found in self.requirements.items()
        }
        return {
            "format": FORMAT,
            "gridflock": __version__,
            "product": self.bench.product,
            "static": self.bench.static,
            "mode": "live" if self.live else "virtual",
            "simulated": not self.bench.is_real,
            "capacity_kw": figure(self.capacity_kw),
            "verdict": self.verdict,
            "sellable_kw": figure(self.sellable_kw),
            "ended_early": self.problem,
            "delay_s": figure(self.delay_s),
            "requirements": requirements,
            "notes": self.notes,
        }
