"""How well two labellings of the same nodes agree."""

import numpy as np

from gsum_spark.support.arrays import Ints


def agreement(first: Ints, second: Ints) -> dict[str, float]:
    """Mutual information over the mean of the two entropies, and the adjusted Rand index (Hubert and Arabie 1985)."""
    both, nodes = first.astype(np.int64) << 31 | second, len(first)
    counts = [np.unique(labels, return_counts=True)[1].astype(float) for labels in (first, second, both)]
    one, other, joint = (float(-(sizes / nodes) @ np.log(sizes / nodes)) for sizes in counts)
    ours, theirs, shared = (float(sizes @ (sizes - 1)) / 2 for sizes in counts)
    by_chance, most = ours * theirs / max(nodes * (nodes - 1) / 2, 1), (ours + theirs) / 2
    return {
        "nmi": min(max(2 - 2 * joint / (one + other), 0.0), 1.0) if one + other else 1.0,
        "ari": (shared - by_chance) / (most - by_chance) if most > by_chance else 1.0,
    }
