"""The two ends of a search: the queries that go to every shard, and the shards' answers, merged by query."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Pieces
from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.kernels.shard import split_by
from gsum_spark.io.database.graph_table import GRAPH_SCHEMA, Database, flat, gathered
from gsum_spark.search.index.graphs import PackedGraphs, packed, tell_unlabelled, with_branches
from gsum_spark.storage.batches import BATCH_ROWS
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError

_MAX_SIZE = 20_000_000  # graphs, nodes and edges: some 400 MB for each worker


class Queries(NamedTuple):
    """The queries of a search by edit distance, gathered on the driver and ready to broadcast."""

    names: pa.Array  # the sorted ids, as integers if all are
    packed: PackedGraphs
    rows: pa.Table | None  # kept only if the answers are to list their edits

    @classmethod
    def of(cls, database: Database, with_rows: bool) -> "Queries":
        if (size := database.graphs + database.nodes + database.edges) > _MAX_SIZE:
            raise InputError(
                f"{database.name} has {size:,} graphs, nodes and edges, and one search takes {_MAX_SIZE:,}. "
                "Split the queries, or check that they come after the index."
            )
        names, members = gathered(database, GRAPH_SCHEMA.names)
        rows = with_branches(members)
        for kind in ("node", "edge"):
            labels, counts = (part.to_pylist() for part in flat(rows, f"{kind}_labels").value_counts().flatten())
            tell_unlabelled(database.name, kind, dict(zip(labels, counts, strict=True)))
        return cls(names, packed(rows), rows if with_rows else None)


class ShardAnswers(NamedTuple):
    """A search's unsorted answers. In `tables`, `query` is a position among the queries and `graph` is text."""

    tables: Pieces[pa.Table]
    schema: pa.Schema
    rows: int
    order: list[tuple[str, str]]  # the sort keys within a query; the graph's id breaks ties
    facts: dict[str, Any]
    trim: Callable[[pa.Table], pa.Table] | None = None  # cuts a sorted table that holds all rows of its queries


class SearchResult(NamedTuple):
    table: ComputedTable
    facts: dict[str, Any]  # the counts that `gsum search` prints


def ranks(queries: Ints) -> Ints:
    """Return each row's position among the rows of its query. `queries` must be sorted."""
    return np.arange(len(queries)) - np.searchsorted(queries, queries)


def _count_answers(table: pa.Table) -> tuple[int, int, int]:
    undecided = table["ged"].null_count if "ged" in table.column_names else 0
    return len(table), len(table["query"].unique()), undecided


def merge_answers(answers: ShardAnswers, names: pa.Array, integer_ids: bool) -> SearchResult:
    """Sort and trim the answers, and name their queries. Spark keeps the shuffle, so using them searches no more."""
    tasks, (_, unnamed, _, order, _, trim) = min(answers.rows // BATCH_ROWS + 1, len(names)), answers
    typed = unnamed.set(1, pa.field("graph", pa.int64() if integer_ids else pa.string()))

    def route(table: pa.Table) -> Iterator[tuple[int, pa.Table]]:
        shares = table["query"].to_numpy().astype(np.int64) * tasks // len(shared.value)
        return ((task, table.take(rows)) for task, rows in split_by(shares))

    def build(_task: int, parts: list[pa.Table]) -> pa.Table:
        table = pa.concat_tables([unnamed.empty_table(), *parts]).cast(typed)
        table = table.sort_by([("query", "ascending"), *order, ("graph", "ascending")])
        table = trim(table) if trim else table
        return table.set_column(0, "query", shared.value.take(table["query"].combine_chunks()))

    shared = answers.tables.engine.share(names)
    tables = answers.tables.regroup(route, tasks, build)
    rows, answered, undecided = map(sum, zip(*tables.map(_count_answers).gather(), strict=True))
    facts = {"queries": len(names), "answers": rows, "queries_with_answers": answered, **answers.facts}
    if "ged" in unnamed.names:
        facts["undecided"] = undecided
    return SearchResult(ComputedTable(tables, typed.set(0, pa.field("query", names.type)), rows), facts)
