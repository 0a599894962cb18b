"""A graph less the expected matrix of a summary, and the norms of that difference. Neither matrix is ever formed."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from gsum_spark.engine.base import Pieces, Shared
from gsum_spark.graph.kernels.neighbours import times
from gsum_spark.graph.kernels.rows import shard_of, split_by
from gsum_spark.graph.kernels.shard import Rows, Shard, shard_bounds
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.summary.expected import Scaling
from gsum_spark.support.arrays import Flags, Floats, Ints
from gsum_spark.support.hashing import derive, uniforms
from gsum_spark.support.progress import status

_RATES_BY_SHARD = 1_000_000
_STARTS = 8  # of the search for the cut norm, half for each sign
_MAX_STEPS, _SETTLED = 30, 0.002


class Norms(NamedTuple):
    l1: float
    l2: float


def _ends(rows: Rows) -> tuple[Ints, Ints]:
    return np.unique(np.append(rows.src, rows.dst), return_counts=True)


def _own_rates(shard: Shard) -> Rows:
    """The shard's rows of the matrix of rates, sorted."""
    rows, layers = np.divmod(shard.owners(), shard.layers)
    looped, outward = np.flatnonzero(shard.loops), layers == 0
    src, dst = (
        shard.first + np.append(rows[outward], looped),
        np.append(shard.neighbours[outward], shard.first + looped),
    )
    order = np.argsort(src << 31 | dst, kind="stable")
    return Rows(src[order], dst[order], np.append(shard.entry_weights()[outward], shard.loops[looped])[order])


def _outward(shard: Shard, labels: Ints) -> tuple[Rows, Ints]:
    """The shard's entries of the adjacency matrix, and the pair of supernodes that each lies in."""
    rows, layers = np.divmod(shard.owners(), shard.layers)
    own = Rows(shard.first + rows[layers == 0], shard.neighbours[layers == 0], shard.entry_weights()[layers == 0])
    return own, labels[own.src].astype(np.int64) << 31 | labels[own.dst]


def _look_up(both: tuple[Shard, list[tuple[int, Ints]]]) -> Iterator[tuple[int, Floats]]:
    src, dst, rates = _own_rates(both[0])
    keys, rates = np.append(src << 31 | dst, 2**62), np.append(rates, 0)
    for asker, wanted in both[1]:
        places = np.searchsorted(keys, wanted)
        yield asker, np.where(keys[places] == wanted, rates[places], 0)


class Residual:
    """The summary may have more nodes than the graph; they come last, and have no edges."""

    def __init__(self, graph: ShardedGraph, scaling: Scaling, rates: ShardedGraph) -> None:
        self.graph, self.scaling, self.rates = graph, scaling, rates
        self._inner_rates = rates.per_node(
            lambda shard, _: shard.loops if len(shard.loops) else np.zeros(shard.rows), None
        )

    def expected_times(self, vectors: Flags, side: int) -> Floats:
        """The expected matrix times vectors; with `side` 1, its transpose."""
        labels, layer = self.scaling.labels, side % self.rates.sides
        scaled = self.scaling.scales[1 - side][:, None] * vectors
        sums = np.column_stack([np.bincount(labels, vector, self.scaling.k) for vector in scaled.T])
        fields = self.rates.per_node(lambda shard, sums: times(shard, sums, layer), sums)
        fields += self._inner_rates[:, None] * sums
        return np.asarray(
            (fields[labels] - self._inner_rates[labels, None] * scaled) * self.scaling.scales[side][:, None]
        )

    def times(self, vectors: Flags, side: int) -> Floats:
        layer, products = side % self.graph.sides, -self.expected_times(vectors, side)
        products[: self.graph.nodes] += self.graph.per_node(lambda shard, ones: times(shard, ones, layer), vectors)
        return products

    def _rates_asked(self, scaling: Shared[Scaling]) -> Pieces[Floats]:
        """For each shard, the rates of its distinct pairs of supernodes in order, from the shards that hold those."""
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
        """By shard, for each entry of the adjacency matrix that is an edge: its weight, and the expected one."""
        with self.graph.shards.engine.share(self.scaling) as shared:

            def both(piece: tuple[Shard, Floats]) -> tuple[Floats, Floats]:
                (src, dst, weights), keys = _outward(piece[0], shared.value.labels)
                scales = shared.value.scales
                return weights, piece[1][np.unique(keys, return_inverse=True)[1]] * scales[0, src] * scales[1, dst]

            yield self.graph.shards.join(self._rates_asked(shared)).map(both)

    def expected_sum(self, power: int) -> float:
        """Of all entries of the expected matrix, or of their squares."""

        def total(shard: Shard, scaling: Scaling) -> float:
            src, dst, rates = _own_rates(shard)
            return float((rates**power * scaling.cells(src, dst)).sum())

        scaling = self.scaling if power == 1 else self.scaling.squared()
        return math.fsum(self.rates.shards.sweep(total, scaling.by_supernode()._replace(directed=True)))

    def norms(self) -> Norms:
        """As if no pair were an edge, then mended at the edges."""

        def mends(both: tuple[Floats, Floats]) -> tuple[float, float]:
            errors = np.abs(both[0] - both[1])
            return float((errors - both[1]).sum()), float((errors**2 - both[1] ** 2).sum())

        with self.at_edges() as pieces:
            l1, l2 = map(math.fsum, zip(*pieces.map(mends).gather(), strict=True))
        return Norms(max(l1 + self.expected_sum(1), 0.0), math.sqrt(max(l2 + self.expected_sum(2), 0.0)))

    def cut_norm(self, seed: int) -> float:
        """From below: the largest error in the edges from one set to another that a search finds.

        Given one set, the best other is the nodes whose error toward it has the right sign. The two take turns.
        """
        nodes, signs = np.arange(len(self.scaling.labels)), np.resize([1, -1], _STARTS)
        sets = np.column_stack([uniforms(derive(seed, "cut", start), nodes) < 0.5 for start in range(_STARTS)])
        reached = np.zeros(_STARTS)
        for step in range(_MAX_STEPS):
            status(f"cut norm, step {step + 1}")
            errors = self.times(sets, step % 2) * signs
            sets, before, reached = errors > 0, reached, np.maximum(errors, 0).sum(axis=0)
            if (reached <= before * (1 + _SETTLED)).all():
                break
        return float(reached.max())


@contextmanager
def open_residual(graph: ShardedGraph, scaling: Scaling, superedges: Pieces[Rows]) -> Iterator[Residual]:
    """From the superedges with their weights, each listed once and in any order."""
    ends, by_supernode = np.zeros(scaling.k, np.int64), scaling.by_supernode()
    for groups, counts in superedges.map(_ends).stream():
        ends[groups] += counts
    shared = superedges.engine.share(by_supernode)
    rows = superedges.map(lambda pairs: pairs._replace(weights=shared.value.rates(*pairs)))
    rates = ShardedGraph.of_rows(rows, shard_bounds(ends, _RATES_BY_SHARD), graph.directed)
    with rates.shards.cached():
        yield Residual(graph, scaling, rates)
