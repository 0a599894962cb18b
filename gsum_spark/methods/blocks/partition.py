"""A partition of a graph into blocks, and the steps that lead from one partition to the next."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gsum_spark.engine.threads import on_all_cores
from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.graph.kernels.supergraph import Superedges, add_superedges
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.graph.sides import apart, right_groups
from gsum_spark.methods.blocks.kernels.code_length import code_length
from gsum_spark.methods.blocks.kernels.counts import ASIDE, DEGREE_CORRECTED, Model, expand, no_ties
from gsum_spark.methods.blocks.kernels.degree_classes import degree_classes, equal_degrees
from gsum_spark.methods.blocks.kernels.merges import Offers, merge_blocks, merge_changes
from gsum_spark.methods.blocks.kernels.moves import Rules, draw_partners
from gsum_spark.methods.blocks.sweeping import Classifier, Sweeps, move, rank
from gsum_spark.storage.checkpoints import Arrays, resumable
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.combinatorics import log_factorials
from gsum_spark.support.hashing import derive

_STILL = 0.001  # the share of nodes that move, below which further warm sweeps over many shards do not pay
_OFFERS_A_TURN = 128  # blocks whose best partners one thread looks for at a time
_MAX_PLACINGS = 6  # sweeps, and so links from a placed node; few nodes of real graphs are further


class Partition(NamedTuple):
    labels: Ints  # int16; a block from 0 to k - 1, none of them empty, or ASIDE
    model: Model
    length: float  # nats, less the terms that no partition changes

    @property
    def k(self) -> int:
        return self.model.k


class Merges(NamedTuple):
    """Merges in the order in which they are best made."""

    pairs: Ints  # a block, and the block that absorbs it
    changes: Floats  # in code length


def _degrees_and_repeats(shard: Shard, sides: int) -> tuple[Ints, float]:
    return shard.strengths()[:, :sides].astype(np.int64), log_factorials(shard.weights)


def classify(graph: ShardedGraph, classifier: Classifier, *, skip_placed: bool = False) -> tuple[Ints, Floats]:
    """One sweep: a block for each node that has none, and margins in nats; for placed nodes too, unless skipped."""
    blocks, margins = zip(*graph.shards.sweep(rank, (classifier, skip_placed)), strict=True)
    return np.concatenate(blocks), np.concatenate(margins)


def lacks_a_side(labels: Ints, boundary: int) -> bool:
    """Whether the graph, or a side of a bipartite one, has no placed node for the others to follow."""
    return any((side == ASIDE).all() for side in np.split(labels, [boundary]) if len(side))


def place(graph: ShardedGraph, classifier: Classifier) -> tuple[Ints, Floats]:
    """A block and a margin for each node that has none. Those with no link to a placed node wait for one that has."""
    labels, margins = classifier.labels, np.zeros(graph.nodes)
    for turn in range(1, _MAX_PLACINGS + 1):
        if (labels >= 0).all():
            break
        blocks, found = classify(graph, classifier._replace(labels=labels), skip_placed=True)
        labels = np.where(found > 0, blocks, labels) if found.any() and turn < _MAX_PLACINGS else blocks
        margins += found
    return labels, margins


def renumber(pairs: Superedges, blocks: Ints, directed: bool) -> Superedges:
    """The superedges once each block has the number that `blocks` gives it."""
    src, dst = blocks[pairs.src], blocks[pairs.dst]
    if not directed:
        src, dst = np.minimum(src, dst), np.maximum(src, dst)
    return add_superedges([Superedges(src, dst, pairs.edges, pairs.weights)])


class Fitter:
    """Counts, sweeps and merges for one model on one graph, whose weights are whole numbers or absent."""

    def __init__(self, graph: ShardedGraph, kind: int, seed: int, dispersion: float = 1.0) -> None:
        self.graph, self.kind, self.dispersion = graph, kind, dispersion
        degrees, repeats = zip(*graph.shards.sweep(_degrees_and_repeats, graph.sides), strict=True)
        self.degrees: Ints = np.concatenate(degrees)
        self.classes = degree_classes(self.degrees, wanted=kind == DEGREE_CORRECTED)
        self._constant = math.fsum(repeats) / 2 - (log_factorials(self.degrees) if kind == DEGREE_CORRECTED else 0)
        self.sweeps, self.shortest = 0, dict[int, float]()
        self._seed, self._draws = seed, 0

    def whole_length(self, partition: Partition) -> float:
        """The code length with the terms that no partition changes."""
        return partition.length + self._constant

    def exact_length(self, partition: Partition) -> float:
        """The length of a true code for a partition of all nodes: with rare degrees, and without any dispersion."""
        length = (
            code_length(expand(partition.model._replace(dispersion=1.0)), partition.model.pairs[0]) + self._constant
        )
        if self.kind != DEGREE_CORRECTED:
            return length
        alike = np.unique(equal_degrees(self.degrees) * partition.k + partition.labels, return_counts=True)[1]
        return length + log_factorials(partition.model.alike) - log_factorials(alike)

    def one_block_length(self, partition: Partition) -> float:
        """The exact length if all blocks of a partition of all nodes were one."""
        others = np.arange(1, partition.k)
        return self.exact_length(self.merge(partition, np.column_stack([others, np.zeros_like(others)])))

    def on_subgraph(self, graph: ShardedGraph) -> "Fitter":
        return Fitter(graph, self.kind, self.next_seed(), self.dispersion)

    def next_seed(self) -> int:
        self._draws += 1
        return derive(self._seed, self._draws)

    def resumed(self, name: str, step: Callable[[], Partition]) -> Partition:
        """The result of a long step, which an earlier run may have left, with the fitter as it was then."""
        made = []

        def arrays() -> Arrays:
            made.append(step())
            lengths = np.array(list(self.shortest.items())).reshape(-1, 2)
            return {"labels": made[0].labels, "counts": np.array([self._draws, self.sweeps]), "shortest": lengths}

        kept = resumable(f"{name} {self._seed} {self._draws}", arrays)
        self._draws, self.sweeps = kept["counts"].tolist()
        self.shortest = {int(k): length for k, length in kept["shortest"].tolist()}
        return made[0] if made else self.count(kept["labels"])

    def classifier(self, partition: Partition) -> Classifier:
        return Classifier(partition.labels, partition.model, self.classes.keys, self.graph.boundary)

    def count(self, labels: Ints) -> Partition:
        """The partition that `labels` describe, with unused numbers closed up, and sides apart."""
        labels = apart(labels, self.graph.boundary)
        used = np.bincount(labels[labels >= 0]) > 0
        labels = np.append(np.cumsum(used) - 1, ASIDE).astype(np.int16)[labels]
        first_layers = range(0, self.graph.lengths.shape[1], self.graph.sides)
        pairs = tuple(self.graph.superedges(labels, int(used.sum()), layer) for layer in first_layers)
        return self._assess(labels, pairs)

    def _assess(self, labels: Ints, pairs: tuple[Superedges, ...]) -> Partition:
        sizes = np.bincount(labels[labels >= 0])
        alike, right = self.classes.by_block(labels, len(sizes)), right_groups(labels, len(sizes), self.graph.boundary)
        model = Model(self.kind, self.dispersion, self.graph.sides, pairs, sizes, alike, right)
        return Partition(labels, model, code_length(expand(model), pairs[0]))

    def sweep(self, partition: Partition, temperatures: Sequence[float], rules: Rules | None = None) -> Partition:
        """A sweep of moves at each temperature that pays. No block is left empty, so blocks keep their numbers."""
        free, rules, still = rules is None, rules or Rules.none(partition.k), False
        alone = len(self.graph.shards) == 1  # then the shard's own counts stay true, and need no refreshing
        for turns in [temperatures] if alone else [[temperature] for temperature in temperatures]:
            if still and any(turns):
                continue
            labels = self.graph.per_node(move, Sweeps(self.classifier(partition), rules, turns, self.next_seed()))
            self.sweeps += len(turns)
            while len(emptied := np.flatnonzero(np.bincount(labels[labels >= 0], minlength=partition.k) == 0)):
                labels = np.where(np.isin(partition.labels, emptied), partition.labels, labels)
            moved = int((labels != partition.labels).sum())
            still = free and moved < int(_STILL * partition.model.sizes.sum())
            partition = self.count(labels) if moved else partition
        return partition

    def plan_merges(self, partition: Partition, most: int) -> Merges:
        counts, seed = expand(partition.model), self.next_seed()
        partners = draw_partners(counts, partition.model.pairs[0], seed)
        k, offers = partition.k, Offers.none(partition.k)

        def work(start: int, end: int, merges: int = 0) -> tuple[Ints, Floats]:
            return merge_blocks(counts, no_ties(counts), partners, offers, start, end, merges, seed)

        on_all_cores(lambda start: work(start, min(start + _OFFERS_A_TURN, k)), range(0, k, _OFFERS_A_TURN))
        return Merges(*work(k, k, min(most, k - self.graph.fewest_groups)))

    def merge_changes(self, partition: Partition, pairs: Ints) -> Floats:
        """For each pair of blocks, the change in length if it alone were merged."""
        counts, model = expand(partition.model), partition.model
        totals = int(model.sizes.sum()), int(model.pairs[0].weights.sum())
        return merge_changes(counts, no_ties(counts), np.ascontiguousarray(pairs, np.int64), *totals)

    def note(self, partition: Partition, merges: Merges | None = None) -> None:
        """Remember its length, and those that the merges lead to, if they are the shortest of their sizes."""
        lengths = partition.length + np.cumsum(np.append(0, merges.changes if merges else []))
        for fewer, length in enumerate(lengths.tolist()):
            self.shortest[partition.k - fewer] = min(length, self.shortest.get(partition.k - fewer, length))

    def merge(self, partition: Partition, pairs: Ints) -> Partition:
        """The partition after some merges. It needs no pass over the graph."""
        heir = np.arange(partition.k)
        for block, partner in pairs[::-1].tolist():
            heir[block] = heir[partner]
        blocks = np.unique(heir, return_inverse=True)[1]
        counted = tuple(renumber(pairs, blocks, self.graph.directed) for pairs in partition.model.pairs)
        return self._assess(np.append(blocks, ASIDE).astype(np.int16)[partition.labels], counted)
