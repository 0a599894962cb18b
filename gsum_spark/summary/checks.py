"""Columns of a stored summary, checked before arrays are indexed by them."""

import numpy as np
import pyarrow as pa

from gsum_spark.graph.ids import Numbering, plain_ids
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.errors import InputError


def damaged(source: str, table: str, *_: object) -> InputError:
    """Return the error for a bad `table` of the summary at `source`."""
    return InputError(f"{source} is damaged: {table}/ is incomplete or altered. Summarize the graph again.")


def numbers(table: pa.Table, column: str, least: int, end: int, source: str, name: str) -> Ints:
    """Return a column of the table `name`, checked to be integers from `least` up to `end`. Kernels check no bounds."""
    if table[column].null_count or not pa.types.is_integer(table[column].type):
        raise damaged(source, name)
    values: Ints = table[column].to_numpy().astype(np.int64)
    if len(values) and not least <= values.min() <= values.max() < end:
        raise damaged(source, name)
    return values


def amounts(table: pa.Table, column: str, source: str, name: str) -> Floats:
    """Return a column of the table `name`, checked to be finite numbers that are not negative."""
    kind = table[column].type
    if not (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        raise damaged(source, name)
    values: Floats = table[column].to_numpy().astype(np.float64)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise damaged(source, name)
    return values


def correction_columns(rows: pa.Table, numbering: Numbering, source: str) -> tuple[Ints, Ints, Ints]:
    """Check rows of `corrections`, and return `src` and `dst` as node numbers, and `delta`."""
    src, dst = (numbering.find(plain_ids(rows[end])) for end in ("src", "dst"))
    if (src < 0).any() or (dst < 0).any():
        raise damaged(source, "corrections")
    return src, dst, numbers(rows, "delta", -(2**53), 2**53, source, "corrections")
