"""Graphs from rows that come in any order, and from any task."""

from functools import partial

import numpy as np
import pyarrow as pa

from gsum_spark.arrays import Ints
from gsum_spark.database.members import Edges, Listing, Members, Nodes, assemble
from gsum_spark.execution.backend import BATCH_ROWS
from gsum_spark.execution.pieces import Pieces
from gsum_spark.graph.members import by_name, coded
from gsum_spark.reading.fields import flags

# A row with one end is a node, and a row with none is a graph that may be empty.
_TEXTS = ("graph", "src", "dst", "label", "src_label", "dst_label")


def rows_of(columns: dict[str, pa.Array], lines: Ints | None = None) -> pa.Table:
    count = len(columns["graph"])
    texts = {name: columns.get(name, pa.nulls(count)).cast(pa.string()) for name in _TEXTS}
    return pa.table(texts | {"line": np.zeros(count, np.int64) if lines is None else lines})


def assemble_rows(source: str, parts: list[pa.Table]) -> Members:
    if not parts:
        return Members.joined([])
    table = pa.concat_tables(parts)
    (names, graphs), lines = coded(table["graph"]), table["line"].to_numpy()
    has = {name: flags(table[name].is_valid()) for name in _TEXTS}
    linked = has["src"] & has["dst"]

    def taken(columns: dict[str, Ints]) -> pa.Array:
        return pa.concat_arrays([table[name].take(rows).combine_chunks() for name, rows in columns.items()])

    told: dict[str, Ints] = {end: np.flatnonzero(has[end] & (has[f"{end}_label"] | ~linked)) for end in ("src", "dst")}
    at, to = np.concatenate(list(told.values())), np.flatnonzero(linked)
    nodes = Nodes(graphs[at], lines[at], taken(told), taken({f"{end}_label": rows for end, rows in told.items()}))
    edges = Edges(graphs[to], lines[to], *(taken({name: to}) for name in ("src", "dst", "label")))
    return assemble(Listing(source, names, np.zeros(len(names), int), nodes, edges, declared=False))


def gather_rows(source: str, tables: Pieces[pa.Table], rows: int) -> Pieces[Members]:
    """Bring the rows of each graph to one task."""
    tasks = rows // BATCH_ROWS + 1
    return tables.regroup(partial(by_name, tasks), tasks, lambda _, parts: assemble_rows(source, parts))
