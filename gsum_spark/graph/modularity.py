"""A graph as modularity sees it: edges without direction, and masses that say how many edges chance gives each node."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial

import numpy as np

from gsum_spark.engine.base import Shared
from gsum_spark.graph.kernels.leiden import (
    NO_LIMIT,
    MoveRules,
    Nodes,
    Partition,
    Ties,
    compact,
    move_nodes,
    summed,
    weigh_ties,
)
from gsum_spark.graph.kernels.shard import PickedRows, Shard, join_picked, join_shards, offsets_of, shard_bounds
from gsum_spark.graph.kernels.supergraph import contract
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.support.arrays import Floats, Ints, sums_by

_NONE = np.empty(0)


def strengths_of(graph: ShardedGraph, weighted: bool) -> Floats:
    """Return each node's strength in one column, or out and in. The edges of a bipartite graph run left to right."""
    own = graph.per_node(lambda shard, _: shard.strengths(), None) if weighted else graph.lengths.astype(float)
    return by_side(own, graph.boundary)


def by_side(strengths: Floats, boundary: int) -> Floats:
    """If the graph is bipartite, put its left nodes' strengths into the first column, and the others into a second."""
    right = np.arange(len(strengths)) >= boundary
    return strengths.sum(axis=1, keepdims=True) * np.column_stack([~right, right]) if boundary else strengths


def masses_of(strengths: Floats, totals: Floats | float, resolution: float) -> Floats:
    """Scale strengths so that a product of two is the weight that chance gives. `totals` is the weight of the edges."""
    scales = np.sqrt(resolution * strengths.shape[1] / 2) / np.sqrt(np.where(totals, totals, 1.0))
    return np.ascontiguousarray(strengths * np.reshape(scales, (-1, 1)))


def inside_by_chance(volumes: Floats) -> Floats:
    """Return the weight that chance puts inside each community, times the resolution."""
    return np.asarray((volumes * volumes[:, ::-1]).sum(axis=1) / 2)


def _without_direction(sides: int, shard: Shard) -> Shard:
    """Join each row's lists of links, so that a neighbour may stand twice in one. Any further lists are dropped."""
    if shard.layers > sides:
        kept, weights = shard.owners() % shard.layers < sides, shard.weights
        offsets = offsets_of(kept)[shard.offsets]
        shard = shard._replace(
            offsets=offsets, neighbours=shard.neighbours[kept], weights=weights[kept[: len(weights)]]
        )
    return shard._replace(layers=1, offsets=np.ascontiguousarray(shard.offsets[:: shard.layers]), loops=_NONE)


def _inner_edges(labels: Shared[Ints], shard: Shard) -> Shard:
    own = np.repeat(labels.value[shard.first : shard.first + shard.rows], np.diff(shard.offsets[:: shard.layers]))
    kept = (own >= 0) & (own == labels.value[shard.neighbours])
    weights = shard.weights[kept] if len(shard.weights) else shard.weights
    return Shard(shard.first, shard.layers, offsets_of(kept)[shard.offsets], shard.neighbours[kept], weights, _NONE)


def inner_graph(graph: ShardedGraph, labels: Ints) -> ShardedGraph:
    """Return the graph with only the edges inside groups. Nodes with a negative label keep none."""
    return graph.with_shards(graph.shards.map(partial(_inner_edges, graph.shards.engine.share(labels))))


def _contracted_rows(labels: Shared[Ints], bounds: Ints, shard: Shard) -> Iterator[tuple[int, PickedRows]]:
    """Contract a shard's rows, and yield them to the shards of the contracted graph."""
    names, groups = np.unique(labels.value[shard.first : shard.first + shard.rows], return_inverse=True)
    rows = contract(shard, groups.astype(np.int32), labels.value, names, int(bounds[-1]))
    cuts = np.searchsorted(names, bounds)
    for key in np.flatnonzero(np.diff(cuts)).tolist():
        offsets = rows.offsets[cuts[key] : cuts[key + 1] + 1]
        entries = slice(offsets[0], offsets[-1])
        part = Shard(0, 1, offsets - offsets[0], rows.neighbours[entries], rows.weights[entries], _NONE)
        yield key, PickedRows(names[cuts[key] : cuts[key + 1]], part)


def _added_rows(bounds: Ints, key: int, parts: list[PickedRows]) -> Shard:
    first, end, count = int(bounds[key]), int(bounds[key + 1]), int(bounds[-1])
    (nodes, rows), columns = join_picked(parts, 1), np.arange(count, dtype=np.int32)
    added = contract(rows, (nodes - first).astype(np.int32), columns, columns[first:end], count)
    return Shard(first, 1, added.offsets, added.neighbours.copy(), added.weights.copy(), _NONE)


def _ties(nodes: Shared[Nodes], shard: Shard, task: tuple[Partition, int]) -> Ties:
    return weigh_ties(shard, nodes.value, *task)


def _move(nodes: Shared[Nodes], shard: Shard, task: tuple[Partition, MoveRules]) -> Ints:
    labels = move_nodes(shard, nodes.value, *task)
    labels[labels >= len(task[0].sizes)] += shard.first
    return labels


def _admitted(nodes: Nodes, partition: Partition, wanted: Ints, max_size: int) -> Ints:
    """Undo the moves that overfill a community, which shards can make because they do not see each other's."""
    movers = np.flatnonzero((wanted != partition.labels) & (wanted < len(partition.sizes)))
    movers = movers[np.argsort(wanted[movers], kind="stable")]
    targets, sizes = wanted[movers], nodes.sizes[movers]
    reached = np.cumsum(sizes, dtype=np.int64)
    entered = reached - (reached - sizes)[np.searchsorted(targets, targets)]
    refused = movers[partition.sizes[targets] + entered > max_size]
    wanted[refused] = partition.labels[refused]
    return wanted


class Network:
    """Shards with one list a node, on any engine, and what the driver knows of the nodes.

    `room` is the most edges that the driver may hold. A network within that becomes one shard in this process.
    """

    def __init__(self, graph: ShardedGraph, nodes: Nodes, room: int, degrees: Ints | None = None) -> None:
        self.graph, self.nodes, self.room = graph, nodes, room
        self.degrees = graph.degrees if degrees is None else degrees
        self._weighed: tuple[Ints, int, Ties] | None = None
        if self.fits_driver and (len(graph.shards) > 1 or graph.shards.engine.on_spark):
            self.graph = ShardedGraph.of_shard(join_shards(graph.shards.gather()), False)

    @classmethod
    def of(cls, graph: ShardedGraph, masses: Floats, room: int = 0, inertia: Floats = _NONE) -> Network:
        plain = ShardedGraph(graph.shards.map(partial(_without_direction, graph.sides)), graph.bounds, False)
        return cls(plain, Nodes(masses, np.ones(graph.nodes, np.int32), inertia), room, graph.degrees)

    @cached_property
    def edges(self) -> int:
        return int(self.degrees.sum()) // 2

    @property
    def fits_driver(self) -> bool:
        return self.edges <= self.room

    @cached_property
    def shared_nodes(self) -> Shared[Nodes]:
        return self.graph.shards.engine.share(self.nodes)

    def partition(self, labels: Ints) -> Partition:
        return Partition(labels, *summed(self.nodes, labels, int(labels.max()) + 1)[:2])

    def with_inertia(self, inertia: Floats) -> Network:
        return Network(self.graph, self.nodes._replace(inertia=inertia), self.room, self.degrees)

    def moved(self, partition: Partition, rules: MoveRules) -> Ints:
        """Move the nodes of all shards in one sweep. Communities keep their labels, and new ones get higher labels."""
        wanted = self.graph.per_node(partial(_move, self.shared_nodes), (partition, rules))
        return wanted if rules.max_size == NO_LIMIT else _admitted(self.nodes, partition, wanted, rules.max_size)

    def ties_in(self, partition: Partition, max_size: int = NO_LIMIT) -> Ties:
        parts = self.graph.shards.sweep(partial(_ties, self.shared_nodes), (partition, max_size))
        return Ties._make(map(np.concatenate, zip(*parts, strict=True)))

    def ties(self, labels: Ints, max_size: int = NO_LIMIT) -> Ties:
        """Weigh each node's ties in a sweep, unless the last call was for the same partition."""
        if self._weighed is None or self._weighed[1] != max_size or not np.array_equal(self._weighed[0], labels):
            self._weighed = labels, max_size, self.ties_in(self.partition(labels), max_size)
        return self._weighed[2]

    def quality(self, labels: Ints) -> float:
        """Return the modularity times the weight of all edges, but for what lies inside the nodes themselves."""
        return float(self.ties(labels).inside.sum() / 2 - inside_by_chance(self.partition(labels).volumes).sum())

    @contextmanager
    def contracted(self, labels: Ints) -> Iterator[Network]:
        """Give the cached network that has a node for each label."""
        count, shards = int(labels.max()) + 1, self.graph.shards
        most_ends = np.minimum(sums_by(labels, self.degrees), count).astype(np.int64)
        bounds = shard_bounds(most_ends, max(self.edges // len(shards), self.room if self.fits_driver else 1, 1))
        route = partial(_contracted_rows, shards.engine.share(labels), bounds)
        pieces = shards.regroup_in_order(route, len(bounds) - 1, partial(_added_rows, bounds))
        with pieces.cached():
            yield Network(ShardedGraph(pieces, bounds, False), summed(self.nodes, labels, count), self.room)

    @contextmanager
    def within(self, labels: Ints) -> Iterator[Network]:
        """Give the cached network of only the edges inside communities."""
        inner = inner_graph(self.graph, labels)
        with inner.shards.cached():
            yield Network(inner, self.nodes._replace(inertia=_NONE), self.room)


def numbered(labels: Ints) -> Ints:
    """Number labels from 0 in the order of their first nodes. Each unplaced node gets a label of its own."""
    unplaced = labels < 0
    if unplaced.any():
        labels = np.where(unplaced, labels.max() + np.cumsum(unplaced), labels)
    return compact(labels.astype(np.int32, copy=False))[0]


def overlay(first: Ints, second: Ints) -> Ints:
    """Return the partition in which nodes are together only if they are in both of these."""
    keys = first.astype(np.int64) << 32 | second.astype(np.int64) + 1
    return numbered(np.unique(keys, return_inverse=True)[1])


def parents_of(parts: Ints, labels: Ints) -> Ints:
    """Return the label of each part. All nodes of a part must have the same."""
    parents = np.empty(int(parts.max()) + 1, np.int32)
    parents[parts] = labels
    return parents
