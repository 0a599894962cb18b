"""Columns of a stored summary, checked before arrays are indexed by them."""

import numpy as np
import pyarrow as pa

from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.errors import InputError


def damaged(source: str, table: str, *_: object) -> InputError:
    return InputError(f"{source} is damaged: {table}/ is incomplete or altered. Summarize the graph again.")


def numbers(table: pa.Table, column: str, least: int, end: int, source: str, name: str) -> Ints:
    """A column of whole numbers within bounds, since kernels check none."""
    if table[column].null_count or not pa.types.is_integer(table[column].type):
        raise damaged(source, name)
    values: Ints = table[column].to_numpy().astype(np.int64)
    if len(values) and not least <= values.min() <= values.max() < end:
        raise damaged(source, name)
    return values


def amounts(table: pa.Table, column: str, source: str, name: str) -> Floats:
    """A column of counts or weights."""
    kind = table[column].type
    if not (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        raise damaged(source, name)
    values: Floats = table[column].to_numpy().astype(np.float64)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise damaged(source, name)
    return values
