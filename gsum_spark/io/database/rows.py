"""Graphs from rows that come in any order, and from any task."""

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces
from gsum_spark.io.database.graph_table import by_name, coded
from gsum_spark.io.database.members import Edges, Listing, Members, Nodes, assemble
from gsum_spark.io.patterns import flags
from gsum_spark.storage.batches import BATCH_ROWS
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError

# A row with one end is a node, and a row with none is a graph that may be empty.
_TEXTS = ("graph", "src", "dst", "label", "src_label", "dst_label")
_LISTED = -1


def rows_of(columns: dict[str, pa.Array], lines: Ints | None = None) -> pa.Table:
    count = len(columns["graph"])
    texts = {name: columns.get(name, pa.nulls(count)).cast(pa.string()) for name in _TEXTS}
    return pa.table(texts | {"line": np.zeros(count, np.int64) if lines is None else lines})


def as_listed(rows: pa.Table) -> pa.Table:
    """Rows of a table of nodes, told from others by their line."""
    return rows.set_column(len(_TEXTS), "line", pa.repeat(_LISTED, len(rows)))


def _require_listed(source: str, table: pa.Table) -> None:
    listed = table.filter(pc.equal(table["line"], _LISTED)).select(["graph", "src"])
    for end in ("src", "dst"):
        used = table.select(["graph", end]).drop_null().rename_columns(["graph", "src"])
        if len(unknown := used.join(listed, ["graph", "src"], join_type="left anti")):
            graph, node = unknown.sort_by([("graph", "ascending"), ("src", "ascending")])[:1].to_pylist()[0].values()
            raise InputError(
                f"{source}: graph {graph!r} has an edge at the node {node!r}, which --nodes does not list."
            )


def assemble_rows(source: str, parts: list[pa.Table], declared: bool = False) -> Members:
    if not parts:
        return Members.joined([])
    table = pa.concat_tables(parts)
    if declared:
        _require_listed(source, table)
    (names, graphs), lines = coded(table["graph"]), table["line"].to_numpy().clip(min=0)
    has = {name: flags(table[name].is_valid()) for name in _TEXTS}
    linked = has["src"] & has["dst"]

    def taken(columns: dict[str, Ints]) -> pa.Array:
        return pa.concat_arrays([table[name].take(rows).combine_chunks() for name, rows in columns.items()])

    told: dict[str, Ints] = {end: np.flatnonzero(has[end] & (has[f"{end}_label"] | ~linked)) for end in ("src", "dst")}
    at, to = np.concatenate(list(told.values())), np.flatnonzero(linked)
    nodes = Nodes(graphs[at], lines[at], taken(told), taken({f"{end}_label": rows for end, rows in told.items()}))
    edges = Edges(graphs[to], lines[to], *(taken({name: to}) for name in ("src", "dst", "label")))
    return assemble(Listing(source, names, np.zeros(len(names), int), nodes, edges, declared=False))


def gather_rows(source: str, tables: Pieces[pa.Table], rows: int, declared: bool = False) -> Pieces[Members]:
    """Bring the rows of each graph to one task."""
    tasks = rows // BATCH_ROWS + 1
    return tables.regroup(partial(by_name, tasks), tasks, lambda _, parts: assemble_rows(source, parts, declared))
