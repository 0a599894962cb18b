"""The residual: a graph's adjacency matrix minus a summary's expected matrix. Neither matrix is ever formed."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from gsum_spark.engine.base import Pieces, Shared
from gsum_spark.engine.local import LocalPieces
from gsum_spark.graph.kernels.shard import EdgeArrays, Shard, adjacency_times, shard_bounds, shard_of, split_by
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.summary.expected import Scaling
from gsum_spark.support.arrays import Flags, Floats, Ints
from gsum_spark.support.hashing import derive, uniforms
from gsum_spark.support.progress import status

_RATES_BY_SHARD = 1_000_000
_STARTS = 8  # random starts of the search for the cut norm, half for each sign
_MAX_STEPS, _SETTLED = 30, 0.002


class Norms(NamedTuple):
    l1: float
    l2: float


def _ends(rows: EdgeArrays) -> tuple[Ints, Ints]:
    return np.unique(np.append(rows.src, rows.dst), return_counts=True)


def _own_rates(shard: Shard) -> EdgeArrays:
    """Return the shard's rows of the matrix of rates, sorted by pair."""
    rows, layers = np.divmod(shard.owners(), shard.layers)
    looped, outward = np.flatnonzero(shard.loops), layers == 0
    src = shard.first + np.append(rows[outward], looped)
    dst = np.append(shard.neighbours[outward], shard.first + looped)
    order = np.argsort(src << 31 | dst, kind="stable")
    return EdgeArrays(src[order], dst[order], np.append(shard.entry_weights()[outward], shard.loops[looped])[order])


def _outward(shard: Shard, labels: Ints) -> tuple[EdgeArrays, Ints]:
    """Return the shard's entries of the adjacency matrix, and the pair of supernodes that each lies in."""
    rows, layers = np.divmod(shard.owners(), shard.layers)
    own = EdgeArrays(shard.first + rows[layers == 0], shard.neighbours[layers == 0], shard.entry_weights()[layers == 0])
    return own, labels[own.src].astype(np.int64) << 31 | labels[own.dst]


def _look_up(both: tuple[Shard, list[tuple[int, Ints]]]) -> Iterator[tuple[int, Floats]]:
    src, dst, rates = _own_rates(both[0])
    keys, rates = np.append(src << 31 | dst, 2**62), np.append(rates, 0)
    for asker, wanted in both[1]:
        places = np.searchsorted(keys, wanted)
        yield asker, np.where(keys[places] == wanted, rates[places], 0)


class Residual:
    """Products and norms of the residual. Nodes that only the summary has come last, and have no edges."""

    def __init__(self, graph: ShardedGraph, scaling: Scaling, rates: ShardedGraph) -> None:
        self.graph, self.scaling, self.rates = graph, scaling, rates
        self._inner_rates = rates.per_node(lambda own, _: own.loops if len(own.loops) else np.zeros(own.rows), None)

    def expected_times(self, vectors: Flags, side: int) -> Floats:
        """Multiply the expected matrix, or with `side` 1 its transpose, by column vectors."""
        labels, layer = self.scaling.labels, side % self.rates.sides
        scaled = self.scaling.scales[1 - side][:, None] * vectors
        sums = np.column_stack([np.bincount(labels, vector, self.scaling.k) for vector in scaled.T])
        products = self.rates.per_node(lambda shard, sums: adjacency_times(shard, sums, layer), sums)
        products += self._inner_rates[:, None] * sums
        without_diagonal = products[labels] - self._inner_rates[labels, None] * scaled
        return np.asarray(without_diagonal * self.scaling.scales[side][:, None])

    def times(self, vectors: Flags, side: int) -> Floats:
        """Multiply the residual, or with `side` 1 its transpose, by column vectors."""
        layer, products = side % self.graph.sides, -self.expected_times(vectors, side)
        products[: self.graph.nodes] += self.graph.per_node(lambda own, x: adjacency_times(own, x, layer), vectors)
        return products

    def _fetch_rates(self, scaling: Shared[Scaling]) -> Pieces[Floats]:
        """Fetch for each shard the rates of its distinct pairs of supernodes, in order, by two shuffles."""
        bounds = self.rates.bounds

        def ask(piece: tuple[int, Shard]) -> Iterator[tuple[int, tuple[int, Ints]]]:
            keys = np.unique(_outward(piece[1], scaling.value.labels)[1])
            return ((holder, (piece[0], keys[own])) for holder, own in split_by(shard_of(bounds, keys >> 31)))

        asked = self.graph.shards.with_keys().regroup(ask, len(bounds) - 1, lambda _, messages: messages)
        return self.rates.shards.join(asked).regroup_in_order(
            _look_up, len(self.graph.shards), lambda _, parts: np.concatenate([np.empty(0), *parts])
        )

    @contextmanager
    def at_edges(self) -> Iterator[Pieces[tuple[Floats, Floats]]]:
        """Yield, shard by shard, the actual and the expected weight of each entry that is an edge."""
        with self.graph.shards.engine.share(self.scaling) as shared:

            def both(piece: tuple[Shard, Floats]) -> tuple[Floats, Floats]:
                (src, dst, weights), keys = _outward(piece[0], shared.value.labels)
                scales = shared.value.scales
                return weights, piece[1][np.unique(keys, return_inverse=True)[1]] * scales[0, src] * scales[1, dst]

            yield self.graph.shards.join(self._fetch_rates(shared)).map(both)

    def expected_sum(self, power: int) -> float:
        """Return the sum of all entries of the expected matrix, each raised to the `power` 1 or 2."""

        def total(shard: Shard, scaling: Scaling) -> float:
            src, dst, rates = _own_rates(shard)
            return float((rates**power * scaling.cells(src, dst)).sum())

        scaling = self.scaling if power == 1 else self.scaling.squared()
        return math.fsum(self.rates.shards.sweep(total, scaling.by_supernode()._replace(directed=True)))

    def norms(self) -> Norms:
        """Return the l1 and l2 norms. They are first summed as for an empty graph, then corrected at the edges."""

        def corrections(both: tuple[Floats, Floats]) -> tuple[float, float]:
            errors = np.abs(both[0] - both[1])
            return float((errors - both[1]).sum()), float((errors**2 - both[1] ** 2).sum())

        with self.at_edges() as pieces:
            l1, l2 = map(math.fsum, zip(*pieces.map(corrections).gather(), strict=True))
        return Norms(max(l1 + self.expected_sum(1), 0.0), math.sqrt(max(l2 + self.expected_sum(2), 0.0)))

    def cut_norm(self, seed: int, max_steps: int | None = None) -> float:
        """Return a lower bound on the cut norm: the largest error from one set to another that a search finds.

        Given one set, the best other is the nodes whose error toward it has the right sign. The two take turns.
        """
        nodes, signs = np.arange(len(self.scaling.labels)), np.resize([1, -1], _STARTS)
        sets = np.column_stack([uniforms(derive(seed, "cut", start), nodes) < 0.5 for start in range(_STARTS)])
        reached = np.zeros(_STARTS)
        for step in range(max_steps or _MAX_STEPS):
            status(f"cut norm, step {step + 1}")
            errors = self.times(sets, step % 2) * signs
            sets, before, reached = errors > 0, reached, np.maximum(errors, 0).sum(axis=0)
            if (reached <= before * (1 + _SETTLED)).all():
                break
        return float(reached.max())


@contextmanager
def open_residual(graph: ShardedGraph, scaling: Scaling, superedges: Pieces[EdgeArrays]) -> Iterator[Residual]:
    """Yield the residual of a graph, given weighted superedges that are each listed once, in any order."""
    if isinstance(superedges, LocalPieces):  # the driver made them, and they are joined with the graph's shards
        superedges = graph.shards.engine.pieces(superedges.gather())
    ends, by_supernode = np.zeros(scaling.k, np.int64), scaling.by_supernode()
    for groups, counts in superedges.map(_ends).stream():
        ends[groups] += counts
    shared = superedges.engine.share(by_supernode)
    rows = superedges.map(lambda pairs: pairs._replace(weights=shared.value.rates(*pairs)))
    rates = ShardedGraph.of_rows(rows, shard_bounds(ends, _RATES_BY_SHARD), graph.directed)
    with rates.shards.cached():
        yield Residual(graph, scaling, rates)
