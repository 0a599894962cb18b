"""The kernel that finds the class whose densities fit each node best."""

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, row_count, span, weight_at
from gsum_spark.support.arrays import Floats, Ints, Singles
from gsum_spark.support.compiled import kernel


@kernel
def best_moves(shard: Shard, labels: Ints, densities: Floats, squares: Floats) -> Singles:
    """Return, by row, the best other class, and by how much the row's squared error would fall there.

    `densities[layer, b, a]` is what a node of class a expects of class b, and `squares[a]` the sum of its squares.
    """
    k = len(squares)
    moves, costs = np.empty((row_count(shard), 2), np.float32), np.empty(k)
    counts, touched = np.zeros(k), np.empty(k, np.int64)
    for row in range(len(moves)):
        own = labels[shard.first + row]
        for option in range(k):
            costs[option] = squares[option]
        for layer in range(shard.layers):
            (start, end), used = span(shard, row, layer, layer + 1), 0
            for entry in range(start, end):
                other, weight = np.uint32(labels[np.uint32(shard.neighbours[entry])]), weight_at(shard, entry)
                if counts[other] == 0 and weight > 0:
                    touched[used], used = other, used + 1
                counts[other] += weight
            for option in range(k):
                costs[option] -= densities[layer, own, option] ** 2  # a node cannot link to itself
            for other in touched[:used]:
                twice, counts[other] = 2 * counts[other], 0
                for option in range(k):
                    costs[option] -= twice * densities[layer, other, option]
        best = 1 if own == 0 else 0
        for option in range(k):
            if option != own and costs[option] < costs[best]:
                best = option
        moves[row, 0], moves[row, 1] = best, costs[own] - costs[best]
    return moves
