"""The search for blocks and levels under one nested code length.

Under a hierarchy, a further block costs far less than in a flat model, so the best blocks are several times as many.
The search starts from blocks that are finer still. It merges them at the flat model's price, which needs no levels,
until they are few enough. From there on it makes only the merges that pay under the levels, which the driver fits
again after each round of sweeps.
"""

import math
from functools import partial

import numpy as np

from gsum_spark.graph.communities import fine_communities, weights_by_community
from gsum_spark.graph.sharded import subgraph
from gsum_spark.methods.blocks.fitter import BlockFitter
from gsum_spark.methods.blocks.hierarchy import fit_levels
from gsum_spark.methods.blocks.kernels.counts import NO_BLOCK
from gsum_spark.methods.blocks.kernels.merges import MergeRules
from gsum_spark.methods.blocks.model import BlockPartition
from gsum_spark.methods.blocks.nested_levels import LARGE, PAYING, under_better_levels, under_rough_levels
from gsum_spark.methods.blocks.options import MAX_K, MAX_LINKED_PAIRS, most_blocks
from gsum_spark.methods.blocks.search import (
    AFTER_HALVING,
    COOLING,
    FROM_HALVES,
    FROM_REGIONS,
    SWEEPS_FOR_SURPLUS,
    BlockSearch,
    MergeSchedule,
    SearchEffort,
    halve,
    shorter,
)
from gsum_spark.support.arrays import Flags, Ints, sizes_of, sums_by
from gsum_spark.support.hashing import uniforms

NEGLIGIBLE = 0.001  # a share of the code that is not worth arbitrary or unsteady levels

_COMMUNITY_SWEEPS = 12
_LEEWAY = 5  # times the volume of the smallest flat blocks, so that groups with hubs stay whole
_NEARLY_ALL = 0.8  # of the nodes
_SMALL_GRAPH = 120_000  # edges, up to which the search takes a few seconds even at its most thorough
_TIMES_FLAT = 3  # a start with more blocks gives no shorter code, since it fits more noise
_FLAT_DESCENT = MergeSchedule(0.3, FROM_REGIONS.temperatures, 2)
_QUICK_COOLING = (*COOLING[2:-2:3], 0.0)
_FEW_MERGES = 0.03  # a round that merges a smaller share of the blocks is the last
_PROBED_EDGES, _MAX_UNPROBED = 30_000, 0.02  # the share of the nodes that may be in blocks too large to probe
_WORTH_HALVING = 0.003  # a share of the code. Halving planted blocks gains a tenth of that at most, by fitting noise
_CLEAR_GAIN = 0.01  # a share of the code that sweeps do not make up for
_MAX_BLOCKS_FOR_PLAIN_LEVELS = 500  # with more, any level saves too much to be negligible


def small_dense_groups(fitter: BlockFitter, members: Flags) -> Ints:
    """Return each node's small community, or NO_BLOCK if it is in none that is dense enough to pay as a block.

    A flat model can afford about as many blocks as the root of the edges, so only smaller communities are sought.
    """
    graph, total = fitter.graph, fitter.total_weight
    sweeps, resolution = _COMMUNITY_SWEEPS, max(math.sqrt(graph.edges) / _LEEWAY, 1)
    found = fine_communities(graph, members, total, fitter.next_seed, resolution=resolution, sweeps=sweeps)
    (inside, volumes), sizes = weights_by_community(graph, found.labels), sizes_of(found.labels)
    inside, volumes, fitter.sweeps = np.maximum(inside, 1e-9), np.maximum(volumes, 1), fitter.sweeps + found.sweeps + 1
    # A link inside is the cheaper, the more it exceeds chance. Against that stands the cost of naming the members.
    gains = inside * (np.log(4 * inside * total / volumes**2) - 1) / fitter.dispersion
    gains -= sizes * np.log(sizes.sum() / sizes)
    best = np.argsort(-gains, kind="stable")[: min(int((gains > 0).sum()), most_blocks(graph.types))]
    if len(best) ** 2 > MAX_LINKED_PAIRS:  # each edge that leaves a group may link another pair of blocks
        leaving = np.cumsum((volumes - 2 * inside)[best]) * graph.edges / total
        best = best[: max(int(np.searchsorted(leaving, MAX_LINKED_PAIRS)), math.isqrt(MAX_LINKED_PAIRS) // 2)]
    numbers = np.full(len(sizes) + 1, NO_BLOCK, np.int32)
    numbers[best] = np.arange(len(best))
    return numbers[found.labels]


def hold_nearly_all(groups: Ints, members: Flags) -> bool:
    return bool((groups >= 0).sum() >= _NEARLY_ALL * members.sum())


class NestedSearch(BlockSearch):
    """Looks for `least` to `most` blocks and the levels above them."""

    @property
    def _thorough(self) -> bool:
        return self._shards == 1 and self._edges <= _SMALL_GRAPH

    @property
    def _effort(self) -> SearchEffort:
        if self._thorough:
            return SearchEffort(min(max(40_000 // max(self._edges, 1), 1), 3), 12, 2, 5e-4)
        return SearchEffort(1, 6, 1, _WORTH_HALVING, cooling=_QUICK_COOLING)

    def fit(self, members: Flags) -> BlockPartition:
        if not self._can_sweep(SWEEPS_FOR_SURPLUS):
            return self.refine(self._regions(members))
        starts = (self.fit_from(members, small_dense_groups(self._fitter, members)) for _ in range(self._effort.starts))
        return min(starts, key=lambda partition: partition.length)

    def fit_from(self, members: Flags, groups: Ints, coarse: BlockPartition | None = None) -> BlockPartition:
        """Start with the small dense `groups` as blocks. Other members keep their `coarse` block, or get a region."""
        if not hold_nearly_all(groups, members) or self._thorough:
            return self._finished(
                self._resumed("descent", lambda: self._nested_descent(coarse or self._regions(members), groups))
            )
        labels = np.where(members & (groups < 0), groups.max() + 1, groups)
        partition = self._resumed("descent", partial(self._from_dense_groups, labels))
        return self._finished(partition) if self._hides_finer_blocks(partition) else partition

    def refine(self, partition: BlockPartition) -> BlockPartition:
        return self._finished(self._resumed("descent", partial(self._nested_descent, partition)))

    def _finished(self, partition: BlockPartition) -> BlockPartition:
        """Halve and anneal. Levels that are fitted to be read are preferred, if they cost next to nothing more."""
        best = self._improved(partition)
        best = self._with_levels(best, halvings=self._thorough)
        if best.k > _MAX_BLOCKS_FOR_PLAIN_LEVELS:
            return best
        plain = best.with_parents(fit_levels(best.model, self._fitter.next_seed))
        return best if self._gains(plain, best, NEGLIGIBLE) else plain

    def _record_sweep(self, partition: BlockPartition) -> None:
        """A length says nothing about a number of blocks until the levels are fitted to them."""

    def _with_levels(self, partition: BlockPartition, halvings: int) -> BlockPartition:
        partition = under_better_levels(partition, self._fitter.next_seed, halvings)
        self._fitter.record(partition)
        return partition

    def _flat_descent(self, partition: BlockPartition) -> tuple[BlockPartition, BlockPartition]:
        """Merge at the flat model's price down to a few times its best k. Return those blocks, and its best."""
        fitter, partition = self._fitter, self._warmed_up(partition.flat())
        while not self._has_gap(merges := fitter.plan_merges(partition, partition.k - self._least)):
            wanted, before = min(_TIMES_FLAT * (partition.k - merges.paying()), self._most), partition
            if partition.k * (1 - _FLAT_DESCENT.share) > wanted:
                partition = self.descend(partition, _FLAT_DESCENT, floor=max(wanted, partition.k // 3))
            if partition is before:
                return partition, fitter.merge(
                    partition, merges.pairs[: max(merges.paying(), partition.k - self._most)]
                )
        return (partition := self.descend(partition, FROM_REGIONS)), partition

    def _nested_descent(self, partition: BlockPartition, groups: Ints | None = None) -> BlockPartition:
        """The small dense `groups` become blocks only after the flat descent, which could not afford to keep them."""
        fine, flat = self._flat_descent(partition)
        if groups is not None and groups.max() >= 0:
            fine = self._fitter.count(np.where(groups >= 0, fine.k + groups, fine.labels))
        nested = self._merged_under_levels(self._with_levels(self._with_enough_blocks(fine), halvings=0), FROM_REGIONS)
        return self._or_coarser(self._without_needless_level(nested), flat)

    def _or_coarser(self, fine: BlockPartition, coarse: BlockPartition) -> BlockPartition:
        """Return the shorter of two partitions. The coarser is refined first, unless it is clearly longer.

        Many small blocks can fit noise so well that no single merge pays, though far fewer would be shorter.
        """
        if self._gains(coarse, fine, _CLEAR_GAIN):
            return fine
        return shorter(fine, self._merged_under_levels(self._sweep(coarse, FROM_HALVES.temperatures), FROM_HALVES))

    def _without_needless_level(self, partition: BlockPartition) -> BlockPartition:
        """Make the groups of level 1 the blocks, for as long as that shortens the code."""
        while (above := partition.model.above) is not None and above.k >= self._least:
            first = np.unique(above.labels, return_index=True)[1][above.labels]
            joining = np.flatnonzero(first != np.arange(partition.k))
            coarse = self._fitter.merge(partition.flat(), np.column_stack([joining, first[joining]]))
            coarse = coarse.inheriting(
                np.append(above.labels, NO_BLOCK).astype(np.int32)[partition.labels], above.model.parents
            )
            before, partition = partition, self._or_coarser(partition, coarse)
            if partition is before:
                break
        return partition

    def _due_merges(self, partition: BlockPartition, share: float, rules: MergeRules = PAYING) -> Ints:
        """Return up to a `share` of all merges: those that pay, or else as many as there are blocks too many."""
        fitter, k = self._fitter, partition.k
        planned = min(math.ceil(share * k), k - self._least)
        merges = fitter.plan_merges(partition, planned, rules if k <= self._most else MergeRules())
        return merges.pairs[: max(merges.paying(), k - self._most)]

    def _merged_under_levels(self, partition: BlockPartition, schedule: MergeSchedule) -> BlockPartition:
        """Make the merges that pay, in rounds with sweeps between them, and fit the levels again."""
        best = partition if partition.k <= self._most else None
        while len(pairs := self._due_merges(partition, schedule.share)):
            partition = self._sweep(self._fitter.merge(partition, pairs), schedule.temperatures)
            partition = self._with_levels(partition, halvings=0) if self._thorough else partition
            if partition.k <= self._most:
                best = shorter(best or partition, partition)
                if len(pairs) < _FEW_MERGES * partition.k:
                    break
        return self._with_levels(best or partition, halvings=1)

    def _from_halves(self, partition: BlockPartition) -> BlockPartition:
        return self._merged_under_levels(self._sweep(halve(self._fitter, partition), AFTER_HALVING), FROM_HALVES)

    def _from_dense_groups(self, labels: Ints) -> BlockPartition:
        """Join the fragments of groups, in as few sweeps as possible, since there may be a great many blocks."""
        fitter, rules = self._fitter, PAYING._replace(neighbours_only=True)
        partition = self._with_enough_blocks(fitter.count(labels))
        while True:
            partition = under_rough_levels(partition, fitter.next_seed)
            pairs = self._due_merges(partition, 0.5, rules)
            last = len(pairs) < _FEW_MERGES * partition.k and partition.k - len(pairs) <= self._most
            partition = fitter.merge(partition, pairs) if len(pairs) else partition
            partition = self._sweep(partition if last else under_rough_levels(partition, fitter.next_seed), [0.0])
            if last:
                return self._without_needless_level(under_better_levels(partition, fitter.next_seed, 1, LARGE))

    def _hides_finer_blocks(self, partition: BlockPartition) -> bool:
        """Halve a sample of the blocks on the driver, to tell whether that would pay in the whole graph."""
        fitter, labels, sizes = self._fitter, partition.labels, partition.model.sizes
        edges = sums_by(labels, fitter.graph.degrees) / 2
        if sizes[edges > _PROBED_EDGES].sum() > _MAX_UNPROBED * sizes.sum():
            return True
        order = np.argsort(uniforms(fitter.next_seed(), np.arange(partition.k)) + (edges > _PROBED_EDGES))
        chosen = np.isin(labels, order[np.cumsum(edges[order]) <= _PROBED_EDGES])
        if not (sample := subgraph(fitter.graph, chosen)).edges:
            return True
        search = NestedSearch(part := fitter.on_subgraph(sample), 1, MAX_K)
        start = search._with_levels(part.count(labels[chosen]), halvings=1)
        gain = (start.length - search._from_halves(start).length) * sizes.sum() / sample.nodes
        return bool(gain > _WORTH_HALVING * fitter.full_length(partition))

    def without_small_blocks(self, partition: BlockPartition, min_size: int) -> BlockPartition:
        return under_better_levels(super().without_small_blocks(partition, min_size), self._fitter.next_seed, 1, LARGE)
