"""Which supernodes of one partition go on as which of another."""

from typing import NamedTuple

import numpy as np

from gsum_spark.support.arrays import Ints

_MIN_OVERLAP = 0.2  # of the smaller of two, so that a straggler does not pass a name on


class Flows(NamedTuple):
    """For each pair of an old and a new supernode that share nodes, how many."""

    old: Ints
    new: Ints
    nodes: Ints

    @classmethod
    def of(cls, old: Ints, new: Ints) -> "Flows":
        """From the two labels of each node. A negative one is none."""
        both = (old >= 0) & (new >= 0)
        pairs, nodes = np.unique(old[both].astype(np.int64) << 31 | new[both], return_counts=True)
        return cls(pairs >> 31, pairs & (2**31 - 1), nodes)

    def largest(self, groups: Ints) -> Ints:
        """The position of the largest flow of each of the `groups`: `old` or `new`."""
        order = np.lexsort((-self.nodes, groups))
        return order[np.diff(groups[order], prepend=-1) > 0]

    def forebears(self, old_sizes: Ints, new_sizes: Ints) -> Ints:
        """By new supernode, the old one that it continues, or -1. Each of the two is the other's largest part."""
        mutual = np.intersect1d(self.largest(self.old), self.largest(self.new))
        old, new, found = self.old[mutual], self.new[mutual], np.full(len(new_sizes), -1)
        enough = self.nodes[mutual] >= _MIN_OVERLAP * np.minimum(old_sizes[old], new_sizes[new])
        found[new[enough]] = old[enough]
        return found
