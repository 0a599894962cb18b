"""One step in the growth of regions."""

from gsum_spark.graph.kernels.shard import Shard, row_count, span
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import kernel
from gsum_spark.support.hashing import below, mix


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
