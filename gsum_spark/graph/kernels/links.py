"""A multigraph as a plain list: each linked pair once, with its multiplicity."""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import kernel
from gsum_spark.support.hashing import mix

MAX_MULTIPLICITY = 2**53 - 1  # shards hold weights as floats


class Links(NamedTuple):
    """Linked pairs of nodes with their multiplicities, loops included. An undirected pair has its lower node first."""

    keys: Ints  # src << 31 | dst
    times: Ints

    @classmethod
    def of(cls, src: Ints, dst: Ints, times: Ints) -> "Links":
        return cls(src.astype(np.int64) << 31 | dst, times.astype(np.int64))

    @property
    def src(self) -> Ints:
        return self.keys >> 31

    @property
    def dst(self) -> Ints:
        return self.keys & (2**31 - 1)


def add_links(parts: list[Links]) -> Links:
    """Add up the multiplicities of each pair. The result is sorted, and lacks the pairs whose sum is 0."""
    keys = np.concatenate([np.empty(0, np.int64), *(part.keys for part in parts)])
    times = np.concatenate([np.empty(0, np.int64), *(part.times for part in parts)])
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    sums = np.add.reduceat(times[order], starts)
    return Links(keys[order[starts]][sums != 0], sums[sums != 0])


def links_of(shard: Shard, directed: bool) -> Links:
    """Return the links whose `src` is in the shard, unsorted."""
    rows, layers = np.divmod(shard.owners(), shard.layers)
    own = layers == 0 if directed else shard.first + rows < shard.neighbours
    times = shard.weights[own] if len(shard.weights) else np.ones(own.sum())
    looped = np.flatnonzero(shard.loops)
    src, dst = shard.first + np.append(rows[own], looped), np.append(shard.neighbours[own], shard.first + looped)
    return Links.of(src, dst, np.append(times, shard.loops[looped]).astype(np.int64))


@kernel
def checksum(links: Links) -> int:
    """Return the sum of multiplicity times hash(pair), modulo 2^64. Neither order nor split repeats change it."""
    total = 0
    for link in range(len(links.keys)):
        total += links.times[link] * (mix(0, links.keys[link]) | 1)
    return total
