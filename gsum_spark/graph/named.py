"""A sharded graph together with its users' ids, its node labels and the options that it was read with."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.ids import SIDE, Numbering, side_names, untagged
from gsum_spark.graph.kept import KeptRows
from gsum_spark.graph.kernels.shard import Tally, shard_of, split_by
from gsum_spark.graph.log import TimedRows, TimeSpan
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.graph.tallies import tally_of_multiplicities
from gsum_spark.support.arrays import Ints, narrowed, ranks_of, sizes_of
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice
from gsum_spark.support.times import iso_text


class Labelling(NamedTuple):
    """A column with few distinct values, such as node labels, dictionary encoded."""

    names: pa.Array  # int64 or string; null for nodes without a label
    codes: Ints  # by node, its label's position in `names`

    @classmethod
    def of(cls, names: pa.Array, codes: Ints) -> Labelling:
        """Build a labelling that keeps only the names that some node has."""
        used = sizes_of(codes, len(names)) > 0
        names = names.filter(used)
        return cls(names if pa.types.is_integer(names.type) else names.cast(pa.string()), ranks_of(used)[codes])

    def column(self, nodes: slice = slice(None)) -> pa.Array:
        return self.names.take(self.codes[nodes])


class NodeAttributes(NamedTuple):
    """Columns of the list of nodes, as text that stays with the shards."""

    titles: dict[str, str]  # by the name or position that the user gave: the column's name in `tables` and for people
    tables: Pieces[pa.Table]  # a row for each of a shard's nodes; a missing value is null


# Reads columns of the list of nodes into a graph's shards. It is given the flag that named each column.
AttributeReader: TypeAlias = "Callable[[NamedGraph, Mapping[str, str]], NodeAttributes]"

# A value for each node: in an array, encoded, its number in a range, or only their type if the shards hold them.
NodeColumn: TypeAlias = "NDArray[Any] | Labelling | range | pa.DataType"


@dataclass(frozen=True)
class NamedGraph:
    """A graph as read. A node's number is the rank of its id. In an unweighted graph, weights are multiplicities."""

    sharded: ShardedGraph
    ids: Pieces[pa.Array]  # of each shard's nodes: int64 or large_string
    integer_ids: bool  # as the user gave them
    mirrored: bool
    weighted: bool
    rows: int  # as read, with repeats and loops
    checksum: int | None  # of the rows as `Links`; None unless all weights are multiplicities
    options: dict[str, Any]  # how it was read
    engine: Engine
    paths: tuple[str, ...] = ()  # what it was read from, which no output may replace
    labellings: dict[str, Labelling] = field(default_factory=dict)  # by the column that --label named
    seconds: dict[str, float] = field(default_factory=dict)  # how long reading took
    skipped: ComputedTable | None = None  # the bad rows, if there were any and they were not refused
    loop_rows: int | None = None  # the rows that are loops; shards that an earlier release stored do not say
    attributes: NodeAttributes | None = None
    read_attributes: AttributeReader | None = None  # None if the graph has no list of nodes, or no longer
    edge_types: tuple[str, ...] = ()  # sorted; `sharded` has all types together
    tallies: Pieces[Tally] | None = None  # if the edges have types or weights, unless an earlier release stored them
    signed: bool = False  # whether some weights are negative
    span: TimeSpan | None = None  # of its times, if it was read with some
    log: Pieces[TimedRows] | None = None  # as `log_of_rows` makes it, if it was asked to keep its times
    kept: KeptRows | None = None  # if it was asked to keep columns
    left_out: tuple[str, ...] = ()  # the other columns of its table of edges, by name or else by position from 1

    @property
    def bipartite(self) -> bool:
        return self.sharded.boundary > 0

    @property
    def holds_integers(self) -> bool:
        """Whether `ids` holds integers. Those of a bipartite graph are text, tagged with their side."""
        return self.integer_ids and not self.bipartite

    @property
    def normalized(self) -> bool:
        return bool(self.options.get("normalize_ids"))

    def numbering(self) -> Numbering:
        return Numbering.of(self.ids, self.holds_integers)._replace(sided=self.bipartite, normalized=self.normalized)

    @property
    def id_type(self) -> pa.DataType:
        """The Arrow type that ids have in output tables."""
        return pa.int64() if self.holds_integers else pa.string()

    @property
    def typed(self) -> ShardedGraph:
        """The graph with its edge types kept apart. Its shards are not cached."""
        if len(self.edge_types) < 2:
            return self.sharded
        return replace(self.sharded.with_shards(self.tallied.map(lambda own: own.lists)), types=len(self.edge_types))

    @property
    def tallied(self) -> Pieces[Tally]:
        if self.tallies is None and self.weighted:
            raise InputError("These shards are of an earlier gsum, and do not count their rows. Run gsum shard again.")
        return self.sharded.shards.map(tally_of_multiplicities) if self.tallies is None else self.tallies

    def with_attributes(self, flags: Mapping[str, str]) -> NamedGraph:
        """Return the graph with these columns of its list of nodes too. `flags` has the flag that named each."""
        held = self.attributes.titles if self.attributes else {}
        if not (missing := [column for column in flags if column not in held]):
            return self
        if self.read_attributes is None:
            raise InputError(
                f"{flags[missing[0]]} names the column {missing[0]!r} of the list of nodes. Give that list with "
                "--nodes. If the graph is stored shards, run gsum shard again with --nodes and --describe."
            )
        return replace(self, attributes=self.read_attributes(self, dict.fromkeys(held, "--describe") | dict(flags)))

    def require_unsigned(self, what: str) -> None:
        if self.signed:
            raise InputError(f"{what} takes no negative weights. Read the graph with --weight-as abs, or no --weight.")

    @contextmanager
    def cached(self) -> Iterator[None]:
        with self.sharded.shards.cached(), self.ids.cached():
            yield

    def facts(self) -> dict[str, Any]:
        """Return the entries that describe the graph in every manifest."""
        return {
            "directed": self.sharded.directed,
            "mirrored": self.mirrored,
            "weighted": self.weighted,
            "bipartite": self.bipartite,
            **({"left_nodes": self.sharded.boundary} if self.bipartite else {}),
            "nodes": self.sharded.nodes,
            "edges": self.sharded.edges,
            "rows": self.rows,
            **({} if self.loop_rows is None else {"loop_rows": self.loop_rows}),
            "skipped_rows": len(self.skipped or ()),
            **({"edge_types": list(self.edge_types)} if self.edge_types else {}),
            **({"weight_decimals": round(math.log10(self.sharded.scale))} if self.sharded.scale > 1 else {}),
            **({"signed": True} if self.signed else {}),
            **({"first_time": iso_text(self.span.first), "last_time": iso_text(self.span.last)} if self.span else {}),
        }

    def tell_loops(self) -> None:
        """Say how many rows and how much weight a method leaves out that ignores loops."""
        if self.loop_rows == 0:
            return
        weight, rows = self.loop_rows or 0.0, self.loop_rows
        if self.weighted or rows is None:
            weight = math.fsum(self.sharded.shards.map(lambda shard: math.fsum(shard.loops)).gather())
            rows = rows if self.weighted else round(weight)
        if rows or weight:
            total = weight + self.sharded.weight_sums.total * self.sharded.sides / 2 if self.weighted else 0
            some = (
                "Some rows are loops"
                if rows is None
                else f"{rows:,} of {self.rows:,} rows {'is a loop' if rows == 1 else 'are loops'}"
            )
            held = f", with a weight of {weight:,.10g} ({weight / total:.1%} of all)" if total else ""
            notice(f"{some}{held}. This method leaves loops out; --method lossless keeps them.")

    def node_table(self, columns: Mapping[str, NodeColumn], own: Pieces[dict[str, Any]] | None = None) -> ComputedTable:
        """Return a table of the ids of all nodes, followed by `columns`, with a piece for each shard.

        A column that is given as its type is one that the shards hold, in `own`. The others are shared with the tasks.
        """
        bounds, schema = (
            self.sharded.bounds,
            pa.schema({"id": self.id_type, **{k: _type_of(c) for k, c in columns.items()}}),
        )
        shared = self.engine.share(
            {name: given for name, given in columns.items() if not isinstance(given, pa.DataType)}
        )

        def rows(piece: tuple[int, tuple[pa.Array, dict[str, Any]]]) -> pa.Table:
            number, (ids, held) = piece
            nodes = slice(int(bounds[number]), int(bounds[number + 1]))
            values = {"id": ids, **held, **{name: _cut(given, nodes) for name, given in shared.value.items()}}
            return pa.table([values[name] for name in schema.names], schema.names).cast(schema)

        pairs = self.ids.map(lambda ids: (ids, dict[str, Any]())) if own is None else self.ids.join(own)
        return ComputedTable(pairs.with_keys().map(rows), schema, self.sharded.nodes)

    def ids_of(self, nodes: Ints) -> pa.Array:
        """Bring the ids of a few nodes to the driver, in the order given."""
        bounds, wanted = self.sharded.bounds, np.unique(nodes)

        def pick(piece: tuple[int, pa.Array], wanted: Ints) -> pa.Array:
            first, end = bounds[piece[0]], bounds[piece[0] + 1]
            return piece[1].take(wanted[(first <= wanted) & (wanted < end)] - first)

        found = pa.concat_arrays(self.ids.with_keys().sweep(pick, wanted))
        return found.take(np.searchsorted(wanted, nodes)).cast(self.id_type)

    def described(self, nodes: Ints) -> list[dict[str, Any]]:
        """Return the `id` of each of a few distinct, sorted nodes, with any `side` and any `name`."""
        if not len(nodes):
            return []
        ids, bounds = self.ids_of(nodes), self.sharded.bounds
        columns = {"id": untagged(ids, self.integer_ids), SIDE: side_names(ids)} if self.bipartite else {"id": ids}
        if self.attributes and "name" in self.options:
            title = self.attributes.titles[str(self.options["name"])]

            def names(piece: tuple[int, pa.Table], nodes: Ints) -> pa.Array:
                own = nodes[shard_of(bounds, nodes) == piece[0]] - bounds[piece[0]]
                return piece[1][title].take(own).combine_chunks()

            columns["name"] = pa.concat_arrays(self.attributes.tables.with_keys().sweep(names, nodes))
        return list(pa.table(columns).to_pylist())

    def with_ids(self, tables: Pieces[pa.Table], nodes: str, name: str) -> Pieces[pa.Table]:
        """Add the ids of the column `nodes` as the column `name`. Each table must lie with the shard of its nodes."""
        bounds = self.sharded.bounds

        def add(piece: tuple[int, tuple[pa.Table, pa.Array]]) -> pa.Table:
            shard, (rows, ids) = piece
            return rows.append_column(name, ids.take(rows[nodes].to_numpy() - bounds[shard]))

        return tables.join(self.ids).with_keys().map(add)


def by_shard_of(rows: pa.Table, nodes: str, bounds: Ints, sender: int) -> Iterator[tuple[int, pa.Table]]:
    """Cut a table into messages for the shards of its column `nodes`. Every shard gets one, and so has the schema."""
    yield sender, rows.schema.empty_table()
    for shard, places in split_by(narrowed(shard_of(bounds, rows[nodes].to_numpy()))):
        yield shard, rows.take(places)


def route_ids(first: int, ids: pa.Array, bounds: Ints) -> Iterator[tuple[int, tuple[int, pa.Array]]]:
    """Cut the ids of nodes `first`, `first + 1`, ... into messages for their shards."""
    cuts = np.clip(bounds - first, 0, len(ids))
    for shard in np.flatnonzero(np.diff(cuts)).tolist():
        yield shard, (first + int(cuts[shard]), copied_slice(ids, cuts[shard], cuts[shard + 1]))


def join_ids(_shard: int, messages: list[tuple[int, pa.Array]]) -> pa.Array:
    """Put the messages of `route_ids` together into the ids of one shard."""
    return pa.concat_arrays([ids for _, ids in sorted(messages, key=lambda message: message[0])])


def copied_slice(values: pa.Array, start: int, end: int) -> pa.Array:
    """Copy a slice into buffers of its own. A plain slice would be pickled with the whole array's buffers."""
    return pa.concat_arrays([values.slice(start, end - start)])


def _cut(column: NodeColumn, nodes: slice) -> Any:
    if isinstance(column, Labelling):
        return column.column(nodes)
    return np.arange(nodes.start, nodes.stop, dtype=np.int32) if isinstance(column, range) else column[nodes]


def _type_of(column: NodeColumn) -> pa.DataType:
    if isinstance(column, Labelling):
        return column.names.type
    return column if isinstance(column, pa.DataType) else pa.array(_cut(column, slice(0, 0))).type
