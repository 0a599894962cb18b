"""How well two labellings of the same nodes agree: NMI, adjusted mutual information, and the adjusted Rand index."""

import math

import numpy as np

from gsum_spark.support.arrays import Ints, count_pairs, sums_by_key
from gsum_spark.support.compiled import inner, kernel

_NEGLIGIBLE = 1e-15  # a probability, relative to that of the likeliest overlap


@inner
def _expected_information(one: int, other: int, nodes: int) -> float:
    """Return the mean of (s / n) ln(s n / (a b)) over the overlap s of two random groups, which is hypergeometric."""
    likeliest, total, mass = (one + 1) * (other + 1) // (nodes + 2), 0.0, 0.0
    for step in (1, -1):
        shared, chance = likeliest, 1.0
        while chance > _NEGLIGIBLE:
            if step > 0 or shared < likeliest:
                mass += chance
                total += chance * shared * math.log(shared / one * nodes / other) if shared else 0.0
            rest = nodes - one - other + shared
            if step > 0:
                chance *= (one - shared) / (shared + 1) * (other - shared) / (rest + 1)
            else:
                chance *= shared / (one - shared + 1) * rest / (other - shared + 1)
            shared += step
    return total / mass / nodes


@kernel
def _information_by_chance(sizes: Ints, repeats: Ints, other_sizes: Ints, other_repeats: Ints, nodes: int) -> float:
    """Return the expected mutual information of random labellings with these group sizes, each so often repeated.

    scikit-learn's takes every pair of groups, which is out of reach for tens of thousands.
    """
    total = 0.0
    for one in range(len(sizes)):
        for other in range(len(other_sizes)):
            total += repeats[one] * other_repeats[other] * _expected_information(sizes[one], other_sizes[other], nodes)
    return total


Histogram = tuple[Ints, Ints]  # the distinct sizes of a labelling's groups, and how many groups have each


def histogram_of(sizes: Ints) -> Histogram:
    distinct, repeats = np.unique(sizes[sizes > 0].astype(np.int64), return_counts=True)
    return distinct, repeats


def added_histograms(parts: list[Histogram]) -> Histogram:
    sizes, repeats = sums_by_key(*map(np.concatenate, zip(*parts, strict=True)))
    return sizes, repeats.astype(np.int64)


def explained_share(groups: Histogram, values: Histogram, both: Histogram) -> float:
    """Return how much of the values' entropy the groups explain: 0 if no more than random groups would, and at most 1.

    `both` has the sizes of the nonempty overlaps of a group and a value.
    """
    if not (nodes := int(values[0] @ values[1])):
        return 0.0
    one, other, joint = (
        float(-(repeats * sizes / nodes) @ np.log(sizes / nodes)) for sizes, repeats in (groups, values, both)
    )
    expected = _information_by_chance(*groups, *values, nodes)
    return min(max((one + other - joint - expected) / (other - expected), 0.0), 1.0) if other - expected > 1e-9 else 0.0


def agreement(first: Ints, second: Ints) -> dict[str, float]:
    """Return NMI and AMI (Vinh et al. 2010), both over the mean entropy, and ARI (Hubert and Arabie 1985)."""
    nodes, sizes = len(first), [np.unique(labels, return_counts=True)[1] for labels in (first, second)]
    counts = [own.astype(float) for own in (*sizes, count_pairs(first, second)[2])]
    one, other, joint = (float(-(own / nodes) @ np.log(own / nodes)) for own in counts)
    ours, theirs, shared = (float(own @ (own - 1)) / 2 for own in counts)
    by_chance, most = ours * theirs / max(nodes * (nodes - 1) / 2, 1), (ours + theirs) / 2
    expected = _information_by_chance(
        *np.unique(sizes[0], return_counts=True), *np.unique(sizes[1], return_counts=True), nodes
    )
    same = len(counts[0]) == len(counts[1]) == len(counts[2])
    return {
        "nmi": min(max(2 - 2 * joint / (one + other), 0.0), 1.0) if one + other else 1.0,
        "ami": 1.0 if same else (one + other - joint - expected) / ((one + other) / 2 - expected),
        "ari": (shared - by_chance) / (most - by_chance) if most > by_chance else 1.0,
    }
