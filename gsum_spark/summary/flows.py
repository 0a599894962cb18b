"""Compares two partitions of the same nodes: how their groups overlap, and how well they agree."""

from typing import NamedTuple

import numpy as np

from gsum_spark.support.arrays import Ints

_MIN_OVERLAP = 0.2  # as a share of the smaller supernode, so that a few nodes cannot pass a stable id on


class Flows(NamedTuple):
    """The contingency table of two partitions: how many nodes each old supernode shares with each new one."""

    old: Ints
    new: Ints
    nodes: Ints

    @classmethod
    def of(cls, old: Ints, new: Ints) -> "Flows":
        """Count the flows from each node's old and new label. Nodes with a negative label are left out."""
        both = (old >= 0) & (new >= 0)
        pairs, nodes = np.unique(old[both].astype(np.int64) << 31 | new[both], return_counts=True)
        return cls(pairs >> 31, pairs & (2**31 - 1), nodes)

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


def agreement(first: Ints, second: Ints) -> dict[str, float]:
    """Return two labellings' NMI (over their mean entropy) and adjusted Rand index (Hubert and Arabie 1985)."""
    both, nodes = first.astype(np.int64) << 31 | second, len(first)
    counts = [np.unique(labels, return_counts=True)[1].astype(float) for labels in (first, second, both)]
    one, other, joint = (float(-(sizes / nodes) @ np.log(sizes / nodes)) for sizes in counts)
    ours, theirs, shared = (float(sizes @ (sizes - 1)) / 2 for sizes in counts)
    by_chance, most = ours * theirs / max(nodes * (nodes - 1) / 2, 1), (ours + theirs) / 2
    return {
        "nmi": min(max(2 - 2 * joint / (one + other), 0.0), 1.0) if one + other else 1.0,
        "ari": (shared - by_chance) / (most - by_chance) if most > by_chance else 1.0,
    }
