"""The answers of any search: as the tasks find them, and then merged by query and given their kept columns."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces
from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.kernels.shard import split_by
from gsum_spark.io.database.graph_table import KEPT, TEXTS
from gsum_spark.io.database.kept import kept_columns
from gsum_spark.io.values import flags
from gsum_spark.storage.batches import BATCH_ROWS
from gsum_spark.support.arrays import Ints

IMAGES = "images"  # a column of exact answers that users do not see: the mapping, as `GraphPairs` has it
_SIDES = {"graph": KEPT, "query": f"query_{KEPT}"}  # the column of each side's ids, and that of its kept values
# A kept column with one of these names gets a prefix, so that it has the same name in every kind of search.
_OWN_NAMES = "query graph ged lower upper mapping edits rank proved gbd probability score distance"
_SPLITTERS = 32  # the ids that each piece offers to cut the queries into ranges


def answer_schema(**measures: pa.DataType) -> pa.Schema:
    """Return the schema of a task's answers. Ids are text, and kept values are lists of text."""
    return pa.schema(dict.fromkeys(("query", "graph"), pa.string()) | measures | dict.fromkeys(_SIDES.values(), TEXTS))


def answer_table(
    schema: pa.Schema, queries: pa.Table, asked: Ints, graphs: pa.Table, numbers: Ints, **measures: Any
) -> pa.Table:
    """Return the answers for the pairs of these rows of the queries and of the graphs."""
    for (side, kept), (rows, places) in zip(_SIDES.items(), ((graphs, numbers), (queries, asked)), strict=True):
        measures[side] = rows["graph"].take(places)
        measures[kept] = rows[KEPT].take(places) if KEPT in rows.column_names else pa.nulls(len(places), TEXTS)
    return pa.table([measures[name] for name in schema.names], schema.names).cast(schema)


class ShardAnswers(NamedTuple):
    """A search's unsorted answers."""

    tables: Pieces[pa.Table]
    schema: pa.Schema
    rows: int
    order: list[tuple[str, str]]  # the sort keys within a query; the graph's id breaks ties
    facts: dict[str, Any]
    trim: Callable[[pa.Table], pa.Table] | None = None  # cuts and ranks a sorted table with all rows of its queries


class Side(NamedTuple):
    """What the results must know of the queries, or of the index."""

    graphs: int
    integer_ids: bool
    kept: Mapping[str, str]  # the type of each kept column, by name


class SearchResult(NamedTuple):
    table: ComputedTable
    facts: dict[str, Any]  # the counts that `gsum search` prints
    with_images: ComputedTable  # the same table with IMAGES, if the search has mappings
    kept: dict[str, list[str]]  # the names of the kept columns, of the `graph` and of the `query`
    page: bytes = b""


def typed_ids(ids: pa.Array | pa.ChunkedArray, integers: bool) -> pa.Array | pa.ChunkedArray:
    """Return ids in the type by which they are sorted."""
    return ids.cast(pa.int64()) if integers else ids


def ranks(queries: Ints | pa.ChunkedArray) -> Ints:
    """Return each row's position, from 0, among the rows of its query. A query's rows must lie together."""
    places, firsts = np.arange(len(queries)), np.ones(len(queries), bool)
    firsts[1:] = flags(pc.not_equal(queries[1:], queries[:-1]))
    return places - np.maximum.accumulate(places * firsts)


def with_ranks(answers: pa.Table) -> pa.Table:
    return answers.append_column("rank", [pa.array(ranks(answers["query"]) + 1, pa.int32())])


def _kept_names(index: Side, queries: Side) -> dict[str, list[str]]:
    """Return what the results call the kept columns of each side."""
    taken, names = set(_OWN_NAMES.split()) | {IMAGES}, dict[str, list[str]]()
    for side, own in (("graph", index), ("query", queries)):
        names[side] = []
        for name in (f"query_{name}" if side == "query" else name for name in own.kept):
            while name.casefold() in taken:
                name = f"{side}_{name}"
            taken.add(name.casefold())
            names[side].append(name)
    return names


def _with_kept(index: Side, queries: Side, answers: pa.Table) -> pa.Table:
    """Replace the lists of kept values by columns, which come last."""
    table, names = answers.drop_columns(list(_SIDES.values())), _kept_names(index, queries)
    for (side, kept), own in zip(_SIDES.items(), (index, queries), strict=True):
        for name, column in zip(names[side], kept_columns(answers[kept], own.kept), strict=True):
            table = table.append_column(name, column)
    return table


def _splitters(tables: Pieces[pa.Table], tasks: int) -> Any:
    """Return the ids that cut the queries into ranges with about equally many answers."""

    def sampled(table: pa.Table) -> tuple[Any, Any]:
        places = np.linspace(0, len(table), min(len(table), _SPLITTERS), endpoint=False).astype(int)
        ids = table["query"].sort().take(places).to_numpy()
        return ids, np.full(len(ids), len(table) / max(len(ids), 1))

    ids, weights = map(np.concatenate, zip(*tables.map(sampled).gather(), strict=True))
    before = np.cumsum(weights[order := np.argsort(ids)])
    return ids[order][np.searchsorted(before, before[-1] * np.arange(1, tasks) / tasks)]


def _counts(table: pa.Table) -> dict[str, int]:
    counts = {"answers": len(table), "queries_with_answers": len(table["query"].unique())}
    counts |= {"undecided": table["ged"].null_count} if "ged" in table.column_names else {}
    return counts | ({"proved": int(flags(table["proved"]).sum())} if "proved" in table.column_names else {})


def merge_answers(answers: ShardAnswers, index: Side, queries: Side) -> SearchResult:
    """Sort and trim the answers. Spark keeps the shuffle, so using them searches no more."""
    tasks, (_, schema, _, order, _, trim) = min(answers.rows // BATCH_ROWS + 1, queries.graphs), answers

    def typed(table: pa.Table) -> pa.Table:
        table = table.set_column(0, "query", typed_ids(table["query"], queries.integer_ids))
        return table.set_column(1, "graph", typed_ids(table["graph"], index.integer_ids))

    def route(table: pa.Table) -> Iterator[tuple[int, pa.Table]]:
        coded = table["query"].combine_chunks().dictionary_encode()
        shares = np.searchsorted(splitters, coded.dictionary.to_numpy(zero_copy_only=False))
        return ((task, table.take(rows)) for task, rows in split_by(shares[coded.indices.to_numpy()]))

    def build(_task: int, parts: list[pa.Table]) -> pa.Table:
        table = pa.concat_tables([typed(schema.empty_table()), *parts])
        table = table.sort_by([("query", "ascending"), *order, ("graph", "ascending")])
        return _with_kept(index, queries, trim(table) if trim else table)

    splitters = _splitters(answers.tables.map(typed), tasks) if tasks > 1 else np.empty(0, object)
    tables = answers.tables.map(typed).regroup(route, tasks, build)
    counts = tables.map(_counts).gather()
    facts = {"queries": queries.graphs} | {key: sum(own[key] for own in counts) for key in counts[0]} | answers.facts
    whole = ComputedTable(tables, build(0, []).schema, facts["answers"])
    shown = [name for name in whole.schema.names if name != IMAGES]
    return SearchResult(whole.mapped(lambda table: table.select(shown)), facts, whole, _kept_names(index, queries))
