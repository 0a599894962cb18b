"""The tables of a bipartite graph's summary. Users see plain ids and a `side`; inside, each id starts with its side."""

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
    def shown(name: str, table: ComputedTable) -> ComputedTable:
        columns, teller = _IDS[name]
        return published(table, graph.integer_ids, columns, "leaders" if "leaders" in table.schema.names else teller)

    return {name: shown(name, table) if graph.bipartite and name in _IDS else table for name, table in tables.items()}


def _with_tags(ids: list[str], columns: list[str], rows: pa.Table) -> pa.Table:
    for name in ids:
        right = pc.equal(rows[SIDE], SIDES[1]).to_numpy() if SIDE in rows.column_names else name == "dst"
        rows = rows.set_column(
            rows.column_names.index(name), name, tagged(plain_ids(rows[name]), right).cast(pa.string())
        )
    return rows.select(columns)


class _Tagged(ComputedTable):
    def __init__(self, name: str, table: EngineTable) -> None:
        EngineTable.__init__(self, len(table))
        self._name, self._table = name, table

    def stream(self) -> Iterator[pa.Table]:
        return self._table.stream()

    def scan(self, engine: Engine, columns: list[str]) -> Pieces[pa.Table]:
        ids = [name for name in columns if name in _IDS[self._name][0]]
        sides = [SIDE] * bool(ids and _IDS[self._name][1])
        return self._table.scan(engine, [*columns, *sides]).map(partial(_with_tags, ids, columns))


def for_methods(tables: Mapping[str, EngineTable]) -> dict[str, EngineTable]:
    """To be scanned."""
    return {name: _Tagged(name, table) if name in _IDS else table for name, table in tables.items()}
