"""The ids of a bipartite graph. Internally each is text tagged `left:` or `right:`, so left nodes sort first."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.ids import TEXT, Numbering
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.errors import InputError

SIDE, SIDES = "side", ("left", "right")  # a column, and its values: sources or rows, and targets or columns
_TAGS = tuple(f"{side}:" for side in SIDES)


def tagged(ids: pa.Array, right: bool | Flags) -> pa.Array:
    """Put the tag of its side before each id. `right` is one flag for all ids, or one for each."""
    tags = pa.array(_TAGS, TEXT).take(np.broadcast_to(right, len(ids)).astype(np.int8))
    return pc.binary_join_element_wise(tags, ids.cast(TEXT), pa.scalar("", TEXT))


def is_right(ids: pa.Array) -> Flags:
    return np.asarray(pc.starts_with(ids, _TAGS[1]).fill_null(False))


def side_names(ids: pa.Array) -> pa.Array:
    return pa.array(SIDES).take(is_right(ids).astype(np.int8))


def untagged(ids: pa.Array, integers: bool) -> pa.Array:
    """Remove the tags, and return the ids with the type that the user gave them."""
    plain = pc.replace_substring_regex(ids, "^[a-z]+:", "", max_replacements=1)
    return plain.cast(pa.int64() if integers else pa.string())


def _without_tags(integers: bool, columns: Sequence[str], side_from: str | None, rows: pa.Table) -> pa.Table:
    for name in (name for name in rows.column_names if name in columns):
        ids = rows[name].combine_chunks()
        if listed := pa.types.is_list(ids.type):
            plain = pa.ListArray.from_arrays(ids.offsets, untagged(ids.values, integers))
        if name == side_from:
            rows = rows.append_column(SIDE, side_names(pc.list_element(ids, 0) if listed else ids))
        rows = rows.set_column(rows.column_names.index(name), name, plain if listed else untagged(ids, integers))
    return rows


def published(table: ComputedTable, integers: bool, columns: Sequence[str], side_from: str | None) -> ComputedTable:
    """Remove the tags from `columns` of ids or lists of ids, and add a column `side` that follows `side_from`."""
    change = partial(_without_tags, integers, columns, side_from)
    return ComputedTable(table.parts.map(change), change(table.schema.empty_table()).schema, len(table))


def find_given(numbering: Numbering, ids: pa.Array, usual: int | None = None) -> Ints:
    """Return the node number of each id as a user wrote it, or -1.

    In a bipartite graph an id may start with its side, and must if both sides have it, unless `usual` says which side
    to try first: 0 for left and 1 for right.
    """
    if not numbering.sided:
        return numbering.find(ids)
    left, right = (numbering.find(tagged(ids, side)) for side in (False, True))
    if usual is None and (both := (left >= 0) & (right >= 0)).any():
        node = ids[int(both.argmax())].as_py()
        raise InputError(
            f"Both sides of the graph have a node {node!r}. Write left:{node} or right:{node}, "
            "or give a table of nodes a column 'side'."
        )
    first, second = (right, left) if usual else (left, right)
    return np.where(first >= 0, first, np.where(second >= 0, second, numbering.find(ids)))


def apart(labels: Ints, boundary: int) -> Ints:
    """Split each group that has nodes on both sides, giving its right part a new label. A label of -1 stays."""
    if not boundary:
        return labels
    count = int(labels.max()) + 1
    left, right = (np.bincount(own[own >= 0], minlength=count) > 0 for own in (labels[:boundary], labels[boundary:]))
    numbers = np.append(np.where(left & right, count + np.cumsum(left & right) - 1, np.arange(count)), -1)
    return np.append(labels[:boundary], numbers[labels[boundary:]]).astype(labels.dtype)


def right_groups(labels: Ints, count: int, boundary: int) -> Flags:
    """Return for each of `count` groups whether it has nodes on the right side."""
    own = labels[boundary:] if boundary else labels[:0]
    return np.bincount(own[own >= 0], minlength=count) > 0
