"""Pairs that travel between tasks with both their graphs, and the answers that they end as."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Pieces
from gsum_spark.graph.kernels.shard import offsets_of, split_by
from gsum_spark.io.database.graph_table import nested
from gsum_spark.search.answers import IMAGES, answer_schema, answer_table, ranks, typed_ids
from gsum_spark.search.exact.edits import edit_columns
from gsum_spark.search.index.graphs import PairBatch, packed, pair_batch
from gsum_spark.search.pairs import GraphPairs
from gsum_spark.search.queries import NUMBER
from gsum_spark.support.arrays import Flags, Ints

_TASK_ROWS, _MAX_TASKS = 2_000_000, 2000


class PairRules(NamedTuple):
    """What every task of an exact search must know."""

    directed: bool
    integer_ids: bool  # of the index
    edits: bool  # whether the answers list them

    def schema(self, **more: pa.DataType) -> pa.Schema:
        bounds = dict.fromkeys(("ged", "lower", "upper"), pa.int32())
        texts = dict.fromkeys(("mapping", "edits") if self.edits else (), pa.string())
        return answer_schema(**bounds, **texts, **more, **{IMAGES: pa.list_(pa.int32())})


class OpenPairs(NamedTuple):
    """Pairs, and the rows that they are numbered by."""

    queries: pa.Table
    graphs: pa.Table
    pairs: GraphPairs

    @classmethod
    def joined(cls, parts: list["OpenPairs"]) -> "OpenPairs":
        pairs, sides = GraphPairs.joined([part.pairs for part in parts]), []
        for column, tables in enumerate(zip(*(part[:2] for part in parts), strict=True)):
            firsts = offsets_of(np.array(list(map(len, tables))))[:-1]
            pairs.table[:, column] += np.repeat(firsts, [len(part.pairs.table) for part in parts])
            sides.append(pa.concat_tables(tables))
        return cls(sides[0], sides[1], pairs)

    def take(self, which: Flags | Ints) -> "OpenPairs":
        """Return some of the pairs, with only the rows that they need."""
        pairs = self.pairs.take(which)
        asked, pairs.queries[:] = np.unique(pairs.queries, return_inverse=True)
        needed, pairs.graphs[:] = np.unique(pairs.graphs, return_inverse=True)
        return OpenPairs(self.queries.take(asked), self.graphs.take(needed), pairs)

    def batch(self, directed: bool) -> PairBatch:
        return pair_batch(packed(self.queries, directed), packed(self.graphs, directed))

    @property
    def numbers(self) -> Ints:
        """The NUMBER of each pair's query."""
        return np.asarray(self.queries[NUMBER].to_numpy()[self.pairs.queries])

    def graph_ids(self, integers: bool) -> pa.ChunkedArray:
        return typed_ids(self.graphs["graph"], integers).take(self.pairs.graphs)

    def answers(self, rules: PairRules, **more: pa.Array) -> pa.Table:
        pairs, schema = self.pairs, rules.schema(**{name: column.type for name, column in more.items()})
        columns: dict[str, Any] = {"ged": pa.array(pairs.upper, mask=pairs.lower < pairs.upper)}
        columns |= {"lower": pairs.lower, "upper": pairs.upper, IMAGES: nested(pairs.starts, pairs.images)}
        columns |= edit_columns(self.queries, self.graphs, pairs, rules.directed) if rules.edits else {}
        return answer_table(schema, self.queries, pairs.queries, self.graphs, pairs.graphs, **columns, **more)


def rows_at_places(tables: Pieces[pa.Table], lists: int, *wanted: int) -> list[pa.Table]:
    """Sort each query's rows, and return those at the wanted places, from 1, with their `place`.

    The tables have NUMBER, and then the sort keys. `lists` is about how many queries they have, added up.
    """
    count = min(lists * max(wanted) // _TASK_ROWS + 2, _MAX_TASKS)

    def firsts(table: pa.Table) -> tuple[pa.Table, Ints]:
        table = table.sort_by([(name, "ascending") for name in table.column_names])
        return table, ranks(table[NUMBER])

    def route(table: pa.Table) -> Iterator[tuple[int, pa.Table]]:
        table, places = firsts(table)
        tasks = np.where(places < max(wanted), table[NUMBER].to_numpy() % count, -1)
        return ((task, table.take(own)) for task, own in split_by(tasks))

    def build(_task: int, parts: list[pa.Table]) -> list[pa.Table]:
        if not parts:
            return []
        table, places = firsts(pa.concat_tables(parts))
        return [table.append_column("place", [places + 1]).filter(np.isin(places + 1, wanted))]

    return [table for found in tables.regroup(route, count, build).gather() for table in found]
