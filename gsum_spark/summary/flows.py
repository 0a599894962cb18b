"""Compares two partitions of the same nodes: how their groups overlap, and which continues which."""

from typing import NamedTuple

import numpy as np

from gsum_spark.support.arrays import Ints, count_pairs

_MIN_OVERLAP = 0.2  # as a share of the smaller supernode, so that a few nodes cannot pass a stable id on


class Flows(NamedTuple):
    """The contingency table of two partitions: how many nodes each old supernode shares with each new one."""

    old: Ints
    new: Ints
    nodes: Ints

    @classmethod
    def of(cls, old: Ints, new: Ints) -> "Flows":
        """Count the flows from each node's old and new label. Nodes with a negative label are left out."""
        return cls(*count_pairs(old, new))

    def largest(self, groups: Ints) -> Ints:
        """Return the position of each group's largest flow. `groups` is `self.old` or `self.new`."""
        order = np.lexsort((-self.nodes, groups))
        return order[np.diff(groups[order], prepend=-1) > 0]

    def predecessors(self, old_sizes: Ints, new_sizes: Ints) -> Ints:
        """Return the old supernode that each new one continues, or -1. Each must be the other's largest part."""
        mutual = np.intersect1d(self.largest(self.old), self.largest(self.new))
        old, new, found = self.old[mutual], self.new[mutual], np.full(len(new_sizes), -1)
        enough = self.nodes[mutual] >= _MIN_OVERLAP * np.minimum(old_sizes[old], new_sizes[new])
        found[new[enough]] = old[enough]
        return found
