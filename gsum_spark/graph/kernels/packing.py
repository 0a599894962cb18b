"""From numbered edge rows to shards."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.support.arrays import Flags, Floats, Ints
from gsum_spark.support.compiled import kernel
from gsum_spark.support.hashing import mix


class Rows(NamedTuple):
    """Edge rows between numbered nodes."""

    src: Ints
    dst: Ints
    weights: Floats  # empty without weights


class Entries(NamedTuple):
    """Entries of adjacency lists, in any order and with repeats."""

    keys: Ints  # list << 31 | neighbour, where list = node * layers + layer; 63 bits, as nodes number below 2^31
    weights: Floats  # empty without weights


def shard_bounds(ends: Ints, shard_edges: int) -> Ints:
    """The first node of each shard, then the node count, given how many edge ends each node has.

    A shard takes nodes while it stays within `2 * shard_edges` ends; a hub past that is alone in its shard.
    """
    reached = np.concatenate([[0], np.cumsum(np.maximum(ends, 1), dtype=np.int64)])
    room = min(2 * shard_edges, int(reached[-1]))
    bounds = [0]
    while bounds[-1] < len(ends):
        fits = int(np.searchsorted(reached, reached[bounds[-1]] + room, side="right")) - 1
        bounds.append(max(fits, bounds[-1] + 1))
    return np.array(bounds)


@kernel
def asymmetry(src: Ints, dst: Ints, weight_bits: Ints) -> int:
    """The sum of hash(row) - hash(its mirror), modulo 2^64. Over all rows it is 0 if they are mirrored."""
    total = 0
    for i in range(len(src)):
        salt = mix(0, weight_bits[i]) if len(weight_bits) else 0
        total += mix(mix(salt, src[i]), dst[i]) - mix(mix(salt, dst[i]), src[i])
    return total


def route_entries(rows: Rows, bounds: Ints, directed: bool, mirrored: bool) -> Iterator[tuple[int, Entries]]:
    """List each row at both its ends, and sort the entries by the shard that owns them."""
    src, dst, weights = rows.src.astype(np.int64), rows.dst.astype(np.int64), rows.weights
    layers = 2 if directed else 1
    keys = (src * layers) << 31 | dst
    if not mirrored:  # else the row's mirror lists it at the other end
        proper = src != dst
        keys = np.concatenate([keys, ((dst * layers + layers - 1) << 31 | src)[proper]])
        weights = np.concatenate([weights, weights[proper]]) if len(weights) else weights
    if len(weights):
        order = np.argsort(keys)
        keys, weights = keys[order], weights[order]
    else:
        keys.sort()
    cuts = np.searchsorted(keys, (bounds * layers) << 31)
    for shard in np.flatnonzero(np.diff(cuts)).tolist():
        part = slice(cuts[shard], cuts[shard + 1])
        yield shard, Entries(keys[part], weights[part])


def pack(messages: list[Entries], first: int, end: int, layers: int) -> Shard:
    """The shard of nodes `first` up to `end`. Repeats become one entry, and loops move out of the lists."""
    keys = np.concatenate([np.empty(0, np.int64), *(message.keys for message in messages)])
    weights = np.concatenate([np.empty(0), *(message.weights for message in messages)])
    if len(weights):
        order = np.lexsort((weights, keys))  # by weight too: a sum of floats must not depend on the order of rows
        keys, weights = keys[order], weights[order]
    else:
        keys.sort()
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    weights = np.add.reduceat(weights, starts) if len(weights) else np.diff(starts, append=len(keys)).astype(float)
    lists, neighbours = (keys[starts] >> 31) - first * layers, (keys[starts] & (2**31 - 1)).astype(np.int32)

    loops = np.empty(0)
    is_loop = lists // layers + first == neighbours
    if is_loop.any():
        loops = np.zeros(end - first)
        loops[neighbours[is_loop] - first] = weights[is_loop]
        lists, neighbours, weights = lists[~is_loop], neighbours[~is_loop], weights[~is_loop]
    offsets = offsets_of(np.bincount(lists, minlength=(end - first) * layers))
    return Shard(first, layers, offsets, neighbours, np.empty(0) if (weights == 1).all() else weights, loops)


def offsets_of(lengths: Ints | Flags) -> Ints:
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(lengths, dtype=np.int64)])


def join_shards(shards: list[Shard]) -> Shard:
    """Consecutive shards as one."""
    weights = loops = np.empty(0)
    if any(len(shard.loops) for shard in shards):
        loops = np.concatenate([shard.loops if len(shard.loops) else np.zeros(shard.rows) for shard in shards])
    if any(len(shard.weights) for shard in shards):
        weights = np.concatenate([s.entry_weights() for s in shards])
    offsets = offsets_of(np.concatenate([np.diff(shard.offsets) for shard in shards]))
    neighbours = np.concatenate([shard.neighbours for shard in shards])
    return Shard(shards[0].first, shards[0].layers, offsets, neighbours, weights, loops)
