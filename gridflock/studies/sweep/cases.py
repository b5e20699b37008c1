"""The cases of a sweep: strategies × settings × faults × seeds, from the words that a user types."""

import math
import re
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import get_args

from gridflock.errors import InputError
from gridflock.messages.faults import Fault, FaultKind
from gridflock.plugins.references import is_in_memory, short_name
from gridflock.scenario.load import load_scenario, parse_fault
from gridflock.scenario.model import Scenario

MAX_RUNS = 20_000
NO_FAULT = "none"
_MAX_SEED = 2**53
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)
_PLUS = re.compile(rf"\+(?=\s*(?:{'|'.join(get_args(FaultKind))})\s*(?:[,+]|$))")


@dataclass(frozen=True, eq=False)
class Case:
    """What is run once for each seed."""

    strategy: str
    settings: dict[str, str]
    """The keys that the sweep varies, with this case's values as they were typed."""
    faults: tuple[Fault, ...]
    """Beside the scenario's own."""
    scenario: Scenario
    words: tuple[str, ...]
    """The arguments with which `gridflock simulate` runs it."""

    @property
    def fault(self) -> str:
        return "+".join(map(str, self.faults)) or NO_FAULT

    def command(self, seed: int) -> str:
        return shlex.join(["gridflock", "simulate", *self.words, "--set", f"seed={seed}"])


@dataclass(frozen=True)
class Sweep:
    cases: tuple[Case, ...]
    seeds: tuple[int, ...]


def load_sweep(
    source: Scenario | str, strategies: Sequence[str], settings: Sequence[str], faults: Sequence[str], seeds: str | None
) -> Sweep:
    """Every combination, each also without the faults. Raises `InputError` if any of them is no scenario."""
    values: dict[str, list[str]] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals):
            raise InputError(f"--set {setting}: write it as dotted.key=value,… such as control.cycle_s=1,2,4")
        values.setdefault(key, []).extend(_alternatives(text, f"--set {setting}"))
    names = [name for text in strategies for name in _alternatives(text, f"--strategy {text}")]
    names = list(dict.fromkeys(names + values.pop("control.strategy", [])))
    listed_seeds = [*([f"1-{seeds}" if seeds.strip().isdecimal() else seeds] if seeds else ()), *values.pop("seed", ())]
    chosen_seeds = _seeds(",".join(listed_seeds)) if listed_seeds else ()
    values = {key: list(dict.fromkeys(words)) for key, words in values.items()}
    schedules = dict(pair for text in (NO_FAULT, *faults) for pair in _schedules(text))
    _check_size([len(names), len(schedules), len(chosen_seeds), *map(len, values.values())])

    cases = []
    for chosen, schedule, name in product(product(*values.values()), schedules, names or [""]):
        given = dict(zip(values, chosen, strict=True))
        sets = [f"{key}={word}" for key, word in given.items()] + [f"control.strategy={name}"] * bool(name)
        scenario = load_scenario(source, sets, schedules[schedule])
        flags = [*(("--set", text) for text in sets), *(("--fault", text) for text in schedules[schedule])]
        varied = {key: word for key, word in given.items() if len(values[key]) > 1}
        words = (source if isinstance(source, str) else "SCENARIO", *(word for flag in flags for word in flag))
        cases.append(
            Case(
                short_name(name) if is_in_memory(name) else name or short_name(scenario.control.strategy),
                varied,
                schedule,
                scenario,
                words,
            )
        )
    return Sweep(tuple(cases), chosen_seeds or (cases[0].scenario.seed,))


def _alternatives(text: str, origin: str) -> list[str]:
    """`text` cut at the commas that stand outside quotes, brackets and braces."""
    words, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in "[{") - (token in "]}")
        if token == "," and not depth:
            words.append("")
        else:
            words[-1] += token
    if not all(words := [word.strip() for word in words]):
        raise InputError(f"{origin}: a value is missing")
    return words


def _schedules(text: str) -> Iterable[tuple[tuple[Fault, ...], tuple[str, ...]]]:
    """Each alternative that one `--fault` stands for: its faults, and their words."""
    if text.strip() == NO_FAULT:
        return [((), ())]
    together = []
    for fault in _PLUS.split(text):
        kind, *pairs = re.split(r",(?=\s*[\w-]+\s*=)", fault)
        choices = [
            [f"{key}={word}" for word in _alternatives(words, f"--fault {text}")]
            for key, _, words in (pair.partition("=") for pair in pairs)
        ]
        _check_size(map(len, choices))
        together.append([",".join([kind, *chosen]) for chosen in product(*choices)])
    _check_size(map(len, together))
    return [(tuple(map(parse_fault, words)), words) for words in product(*together)]


def _seeds(text: str) -> tuple[int, ...]:
    seeds: dict[int, None] = {}
    for word in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,16})\s*(?:(?:-|\.\.)\s*(\d{1,16})\s*)?", word)
        if not match or not int(match[1]) <= int(match[2] or match[1]) <= _MAX_SEED:
            raise InputError(f"--seeds: cannot read '{word}'. Give a count (5), a range (11-15) or a list (3,7,9).")
        span = range(int(match[1]), int(match[2] or match[1]) + 1)
        _check_size([len(span) + len(seeds)])
        seeds |= dict.fromkeys(span)
    return tuple(seeds)


def _check_size(counts: Iterable[int]) -> None:
    if (runs := math.prod(max(count, 1) for count in counts)) > MAX_RUNS:
        raise InputError(f"{runs:,} runs are more than the limit of {MAX_RUNS:,} for one sweep")
