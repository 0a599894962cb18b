"""Many whole graphs in one table, a row each."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces
from gsum_spark.graph.ids import TEXT, canonical_integers, keys_of
from gsum_spark.graph.kernels.shard import split_by
from gsum_spark.storage.batches import BATCH_ROWS
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError

KEPT = "kept"  # a column: a graph's values of --keep, as a list of texts
TEXTS, _NUMBERS = pa.list_(pa.string()), pa.list_(pa.int32())
GRAPH_SCHEMA = pa.schema(
    {
        "graph": pa.string(),
        "nodes": pa.int32(),
        "edges": pa.int32(),
        "node_ids": TEXTS,
        "node_labels": TEXTS,  # empty text where there is none
        "src": _NUMBERS,  # positions in `node_ids`
        "dst": _NUMBERS,
        "edge_labels": TEXTS,
    }
)


def with_kept(schema: pa.Schema, keeps: bool = True) -> pa.Schema:
    return schema.append(pa.field(KEPT, TEXTS)) if keeps else schema


class Database(NamedTuple):
    """The graphs of a database, a row each, with their totals."""

    name: str
    tables: Pieces[pa.Table]  # a row a `graph`, with its `nodes`, its `edges`, its `origin` in words, and KEPT
    graphs: int
    nodes: int
    edges: int
    options: dict[str, Any]  # how it was read
    kept: dict[str, str]  # the type of each kept column, by name

    @classmethod
    def of(cls, name: str, tables: Pieces[pa.Table], options: dict[str, Any], kept: dict[str, str]) -> "Database":
        def sizes(table: pa.Table) -> tuple[int, ...]:
            return len(table), *(pc.sum(table[name], min_count=0).as_py() for name in ("nodes", "edges"))

        graphs, nodes, edges = map(sum, zip((0, 0, 0), *tables.map(sizes).gather(), strict=True))
        if not graphs:
            raise InputError(f"There are no graphs in {name}.")
        return cls(name, tables, graphs, nodes, edges, options, kept)


def nested(starts: Ints, values: pa.Array | Ints) -> pa.Array:
    """Cut values into lists at these offsets."""
    return pa.ListArray.from_arrays(pa.array(starts, pa.int32()), values)


def flat(table: pa.Table, column: str) -> pa.Array:
    """Return the values of a column of lists, end to end."""
    return pc.list_flatten(table[column]).combine_chunks()


def coded(texts: pa.Array | pa.ChunkedArray) -> tuple[pa.Array, Ints]:
    """Return the distinct texts in order, and the place of each text among them."""
    encoded = (texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts).dictionary_encode()
    order = pc.sort_indices(encoded.dictionary).to_numpy()
    return encoded.dictionary.take(order), np.argsort(order).astype(np.int32)[encoded.indices.to_numpy()]


def name_keys(table: pa.Table, salt: int = 0) -> Ints:
    """Return a hash of 63 bits for each row's `graph`."""
    return keys_of(table["graph"].cast(TEXT).combine_chunks(), salt) & (2**63 - 1)


def by_name(tasks: int, table: pa.Table) -> Iterator[tuple[int, pa.Table]]:
    """Route rows for a shuffle, so that all rows of a `graph` reach one task."""
    return ((task, table.take(rows)) for task, rows in split_by(name_keys(table) % tasks))


def _repeat(_task: int, parts: list[pa.Table]) -> tuple[str, str, str] | None:
    table = pa.concat_tables(parts) if parts else None
    if table is None or len(table["graph"].unique()) == len(table):
        return None
    names, codes = coded(table["graph"])
    first = int(np.argmax(np.bincount(codes) > 1))
    origins = table["origin"].filter(codes == first).to_pylist()
    one, other, *_ = sorted(origins, key=lambda origin: (len(origin), origin))
    return names[first].as_py(), one, other


def first_repeat(tables: Pieces[pa.Table], rows: int) -> tuple[str, str, str] | None:
    """Return the first `graph` that has two rows, and their `origin`s, or None."""
    tasks = rows // BATCH_ROWS + 1
    return min(filter(None, tables.regroup(lambda table: by_name(tasks, table), tasks, _repeat).gather()), default=None)


def repeat_in(database: Database) -> tuple[str, str, str] | None:
    return first_repeat(database.tables.map(lambda table: table.select(["graph", "origin"])), database.graphs)


def refuse_repeats(database: Database) -> None:
    if repeat := repeat_in(database):
        raise InputError("The graph {!r} is there twice: at {} and at {}. Give each its own id.".format(*repeat))


def gathered(database: Database, columns: list[str]) -> tuple[pa.Array, pa.Table]:
    """Collect the sorted ids, as integers if all are, and their rows. The caller must know a bound on their size."""
    rows = pa.concat_tables(database.tables.map(lambda table: table.select(columns)).gather())
    names = rows["graph"].combine_chunks()
    names = names.cast(pa.int64()) if canonical_integers(names.cast(TEXT)).all() else names
    return names.take(order := pc.sort_indices(names)), rows.take(order)
