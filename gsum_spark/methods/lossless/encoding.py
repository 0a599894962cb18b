"""Given the supernodes, choose their glyphs and superedges, and compute the exact cost of the whole summary."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gsum_spark.engine.base import Pieces, Shared
from gsum_spark.graph.kernels.links import Links, links_of
from gsum_spark.graph.kernels.shard import Shard, shard_bounds
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.methods.lossless.kernels import costs
from gsum_spark.methods.lossless.kernels.costs import BundleHistograms, LosslessCounts, choose_bundles, prices_at
from gsum_spark.summary.kernels.expansion import CLIQUE, DISCONNECTED, IN_STAR, OUT_STAR, Supernodes
from gsum_spark.support.arrays import Ints, chunks, narrowed, places_in, sizes_of, sums_by


class LosslessEncoding(NamedTuple):
    """A summary and its cost. Supernodes are numbered in the order of their leaders: a star's hub, or else a member."""

    supernodes: Supernodes
    superedges: Pieces[Links]
    counts: LosslessCounts
    bits: float
    superedge_count: int
    correction_count: int

    @property
    def parts(self) -> int:
        """The number of superedges, corrections, glyphs and supernodes with loops, which is the cost `edges`."""
        drawn = np.count_nonzero(self.supernodes.glyphs) + np.count_nonzero(self.supernodes.loops)
        return self.superedge_count + self.correction_count + int(drawn)


class _Grouping(NamedTuple):
    """The supernodes in the order of their leaders. Every task of `encode` reads this."""

    of_node: Ints
    sizes: Ints
    leaders: Ints
    inward: Ints  # whether more spokes run to the leader than from it
    bounds: Ints  # of the ranges of supernodes that are each encoded by one task


class _EncodedRange(NamedTuple):
    superedges: Links
    by_supernode: tuple[Ints, ...]  # glyphs, multiplicities and loops
    totals: tuple[float, int, int, int]  # bits, corrections, bundles and superedges


def _plain_sums(shard: Shard, directed: bool) -> tuple[int, int, float]:
    times = links_of(shard, directed).times
    values, counts = np.unique(times, return_counts=True)
    bits = math.fsum(count * (2 * math.log2(value) + 1) for value, count in zip(values, counts, strict=True))
    return len(times), int((times > 1).sum()), bits


def singleton_cost(graph: ShardedGraph, labels: int) -> tuple[LosslessCounts, float]:
    """Return the counts and the bits of the summary in which every node is a supernode of its own."""
    links, repeated, times_bits = map(sum, zip(*graph.shards.sweep(_plain_sums, graph.directed), strict=True))
    counts = LosslessCounts(graph.nodes, labels, graph.directed, repeated > 0, graph.nodes, links)
    # A node's bits give its size, which node it is and that its inside is empty. A bundle's say that it has one edge.
    node_bits = graph.nodes * (2 + math.log2(graph.nodes))
    return counts, counts.shared_bits() + node_bits + links + times_bits * counts.repeats


def _inside_degrees(shard: Shard, of_node: Ints) -> Ints:
    lists = shard.owners()
    inside = of_node[shard.first + lists // shard.layers] == of_node[shard.neighbours]
    return np.bincount(lists[inside], minlength=len(shard.offsets) - 1).reshape(-1, shard.layers).astype(np.int32)


def _leaders(graph: ShardedGraph, of_node: Ints) -> tuple[Ints, Ints]:
    """Return the sorted leaders, and which side has more of their spokes.

    A supernode's leader is its first member with the most neighbours inside it, and then with the most in all.
    """
    inside = graph.per_node(_inside_degrees, of_node, node_bytes=8)
    best, leaders = np.zeros(graph.nodes, np.int64), np.full(graph.nodes, graph.nodes, np.int32)

    def scores(nodes: slice) -> Ints:
        return np.asarray(inside[nodes].max(axis=1).astype(np.int64) << 32 | graph.degrees[nodes])

    for nodes in chunks(graph.nodes):
        np.maximum.at(best, of_node[nodes].astype(np.intp), scores(nodes))
    for nodes in chunks(graph.nodes):
        leading = places_in(nodes)[scores(nodes) == best[of_node[nodes]]]
        np.minimum.at(leaders, of_node[leading].astype(np.intp), leading.astype(np.int32))
    (leaders := leaders[leaders < graph.nodes]).sort()
    return leaders, (inside[:, -1] > inside[:, 0])[leaders].view(np.int8)


def _grouping(graph: ShardedGraph, of_node: Ints) -> _Grouping:
    """Number the supernodes in the order of their leaders, and cut them into ranges."""
    (leaders, inward), numbers = _leaders(graph, of_node), np.empty(graph.nodes, np.int32)
    numbers[of_node[leaders]] = np.arange(len(leaders), dtype=np.int32)
    of_node = numbers[of_node]
    del numbers
    bounds = shard_bounds(
        sums_by(of_node, graph.degrees).astype(np.int64), max(graph.edges, graph.nodes) // len(graph.shards) + 1
    )
    return _Grouping(of_node, sizes_of(of_node), leaders, inward, bounds)


def _histograms(keys: Ints, times: Ints, counts: Ints) -> BundleHistograms:
    order = np.lexsort((times, keys))
    keys, times = keys[order], times[order]
    starts = np.flatnonzero(np.diff(keys, prepend=-1) | np.diff(times, prepend=-1))
    return BundleHistograms(keys[starts], times[starts], np.add.reduceat(counts[order], starts))


def _route(shared: Shared[_Grouping], directed: bool, shard: Shard) -> Iterator[tuple[int, BundleHistograms]]:
    """Yield the histograms of the shard's edges, each for the range of supernodes where its bundles start."""
    groups, links = shared.value, links_of(shard, directed)
    src, dst, k = links.src, links.dst, len(groups.sizes)
    one, other = groups.of_node[src].astype(np.int64), groups.of_node[dst].astype(np.int64)
    hub = groups.leaders[one]
    at_hub = np.where(groups.inward[one], dst, src) == hub if directed else (src == hub) | (dst == hub)
    spokes = at_hub & (one == other) & (src != dst)
    if not directed:
        one, other = np.minimum(one, other), np.maximum(one, other)
    keys = np.append(one << 31 | np.where(src == dst, k, other), one[spokes] << 31 | k + 1)
    rows = _histograms(keys, np.append(links.times, links.times[spokes]), np.ones(len(keys), np.int64))
    cuts = np.searchsorted(rows.keys, groups.bounds << 31)
    for key in np.flatnonzero(np.diff(cuts)).tolist():
        yield key, BundleHistograms(*(column[cuts[key] : cuts[key + 1]] for column in rows))


def _encode_range(
    shared: Shared[_Grouping], counts: LosslessCounts, bits: bool, key: int, messages: list[BundleHistograms]
) -> _EncodedRange:
    nothing = BundleHistograms(*[np.empty(0, np.int64)] * 3)
    rows = _histograms(*map(np.concatenate, zip(nothing, *messages, strict=True)))
    sizes, (first, end) = shared.value.sizes, shared.value.bounds[key : key + 2].tolist()
    prices, in_bits = prices_at(counts, bits), prices_at(counts, True)
    chosen = choose_bundles(prices, in_bits, rows, sizes, first, end, 1 + counts.directed)
    full = Links(rows.keys[chosen.superedges > 0], chosen.superedges[chosen.superedges > 0])
    loops, is_loop = np.zeros(end - first, np.int64), full.dst == len(sizes)
    loops[full.src[is_loop] - first] = full.times[is_loop]
    totals = (chosen.bits, chosen.corrections, chosen.bundles, int((~is_loop).sum()))
    by_supernode = tuple(map(narrowed, (chosen.glyphs, chosen.multiplicities, loops)))
    return _EncodedRange(Links(full.keys[~is_loop], full.times[~is_loop]), by_supernode, totals)


def encode(graph: ShardedGraph, of_node: Ints, singletons: LosslessCounts, bits: bool) -> LosslessEncoding:
    """Choose the cheapest glyphs and superedges for each node's supernode. The superedges stay on the executors."""
    groups = _grouping(graph, of_node)
    shared = graph.shards.engine.share(groups)
    route, build = partial(_route, shared, graph.directed), partial(_encode_range, shared, singletons, bits)
    encoded = graph.shards.regroup(route, len(groups.bounds) - 1, build)
    by_supernode, totals = zip(*encoded.map(lambda part: part[1:]).gather(), strict=True)
    shapes, multiplicities, loops = map(np.concatenate, zip(*by_supernode, strict=True))
    own_bits, corrections, linked, superedges = map(sum, zip(*totals, strict=True))
    glyphs = np.where(groups.inward, np.int8(IN_STAR), np.int8(OUT_STAR))
    glyphs[shapes != costs.STAR], glyphs[shapes == costs.CLIQUE] = DISCONNECTED, CLIQUE
    counts, of_node, leaders = (
        singletons._replace(supernodes=len(glyphs), bundles=linked),
        groups.of_node,
        groups.leaders,
    )
    del groups
    supernodes = Supernodes.of(of_node, glyphs, leaders, multiplicities, loops)
    links = encoded.map(lambda part: part.superedges)
    return LosslessEncoding(supernodes, links, counts, own_bits + counts.shared_bits(), superedges, corrections)
