"""The outcome of a qualification: as stored, and in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridflock import __version__
from gridflock.recording.folder import CsvWriter, write_json
from gridflock.report.frame import number
from gridflock.studies.qualify import attributes as targets
from gridflock.studies.qualify.attributes import Attribute, Findings
from gridflock.studies.qualify.pattern import Trial

FORMAT = 1
HEADER = ("Attribute", "Verdict", "Measured", "Target")


@dataclass(frozen=True, eq=False)
class Qualification:
    scenario: str
    charger: str | None
    """None for a fleet."""
    live: bool
    real: bool
    """Whether any of the chargers under test was reached through the gateway."""
    trial: Trial
    findings: Findings
    problem: str | None
    """Why the test ended early."""
    notes: Sequence[str]

    @property
    def subject(self) -> str:
        count = self.trial.chargers
        return f"charger {self.charger}" if self.charger else f"a fleet of {count:,} charger{'s' * (count != 1)}"

    @property
    def verdict(self) -> str:
        """Nothing passes on part of a test."""
        verdicts = {attribute["verdict"] for attribute in self.findings.attributes.values()}
        return "fail" if "fail" in verdicts else "unknown" if self.problem or "unknown" in verdicts else "pass"

    def summary(self) -> dict[str, Any]:
        trial = self.trial
        content = {
            "format": FORMAT,
            "gridflock": __version__,
            "mode": "live" if self.live else "virtual",
            "simulated": not self.real,
            "charger": self.charger,
            "chargers": trial.chargers,
            "rating_kw": trial.rating_kw,
            "rest_kw": trial.pattern.rest_kw,
            "swing_kw": trial.pattern.swing_kw,
            "verdict": self.verdict,
            "ended_early": self.problem,
            "attributes": {name: _rounded(figures) for name, figures in self.findings.attributes.items()},
            "notes": list(self.notes),
        }
        return _rounded(content)

    def write(self, folder: Path) -> None:
        trial = self.trial
        columns = trial.time_s, trial.pattern.at(trial.time_s), trial.response_kw, trial.power_kw
        table = CsvWriter(folder / "readings.csv", ("time_s", "request_kw", "response_kw", "power_kw"))
        table.add(zip(*(column.tolist() for column in columns), strict=True))
        table.close()
        write_json(folder / "qualification.json", self.summary())

    def rows(self) -> list[tuple[str, str, str, str]]:
        """Under `HEADER`."""
        found, rating_kw = self.findings.attributes, self.trial.rating_kw
        direction, precision = found["direction"], found["precision"]
        ramp_target = "{:g} to {:g} kW/s for the aggregate".format(*targets.RAMP_KW_PER_S)
        words = {
            "direction": ("Direction", f"{_kw(direction['lowest_kw'])} to {_kw(direction['highest_kw'])}", "both ways"),
            "linearity": (
                "Set-point steps",
                _steps(found["linearity"], rating_kw),
                f"{100 * targets.STEP_OF_RATING:g} % of rating",
            ),
            "start": (
                "Starting time",
                _start(found["start"]),
                f"under {targets.START_S:g} s; half in {targets.HALF_S:g} s, all in {targets.FULL_S:g} s",
            ),
            "ramp_up": ("Ramp up", _ramp(found["ramp_up"]), ramp_target),
            "ramp_down": ("Ramp down", _ramp(found["ramp_down"]), ramp_target),
            "accuracy": (
                "Accuracy",
                _accuracy(found["accuracy"], rating_kw),
                f"±{100 * targets.ERROR_OF_REQUEST:g} % of request, ±{100 * targets.ERROR_OF_RATING:g} % of rating",
            ),
            "precision": (
                "Precision",
                f"{_kw(precision['span_kw'], 3)}; {_kw(precision['span_at_rest_kw'], 3)} at rest",
                "none",
            ),
        }
        return [(title, found[key]["verdict"], measured, target) for key, (title, measured, target) in words.items()]


def _steps(found: Attribute, rating_kw: float) -> str:
    if found["step_kw"] is None:
        return "not measured"
    return f"{'at most ' * found['upper_bound']}{_kw(found['step_kw'])}, {100 * found['step_kw'] / rating_kw:.2f} %"


def _start(found: Attribute) -> str:
    missed = f"{found['steps_missed']} of {found['steps']} steps not followed" if found["steps_missed"] else ""
    if found["delay_s"] is None:
        return missed or "not measured"
    delay, longest, half, full = (
        number(found[key], 1, "s") for key in ("delay_s", "longest_delay_s", "half_s", "full_s")
    )
    return f"{delay}; {missed}" if missed else f"{delay}, at worst {longest}; half in {half}, all in {full}"


def _ramp(found: Attribute) -> str:
    if (rate := found["kw_per_s"]) is None:
        return "not measured"
    text = number(rate, 2, "kW/s")
    if found["lower_bound"]:
        return f"at least {text}, too fast for the meter"
    low, high = targets.RAMP_KW_PER_S
    if found["verdict"] == "no target" and rate <= high:
        text += f"; {math.ceil(low / rate):,} to {math.floor(high / rate):,} such chargers meet it"
    return text


def _accuracy(found: Attribute, rating_kw: float) -> str:
    if (error_kw := found["largest_error_kw"]) is None:
        return "not measured"
    ways = (("bias_charge_kw", "charging"), ("bias_discharge_kw", "discharging"))
    biases = ", ".join(f"{found[key]:+z.2f} kW {way}" for key, way in ways if found[key] is not None)
    return f"off by up to {_kw(abs(error_kw))}, {100 * abs(error_kw) / rating_kw:.2f} %" + (
        f"; bias {biases}" if biases else ""
    )


def _kw(value: float | None, digits: int = 2) -> str:
    return number(value, digits, "kW")


def _rounded(content: dict[str, Any]) -> dict[str, Any]:
    return {key: round(value, 4) + 0.0 if isinstance(value, float) else value for key, value in content.items()}
