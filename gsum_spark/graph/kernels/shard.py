"""A shard: the adjacency lists of a range of nodes, packed into arrays."""

from typing import NamedTuple

import numpy as np

from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.compiled import inner


class Shard(NamedTuple):
    """The lists of nodes `first`, `first + 1`, ... in compressed sparse rows.

    Each node has `layers` lists, one after another: its neighbours, or in a directed graph its targets and then its
    sources. So every edge is listed at both ends. A list is sorted, and holds no repeats and no loop.
    """

    first: int
    layers: int
    offsets: Ints  # int64; list `layer` of the shard's node `row` starts at offsets[row * layers + layer]
    neighbours: Ints  # int32 node numbers
    weights: Floats  # each entry's weight, or without weights its multiplicity; empty if all are 1
    loops: Floats  # the weight or multiplicity of each node's loop; empty if there is none

    @property
    def rows(self) -> int:
        return (len(self.offsets) - 1) // self.layers

    def lengths(self) -> Ints:
        """The length of each list, by row and layer."""
        return np.diff(self.offsets).reshape(-1, self.layers)

    def owners(self) -> Ints:
        """For each entry, the list that holds it: `row * layers + layer`."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    def entry_weights(self) -> Floats:
        return self.weights if len(self.weights) else np.ones(len(self.neighbours))

    def strengths(self) -> Floats:
        """The total weight of each list, by row and layer."""
        if not len(self.weights):
            return self.lengths().astype(np.float64)
        return np.bincount(self.owners(), self.weights, len(self.offsets) - 1).astype(float).reshape(-1, self.layers)


@inner
def row_count(shard: Shard) -> int:
    return (len(shard.offsets) - 1) // shard.layers


@inner
def span(shard: Shard, row: int, first_layer: int, end_layer: int) -> tuple[int, int]:
    """Where a row's lists from `first_layer` up to `end_layer` start and end."""
    return shard.offsets[row * shard.layers + first_layer], shard.offsets[row * shard.layers + end_layer]


@inner
def weight_at(shard: Shard, entry: int) -> float:
    return shard.weights[entry] if len(shard.weights) else 1.0
