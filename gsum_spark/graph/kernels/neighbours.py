"""Passes over a shard's neighbours: its rows of the adjacency matrix times vectors, and a step of growing regions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsum_spark.graph.kernels.shard import Shard, row_count, span, weight_at
from gsum_spark.support.arrays import Floats, Ints, Singles
from gsum_spark.support.compiled import kernel
from gsum_spark.support.hashing import below, mix


@kernel
def times(shard: Shard, vectors: NDArray[Any], layer: int) -> Floats:
    """By row and vector, the sum of weight times the neighbour's entry, over one layer of lists and without loops."""
    sums = np.zeros((row_count(shard), vectors.shape[1]))
    for row in range(len(sums)):
        start, end = span(shard, row, layer, layer + 1)
        for entry in range(start, end):
            for vector in range(vectors.shape[1]):
                sums[row, vector] += weight_at(shard, entry) * vectors[shard.neighbours[entry], vector]
    return sums


@kernel
def pulled(shard: Shard, vectors: Singles) -> Singles:
    """As `times`, but with one vector for each of the first layers."""
    sums = np.empty((row_count(shard), len(vectors)), np.float32)
    for row in range(len(sums)):
        for layer in range(len(vectors)):
            (start, end), vector, total = span(shard, row, layer, layer + 1), vectors[layer], 0.0
            for entry in range(start, end):
                total += weight_at(shard, entry) * vector[np.uint32(shard.neighbours[entry])]
            sums[row, layer] = total
    return sums


@kernel
def spread(shard: Shard, labels: Ints, sides: int, seed: int) -> Ints:
    """Give each node that has no region that of a random neighbour that has one."""
    own = labels[shard.first : shard.first + row_count(shard)].copy()
    for row in range(len(own)):
        if own[row] < 0:
            start, end = span(shard, row, 0, sides)
            luck, seen = mix(seed, shard.first + row), 0
            for entry in range(start, end):
                if labels[shard.neighbours[entry]] >= 0:
                    seen += 1
                    if below(luck, seen, seen) == 0:
                        own[row] = labels[shard.neighbours[entry]]
    return own
