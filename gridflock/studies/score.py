"""A user's log of a regulation signal and the response to it, brought to one scale and one sign."""

import re
from dataclasses import dataclass

import numpy as np

from gridflock.datafiles.series.placing import read_columns
from gridflock.datafiles.series.values import unit_in_file
from gridflock.datafiles.sources import SeriesSource
from gridflock.datafiles.table.file import Table
from gridflock.datafiles.units import words_of
from gridflock.datafiles.wording import listed, naming, quoted
from gridflock.errors import InputError
from gridflock.messages.columns import Array
from gridflock.scenario.model import MAX_DURATION_S

_WORDS = {  # in this order, as "RegD response" names the signal but is not it
    "baseline": r"baseline|basepoint",
    "response": r"response|actual|measured|delivered|provided|output",
    "signal": r"signal|reg[ad]?|agc|setpoint|request(ed)?|reference|target|command",
}
RUN_COLUMNS = ("wanted_kw", "fleet_kw", "baseline_kw")
_LARGEST_SHARE = 1.05
"""A signal without a unit that stays within this may be a share of the reserve."""
_SCALES_APART = 4.0


@dataclass(frozen=True, eq=False)
class ScoreLog:
    time_s: Array
    signal: Array
    response: Array
    notes: tuple[str, ...]


def read_log(
    source: SeriesSource,
    signal: str | None = None,
    response: str | None = None,
    baseline: str | None = None,
    reserve_kw: float | None = None,
    invert: bool = False,
) -> ScoreLog:
    """Columns that are not named are found by their names. A run's `timeseries.csv` needs none."""
    with naming(source.file):
        table = Table(source)
        of_a_run = not (signal or response or baseline) and set(RUN_COLUMNS) <= set(table.names)
        if of_a_run:
            signal, response, baseline = RUN_COLUMNS
        indexes = [_find(table, "signal", signal), _find(table, "response", response)]
        indexes += [table.find(baseline)] if baseline else []
        if len(set(indexes)) < len(indexes):
            raise InputError("one column cannot stand for two of --signal, --response and --baseline.")
        units = [unit_in_file(table, table.sample(index)) for index in indexes]
        names = [quoted(table.label(index)) for index in indexes]
        for name, unit in zip(names, units, strict=True):
            if unit and unit.measures not in ("power", "signal"):
                raise InputError(f"column {name} is in {unit.name}, not a power or a share of the reserve.")
    found = read_columns(source, [index + 1 for index in indexes], "signal")
    if found[0].time_s[-1] > MAX_DURATION_S:
        raise InputError(f"{source.file}: spans more than the limit of {MAX_DURATION_S // 86_400} days.")
    factors = [unit.factor if unit and unit.measures == "power" else None for unit in units]
    asked, given = found[0].values * (factors[0] or 1), found[1].values * (factors[1] or 1)
    if baseline:
        given = given - found[2].values * (factors[2] or factors[1] or 1)

    notes = [*found[0].notes]
    if not of_a_run:
        notes.append(f"took {names[0]} as the signal, and {' less '.join(names[1:])} as the response.")
    is_share = factors[0] is None and (units[0] is not None or np.abs(asked).max() <= _LARGEST_SHARE)
    if reserve_kw is not None:
        if not is_share:
            raise InputError(f"{source.file}: --reserve-kw is for a signal from −1 to +1, which {names[0]} is not.")
        asked = asked * reserve_kw
    elif is_share and factors[1]:
        raise InputError(
            f"{source.file}: {names[0]} is a share of the reserve, and {names[1]} a power. Give --reserve-kw."
        )
    # A column without a unit has that of the other.
    elif units[0] is None:
        asked = asked * (factors[1] or 1)
    elif units[1] is None:
        given = given * (factors[0] or 1)
    if invert:
        given = -given
    return ScoreLog(found[0].time_s, asked, given, (*notes, *_doubts(asked, given)))


def _find(table: Table, role: str, name: str | None) -> int:
    if name is not None:
        return table.find(name)
    fitting = [i for i, column in enumerate(table.names) if table.kinds[i] == "number" and _role_of(column) == role]
    if len(fitting) != 1:
        columns = listed(map(table.label, range(len(table.names))))
        raise InputError(f"its names do not tell which column is the {role}. Give --{role} one of {columns}.")
    return fitting[0]


def _role_of(column: str) -> str | None:
    words = words_of(column)
    return next((role for role, pattern in _WORDS.items() if any(re.fullmatch(pattern, w) for w in words)), None)


def _doubts(asked: Array, given: Array) -> list[str]:
    """What hints at a misread log rather than at a poor response."""
    asked_sd, given_sd = float(asked.std()), float(given.std())
    if not asked_sd or not given_sd:
        return []
    doubts = []
    if np.corrcoef(asked, given)[0, 1] < -0.3:
        doubts.append("the response runs against the signal. If it counts the other way, add or drop --invert.")
    if not 1 / _SCALES_APART < given_sd / asked_sd < _SCALES_APART:
        doubts.append(f"the response is {given_sd / asked_sd:.3g} times the signal. Check the units and --reserve-kw.")
    elif abs(given.mean() - asked.mean()) > np.abs(asked).max():
        doubts.append("the response lies far off the signal. If it is a whole power, give its --baseline.")
    return doubts
