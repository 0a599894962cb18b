"""A shard's rows of the adjacency matrix, times a few vectors."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsum_spark.arrays import Floats
from gsum_spark.compiled import kernel
from gsum_spark.graph.kernels.shard import Shard, row_count, span, weight_at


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
