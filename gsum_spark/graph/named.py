"""A sharded graph with its users' ids, and with what reading found out about it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gsum_spark.arrays import Ints
from gsum_spark.execution.backend import Backend
from gsum_spark.execution.pieces import Pieces
from gsum_spark.execution.table import ComputedTable
from gsum_spark.graph.sharded import ShardedGraph


@dataclass(frozen=True)
class NamedGraph:
    """A node's number is the rank of its id. Without weights, a shard's weights are multiplicities."""

    sharded: ShardedGraph
    ids: Pieces[pa.Array]  # of each shard's nodes: int64 or large_string
    integer_ids: bool
    mirrored: bool
    weighted: bool
    rows: int  # as read, with repeats and loops
    options: dict[str, Any]  # how it was read
    backend: Backend
    paths: tuple[str, ...] = ()  # what it was read from, which no output may replace

    @property
    def id_type(self) -> pa.DataType:
        """The type of ids in tables."""
        return pa.int64() if self.integer_ids else pa.string()

    @contextmanager
    def cached(self) -> Iterator[None]:
        with self.sharded.shards.cached(), self.ids.cached():
            yield

    def facts(self) -> dict[str, Any]:
        """The keys that every manifest has."""
        return {
            "directed": self.sharded.directed,
            "mirrored": self.mirrored,
            "weighted": self.weighted,
            "nodes": self.sharded.nodes,
            "edges": self.sharded.edges,
            "rows": self.rows,
        }

    def node_table(self, columns: dict[str, NDArray[Any]]) -> ComputedTable:
        """The ids, then columns that the driver holds by node. Each task gets only its own slice of them."""
        slices = [
            {name: values[first:end] for name, values in columns.items()}
            for first, end in pairwise(self.sharded.bounds)
        ]
        parts = self.ids.zip(self.backend.pieces(slices)).map(lambda pair: pa.table({"id": pair[0], **pair[1]}))
        types = {name: pa.from_numpy_dtype(values.dtype) for name, values in columns.items()}
        return ComputedTable(parts, pa.schema({"id": self.id_type, **types}), self.sharded.nodes)

    def ids_of(self, nodes: Ints) -> pa.Array:
        """The ids of a few nodes, in the order given."""
        bounds, wanted = self.sharded.bounds, np.unique(nodes)

        def pick(piece: tuple[int, pa.Array], wanted: Ints) -> pa.Array:
            first, end = bounds[piece[0]], bounds[piece[0] + 1]
            return piece[1].take(wanted[(first <= wanted) & (wanted < end)] - first)

        found = pa.concat_arrays(self.ids.numbered().sweep(pick, wanted))
        return found.take(np.searchsorted(wanted, nodes)).cast(self.id_type)


def route_ids(first: int, ids: pa.Array, bounds: Ints) -> Iterator[tuple[int, tuple[int, pa.Array]]]:
    """Cut the ids of nodes `first`, `first + 1`, ... into parcels for their shards."""
    cuts = np.clip(bounds - first, 0, len(ids))
    for shard in np.flatnonzero(np.diff(cuts)).tolist():
        yield shard, (first + int(cuts[shard]), own_slice(ids, cuts[shard], cuts[shard + 1]))


def join_ids(_shard: int, parcels: list[tuple[int, pa.Array]]) -> pa.Array:
    return pa.concat_arrays([ids for _, ids in sorted(parcels, key=lambda parcel: parcel[0])])


def own_slice(values: pa.Array, start: int, end: int) -> pa.Array:
    """A slice in buffers of its own. A plain one would be pickled with all of its parent's."""
    return pa.concat_arrays([values.slice(start, end - start)])
