"""Classes of nodes with equal degrees. The degree-corrected code is shorter where a class keeps to few blocks."""

from typing import NamedTuple

import numpy as np

from gsum_spark.support.arrays import Ints, count_pairs
from gsum_spark.support.compiled import inner, kernel

# The search tracks only the commonest degree classes, to bound the model. The reported code length counts them all.
MAX_CLASSES = 1024
_SLOTS = 4 * MAX_CLASSES


class DegreeHistogram(NamedTuple):
    """How many nodes each block has of each class, where it has any."""

    blocks: Ints
    classes: Ints
    nodes: Ints
    width: int  # the number of classes


NO_HISTOGRAM = DegreeHistogram(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int64), 0)


class DegreeClasses(NamedTuple):
    """The class of each node, and a table in which kernels find the class of given degrees."""

    keys: Ints  # an open-addressed hash table of rows (out-degree, in-degree, class); class -1 marks a free slot
    of_node: Ints  # -1 for a rare degree

    def by_block(self, labels: Ints) -> DegreeHistogram:
        return DegreeHistogram(*count_pairs(labels, self.of_node), int(self.of_node.max()) + 1)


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
def _insert_keys(keys: Ints, degrees: Ints) -> None:
    for degree_class in range(len(degrees)):
        slot = _slot(keys, degrees[degree_class, 0], degrees[degree_class, -1])
        keys[slot, 0], keys[slot, 1], keys[slot, 2] = degrees[degree_class, 0], degrees[degree_class, -1], degree_class


def degree_ids(degrees: Ints) -> Ints:
    """Number the nodes so that two get the same number exactly if all their degrees are equal."""
    out_rank, in_rank = (np.unique(degrees[:, side], return_inverse=True)[1] for side in (0, -1))
    return np.unique(out_rank << 31 | in_rank, return_inverse=True)[1]


def degree_classes(degrees: Ints, wanted: bool) -> DegreeClasses:
    """Find the commonest classes, given the degrees by node and side. There are none unless they are `wanted`."""
    keys = np.full((_SLOTS, 3), -1, np.int64)
    if not wanted:
        return DegreeClasses(keys, np.full(len(degrees), -1, np.int16))
    _, example, position, members = np.unique(degree_ids(degrees), True, True, True)
    common = np.argsort(-members, kind="stable")[: min(MAX_CLASSES, int((members > 1).sum()))]
    _insert_keys(keys, degrees[example[common]])
    number = np.full(len(members), -1, np.int16)
    number[common] = np.arange(len(common))
    return DegreeClasses(keys, number[position])
