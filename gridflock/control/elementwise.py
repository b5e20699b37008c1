"""Arithmetic that works alike on one EV's number and on a column with a row for each EV.

The EV's law is written once with these. NumPy alone would do, but on a single row it is several times slower
than plain floats, and that decides how many EV agents a process can run. Both give the same bits.
"""

import math
from typing import Any, TypeAlias

import numpy as np

Values: TypeAlias = Any
"""A float, or an array with a row for each EV."""
Flags: TypeAlias = Any
"""A bool, or an array of them. Join them with `&` and `|`, and turn them round with `negate`."""


def minimum(a: Values, b: Values) -> Values:
    if type(a) is float is type(b):
        return a if a < b else b
    return np.minimum(a, b)


def maximum(a: Values, b: Values) -> Values:
    if type(a) is float is type(b):
        return a if a > b else b
    return np.maximum(a, b)


def clip(values: Values, low: Values, high: Values) -> Values:
    """`high` wins where the two cross."""
    return minimum(maximum(values, low), high)


def where(flags: Flags, a: Values, b: Values) -> Values:
    if flags is True:
        return a
    return b if flags is False else np.where(flags, a, b)


def negate(flags: Flags) -> Flags:
    return not flags if type(flags) is bool else ~flags


def any_of(values: Values) -> bool:
    return bool(np.count_nonzero(values) if type(values) is np.ndarray else values)


def is_known(values: Values) -> Flags:
    """False for NaN."""
    return values == values


def floor(values: Values) -> Values:
    return float(math.floor(values)) if type(values) is float else np.floor(values)


def rounded(values: Values, digits: int = 0) -> Values:
    """Halves go to the even neighbour."""
    scale = 10.0**digits
    return (round(values * scale) if type(values) is float else np.rint(values * scale)) / scale


def signed_sqrt(values: Values, sign: Values) -> Values:
    if type(values) is float:
        return math.copysign(math.sqrt(values), sign)
    return np.copysign(np.sqrt(values), sign)
