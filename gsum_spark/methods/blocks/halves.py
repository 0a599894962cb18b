"""Where each block would most likely part. In a large block, no sweep can tell two random halves apart."""

import numpy as np

from gsum_spark.graph.kernels.neighbours import pulled
from gsum_spark.methods.blocks.partition import Fitter, Partition
from gsum_spark.support.arrays import Flags, Floats
from gsum_spark.support.hashing import uniforms

_STEPS = 14  # a clean split gains about 1.7 times on the noise in each, so over 1,000 times in all
_MAX_DEVIATIONS = 3.0  # lest the vector gather on a few nodes, such as a dangling clique


def likely_halves(fitter: Fitter, partition: Partition) -> Flags:
    """By node, its half: the sign of the sum of two scores, each standardized within its block.

    Power iteration finds parts that keep to themselves. A random projection of each node's ties to the other blocks
    finds parts that link elsewhere.
    """
    labels, degrees = partition.labels, fitter.degrees.sum(axis=1).astype(float)
    volumes = np.maximum(np.bincount(labels, degrees), 1)
    damped = degrees + (volumes / partition.model.sizes)[labels] / 4

    def means(values: Floats) -> Floats:
        return np.asarray(np.bincount(labels, values * degrees) / volumes)[labels]

    def standardized(values: Floats) -> Floats:
        centred = values - means(values)
        return np.clip(centred / np.maximum(np.sqrt(means(centred**2)), 1e-30), -_MAX_DEVIATIONS, _MAX_DEVIATIONS)

    def sums(values: Floats) -> Floats:
        for_each_side = np.tile(values.astype(np.float32), (fitter.graph.sides, 1))
        return np.asarray(fitter.graph.per_node(pulled, for_each_side).sum(axis=1))

    vector = standardized(uniforms(fitter.next_seed(), np.arange(len(labels))))
    for _ in range(_STEPS):
        vector = standardized(sums(vector) / damped)
    ties = sums(uniforms(fitter.next_seed(), labels.astype(np.int64))) / np.maximum(degrees, 1)
    return np.asarray(vector + standardized(ties) > 0)
