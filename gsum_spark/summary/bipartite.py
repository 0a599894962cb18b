"""Converts the tables of a bipartite summary between users' ids with a column `side`, and tagged ids."""

from collections.abc import Iterator, Mapping
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.engine.table import ComputedTable, EngineTable
from gsum_spark.graph.ids import plain_ids
from gsum_spark.graph.named import NamedGraph
from gsum_spark.graph.sides import SIDE, SIDES, published, tagged

# By table: its columns of ids, and the one that tells a row's side.
_IDS = {
    "nodes": (("id",), "id"),
    "supernodes": (("leaders", "leader", "hub"), "leader"),
    "corrections": (("src", "dst"), None),
}


def for_users(graph: NamedGraph, tables: Mapping[str, ComputedTable]) -> dict[str, ComputedTable]:
    """Return the tables as they are stored: for a bipartite graph, with users' own ids and a column `side`."""

    def shown(name: str, table: ComputedTable) -> ComputedTable:
        columns, side_from = _IDS[name]
        return published(table, graph.integer_ids, columns, "leaders" if "leaders" in table.schema.names else side_from)

    return {name: shown(name, table) if graph.bipartite and name in _IDS else table for name, table in tables.items()}


def _with_tags(ids: list[str], columns: list[str], rows: pa.Table) -> pa.Table:
    for name in ids:
        right = pc.equal(rows[SIDE], SIDES[1]).to_numpy() if SIDE in rows.column_names else name == "dst"
        column = tagged(plain_ids(rows[name]), right).cast(pa.string())
        rows = rows.set_column(rows.column_names.index(name), name, column)
    return rows.select(columns)


class _TaggedTable(ComputedTable):
    """A view of a stored table whose scans give tagged ids."""

    def __init__(self, name: str, table: EngineTable) -> None:
        EngineTable.__init__(self, len(table))
        self._name, self._table = name, table

    def stream(self) -> Iterator[pa.Table]:
        return self._table.stream()

    def scan(self, engine: Engine, columns: list[str]) -> Pieces[pa.Table]:
        ids = [name for name in columns if name in _IDS[self._name][0]]
        sides = [SIDE] * bool(ids and _IDS[self._name][1])
        return self._table.scan(engine, [*columns, *sides]).map(partial(_with_tags, ids, columns))


def with_tagged_ids(tables: Mapping[str, EngineTable]) -> dict[str, EngineTable]:
    """Return views of a bipartite summary's tables whose scans give tagged ids."""
    return {name: _TaggedTable(name, table) if name in _IDS else table for name, table in tables.items()}
