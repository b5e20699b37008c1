"""Which column holds a quantity, and in what unit."""

import re

import numpy as np

from gridflock.datafiles.cells.column import Column, Floats
from gridflock.datafiles.cells.numbers import unit_in_cells
from gridflock.datafiles.table.file import Table
from gridflock.datafiles.time.columns import TimeColumns, is_bookkeeping
from gridflock.datafiles.units import EXAMPLES, DataUnit, Quantity, parse_unit, unit_in_name, words_of
from gridflock.datafiles.wording import listed, quoted
from gridflock.errors import InputError

_WORDS: dict[Quantity, str] = {
    "price": r"price|prices|preis|pris|prix|precio|rrp|lmp|tariff|spot",
    "frequency": r"freq\w*|frekven\w*|fréquence|frecuencia|netzfrequenz",
    "voltage": r"volt\w*|spannung|tension",
    "power": r"power|load|\w*demand|wind|solar|pv|generation|consumption|leistung|last",
    "signal": r"signal|reg[ad]?|agc",
}
_NOMINAL_HZ = (50, 60)
_NEAR_HZ = 1.5  # load shedding starts about here, so a working grid is seldom further off
_MAINS_V = (90, 480)


def value_columns(table: Table, time: TimeColumns | None) -> list[int]:
    """The columns that may hold a series' values."""
    others = [index for index in range(len(table.names)) if index not in (time or ())]
    numeric = [index for index in others if table.kinds[index] == "number"]
    values = [index for index in numeric if not is_bookkeeping(table, index)]
    return values or [i for i in others if table.kinds[i] == "empty" and any(table.samples[i])] or numeric


def quantity_of(table: Table, index: int) -> Quantity | None:
    """What a column holds, as far as its name and first cells tell."""
    if unit := unit_in_file(table, table.sample(index)):
        return "power" if unit.measures == "energy" else unit.measures
    for quantity, pattern in _WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words_of(table.names[index])):
            return quantity
    return "frequency" if _share_near_nominal(table.sample_numbers(index)) > 0.9 else None


def choose_column(table: Table, time: TimeColumns | None, quantity: Quantity | None) -> int:
    """The one column that can be meant. Without a `quantity`, frequency goes before all else."""
    candidates = value_columns(table, time)
    if not candidates:
        raise InputError("has no column of numbers beside its times.")
    if len(candidates) == 1:
        return candidates[0]
    if quantity == "power" and len(bids := [i for i in candidates if words_of(table.names[i]) == ["bid", "kw"]]) == 1:
        return bids[0]  # as `gridflock bid` writes it
    told = {index: quantity_of(table, index) for index in candidates}
    fitting = [index for index in candidates if told[index] == (quantity or "frequency")]
    # A column that merely lies near 50 is not singled out from others without names.
    if len(fitting) == 1 and (table.names[fitting[0]] or quantity):
        rivals = [index for index in candidates if told[index] is None]
        if not rivals or told[fitting[0]] != "frequency" or re.search("(?i)^f|freq|hz", table.names[fitting[0]]):
            return fitting[0]
    raise InputError(f"has several columns of numbers. Set column to one of {listed(map(table.key, candidates))}.")


def unit_in_file(table: Table, column: Column) -> DataUnit | None:
    """The unit beside a column's numbers, in its name, or in a column of units."""
    return unit_in_cells(column) or unit_in_name(column.name) or parse_unit(table.constant("units?|einheit") or "")


def given_unit(text: str, measures: str) -> DataUnit:
    """The unit that the setting `unit` names, which must suit what is measured."""
    unit = parse_unit(text)
    if not unit or not _suits(unit, measures):
        raise InputError(f"{quoted(text)} is no unit of {measures}. Set unit to {EXAMPLES[measures]}.")
    return unit


def find_unit(table: Table, column: Column, values: Floats, measures: str, setting: str | None) -> DataUnit:
    """A column's unit: the one that is set, else the one the file names, else the one its values prove."""
    stated = unit_in_file(table, column)
    if setting:
        unit = given_unit(setting, measures)
        if stated and (stated.measures, stated.factor) != (unit.measures, unit.factor):
            table.notes.append(
                f"read column {quoted(column.name)} in {unit.name} as set, though it says {stated.name}."
            )
        return unit
    if measures == "signal":  # plain numbers, whatever they count
        return stated if stated and stated.measures == "signal" else DataUnit("", "signal", 1)
    if stated and (stated.measures, measures) == ("price", "capacity-price"):
        raise InputError(
            f"column {quoted(column.name)} is in {stated.name}, which is a price of energy. Choose another column, or "
            f'if it does pay for capacity, set unit = "{stated.name[:-1]}/h".'
        )
    if stated and not _suits(stated, measures):
        raise InputError(
            f"column {quoted(column.name)} is in {stated.name}, which is no unit of {measures}. "
            f"Choose another column, or set unit to {EXAMPLES[measures]}."
        )
    if told := stated or _unit_from_values(values[np.isfinite(values)], measures):
        return told
    raise UnknownUnitError(
        f"the unit of column {quoted(column.name)} cannot be told. Set unit to {EXAMPLES[measures]}."
    )


class UnknownUnitError(InputError):
    """Nothing tells a column's unit."""


def is_deviation(hz: Floats) -> bool:
    """Whether these are deviations from the nominal frequency, not frequencies."""
    known = hz[np.isfinite(hz)]
    return bool(np.median(abs(known)) < 10 and _share_near_nominal(known) < 0.01)


def _suits(unit: DataUnit, measures: str) -> bool:
    return unit.measures == measures or (unit.measures, measures) == ("energy", "power")


def _share_near_nominal(values: Floats) -> float:
    return max(float((abs(values - hz) < _NEAR_HZ).mean()) for hz in _NOMINAL_HZ) if len(values) else 0.0


def _unit_from_values(values: Floats, measures: str) -> DataUnit | None:
    if measures == "frequency":
        for name, factor in (("Hz", 1), ("mHz", 1e-3)):
            share = _share_near_nominal(values * factor)
            # After a blackout a meter shows anything from 0 to nominal; deviations in mHz stray beyond that.
            if share > 0.5 or (share > 0.1 and 0 <= values.min() <= values.max() * factor < 65):
                return parse_unit(name)
    if measures == "voltage" and _MAINS_V[0] < np.median(values) < _MAINS_V[1]:
        return parse_unit("V")
    return None
