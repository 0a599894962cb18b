"""A partition of a graph into blocks, and the sweeps and merges that lead from one partition to the next."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gsum_spark.engine.threads import on_all_cores, threads
from gsum_spark.graph.ids import right_groups, split_by_side
from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.graph.kernels.supergraph import Superedges, add_superedges
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.methods.blocks.kernels import moves
from gsum_spark.methods.blocks.kernels.code_length import code_length
from gsum_spark.methods.blocks.kernels.counts import DEGREE_CORRECTED, NO_BLOCK, BlockModel, degree_classes, degree_ids
from gsum_spark.methods.blocks.kernels.merges import BestMerges, merge_blocks, merge_changes
from gsum_spark.methods.blocks.kernels.moves import MoveLimits, ShardLabels, SweepState
from gsum_spark.storage.checkpoints import Arrays, resumable
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.combinatorics import log_factorials
from gsum_spark.support.hashing import derive

# Shards do not see each other's moves during a sweep. If all nodes moved at once, neighbours would swap for ever.
_SHARE_AMONG_SHARDS = 0.7
_MIN_ENTRIES_FOR_THREADS = 200_000  # in the adjacency lists; below that, a step is too short to hand to a thread
_STEPS = 4  # in a sweep by two threads, so that a node misses the moves of a sixteenth of the others, on average
_ENTRIES_PER_ROW = 12  # the fixed cost of a row equals that of this many list entries
_CONVERGED = 0.001  # once a smaller share of the nodes moves, further warm sweeps over many shards do not pay
_BLOCKS_PER_TASK = 128  # a thread looks for the best partners of this many blocks at a time
_MAX_PLACING_SWEEPS = 6  # each reaches one link further from the placed nodes; few nodes of real graphs are further


class BlockClassifier(NamedTuple):
    """All that a task needs to compare blocks for its nodes."""

    labels: Ints
    model: BlockModel
    class_keys: Ints
    boundary: int

    def state_for(self, shard: Shard) -> SweepState:
        """Return the shard's labels and the model's counts as copies that a kernel may change."""
        own, counts = self.labels[shard.first : shard.first + shard.rows].copy(), self.model.expand()
        return SweepState(shard, ShardLabels(self.labels, own), counts, counts.empty_ties(), self.class_keys)


_SweepTask = tuple[BlockClassifier, MoveLimits, Sequence[float], int]  # the last two are temperatures and a seed


def _move(shard: Shard, task: _SweepTask) -> Ints:
    """Return the blocks of the shard's nodes after a sweep at each temperature."""
    classifier, limits, temperatures, seed = task
    whole, model = shard.rows == len(classifier.labels), classifier.model
    if whole and len(shard.neighbours) >= _MIN_ENTRIES_FOR_THREADS:
        return _move_in_two_threads(shard, task)
    state, share = classifier.state_for(shard), 1.0 if whole else _SHARE_AMONG_SHARDS
    partners = moves.draw_partners(state.counts, model.pairs[0], seed)
    for turn, temperature in enumerate(temperatures):
        heat = temperature * model.dispersion
        moves.move_nodes(state, partners, limits, heat, share, derive(seed, turn), (0, shard.rows))
    return state.labels.own


def _move_in_two_threads(shard: Shard, task: _SweepTask) -> Ints:
    """Give ranges of rows to two threads in turn. Each has its own state, and applies the other's moves after a range.

    There are two states on any machine, so the result does not depend on its cores.
    """
    classifier, limits, temperatures, seed = task
    work = shard.offsets[:: shard.layers] + _ENTRIES_PER_ROW * np.arange(shard.rows + 1)
    ranges = list(pairwise(np.searchsorted(work, np.linspace(0, work[-1], 2 * _STEPS + 1)).tolist()))
    model, latest = classifier.model, [(0, classifier.labels[:0].copy())] * 2

    def step(plan: tuple[int, float, int, tuple[int, int]]) -> tuple[int, Ints]:
        thread, heat, sweep_seed, (start, end) = plan
        moves.apply_moves(states[thread], *latest[1 - thread])
        moves.move_nodes(states[thread], partners, limits, heat, 1.0, sweep_seed, (start, end))
        return start, states[thread].labels.own[start:end].copy()

    with threads() as loop:
        states = loop(classifier.state_for, [shard, shard])
        partners = moves.draw_partners(states[0].counts, model.pairs[0], seed)
        for turn, temperature in enumerate(temperatures):
            heat, sweep_seed = temperature * model.dispersion, derive(seed, turn)
            for first in range(0, len(ranges), 2):
                latest = loop(step, [(thread, heat, sweep_seed, ranges[first + thread]) for thread in range(2)])
    moves.apply_moves(states[0], *latest[1])
    return states[0].labels.own


def _rank(shard: Shard, task: tuple[BlockClassifier, bool]) -> tuple[Ints, Floats]:
    classifier, skip_placed = task
    blocks, margins = moves.rank_blocks(classifier.state_for(shard), skip_placed, classifier.boundary)
    return blocks, (margins / classifier.model.dispersion).astype(np.float32)


class BlockPartition(NamedTuple):
    """The block of each node, with the model and the code length that follow from it."""

    labels: Ints  # int16; a block from 0 to k - 1, none of them empty, or NO_BLOCK
    model: BlockModel
    length: float  # nats, less the terms that no partition changes

    @property
    def k(self) -> int:
        return self.model.k


class BlockMerges(NamedTuple):
    """A list of merges, in the order in which they are best made."""

    pairs: Ints  # each row has a block, and the block that absorbs it
    changes: Floats  # in code length


def _degrees_and_repeats(shard: Shard, sides: int) -> tuple[Ints, float]:
    return shard.strengths()[:, :sides].astype(np.int64), log_factorials(shard.weights)


def classify(graph: ShardedGraph, classifier: BlockClassifier, *, skip_placed: bool = False) -> tuple[Ints, Floats]:
    """Return each node's block and its margin in nats, from one sweep. Nodes that have a block keep it."""
    blocks, margins = zip(*graph.shards.sweep(_rank, (classifier, skip_placed)), strict=True)
    return np.concatenate(blocks), np.concatenate(margins)


def lacks_a_side(labels: Ints, boundary: int) -> bool:
    """Tell whether the graph, or a side of a bipartite one, has no placed node by which to classify the others."""
    return any((side == NO_BLOCK).all() for side in np.split(labels, [boundary]) if len(side))


def place(graph: ShardedGraph, classifier: BlockClassifier) -> tuple[Ints, Floats]:
    """Place every node that has no block, once a neighbour has one. Return all blocks, and the new nodes' margins."""
    labels, margins = classifier.labels, np.zeros(graph.nodes)
    for turn in range(1, _MAX_PLACING_SWEEPS + 1):
        if (labels >= 0).all():
            break
        blocks, found = classify(graph, classifier._replace(labels=labels), skip_placed=True)
        labels = np.where(found > 0, blocks, labels) if found.any() and turn < _MAX_PLACING_SWEEPS else blocks
        margins += found
    return labels, margins


def renumber(pairs: Superedges, blocks: Ints, directed: bool) -> Superedges:
    """Return the superedges with each block renumbered by `blocks`. Those that then coincide are added up."""
    src, dst = blocks[pairs.src], blocks[pairs.dst]
    if not directed:
        src, dst = np.minimum(src, dst), np.maximum(src, dst)
    return add_superedges([Superedges(src, dst, pairs.edges, pairs.weights)])


class BlockFitter:
    """Scores, sweeps and merges partitions for one model on one graph, whose weights are whole numbers or absent."""

    def __init__(self, graph: ShardedGraph, kind: int, seed: int, dispersion: float = 1.0) -> None:
        self.graph, self.kind, self.dispersion = graph, kind, dispersion
        degrees, repeats = zip(*graph.shards.sweep(_degrees_and_repeats, graph.sides), strict=True)
        self.degrees: Ints = np.concatenate(degrees)
        self.classes = degree_classes(self.degrees, wanted=kind == DEGREE_CORRECTED)
        self._constant = math.fsum(repeats) / 2 - (log_factorials(self.degrees) if kind == DEGREE_CORRECTED else 0)
        self.sweeps, self.shortest = 0, dict[int, float]()  # the sweeps made, and the shortest length seen for each k
        self._seed, self._draws = seed, 0

    def full_length(self, partition: BlockPartition) -> float:
        """Return the code length, including the terms that no partition changes."""
        return partition.length + self._constant

    def exact_length(self, partition: BlockPartition) -> float:
        """Return the length of a true code for a partition of all nodes: with rare degrees, and without dispersion."""
        model = partition.model._replace(dispersion=1.0)
        length = code_length(model.expand(), model.pairs[0]) + self._constant
        if self.kind != DEGREE_CORRECTED:
            return length
        histogram = np.unique(degree_ids(self.degrees) * partition.k + partition.labels, return_counts=True)[1]
        return length + log_factorials(model.histogram) - log_factorials(histogram)

    def one_block_length(self, partition: BlockPartition) -> float:
        """Return the exact length with all nodes in one block. The partition must cover all nodes."""
        others = np.arange(1, partition.k)
        return self.exact_length(self.merge(partition, np.column_stack([others, np.zeros_like(others)])))

    def on_subgraph(self, graph: ShardedGraph) -> "BlockFitter":
        return BlockFitter(graph, self.kind, self.next_seed(), self.dispersion)

    def next_seed(self) -> int:
        self._draws += 1
        return derive(self._seed, self._draws)

    def can_sweep(self, more: int, budget: int | None) -> bool:
        return budget is None or self.sweeps + more <= budget

    def resumed(self, name: str, step: Callable[[], BlockPartition]) -> BlockPartition:
        """Run a long step, or load its result and the fitter's state from the checkpoint of an earlier run."""
        made = []

        def arrays() -> Arrays:
            made.append(step())
            lengths = np.array(list(self.shortest.items())).reshape(-1, 2)
            return {"labels": made[0].labels, "counts": np.array([self._draws, self.sweeps]), "shortest": lengths}

        kept = resumable(f"{name} {self._seed} {self._draws}", arrays)
        self._draws, self.sweeps = kept["counts"].tolist()
        self.shortest = {int(k): length for k, length in kept["shortest"].tolist()}
        return made[0] if made else self.count(kept["labels"])

    def classifier(self, partition: BlockPartition) -> BlockClassifier:
        return BlockClassifier(partition.labels, partition.model, self.classes.keys, self.graph.boundary)

    def count(self, labels: Ints) -> BlockPartition:
        """Return the partition with these labels. Unused numbers are closed up, and a block on two sides is split."""
        labels = split_by_side(labels, self.graph.boundary)
        used = np.bincount(labels[labels >= 0]) > 0
        labels = np.append(np.cumsum(used) - 1, NO_BLOCK).astype(np.int16)[labels]
        first_layers = range(0, self.graph.lengths.shape[1], self.graph.sides)
        pairs = tuple(self.graph.superedges(labels, int(used.sum()), layer) for layer in first_layers)
        return self._scored(labels, pairs)

    def _scored(self, labels: Ints, pairs: tuple[Superedges, ...]) -> BlockPartition:
        sizes = np.bincount(labels[labels >= 0])
        histogram = self.classes.by_block(labels, len(sizes))
        right = right_groups(labels, len(sizes), self.graph.boundary)
        model = BlockModel(self.kind, self.dispersion, self.graph.sides, pairs, sizes, histogram, right)
        return BlockPartition(labels, model, code_length(model.expand(), pairs[0]))

    def sweep(
        self, partition: BlockPartition, temperatures: Sequence[float], limits: MoveLimits | None = None
    ) -> BlockPartition:
        """Move nodes in one sweep at each temperature. No block is left empty, so blocks keep their numbers."""
        free, converged = limits is None, False
        limits = limits or MoveLimits(np.zeros(partition.k), np.full(partition.k, -1))
        alone = len(self.graph.shards) == 1  # then the shard's own counts stay true, and need no refreshing
        for turns in [temperatures] if alone else [[temperature] for temperature in temperatures]:
            if converged and any(turns):
                continue
            labels = self.graph.per_node(_move, (self.classifier(partition), limits, turns, self.next_seed()))
            self.sweeps += len(turns)
            while len(emptied := np.flatnonzero(np.bincount(labels[labels >= 0], minlength=partition.k) == 0)):
                labels = np.where(np.isin(partition.labels, emptied), partition.labels, labels)
            moved = int((labels != partition.labels).sum())
            converged = free and moved < int(_CONVERGED * partition.model.sizes.sum())
            partition = self.count(labels) if moved else partition
        return partition

    def plan_merges(self, partition: BlockPartition, most: int) -> BlockMerges:
        """Return up to `most` merges, each the cheapest that is found after those before it."""
        k, counts, seed = partition.k, partition.model.expand(), self.next_seed()
        partners = moves.draw_partners(counts, partition.model.pairs[0], seed)
        found = BestMerges(np.arange(k), np.full(k, np.inf))

        def work(start: int, end: int, merges: int = 0) -> tuple[Ints, Floats]:
            return merge_blocks(counts, counts.empty_ties(), partners, found, start, end, merges, seed)

        on_all_cores(lambda start: work(start, min(start + _BLOCKS_PER_TASK, k)), range(0, k, _BLOCKS_PER_TASK))
        return BlockMerges(*work(k, k, min(most, k - self.graph.fewest_groups)))

    def merge_changes(self, partition: BlockPartition, pairs: Ints) -> Floats:
        """Return, for each pair of blocks, the change in length if that pair alone were merged."""
        counts, model = partition.model.expand(), partition.model
        totals = int(model.sizes.sum()), int(model.pairs[0].weights.sum())
        return merge_changes(counts, counts.empty_ties(), np.ascontiguousarray(pairs, np.int64), *totals)

    def record(self, partition: BlockPartition, merges: BlockMerges | None = None) -> None:
        """Update `shortest` with the partition's length, and with the lengths that the merges lead to."""
        lengths = partition.length + np.cumsum(np.append(0, merges.changes if merges else []))
        for fewer, length in enumerate(lengths.tolist()):
            self.shortest[partition.k - fewer] = min(length, self.shortest.get(partition.k - fewer, length))

    def merge(self, partition: BlockPartition, pairs: Ints) -> BlockPartition:
        """Return the partition after merging these pairs of blocks. This needs no pass over the graph."""
        merged_into = np.arange(partition.k)
        for block, partner in pairs[::-1].tolist():
            merged_into[block] = merged_into[partner]
        blocks = np.unique(merged_into, return_inverse=True)[1]
        counted = tuple(renumber(pairs, blocks, self.graph.directed) for pairs in partition.model.pairs)
        return self._scored(np.append(blocks, NO_BLOCK).astype(np.int16)[partition.labels], counted)
