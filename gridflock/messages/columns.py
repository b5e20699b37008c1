"""Columns of numbers: arrays in Python, lists in JSON. They let one message carry many chargers."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, GetPydanticSchema
from pydantic_core import core_schema as cs

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Rows = NDArray[np.int64]

MAX_ROWS = 20_000
"""The most chargers in one message, and so in one station."""


def _column(dtype: type, item: cs.CoreSchema, to_list: Callable[[Any], Any]) -> GetPydanticSchema:
    items = cs.list_schema(item, max_length=MAX_ROWS, fail_fast=True)
    from_list = cs.no_info_after_validator_function(partial(np.array, dtype=dtype), items)
    schema = cs.json_or_python_schema(
        json_schema=from_list,
        python_schema=cs.union_schema([cs.is_instance_schema(np.ndarray), from_list], mode="left_to_right"),
        serialization=cs.plain_serializer_function_ser_schema(to_list, return_schema=items),
    )
    return GetPydanticSchema(lambda _source, _handler: schema)


def _rounded(values: Array) -> Any:
    # One EV's command has one row, which NumPy takes several times as long to round.
    return [round(values.item(), 7)] if len(values) == 1 else values.round(7).tolist()


def _with_nulls(values: Array) -> Any:
    return [None if value != value else value for value in _rounded(values)]


def _number(low: float, high: float) -> cs.CoreSchema:
    return cs.float_schema(ge=low, le=high, allow_inf_nan=False)


Numbers = Annotated[Array, _column(np.float64, _number(-1e12, 1e12), _rounded)]
Amounts = Annotated[Array, _column(np.float64, _number(0, 1e12), _rounded)]
Positives = Annotated[Array, _column(np.float64, _number(1e-3, 1e12), _rounded)]
Fractions = Annotated[Array, _column(np.float64, _number(0, 1), _rounded)]
NumbersOrNull = Annotated[Array, _column(np.float64, cs.nullable_schema(_number(-1e12, 1e12)), _with_nulls)]
Counts = Annotated[Rows, _column(np.int64, cs.int_schema(ge=0, le=2**53), np.ndarray.tolist)]
Flags = Annotated[Mask, _column(np.bool_, cs.bool_schema(), np.ndarray.tolist)]


def check_rows(model: BaseModel, rows: int) -> None:
    """Raise ValueError unless each column of `model` has `rows` rows."""
    for name, value in vars(model).items():
        if type(value) is np.ndarray and len(value) != rows:
            raise ValueError(f"{name} has {len(value)} rows, not {rows}")
