"""The search for the partition with the shortest code.

Many small regions, or in a large graph small communities, are merged in rounds, with sweeps in between. If a wide gap
separates the merges that save much from those that cost much, the blocks are clear-cut, and the search jumps to that
gap. Then every block is halved at random and the halves are merged again, for as long as that pays. Last, sweeps cool
down, as in simulated annealing.
How long the search goes on follows from the graph and its own progress, never from a clock.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gsum_spark.graph.communities import agglomerated
from gsum_spark.graph.traversal import grow_regions
from gsum_spark.methods.blocks.fitter import BlockFitter, BlockMerges
from gsum_spark.methods.blocks.kernels.counts import NO_BLOCK
from gsum_spark.methods.blocks.kernels.merges import MergeRules
from gsum_spark.methods.blocks.kernels.moves import MoveLimits
from gsum_spark.methods.blocks.model import BlockPartition
from gsum_spark.methods.blocks.options import MAX_LINKED_PAIRS, most_blocks, too_many_pairs
from gsum_spark.methods.size_bounds import most_supernodes, split_up_to
from gsum_spark.support.arrays import Flags, Ints, by_chunks, chunks, sums_by
from gsum_spark.support.hashing import uniforms, uniforms_in
from gsum_spark.support.progress import status
from gsum_spark.support.text import counted


class MergeSchedule(NamedTuple):
    share: float  # of the blocks, merged in one round
    temperatures: tuple[float, ...]  # of the sweeps after each round
    patience: int  # merging ends after this many rounds without a shorter code
    seeks_gap: bool = True  # if not, only once an earlier descent has found one


# These schedules gave the shortest codes for their time on social, citation, web and protein graphs.
FROM_REGIONS = MergeSchedule(0.2, (1.0, 0.7, 0.4), 2)
FROM_HALVES = MergeSchedule(0.25, (0.7, 0.0), 1)
AFTER_HALVING = (1.0, 0.7, 0.4, 0.0)
COOLING = (*(step / 20 for step in range(20, 0, -1)), 0.0, 0.0)
SETTLING = (0.0, 0.0)

_REGIONS_PER_ROOT_OF_EDGES = 10
_MAX_REGIONS, _MAX_REGIONS_AMONG_SHARDS = 4000, 1000  # tasks send the counts between regions
_MAX_SPREADS, _MAX_SPREADS_AMONG_SHARDS = 200, 12

_MIN_GAP = 100.0  # nats that each merge before a gap saves and each after it costs; real graphs show under 75
_MIN_EDGES_TO_LOOK_AHEAD = 300_000  # below that, planning all merges costs more than the sweeps that it may save
_SURPLUS = 4  # times too many blocks: a sample or a jump may miss small ones, and merging is easier than splitting
_MIN_SURPLUS = 1.2  # for a sample that holds nearly all edges
_MIN_SURPLUS_BLOCKS = 500  # if a sample shows no gap, because the blocks that it missed need room to form
_IMPROVING, _MAX_WARM_UPS = 0.005, 6  # merging waits while a round of sweeps saves this share, for so many rounds
_MAX_HALVINGS_UNDER_MIN_SIZE = 4
SWEEPS_FOR_SURPLUS = 30  # it takes this many sweeps to merge the surplus blocks away again


class SearchEffort(NamedTuple):
    starts: int  # from different regions
    halvings: int  # at most
    patience: int  # the search ends after this many halvings in a row that gain less than `min_gain`
    min_gain: float  # a share of the code length
    from_regions: MergeSchedule = FROM_REGIONS
    after_halving: tuple[float, ...] = AFTER_HALVING
    from_halves: MergeSchedule = FROM_HALVES
    cooling: tuple[float, ...] = COOLING


# For a large graph, whose first blocks are communities. On social and web graphs, longer schedules gain under 0.2%.
QUICK = SearchEffort(
    starts=1,
    halvings=2,
    patience=1,
    min_gain=1e-3,
    from_regions=MergeSchedule(0.3, (1.0, 0.5), 1),
    after_halving=(1.0, 0.6, 0.3),
    from_halves=MergeSchedule(0.3, (0.5, 0.0), 1, seeks_gap=False),
    cooling=(*(step / 12 for step in range(12, 0, -1)), 0.0, 0.0),
)
LARGE_GRAPH = 250_000  # edges
_COMMUNITIES_PER_ROOT_OF_EDGES = 2  # also their resolution, over that root


def shorter(best: BlockPartition, tried: BlockPartition) -> BlockPartition:
    return tried if tried.length < best.length else best


def _room_to_halve(fitter: BlockFitter, partition: BlockPartition) -> int:
    """Return how many blocks can be halved within the limits. Halving all may link four times as many pairs."""
    k, pairs = partition.k, max(len(partition.model.pairs[0].src), 1)
    room = k if fitter.graph.edges <= MAX_LINKED_PAIRS else k * (MAX_LINKED_PAIRS - pairs) // (3 * pairs)
    return max(min(room, 2 * most_blocks(fitter.graph.types) - k), 0)


def halve(fitter: BlockFitter, partition: BlockPartition) -> BlockPartition:
    """Split each block in two at random, or only the largest blocks if the model would grow too large."""
    k = partition.k
    halved = np.zeros(k + 1, bool)  # the last stands for NO_BLOCK
    halved[np.argsort(-partition.model.sizes, kind="stable")[: _room_to_halve(fitter, partition)]] = True
    labels, seed = partition.labels, fitter.next_seed()

    def halves(nodes: slice) -> Ints:
        return np.asarray(labels[nodes] + k * (halved[labels[nodes]] & (uniforms_in(seed, nodes) < 0.5)))

    return fitter.count(by_chunks(len(labels), np.int32, halves), partition)


class BlockSearch:
    """Looks for a partition into `least` to `most` blocks, with at most `sweeps` sweeps of moves.

    A search in a small part of a graph makes the effort that suits the whole graph's number of `edges`.
    """

    def __init__(self, fitter: BlockFitter, least: int, most: int, sweeps: int | None = None, edges: int = 0) -> None:
        self._fitter, self._can_sweep = fitter, partial(fitter.can_sweep, budget=sweeps)
        self._least, self._most = (max(blocks, fitter.graph.fewest_groups) for blocks in (least, most))
        self._shards, self._jumped = len(fitter.graph.shards), False
        self._edges, self._min_size = edges or fitter.graph.edges, 1

    @property
    def _effort(self) -> SearchEffort:
        """Give a small graph about a second, since chance matters most there. Sweeps over shards must gain more."""
        if self._edges > LARGE_GRAPH:
            return QUICK
        if self._shards > 1:
            return SearchEffort(1, 6, 1, 1e-3)
        if self._edges > 60_000:
            return SearchEffort(1, 8, 2, 3e-4)
        return SearchEffort(min(60_000 // max(self._edges, 1), 6), 16, 4, 1e-4)

    def fit(self, members: Flags) -> BlockPartition:
        """Return the best partition of `members` that the search finds from scratch."""
        starts = (self.refine(self._regions(members)) for _ in range(self._effort.starts))
        return min(starts, key=lambda partition: partition.length)

    def fit_with_surplus(self, members: Flags, generous: bool, scale: float) -> BlockPartition:
        """Return too many blocks, for a larger graph to start from. If `generous`, they may need many more sweeps.

        That graph has `scale` times the edges of this one, and may afford as many times the blocks.
        """
        path = [self._regions(members)]
        wanted = min(_MIN_SURPLUS * scale, _SURPLUS) * self.descend(path[0], self._effort.from_regions, path).k
        if generous and not self._jumped:
            wanted = max(wanted, _MIN_SURPLUS_BLOCKS)
        return self._sweep(min(path, key=lambda partition: abs(partition.k - wanted)), SETTLING)

    def refine(self, partition: BlockPartition) -> BlockPartition:
        """Improve a partition: merge blocks, halve and merge them again, and anneal."""
        return self.merge_down(self._improved(self._resumed("descent", partial(self._settled_descent, partition))))

    def _improved(self, first: BlockPartition) -> BlockPartition:
        best, idle, cooling = first, 0, self._effort.cooling
        for _ in range(self._effort.halvings):
            if idle == self._effort.patience or not self._can_sweep(3 * len(AFTER_HALVING)):
                break
            tried = self._resumed("halving", partial(self._from_halves, best))
            idle = 0 if self._gains(best, tried) else idle + 1
            best = shorter(best, tried)
        # Where halving found nothing, the blocks are clear-cut, and slow cooling would find nothing either.
        if (self._shards == 1 or self._gains(first, best)) and self._can_sweep(len(cooling)):
            best = shorter(best, self._sweep(best, cooling))
        return best

    def _resumed(self, name: str, step: Callable[[], BlockPartition]) -> BlockPartition:
        return step() if self._shards == 1 else self._fitter.resumed(name, step)

    def _warmed_up(self, partition: BlockPartition) -> BlockPartition:
        partition = self._with_enough_blocks(partition)
        for _ in range(_MAX_WARM_UPS if self._shards > 1 else 1):
            before, partition = partition, self._sweep(partition, self._effort.from_regions.temperatures)
            if not (self._gains(before, partition, _IMPROVING) and self._can_sweep(SWEEPS_FOR_SURPLUS)):
                break
        return partition

    def _settled_descent(self, partition: BlockPartition) -> BlockPartition:
        best = self.descend(self._warmed_up(partition), self._effort.from_regions)
        return shorter(best, self._sweep(best, SETTLING))

    def _from_halves(self, partition: BlockPartition) -> BlockPartition:
        halves = self._sweep(halve(self._fitter, partition), self._effort.after_halving)
        return self.descend(halves, self._effort.from_halves)

    def _gains(self, before: BlockPartition, after: BlockPartition, share: float | None = None) -> bool:
        return before.length - after.length > (share or self._effort.min_gain) * self._fitter.full_length(before)

    def _sweep(self, partition: BlockPartition, temperatures: Sequence[float]) -> BlockPartition:
        if not self._can_sweep(len(temperatures) + len(SETTLING)):  # a budget ends in cold sweeps
            temperatures = [0.0 for done in range(len(temperatures)) if self._can_sweep(done + 1)]
        if partition.k > 1 and temperatures:
            limits = MoveLimits.of(partition.k, min_size=self._min_size) if self._min_size > 1 else None
            partition = self._fitter.sweep(partition, temperatures, limits)
            self._record_sweep(partition)
            bits = self._fitter.full_length(partition) / math.log(2)
            status(f"sweep {self._fitter.sweeps}: {counted(partition.k, 'block')}, {bits:,.0f} bits")
        return partition

    def _record_sweep(self, partition: BlockPartition) -> None:
        self._fitter.record(partition)

    def _regions(self, members: Flags) -> BlockPartition:
        """Grow many small regions as first blocks. A node that no region reaches gets one at random."""
        graph, one_shard = self._fitter.graph, self._shards == 1
        if one_shard and self._effort is QUICK and (found := self._communities(members)).k >= 2 * self._least:
            return found
        wanted = min(_REGIONS_PER_ROOT_OF_EDGES * math.isqrt(graph.edges), int(members.sum()) // 2)
        most = _MAX_REGIONS if one_shard else _MAX_REGIONS_AMONG_SHARDS
        count = max(min(wanted, most) // graph.fewest_groups, self._least)
        if 2 * self._least > most:  # merges need something to choose from
            count = max(min(2 * self._least // graph.fewest_groups, int(members.sum())), count)
        steps = _MAX_SPREADS if one_shard else _MAX_SPREADS_AMONG_SHARDS
        labels = grow_regions(graph, members, count, steps, self._fitter.next_seed)
        seed = self._fitter.next_seed()
        for nodes in chunks(graph.nodes):
            labels[nodes] = np.where(labels[nodes] >= 0, labels[nodes], uniforms_in(seed, nodes) * count)
        labels[~members] = NO_BLOCK
        return self._fitter.count(labels)

    def _communities(self, members: Flags) -> BlockPartition:
        """Make communities the first blocks. If there are many more components, the smallest are pooled at random."""
        fitter = self._fitter
        wanted = _COMMUNITIES_PER_ROOT_OF_EDGES * math.isqrt(fitter.graph.edges)
        count = min(wanted, _MAX_REGIONS) // fitter.graph.fewest_groups
        found = agglomerated(
            fitter.graph, members, fitter.total_weight, fitter.next_seed, resolution=wanted, count=count
        )
        ranks = np.argsort(np.argsort(-sums_by(found, fitter.graph.degrees), kind="stable"))
        pooled = np.where(ranks < count, ranks, count + ranks % (count // 10 + 1))
        return fitter.count(np.append(pooled, NO_BLOCK)[found])

    def _with_enough_blocks(self, partition: BlockPartition) -> BlockPartition:
        while partition.k < self._least:
            if not _room_to_halve(self._fitter, partition):
                raise too_many_pairs(self._least)
            partition = self._sweep(halve(self._fitter, partition), AFTER_HALVING)
        return partition

    def descend(
        self,
        partition: BlockPartition,
        schedule: MergeSchedule,
        path: list[BlockPartition] | None = None,
        floor: int = 0,
    ) -> BlockPartition:
        """Merge and sweep in turn, down to `floor` blocks at most. Return the best partition of an allowed size."""
        best, misses, least = partition if partition.k <= self._most else None, 0, max(self._least, floor)
        while partition.k > least and misses < schedule.patience:
            pairs, paying, at_gap = self._next_merges(partition, schedule, least)
            if 0 < paying < len(pairs) and partition.k - paying <= self._most:  # the best k may lie within this round
                stop = self._fitter.merge(partition, pairs[:paying])
                best = shorter(best or stop, stop)
            partition = self._sweep(self._fitter.merge(partition, pairs), schedule.temperatures)
            if path is not None:
                path.append(partition)
            if partition.k <= self._most:
                misses = 0 if best is None or partition.length < best.length else misses + 1
                best = partition if misses == 0 else best
                misses = schedule.patience if at_gap else misses
        return best or partition

    def _next_merges(self, partition: BlockPartition, schedule: MergeSchedule, least: int) -> tuple[Ints, int, bool]:
        """Return the merges of one round, how many of them pay, and whether they end at a gap."""
        k, edges = partition.k, self._fitter.graph.edges
        planned = min(math.ceil(schedule.share * k), k - least)
        ahead = (schedule.seeks_gap or self._jumped) and edges >= max(_MIN_EDGES_TO_LOOK_AHEAD, k * k // 4)
        merges = self._fitter.plan_merges(partition, k - least if ahead else planned)
        paying = merges.paying()
        if paying > planned and k - paying <= self._most and self._has_gap(merges):
            self._jumped, halfway = True, k - _SURPLUS * (k - paying)
            return merges.pairs[: halfway if halfway > planned else paying], paying, halfway <= planned
        paying = merges.paying(planned)
        return merges.pairs[: max(paying, math.ceil(planned / 3), min(planned, k - self._most))], paying, False

    def _has_gap(self, merges: BlockMerges) -> bool:
        saving, costing = np.split(merges.changes, [merges.paying()])
        return bool(
            len(saving) and len(costing) and min(-saving.max(), costing.min()) > _MIN_GAP * self._fitter.dispersion
        )

    def merge_down(self, partition: BlockPartition) -> BlockPartition:
        """Try merges alone down to the fewest blocks, since removing noise may pay only after several merges."""
        if partition.k == self._least:
            return partition
        merges = self._fitter.plan_merges(partition, partition.k - self._least)
        self._fitter.record(partition, merges)
        pairs = merges.pairs[: merges.paying()]
        return self._sweep(self._fitter.merge(partition, pairs), SETTLING) if len(pairs) else partition

    def without_small_blocks(self, partition: BlockPartition, min_size: int) -> BlockPartition:
        """Merge each block of under `min_size` nodes with its cheapest partner, and split others if too few are left.

        Sweeps then move the nodes that their blocks can spare, and blocks that have grown large are halved if that
        pays. The partition must cover all nodes.
        """
        fitter, self._min_size, finer = self._fitter, min_size, partition.labels
        partition = fitter.merge(
            partition, fitter.plan_merges(partition, partition.k, MergeRules(smaller_than=min_size)).pairs
        )
        best = self._split(partition, self._least, finer)
        for _ in range(_MAX_HALVINGS_UNDER_MIN_SIZE):
            large = int((best.model.sizes >= 2 * min_size).sum())
            wanted = min(
                best.k + min(max(large, 1), _room_to_halve(fitter, best)), most_supernodes(fitter.graph, min_size)
            )
            if wanted <= best.k or self._least == self._most or not self._can_sweep(3 * len(AFTER_HALVING)):
                break
            tried = self.descend(self._split(best, wanted, finer), FROM_HALVES)
            before, best = best, shorter(best, tried)
            if not self._gains(before, best):
                break
        return best

    def _split(self, partition: BlockPartition, count: int, finer: Ints) -> BlockPartition:
        """Split the largest blocks until there are so many, none too small, and sweep.

        The `finer` blocks that they were merged from stay together where they can, since random halves that may not
        shrink seldom sort themselves out.
        """
        if partition.k < count:
            graph = self._fitter.graph
            keys = finer + uniforms(self._fitter.next_seed(), np.arange(graph.nodes))
            labels = split_up_to(partition.labels, count, self._min_size, keys, graph.boundary)
            partition = self._fitter.count(labels, partition)
        return self._sweep(partition, (*AFTER_HALVING, 0.0))
