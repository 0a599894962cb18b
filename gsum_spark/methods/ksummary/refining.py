"""Merges on the driver's supergraph, and moves in sweeps, each judged by the error counted afresh."""

import math
from dataclasses import dataclass

import numpy as np

from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.graph.kernels.supergraph import Superedges, explained
from gsum_spark.graph.sharded import ShardedGraph, scattered_superedges
from gsum_spark.graph.sides import apart, right_groups
from gsum_spark.methods.ksummary.budget import Budget
from gsum_spark.methods.ksummary.kernels.centres import Centres, centres_of
from gsum_spark.methods.ksummary.kernels.contraction import as_rows
from gsum_spark.methods.ksummary.kernels.losses import empty_tally
from gsum_spark.methods.ksummary.kernels.merges import merge_down
from gsum_spark.methods.ksummary.kernels.moves import Proposals, admit, propose
from gsum_spark.support.arrays import Flags, Floats, Ints
from gsum_spark.support.progress import status
from gsum_spark.support.text import counted

MAX_PAIRS = 1_000_000  # that the driver holds and broadcasts: about 50 MB as centres
_SETTLED = 2e-4  # a step that takes less than this share off the squared error is the last of its kind
_CHURN = 0.5  # the share of a supernode's members that may come or go in one sweep
_SEEDS = 0.15  # new supernodes that a reseeding tries, for each present one


@dataclass(frozen=True)
class Partition:
    labels: Ints
    sizes: Ints
    pairs: Superedges  # all, or the `MAX_PAIRS` that explain most
    kept: Superedges  # of those, the ones that a budget has room for
    error: float  # squared: of the lifted matrix, or under a budget of the kept superedges

    @property
    def k(self) -> int:
        return len(self.sizes)


def least_error(*partitions: Partition) -> Partition:
    return min(partitions, key=lambda partition: partition.error)


def _strongest(pairs: Superedges, worths: Floats, most: int) -> Superedges:
    return pairs if len(worths) <= most else pairs.take(np.sort(np.argsort(-worths, kind="stable")[:most]))


def _propose(shard: Shard, state: tuple[Ints, Centres]) -> Proposals:
    return propose(shard, *state, empty_tally(state[1]))


class Refiner:
    """For a graph whose weights are at most 1."""

    def __init__(self, graph: ShardedGraph, budget: Budget | None = None) -> None:
        self.graph, self.budget, self.sweeps = graph, budget, 0
        self._squares = graph.weight_sums.squares

    def measure(self, labels: Ints) -> Partition:
        """A supernode with nodes of both sides becomes two."""
        labels = apart(labels, self.graph.boundary)
        sizes, directed, budget = np.bincount(labels), self.graph.directed, self.budget
        with self.graph.shards.engine.share(labels) as shared:
            pieces = scattered_superedges(self.graph, shared, len(sizes))
            count = len(pieces)

            def survey(pairs: Superedges) -> tuple[Superedges, Superedges, float]:
                """A piece is a fair sample, so it takes an equal share of each bound."""
                worths = explained(pairs, sizes, directed, lifted=budget is None)
                held = _strongest(pairs, worths, MAX_PAIRS // count)
                if budget is None:
                    return held, held, float(worths.sum())
                room = budget.room(len(sizes), int(pairs.edges.max(initial=1))) // count
                kept = _strongest(pairs, worths, min(room, MAX_PAIRS // count))
                return held, kept, float(np.sort(worths)[::-1][:room].sum())

            *parts, index = zip(*pieces.map(survey).gather(), strict=True)
        held, kept = (Superedges(*map(np.concatenate, zip(*part, strict=True))) for part in parts)
        status(f"{counted(len(sizes), 'supernode')}, after {counted(self.sweeps, 'sweep')}")
        return Partition(labels, sizes, held, kept, max(self._squares - math.fsum(index), 0.0))

    def _right(self, partition: Partition) -> Flags:
        return right_groups(partition.labels, partition.k, self.graph.boundary)

    def merged(self, partition: Partition, k: int, price: float = 0.0) -> Partition:
        if partition.k <= k:
            return partition
        rows = as_rows(partition.pairs, partition.k, self.graph.sides)
        merges = merge_down(rows, partition.sizes.astype(float), self._right(partition), k, price)
        return self.measure(merges.applied(partition.k)[partition.labels])

    def _proposals(self, partition: Partition) -> Proposals:
        rows = as_rows(partition.kept, partition.k, self.graph.sides)
        centres = centres_of(rows, partition.sizes.astype(float), self._right(partition))
        self.sweeps += 1
        return Proposals(
            *map(np.concatenate, zip(*self.graph.shards.sweep(_propose, (partition.labels, centres)), strict=True))
        )

    def _move(self, partition: Partition) -> Partition:
        """One sweep. If moves that gain one by one lose together, fewer are tried."""
        targets, gains, _ = self._proposals(partition)
        movers = np.flatnonzero(gains > 1e-12 * self._squares)
        movers = movers[np.argsort(-gains[movers], kind="stable")]
        for caution in (1, 3, 9, 81) if len(movers) else ():
            room = np.maximum(partition.sizes * _CHURN / caution, 1).astype(np.int64)
            tried = self.measure(admit(movers[: math.ceil(len(movers) / caution)], targets, partition.labels, room))
            if tried.error < partition.error:
                return tried
        return partition

    def _settled(self, before: float, after: float, share: float) -> bool:
        """In a sparse graph, few supernodes explain so little that any gain is a small share of the error."""
        return before - after <= share * min(before, 50 * (self._squares - before))

    def moved(self, partition: Partition, sweeps: int) -> Partition:
        for _ in range(sweeps if partition.k > 1 and partition.error else 0):
            before, partition = partition.error, self._move(partition)
            if self._settled(before, partition.error, _SETTLED / 2):
                break
        return partition

    def split(self, partition: Partition, count: int) -> Partition:
        """Make new supernodes of the nodes that gain most by standing alone: up to `count`, of at most a quarter."""
        gains, k = self._proposals(partition).gains_alone, partition.k
        nodes = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]
        room = np.append(np.maximum(partition.sizes // 4, partition.sizes > 1), count)
        labels = admit(nodes, np.full(len(gains), k, np.int32), partition.labels, room)
        alone = np.flatnonzero(labels == k)
        labels[alone] = k + np.arange(len(alone))
        return self.measure(labels)

    def polished(self, partition: Partition) -> Partition:
        """Moves; then, while that pays, new supernodes in place of the cheapest merges. The error never rises."""
        partition = self.moved(partition, 10)
        for _ in range(4 if partition.k > 1 and partition.error else 0):
            grown = self.moved(self.split(partition, int(_SEEDS * partition.k) + 4), 2)
            before, tried = partition.error, self.moved(self.merged(grown, partition.k), 3)
            partition = least_error(partition, tried)
            if self._settled(before, partition.error, 5 * _SETTLED):
                break
        return partition
