"""The graph as every method sees it: shards, sweeps over them, superedges and induced subgraphs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gsum_spark.engine.base import Pieces, Shared
from gsum_spark.engine.local import LocalPieces
from gsum_spark.graph.kernels.shard import (
    EdgeArrays,
    Shard,
    join_shards,
    offsets_of,
    pack,
    route_entries,
    shard_of,
    split_by,
)
from gsum_spark.graph.kernels.supergraph import Superedges, add_superedges, count_superedges
from gsum_spark.support.arrays import Flags, Floats, Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.hashing import uniforms

U = TypeVar("U")

_MAX_LOCAL_EDGES = 1_000_000  # a shard of the default size


class WeightSums(NamedTuple):
    """The sum, the sum of squares and the maximum of the adjacency matrix, without loops."""

    total: float
    squares: float
    largest: float


def _weight_sums(shard: Shard) -> tuple[float, float, float]:
    weights = shard.entry_weights()
    return float(weights.sum()), float((weights**2).sum()), float(weights.max(initial=0))


@dataclass(frozen=True)
class ShardedGraph:
    """The adjacency lists of nodes 0 to n - 1, in shards of consecutive nodes, on any engine."""

    shards: Pieces[Shard]
    bounds: Ints  # each shard's first node, then n
    directed: bool
    boundary: int = 0  # of a bipartite graph: its first right node. No supernode has both sides.

    @classmethod
    def of_shard(cls, shard: Shard, directed: bool, boundary: int = 0) -> ShardedGraph:
        """Wrap one shard in this process as a whole graph."""
        return cls(LocalPieces([shard]), np.array([0, shard.rows]), directed, boundary)

    @classmethod
    def of_rows(cls, rows: Pieces[EdgeArrays], bounds: Ints, directed: bool, mirrored: bool = False) -> ShardedGraph:
        """Pack edge rows into shards, in one shuffle. The weights of repeated rows add up."""
        shards = rows.regroup(
            lambda batch: route_entries(batch, bounds, directed, mirrored),
            len(bounds) - 1,
            lambda shard, messages: pack(messages, int(bounds[shard]), int(bounds[shard + 1]), 1 + directed),
        )
        return cls(shards, bounds, directed)

    @property
    def nodes(self) -> int:
        return int(self.bounds[-1])

    @property
    def sides(self) -> int:
        """The number of adjacency lists of a node: out and in if the graph is directed, and otherwise one."""
        return 2 if self.directed else 1

    @property
    def fewest_groups(self) -> int:
        """The fewest groups that a partition can have: 2 if there are two sides to keep apart."""
        return 2 if 0 < self.boundary < self.nodes else 1

    @cached_property
    def lengths(self) -> Ints:
        """The length of each adjacency list, by node and layer."""
        return self.per_node(lambda shard, _: shard.lengths().astype(np.int32), None)

    @property
    def degrees(self) -> Ints:
        """The number of links of each node, outgoing and incoming together."""
        return np.asarray(self.lengths[:, : self.sides].sum(axis=1))

    @property
    def edges(self) -> int:
        """The number of distinct edges, without loops."""
        return int(self.lengths[:, : self.sides].sum()) // 2

    @cached_property
    def weight_sums(self) -> WeightSums:
        sums, squares, largest = zip(*self.shards.map(_weight_sums).gather(), strict=True)
        return WeightSums(math.fsum(sums) / self.sides, math.fsum(squares) / self.sides, max(largest))

    def require_weight(self) -> None:
        if not self.weight_sums.largest:
            advice = "Drop --weight, or name another column."
            raise InputError(f"Every edge has weight 0, so there is nothing to fit. {advice}")

    def with_shards(self, shards: Pieces[Shard]) -> ShardedGraph:
        return replace(self, shards=shards)

    def local_if_small(self) -> ShardedGraph:
        """Return the same graph, moved to the driver if it is one small shard, so that sweeps cost no Spark jobs."""
        remote = not isinstance(self.shards, LocalPieces)
        small = remote and len(self.shards) == 1 and self.edges <= _MAX_LOCAL_EDGES
        return self.with_shards(LocalPieces(self.shards.gather())) if small else self

    def without_weights(self) -> ShardedGraph:
        return self.with_shards(self.shards.map(lambda shard: shard._replace(weights=np.empty(0))))

    def reweighted(self, change: Callable[[Floats], Floats]) -> ShardedGraph:
        """Return the graph with `change` applied to its weights, and without its loops."""

        def changed(shard: Shard) -> Shard:
            weights = change(shard.entry_weights())
            return shard._replace(weights=np.empty(0) if (weights == 1).all() else weights, loops=np.empty(0))

        return self.with_shards(self.shards.map(changed))

    def per_node(self, function: Callable[[Shard, U], NDArray[Any]], value: U) -> NDArray[Any]:
        """Sweep with a function that returns a few numbers for each node, and join them on the driver."""
        return np.concatenate(self.shards.sweep(function, value))

    def superedges(self, labels: Ints, groups: int, layer: int = 0) -> Superedges:
        """Count the edges between the groups in `labels`. The driver gets at most `groups` squared entries."""
        directed = self.directed
        return self.shards.total(
            lambda shard, labels: count_superedges(shard, labels, groups, layer, directed), labels, add_superedges
        )


def _piece_count(graph: ShardedGraph, groups: int) -> int:
    """Choose the number of pieces so that each adds up about as many partial counts as a shard has edges."""
    shards = len(graph.shards)
    return min(shards, -(-shards * shards * groups * groups // max(graph.edges, 1)))


def _in_pieces(
    graph: ShardedGraph, labels: Shared[Ints], groups: int, pieces: int, piece_of: Callable[[Superedges], Ints]
) -> Pieces[Superedges]:
    """Count each shard's superedges, and add up each pair's counts in the piece that `piece_of` picks.

    The result stays in pieces, because between many groups there can be nearly as many superedges as edges.
    """
    directed = graph.directed

    def route(shard: Shard) -> Iterator[tuple[int, Superedges]]:
        pairs = count_superedges(shard, labels.value, groups, 0, directed)
        if pieces == 1:
            return iter([(0, pairs)])
        return ((piece, pairs.take(rows)) for piece, rows in split_by(piece_of(pairs)))

    return graph.shards.regroup_in_order(route, pieces, lambda _, parts: add_superedges(parts))


def scattered_superedges(graph: ShardedGraph, labels: Shared[Ints], groups: int) -> Pieces[Superedges]:
    """Count superedges that may be too many for the driver. Each piece holds a random share of the pairs."""
    count = _piece_count(graph, groups)
    return _in_pieces(graph, labels, groups, count, lambda own: (uniforms(0, own.keys) * count).astype(np.int64))


def sorted_superedges(graph: ShardedGraph, labels: Ints, groups: int, together: int = 1) -> Pieces[Superedges]:
    """Count superedges that may be too many for the driver, sorted by pair within pieces and across them.

    Each piece starts at a source that is a multiple of `together`.
    """
    loads = np.cumsum(np.minimum(np.bincount(labels, graph.degrees, groups), groups * len(graph.shards)))
    cuts = np.searchsorted(loads, np.linspace(0, loads[-1], _piece_count(graph, groups) + 1)[1:-1])
    bounds = np.unique([0, *(cuts - cuts % together), groups])
    shared = graph.shards.engine.share(labels)
    return _in_pieces(graph, shared, groups, len(bounds) - 1, lambda pairs: shard_of(bounds, pairs.src))


def _among(shard: Shard, chosen: Flags) -> Shard:
    """Return the shard's chosen rows, with only their chosen neighbours."""
    own = np.repeat(chosen[shard.first : shard.first + shard.rows], shard.layers)
    kept = chosen[shard.neighbours] & np.repeat(own, np.diff(shard.offsets))
    lengths = np.diff(offsets_of(kept)[shard.offsets])
    weights = shard.weights[kept] if len(shard.weights) else shard.weights
    return Shard(0, shard.layers, offsets_of(lengths[own]), shard.neighbours[kept], weights, np.empty(0))


def induce(graph: ShardedGraph, chosen: Flags) -> Shard:
    """Gather the subgraph of the chosen nodes as one shard, renumbered in order. The caller must bound its edges."""
    shard = join_shards(graph.shards.sweep(_among, chosen))
    numbers: Ints = np.cumsum(chosen, dtype=np.int32) - 1
    return shard._replace(neighbours=numbers[shard.neighbours])


def subgraph(graph: ShardedGraph, chosen: Flags) -> ShardedGraph:
    """Return the subgraph that `induce` gathers, as a graph in this process."""
    return ShardedGraph.of_shard(induce(graph, chosen), graph.directed, int(chosen[: graph.boundary].sum()))
