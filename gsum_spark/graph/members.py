"""Many whole graphs in one table, a row each."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.arrays import Ints
from gsum_spark.execution.backend import BATCH_ROWS
from gsum_spark.execution.pieces import Pieces
from gsum_spark.graph.ids import TEXT, keys_of
from gsum_spark.graph.kernels.rows import split_by

_TEXTS, _NUMBERS = pa.list_(pa.string()), pa.list_(pa.int32())
MEMBERS = pa.schema(
    {
        "graph": pa.string(),
        "nodes": pa.int32(),
        "edges": pa.int32(),
        "node_ids": _TEXTS,
        "node_labels": _TEXTS,  # empty text where there is none
        "src": _NUMBERS,  # positions in `node_ids`
        "dst": _NUMBERS,
        "edge_labels": _TEXTS,
    }
)


class Database(NamedTuple):
    name: str
    tables: Pieces[pa.Table]  # MEMBERS, and the `origin` of each in words
    graphs: int
    nodes: int
    edges: int
    options: dict[str, Any]  # how it was read


def nested(starts: Ints, values: pa.Array | Ints) -> pa.Array:
    return pa.ListArray.from_arrays(pa.array(starts, pa.int32()), values)


def flat(table: pa.Table, column: str) -> pa.Array:
    return pc.list_flatten(table[column]).combine_chunks()


def coded(texts: pa.Array | pa.ChunkedArray) -> tuple[pa.Array, Ints]:
    """The distinct texts in order, and the place of each text among them."""
    encoded = (texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts).dictionary_encode()
    order = pc.sort_indices(encoded.dictionary).to_numpy()
    return encoded.dictionary.take(order), np.argsort(order).astype(np.int32)[encoded.indices.to_numpy()]


def name_keys(table: pa.Table, salt: int = 0) -> Ints:
    """63 bits for each row's `graph`."""
    return keys_of(table["graph"].cast(TEXT).combine_chunks(), salt) & (2**63 - 1)


def by_name(tasks: int, table: pa.Table) -> Iterator[tuple[int, pa.Table]]:
    """A route that brings all rows of a `graph` to one task."""
    return ((task, table.take(rows)) for task, rows in split_by(name_keys(table) % tasks))


def _repeat(_task: int, parts: list[pa.Table]) -> tuple[str, str, str] | None:
    table = pa.concat_tables(parts) if parts else None
    if table is None or len(table["graph"].unique()) == len(table):
        return None
    names, codes = coded(table["graph"])
    first = int(np.argmax(np.bincount(codes) > 1))
    one, other = sorted(table["origin"].filter(codes == first).to_pylist(), key=lambda origin: (len(origin), origin))[
        :2
    ]
    return names[first].as_py(), one, other


def first_repeat(tables: Pieces[pa.Table], rows: int) -> tuple[str, str, str] | None:
    """A `graph` that has two rows, and their `origin`s."""
    tasks = rows // BATCH_ROWS + 1
    return min(filter(None, tables.regroup(lambda table: by_name(tasks, table), tasks, _repeat).gather()), default=None)
