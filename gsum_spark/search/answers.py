"""The answers that shards found, as one table in the order of the queries."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Pieces
from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.kernels.rows import split_by
from gsum_spark.storage.batches import BATCH_ROWS
from gsum_spark.support.arrays import Ints


class Found(NamedTuple):
    """What a method returns. In `tables`, `query` is a position among the queries and `graph` is text."""

    tables: Pieces[pa.Table]
    schema: pa.Schema
    rows: int
    order: list[tuple[str, str]]  # within a query, before the graph's id
    facts: dict[str, Any]
    trim: Callable[[pa.Table], pa.Table] | None = None  # sees all rows of some queries, in order


class Answers(NamedTuple):
    table: ComputedTable
    facts: dict[str, Any]


def ranks(queries: Ints) -> Ints:
    """Of each row among those of its query, which lie together."""
    return np.arange(len(queries)) - np.searchsorted(queries, queries)


def _survey(table: pa.Table) -> tuple[int, int, int]:
    undecided = table["ged"].null_count if "ged" in table.column_names else 0
    return len(table), len(table["query"].unique()), undecided


def in_order(found: Found, names: pa.Array, integer_ids: bool) -> Answers:
    """The shuffle also keeps the answers on Spark, so that using them does not search again."""
    tasks, (_, unnamed, _, order, _, trim) = min(found.rows // BATCH_ROWS + 1, len(names)), found
    typed = unnamed.set(1, pa.field("graph", pa.int64() if integer_ids else pa.string()))

    def route(table: pa.Table) -> Iterator[tuple[int, pa.Table]]:
        shares = table["query"].to_numpy().astype(np.int64) * tasks // len(shared.value)
        return ((task, table.take(rows)) for task, rows in split_by(shares))

    def build(_task: int, parts: list[pa.Table]) -> pa.Table:
        table = pa.concat_tables([unnamed.empty_table(), *parts]).cast(typed)
        table = table.sort_by([("query", "ascending"), *order, ("graph", "ascending")])
        table = trim(table) if trim else table
        return table.set_column(0, "query", shared.value.take(table["query"].combine_chunks()))

    shared = found.tables.engine.share(names)
    tables = found.tables.regroup(route, tasks, build)
    rows, answered, undecided = map(sum, zip(*tables.map(_survey).gather(), strict=True))
    facts = {"queries": len(names), "answers": rows, "queries_with_answers": answered, **found.facts}
    if "ged" in unnamed.names:
        facts["undecided"] = undecided
    return Answers(ComputedTable(tables, typed.set(0, pa.field("query", names.type)), rows), facts)
