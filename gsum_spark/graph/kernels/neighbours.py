"""Passes over a shard's neighbours: its rows of the adjacency matrix times vectors, and a step of growing regions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsum_spark.graph.kernels.shard import Shard, row_count, span, weight_at
from gsum_spark.support.arrays import Floats, Ints, Singles
from gsum_spark.support.compiled import kernel
from gsum_spark.support.hashing import below, mix


@kernel
def adjacency_times(shard: Shard, vectors: NDArray[Any], layer: int) -> Floats:
    """Multiply the shard's rows of the adjacency matrix (one layer of lists, without loops) by column vectors."""
    sums = np.zeros((row_count(shard), vectors.shape[1]))
    for row in range(len(sums)):
        start, end = span(shard, row, layer, layer + 1)
        for entry in range(start, end):
            for vector in range(vectors.shape[1]):
                sums[row, vector] += weight_at(shard, entry) * vectors[shard.neighbours[entry], vector]
    return sums


@kernel
def pulled(shard: Shard, vectors: Singles) -> Singles:
    """Multiply layer i of the shard's lists by `vectors[i]`, without loops. Return the products by row and layer."""
    sums = np.empty((row_count(shard), len(vectors)), np.float32)
    for row in range(len(sums)):
        for layer in range(len(vectors)):
            (start, end), vector, total = span(shard, row, layer, layer + 1), vectors[layer], 0.0
            for entry in range(start, end):
                total += weight_at(shard, entry) * vector[np.uint32(shard.neighbours[entry])]
            sums[row, layer] = total
    return sums


@kernel
def spread_regions(shard: Shard, labels: Ints, sides: int, seed: int) -> Ints:
    """Give each node without a region the region of a random neighbour that has one, and return the shard's labels."""
    own = labels[shard.first : shard.first + row_count(shard)].copy()
    for row in range(len(own)):
        if own[row] < 0:
            start, end = span(shard, row, 0, sides)
            row_seed, seen = mix(seed, shard.first + row), 0
            for entry in range(start, end):
                if labels[shard.neighbours[entry]] >= 0:
                    seen += 1
                    if below(row_seed, seen, seen) == 0:
                        own[row] = labels[shard.neighbours[entry]]
    return own
