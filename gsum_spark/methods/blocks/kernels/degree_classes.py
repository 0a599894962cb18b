"""Nodes of equal degrees form a class. The degree-corrected code is shorter where a class keeps to few blocks."""

from typing import NamedTuple

import numpy as np

from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel

# The search follows only the commonest classes, which bounds the model; the reported code length counts them all.
MAX_CLASSES = 1024
_SLOTS = 4 * MAX_CLASSES


class DegreeClasses(NamedTuple):
    keys: Ints  # an open-addressed table of rows (out-degree, in-degree, class); class -1 marks a free slot
    of_node: Ints  # -1 for a rare degree
    count: int  # type: ignore[assignment]

    def by_block(self, labels: Ints, k: int) -> Ints:
        """By class and block, how many nodes."""
        classed = (labels >= 0) & (self.of_node >= 0)
        cells = self.of_node[classed].astype(np.int32) * k + labels[classed]
        return np.bincount(cells, minlength=self.count * k).astype(np.int32).reshape(-1, k)


@inner
def _slot(keys: Ints, out_degree: int, in_degree: int) -> int:
    slot = (out_degree * 40503 + in_degree * 1538) % _SLOTS
    while keys[slot, 2] >= 0 and (keys[slot, 0] != out_degree or keys[slot, 1] != in_degree):
        slot = (slot + 1) % _SLOTS
    return slot


@inner
def class_of(keys: Ints, out_degree: int, in_degree: int) -> int:
    return keys[_slot(keys, out_degree, in_degree), 2]  # type: ignore[no-any-return]


@kernel
def _enter(keys: Ints, degrees: Ints) -> None:
    for degree_class in range(len(degrees)):
        slot = _slot(keys, degrees[degree_class, 0], degrees[degree_class, -1])
        keys[slot, 0], keys[slot, 1], keys[slot, 2] = degrees[degree_class, 0], degrees[degree_class, -1], degree_class


def equal_degrees(degrees: Ints) -> Ints:
    """A number for each node, the same where all its degrees are."""
    out_rank, in_rank = (np.unique(degrees[:, side], return_inverse=True)[1] for side in (0, -1))
    return np.unique(out_rank << 31 | in_rank, return_inverse=True)[1]


def degree_classes(degrees: Ints, wanted: bool) -> DegreeClasses:
    """The classes of nodes with these degrees, by node and side; none at all unless they are `wanted`."""
    keys = np.full((_SLOTS, 3), -1, np.int64)
    if not wanted:
        return DegreeClasses(keys, np.full(len(degrees), -1, np.int16), 0)
    _, example, position, members = np.unique(equal_degrees(degrees), True, True, True)
    common = np.argsort(-members, kind="stable")[: min(MAX_CLASSES, int((members > 1).sum()))]
    _enter(keys, degrees[example[common]])
    number = np.full(len(members), -1, np.int16)
    number[common] = np.arange(len(common))
    return DegreeClasses(keys, number[position], len(common))
