"""A sharded graph together with its users' ids, its node labels and the options that it was read with."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.ids import Numbering
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.support.arrays import Ints
from gsum_spark.support.progress import notice


class Labelling(NamedTuple):
    """A column of node labels, dictionary encoded."""

    names: pa.Array  # int64 or string; null for nodes without a label
    codes: Ints  # by node, its label's position in `names`

    @classmethod
    def of(cls, names: pa.Array, codes: Ints) -> Labelling:
        """Build a labelling that keeps only the names that some node has."""
        used, codes = np.unique(codes, return_inverse=True)
        names = names.take(used)
        return cls(names if pa.types.is_integer(names.type) else names.cast(pa.string()), codes.astype(np.int32))

    def column(self, nodes: Ints | None = None) -> pa.Array:
        """Return the labels of these nodes, or of all, as a dictionary array."""
        return pa.DictionaryArray.from_arrays(self.codes if nodes is None else self.codes[nodes], self.names)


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

    def node_table(self, columns: dict[str, Any], nodes: Ints | None = None, name: str = "id") -> ComputedTable:
        """Return a table of the ids of all nodes, or of the sorted `nodes`, followed by `columns`.

        The columns are arrays on the driver, with a value for each row. Each task gets only its own slice of them.
        """
        bounds = self.sharded.bounds
        cuts = bounds if nodes is None else np.searchsorted(nodes, bounds)
        slices = []
        for first, (start, end) in zip(bounds, pairwise(cuts), strict=False):
            own = {key: _cut(values, start, end) for key, values in columns.items()}
            slices.append((None if nodes is None else nodes[start:end] - first, own))
        types = {key: _stored_type(values) for key, values in columns.items()}
        schema = pa.schema({name: self.id_type, **types})

        def rows(piece: tuple[pa.Array, tuple[Ints | None, dict[str, Any]]]) -> pa.Table:
            ids, (chosen, own) = piece
            return pa.table({name: ids if chosen is None else ids.take(chosen), **own}).cast(schema)

        return ComputedTable(self.ids.join(self.engine.pieces(slices)).map(rows), schema, int(cuts[-1]))

    def ids_of(self, nodes: Ints) -> pa.Array:
        """Bring the ids of a few nodes to the driver, in the order given."""
        bounds, wanted = self.sharded.bounds, np.unique(nodes)

        def pick(piece: tuple[int, pa.Array], wanted: Ints) -> pa.Array:
            first, end = bounds[piece[0]], bounds[piece[0] + 1]
            return piece[1].take(wanted[(first <= wanted) & (wanted < end)] - first)

        found = pa.concat_arrays(self.ids.with_keys().sweep(pick, wanted))
        return found.take(np.searchsorted(wanted, nodes)).cast(self.id_type)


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


def _cut(values: Any, start: int, end: int) -> Any:
    return copied_slice(values, start, end) if isinstance(values, pa.Array) else values[start:end]


def _stored_type(values: Any) -> pa.DataType:
    kind = values.type if isinstance(values, pa.Array) else pa.from_numpy_dtype(values.dtype)
    return kind.value_type if pa.types.is_dictionary(kind) else kind
