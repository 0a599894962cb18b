"""From supernodes to their glyphs and superedges, and the exact cost of the whole."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gsum_spark.engine.base import Pieces, Shared
from gsum_spark.graph.kernels.links import MAX_MULTIPLICITY, Links, links_of
from gsum_spark.graph.kernels.shard import Shard, shard_bounds
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.methods.lossless.kernels import bundles
from gsum_spark.methods.lossless.kernels.bundles import Histograms, choose
from gsum_spark.methods.lossless.kernels.costs import Census, prices_at
from gsum_spark.summary.kernels.expansion import CLIQUE, DISCONNECTED, IN_STAR, OUT_STAR, Supernodes
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError


class Encoding(NamedTuple):
    """Supernodes are numbered in the order of their leaders: the hub of a star, or else a member."""

    supernodes: Supernodes
    superedges: Pieces[Links]
    census: Census
    bits: float
    superedge_count: int
    correction_count: int

    @property
    def parts(self) -> int:
        drawn = np.count_nonzero(self.supernodes.glyphs) + np.count_nonzero(self.supernodes.loops)
        return self.superedge_count + self.correction_count + int(drawn)


class _Layout(NamedTuple):
    of_node: Ints
    sizes: Ints
    leaders: Ints
    inward: Ints  # whether more spokes run to the leader than from it


class _Decided(NamedTuple):
    superedges: Links
    by_supernode: Ints  # glyphs, multiplicities and loops
    totals: tuple[float, int, int, int]  # bits, corrections, bundles and superedges


def _plain_sums(shard: Shard, directed: bool) -> tuple[int, int, float]:
    times = links_of(shard, directed).times
    if max(shard.weights.max(initial=0), shard.loops.max(initial=0)) > MAX_MULTIPLICITY:
        raise InputError("The weights of a pair add up to 2^53 or more, which cannot be kept exactly. Scale them down.")
    values, counts = np.unique(times, return_counts=True)
    return (
        len(times),
        int((times > 1).sum()),
        math.fsum(c * (2 * math.log2(v) + 1) for v, c in zip(values, counts, strict=True)),
    )


def unmerged(graph: ShardedGraph, labels: int) -> tuple[Census, float]:
    """The census and the bits of the summary in which every node is alone."""
    links, repeated, times_bits = map(sum, zip(*graph.shards.sweep(_plain_sums, graph.directed), strict=True))
    census = Census(graph.nodes, labels, graph.directed, repeated > 0, graph.nodes, links)
    # A node sends its size, which node it is and that its inside is empty. A bundle sends that it has one edge.
    return census, census.shared_bits() + graph.nodes * (
        2 + math.log2(graph.nodes)
    ) + links + times_bits * census.repeats


def _inside_degrees(shard: Shard, homes: Ints) -> Ints:
    lists = shard.owners()
    inside = homes[shard.first + lists // shard.layers] == homes[shard.neighbours]
    return np.bincount(lists[inside], minlength=len(shard.offsets) - 1).reshape(-1, shard.layers).astype(np.int32)


def _layout(graph: ShardedGraph, homes: Ints) -> _Layout:
    inside = graph.per_node(_inside_degrees, homes)
    order = np.lexsort((-graph.degrees, -inside.max(axis=1), homes))
    leaders = np.sort(order[np.flatnonzero(np.diff(homes[order], prepend=-1))])
    numbers = np.empty(graph.nodes, np.int32)
    numbers[homes[leaders]] = np.arange(len(leaders))
    return _Layout(numbers[homes], np.bincount(numbers[homes]), leaders, inside[leaders].argmax(axis=1).astype(np.int8))


def _added(keys: Ints, times: Ints, counts: Ints) -> Histograms:
    order = np.lexsort((times, keys))
    keys, times = keys[order], times[order]
    starts = np.flatnonzero(np.diff(keys, prepend=-1) | np.diff(times, prepend=-1))
    return Histograms(keys[starts], times[starts], np.add.reduceat(counts[order], starts))


def _route(shared: Shared[_Layout], bounds: Ints, directed: bool, shard: Shard) -> Iterator[tuple[int, Histograms]]:
    layout, links = shared.value, links_of(shard, directed)
    src, dst, k = links.src, links.dst, len(layout.sizes)
    one, other = layout.of_node[src].astype(np.int64), layout.of_node[dst].astype(np.int64)
    hub = layout.leaders[one]
    at_hub = np.where(layout.inward[one], dst, src) == hub if directed else (src == hub) | (dst == hub)
    spokes = at_hub & (one == other) & (src != dst)
    if not directed:
        one, other = np.minimum(one, other), np.maximum(one, other)
    keys = np.append(one << 31 | np.where(src == dst, k, other), one[spokes] << 31 | k + 1)
    found = _added(keys, np.append(links.times, links.times[spokes]), np.ones(len(keys), np.int64))
    cuts = np.searchsorted(found.keys, bounds << 31)
    for group in np.flatnonzero(np.diff(cuts)).tolist():
        yield group, Histograms(*(column[cuts[group] : cuts[group + 1]] for column in found))


def _decide(
    shared: Shared[_Layout], bounds: Ints, census: Census, bits: bool, group: int, messages: list[Histograms]
) -> _Decided:
    nothing = Histograms(*[np.empty(0, np.int64)] * 3)
    found = _added(*(np.concatenate(column) for column in zip(nothing, *messages, strict=True)))
    sizes, first, end = shared.value.sizes, int(bounds[group]), int(bounds[group + 1])
    chosen = choose(prices_at(census, bits), prices_at(census, True), found, sizes, first, end, 1 + census.directed)
    full = Links(found.keys[chosen.superedges > 0], chosen.superedges[chosen.superedges > 0])
    loops, is_loop = np.zeros(end - first, np.int64), full.dst == len(sizes)
    loops[full.src[is_loop] - first] = full.times[is_loop]
    totals = (chosen.bits, chosen.corrections, chosen.bundles, int((~is_loop).sum()))
    by_supernode = np.array([chosen.glyphs, chosen.multiplicities, loops])
    return _Decided(Links(full.keys[~is_loop], full.times[~is_loop]), by_supernode, totals)


def encode(graph: ShardedGraph, homes: Ints, alone: Census, bits: bool) -> Encoding:
    """The cheapest glyphs and superedges for these supernodes. The superedges stay on the executors."""
    layout = _layout(graph, homes)
    volumes = np.bincount(layout.of_node, graph.degrees).astype(np.int64)
    bounds = shard_bounds(volumes, max(graph.edges, graph.nodes) // len(graph.shards) + 1)
    shared = graph.shards.engine.share(layout)
    decided = graph.shards.regroup(
        partial(_route, shared, bounds, graph.directed),
        len(bounds) - 1,
        partial(_decide, shared, bounds, alone, bits),
    )
    by_supernode, totals = zip(*decided.map(lambda part: part[1:]).gather(), strict=True)
    shapes, multiplicities, loops = np.concatenate(by_supernode, axis=1)
    own_bits, corrections, linked, superedges = map(sum, zip(*totals, strict=True))
    star = np.where(layout.inward, IN_STAR, OUT_STAR)
    glyphs = np.select([shapes == bundles.STAR, shapes == bundles.CLIQUE], [star, CLIQUE], DISCONNECTED)
    census = alone._replace(supernodes=len(layout.sizes), bundles=linked)
    supernodes = Supernodes.of(layout.of_node, glyphs, layout.leaders, multiplicities, loops)
    return Encoding(
        supernodes,
        decided.map(lambda part: part.superedges),
        census,
        own_bits + census.shared_bits(),
        superedges,
        corrections,
    )
