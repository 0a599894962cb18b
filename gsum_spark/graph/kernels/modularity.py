"""Moving nodes to the neighbouring community that raises modularity most, as in the first step of Louvain."""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, row_count, span, weight_at
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.compiled import kernel, unsigned
from gsum_spark.support.hashing import mix, uniform


class Communities(NamedTuple):
    """What a task needs to move its nodes. Direction is ignored."""

    labels: Ints  # int32, by node; a node with a negative label is left out
    volumes: Floats  # by community, the sum of its nodes' strengths
    sizes: Ints
    repulsion: float  # the resolution over the volume of the whole graph
    max_size: int
    sides: int


@kernel
def move_to_communities(shard: Shard, communities: Communities, share: float, seed: int) -> tuple[Ints, Floats]:
    """Move a random `share` of the rows. Return each row's community, and the weight of its edges into that one.

    A node of strength d gains w - repulsion * d * V in a community of volume V, into which it has the weight w.
    """
    labels, volumes, sizes = communities.labels, communities.volumes.copy(), communities.sizes.copy()
    own, inside = labels[shard.first : shard.first + row_count(shard)].copy(), np.zeros(row_count(shard))
    weights, touched = np.zeros(len(volumes)), np.empty(len(volumes), np.int32)
    for row in range(len(own)):
        current, key, met, strength = own[row], mix(seed, shard.first + row), 0, 0.0
        if current < 0:
            continue
        start, end = span(shard, row, 0, communities.sides)
        for entry in range(start, end):
            place, weight = unsigned(shard.neighbours[entry] - shard.first), weight_at(shard, entry)
            other = own[place] if place < unsigned(len(own)) else labels[shard.neighbours[entry]]
            strength += weight
            if other >= 0 and weight > 0:
                if not weights[other]:
                    touched[met], met = other, met + 1
                weights[other] += weight
        volumes[current], sizes[current] = volumes[current] - strength, sizes[current] - 1
        best, most = current, weights[current] - communities.repulsion * strength * volumes[current]
        for other in touched[: met if uniform(key, -1) < share else 0]:
            gain = weights[other] - communities.repulsion * strength * volumes[other]
            if sizes[other] < communities.max_size and (
                gain > most or (gain == most and mix(key, other) > mix(key, best))
            ):
                best, most = other, gain
        own[row], inside[row] = best, weights[best]
        volumes[best], sizes[best] = volumes[best] + strength, sizes[best] + 1
        for other in touched[:met]:
            weights[other] = 0
    return own, inside
