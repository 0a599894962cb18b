"""The expected adjacency matrix of a lossy summary.

Entry (u, v) is the rate of their supernodes' pair, times the out-scale of u and the in-scale of v. The diagonal is 0.
Scales are 1, except under the degree-corrected model.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.support.arrays import Floats, Ints, sums_by

_MAX_ROUNDS = 300  # reached only where a hub has half of its block's edge ends, and the fit lies at infinity
_SETTLED = 1e-11


def ratio(top: Floats, bottom: Floats) -> Floats:
    """Divide elementwise, with 0 wherever `bottom` is not positive."""
    return np.asarray(np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0))


def sums_of_others(labels: Ints, values: Floats) -> Floats:
    """Return for each node the sum of the values of its supernode's other members. No value may be negative."""
    totals = sums_by(labels, values)[labels]
    dominant = 2 * values > totals  # subtracting such a value would cancel the others
    return np.where(dominant, sums_by(labels, np.where(dominant, 0, values))[labels], totals - values)


class Scaling(NamedTuple):
    """Each node's supernode and scales, which turn the rates of superedges into expected entries."""

    labels: Ints
    scales: Floats  # out and in, by node
    masses: Floats  # out and in, by supernode: the sums of its members' scales
    insides: Floats  # by supernode: the sum of out-scale times in-scale over ordered pairs of distinct members
    directed: bool

    @classmethod
    def of(cls, labels: Ints, k: int, directed: bool, scales: Floats | None = None) -> "Scaling":
        scales = np.broadcast_to(1.0, (2, len(labels))) if scales is None else scales
        masses = np.array([sums_by(labels, side, k) for side in scales])
        return cls(labels, scales, masses, sums_by(labels, scales[0] * sums_of_others(labels, scales[1]), k), directed)

    @classmethod
    def by_degrees(cls, labels: Ints, degrees: Floats, insides: Floats, directed: bool) -> "Scaling":
        """Fit scales under which every node expects its own degrees, out and in: the model's maximum likelihood.

        `insides` has the weight inside each supernode. Plain degrees would underrate a hub, which cannot link to
        itself.
        """
        k, insides = len(insides), insides * (1 if directed else 2)
        outsides = np.maximum(cls.of(labels, k, directed, degrees).masses - insides, 0)
        scales, open_nodes = degrees.copy(), np.flatnonzero(insides[labels])
        for _ in range(_MAX_ROUNDS):
            own, present = labels[open_nodes], scales[:, open_nodes]
            masses = np.array([sums_by(own, side, k) for side in present])
            others = np.array([sums_of_others(own, side) for side in present[::-1]])
            inner_rates = ratio(insides, sums_by(own, present[0] * others[0], k))[own]
            reach = ratio(outsides, masses)[:, own] + inner_rates * others
            scales[:, open_nodes] = np.sqrt(present * ratio(degrees[:, open_nodes], reach))
            unsettled = (np.abs(scales[:, open_nodes] - present) > _SETTLED * present).any(axis=0)
            if not len(open_nodes := open_nodes[np.bincount(own, unsettled, k)[own] > 0]):
                break
        means = ratio(cls.of(labels, k, directed, scales).masses, np.bincount(labels, minlength=k).astype(float))
        return cls.of(labels, k, directed, ratio(scales, means[:, labels]))

    @property
    def k(self) -> int:
        return len(self.insides)

    def squared(self) -> "Scaling":
        return Scaling.of(self.labels, self.k, self.directed, self.scales**2)

    def by_supernode(self) -> "Scaling":
        """Drop the arrays by node. The rest is enough for `cells` and `rates`, and smaller to send."""
        return self._replace(labels=self.labels[:0], scales=self.scales[:, :0])

    def cells(self, src: Ints, dst: Ints) -> Floats:
        """Count the pairs of distinct nodes that each superedge stands for, weighted by their scales."""
        inside = self.insides[src] / (1 if self.directed else 2)
        return np.asarray(np.where(src == dst, inside, self.masses[0, src] * self.masses[1, dst]))

    def rates(self, src: Ints, dst: Ints, weights: Floats) -> Floats:
        """Return the rate at which each superedge's expected weight equals its `weights`."""
        return ratio(weights, self.cells(src, dst))
