"""From an earlier partition to one of a changed graph.

Every change has a price, as if it had to be described too. So what the data does not call for stays as it was, though
a longer search might shorten the code by luck.
"""

from collections.abc import Sequence

import numpy as np

from gsum_spark.methods.blocks.halves import likely_halves
from gsum_spark.methods.blocks.kernels.counts import ASIDE
from gsum_spark.methods.blocks.kernels.moves import Rules
from gsum_spark.methods.blocks.partition import Fitter, Partition, lacks_a_side, place
from gsum_spark.summary.flows import Flows
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.progress import status
from gsum_spark.support.text import counted

# In nats. A merge of two halves of one true block gains 1.39 for each node of one half, so its price must be lower.
_MOVE_PRICE, _SPLIT_PRICE, _MERGE_PRICE = 2.0, 0.5, 0.25  # for each node that changes its block
_BLOCK_PRICE = 15.0  # for each block that comes or goes
_PARTING = (1.0, 0.7, 0.4, 0.0)  # temperatures, at which the halves of a block trade nodes
_SETTLED = 0.002  # the share of nodes that may still have moved in the last sweep
_MAX_SETTLINGS, _MAX_PARTINGS, _MIN_POOL = 8, 4, 4


class Adapter:
    """Keeps to `least` to `most` blocks if it starts with so many, and makes at most `sweeps` sweeps."""

    def __init__(self, fitter: Fitter, least: int, most: int, sweeps: int | None, strays: Flags) -> None:
        self._fitter, self._least, self._most, self._sweeps, self._strays = fitter, least, most, sweeps, strays

    def adapt(self, start: Ints) -> tuple[Partition, float]:
        """The partition, and the share of nodes that were new or left their block at once."""
        fitter, new = self._fitter, start == ASIDE
        partition = fitter.count(start)
        if new.any():
            partition = fitter.count(place(fitter.graph, fitter.classifier(partition))[0])
        if self._sweeps == 0:
            return partition, float(new.mean())
        before = self._merged(partition)
        partition = self._sweep(before, [0.0])
        restless = new | (partition.labels != before.labels)
        partition = self._pooled(partition, restless)
        parted = self._parted(self._settled(partition) if restless.mean() > _SETTLED else partition)
        if parted.k > before.k:
            parted = self._merged(self._settled(self._merged(parted)))
        return parted, float(restless.mean())

    def _affords(self, sweeps: int) -> bool:
        return self._sweeps is None or self._fitter.sweeps + sweeps <= self._sweeps

    def _sweep(self, partition: Partition, temperatures: Sequence[float], rules: Rules | None = None) -> Partition:
        if partition.k == 1 or not self._affords(len(temperatures)):
            return partition
        partition = self._fitter.sweep(partition, temperatures, rules or self._loyal(partition.k))
        status(f"sweep {self._fitter.sweeps}: {counted(partition.k, 'block')}")
        self._fitter.note(partition)
        return partition

    def _loyal(self, k: int) -> Rules:
        return Rules.none(k)._replace(loyalties=np.full(k, _MOVE_PRICE * self._fitter.dispersion))

    def _price(self, each: float, nodes: Ints | int) -> np.ndarray:
        return np.asarray((_BLOCK_PRICE + each * nodes) * self._fitter.dispersion)

    def _settled(self, partition: Partition) -> Partition:
        for _ in range(_MAX_SETTLINGS):
            before, partition = partition, self._sweep(partition, [0.0])
            if (partition.labels != before.labels).mean() <= _SETTLED:
                break
        return partition

    def _merged(self, partition: Partition) -> Partition:
        """After the merges that pay their price. A block of strays is not there to shorten the code, so it stays."""
        while partition.k > self._least:
            pairs = self._fitter.plan_merges(partition, min(partition.k // 4 + 1, partition.k - self._least)).pairs
            changes = self._fitter.merge_changes(partition, pairs)
            paying = -changes > self._price(_MERGE_PRICE, partition.model.sizes[pairs].min(axis=1))
            paying &= np.bincount(partition.labels[~self._strays], minlength=partition.k)[pairs].all(axis=1)
            if not paying.any() or (merged := self._fitter.merge(partition, pairs[paying])).length >= partition.length:
                break
            partition = merged
        return partition

    def _pooled(self, partition: Partition, restless: Flags) -> Partition:
        """Restless nodes share a block for a while. Those that belong together stay, and the others go back."""
        if restless.sum() < _MIN_POOL or partition.k + self._fitter.graph.fewest_groups > self._most:
            return partition
        pooled = self._fitter.count(np.where(restless, partition.k, partition.labels))
        rules, pools = self._loyal(pooled.k), np.unique(pooled.labels[restless])
        rules.loyalties[pools] = 0
        pooled = self._sweep(pooled, [0.0] * (2 if len(self._fitter.graph.shards) == 1 else 4), rules)
        stayed = np.isin(pooled.labels, pools)
        # Other nodes have moved meanwhile, so the pool is held against the same partition without it.
        back = np.where(stayed, ASIDE, pooled.labels)
        if stayed.sum() < _MIN_POOL or lacks_a_side(back, self._fitter.graph.boundary):
            return partition
        without = self._fitter.count(place(self._fitter.graph, self._fitter.classifier(self._fitter.count(back)))[0])
        pays = without.length - pooled.length > self._price(_SPLIT_PRICE, int(stayed.sum()))
        return pooled if pays else partition

    def _parted(self, partition: Partition) -> Partition:
        """Try every block as two, and then again the parts of those that split."""
        tried = np.bincount(partition.labels[~self._strays], minlength=partition.k) > 0
        for _ in range(_MAX_PARTINGS):
            if partition.k >= self._most or not (tried := tried & (partition.model.sizes >= _MIN_POOL)).any():
                break
            if not self._affords(len(_PARTING)):
                break
            split = self._split(partition, tried)
            blocks = np.bincount(Flows.of(partition.labels, split.labels).old)
            tried = np.zeros(split.k, bool)
            tried[split.labels[blocks[partition.labels] > 1]] = True
            partition = split
        return partition

    def _split(self, partition: Partition, tried: Flags) -> Partition:
        fitter, k = self._fitter, partition.k
        leaving = tried[partition.labels] & likely_halves(fitter, partition)
        halves = fitter.count(partition.labels + leaving * k)
        parents = np.empty(halves.k, np.int64)
        parents[halves.labels] = partition.labels
        order = np.argsort(parents, kind="stable")
        twins = np.flatnonzero(np.diff(parents[order]) == 0)
        pairs = np.column_stack([order[twins + 1], order[twins]])
        rules = Rules(np.full(halves.k, np.inf), np.full(halves.k, -1))
        rules.loyalties[pairs], rules.siblings[pairs] = 0, pairs[:, ::-1]
        halves = self._sweep(halves, _PARTING, rules)
        # Halves that mean nothing make the others look dearer or cheaper, so the worst go first.
        while len(pairs):
            gains = fitter.merge_changes(halves, pairs)
            gains -= self._price(_SPLIT_PRICE, halves.model.sizes[pairs].min(axis=1))
            failing = max(int((gains <= 0).sum()), halves.k - self._most)
            if not failing:
                return halves
            undone = np.argsort(gains, kind="stable")[: -(-failing * 3 // 4)]
            numbers = np.cumsum(~np.isin(np.arange(halves.k), pairs[undone, 0])) - 1
            halves, pairs = fitter.merge(halves, pairs[undone]), numbers[np.delete(pairs, undone, axis=0)]
        return partition
