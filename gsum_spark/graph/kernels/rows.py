"""Picks rows out of shards and joins them again, so that nodes can be shuffled by any key."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, join_shards, offsets_of
from gsum_spark.support.arrays import Ints


class Picked(NamedTuple):
    """The adjacency lists of some nodes, in the order of `nodes`. The shard's `first` has no meaning."""

    nodes: Ints
    shard: Shard


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """Concatenate `range(start, start + length)` for each start and length."""
    offsets = offsets_of(lengths)
    return np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])


def shard_of(bounds: Ints, nodes: Ints) -> Ints:
    """Return the shard that holds each node. A node out of bounds gets the nearest shard."""
    return np.searchsorted(bounds[1:-1], nodes, side="right")


def split_by(groups: Ints) -> Iterator[tuple[int, Ints]]:
    """Yield each group that occurs, with its positions in rising order. Negative groups are left out."""
    order = np.argsort(groups, kind="stable")
    found, starts = np.unique(groups[order], return_index=True)
    for group, positions in zip(found.tolist(), np.split(order, starts[1:]), strict=False):
        if group >= 0:
            yield group, positions


def pick(shard: Shard, rows: Ints) -> Picked:
    """Copy some rows out of a shard."""
    lists = (rows[:, None] * shard.layers + np.arange(shard.layers)).ravel()
    lengths = shard.offsets[lists + 1] - shard.offsets[lists]
    entries = ranges(shard.offsets[lists], lengths)
    weights = shard.weights[entries] if len(shard.weights) else shard.weights
    loops = shard.loops[rows] if len(shard.loops) else shard.loops
    picked = Shard(0, shard.layers, offsets_of(lengths), shard.neighbours[entries], weights, loops)
    return Picked(shard.first + rows.astype(np.int64), picked)


def join_picked(parts: list[Picked], layers: int) -> Picked:
    """Join rows that were picked from different shards, in the order of those shards."""
    nothing = Shard(0, layers, np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0), np.empty(0))
    parts = [Picked(np.empty(0, np.int64), nothing), *sorted(parts, key=lambda part: part.nodes[0])]
    return Picked(np.concatenate([part.nodes for part in parts]), join_shards([part.shard for part in parts]))
