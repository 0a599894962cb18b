"""The search for the partition with the shortest code.

Many small regions are merged, a fifth at a time, with sweeps in between. Where a *cliff* parts the merges that pay well
from those that cost dearly, the blocks are clear-cut, and the search leaps to it. Then every block is halved at random
and the halves are merged again, for as long as that pays. Last, sweeps cool from drawing blocks to choosing them. How
long the search goes on follows from the graph and its own progress, never from a clock.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gsum_spark.graph.regions import grow_regions
from gsum_spark.methods.blocks.kernels.counts import ASIDE
from gsum_spark.methods.blocks.options import MAX_K
from gsum_spark.methods.blocks.partition import Fitter, Partition
from gsum_spark.support.arrays import Flags, Floats, Ints
from gsum_spark.support.hashing import uniforms
from gsum_spark.support.progress import status
from gsum_spark.support.text import counted


class _Descent(NamedTuple):
    share: float  # of the blocks, merged in one round
    temperatures: tuple[float, ...]  # of the sweeps after each round
    patience: int  # rounds without a shorter code


# These schedules gave the shortest codes for their time on social, citation, web and protein graphs.
_FROM_REGIONS = _Descent(0.2, (1.0, 0.7, 0.4), 2)
_FROM_HALVES = _Descent(0.25, (0.7, 0.0), 1)
_AFTER_HALVING = (1.0, 0.7, 0.4, 0.0)
_COOLING = (*(step / 20 for step in range(20, 0, -1)), 0.0, 0.0)
_SETTLING = (0.0, 0.0)

_REGIONS_PER_ROOT_OF_EDGES = 10
_MAX_REGIONS, _MAX_REGIONS_AMONG_SHARDS = 2 * MAX_K, 1000  # partial counts between regions must travel
_MAX_SPREADS, _MAX_SPREADS_AMONG_SHARDS = 200, 12

_CLIFF = 100.0  # nats, won by each merge before it and lost by the next; real graphs show under 75
_MIN_EDGES_TO_LOOK_AHEAD = 300_000  # below that, planning all merges costs more than the sweeps that it may save
_SURPLUS = 4  # times too many blocks: a sample or a leap may miss small ones, and merging is easier than splitting
_MIN_VAGUE_OUTLINE = 500  # blocks, where a sample shows no cliff: those that it missed need room to form
_STILL_LEARNING, _MAX_LESSONS = 0.005, 6  # the share of the code that a round of sweeps saves; and the most rounds
SWEEPS_FOR_SURPLUS = 30  # what it takes to merge a surplus away again


class _Effort(NamedTuple):
    starts: int
    halvings: int  # at most
    patience: int  # halvings in a row that gain less than `worthwhile`
    worthwhile: float  # a share of the code length


def _effort(edges: int, shards: int) -> _Effort:
    """A small graph gets a second or so, since luck matters most there. A sweep over many shards must earn its cost."""
    if shards > 1 or edges > 1_000_000:
        return _Effort(1, 6, 1, 1e-3)
    if edges > 60_000:
        return _Effort(1, 8, 2, 3e-4)
    return _Effort(min(60_000 // max(edges, 1), 6), 16, 4, 1e-4)


def _paying(changes: Floats) -> int:
    """After how many of these merges the code is shortest."""
    return int(np.argmin(np.cumsum(np.append(0, changes))))


def _is_cliff(changes: Floats, paying: int, height: float) -> bool:
    return 0 < paying < len(changes) and min(-changes[:paying].max(), changes[paying:].min()) > height


class Search:
    """Looks for a partition into `least` to `most` blocks, with at most `sweeps` sweeps of moves.

    A search in a small part of a graph makes the effort that suits the `whole` graph's count of edges.
    """

    def __init__(self, fitter: Fitter, least: int, most: int, sweeps: int | None = None, whole: int = 0) -> None:
        self._fitter, self._sweeps = fitter, sweeps
        self._least, self._most = (max(blocks, fitter.graph.fewest_groups) for blocks in (least, most))
        self._shards = len(fitter.graph.shards)
        self._leapt = False
        self._effort = _effort(whole or fitter.graph.edges, self._shards)

    def fit(self, members: Flags) -> Partition:
        """The best partition of `members` that the search finds from nothing."""
        starts = (self.refine(self._regions(members)) for _ in range(self._effort.starts))
        return min(starts, key=lambda partition: partition.length)

    def outline(self, members: Flags, generous: bool) -> Partition:
        """A partition with too many blocks, for a larger graph to go on from. A `generous` one takes more sweeps."""
        path = [self._regions(members)]
        wanted = _SURPLUS * self._descend(path[0], _FROM_REGIONS, path).k
        if generous and not self._leapt:
            wanted = max(wanted, _MIN_VAGUE_OUTLINE)
        return self._sweep(min(path, key=lambda partition: abs(partition.k - wanted)), _SETTLING)

    def refine(self, partition: Partition) -> Partition:
        first = best = self._resumed("descent", self._settled_descent, partition)
        idle = 0
        for _ in range(self._effort.halvings):
            if idle == self._effort.patience or not self._affords(3 * len(_AFTER_HALVING)):
                break
            tried = self._resumed("halving", self._from_halves, best)
            idle = 0 if self._gains(best, tried) else idle + 1
            best = self._shorter(best, tried)
        # Where halving found nothing, the blocks are clear-cut, and slow cooling would find nothing either.
        if (self._shards == 1 or self._gains(first, best)) and self._affords(len(_COOLING)):
            best = self._shorter(best, self._sweep(best, _COOLING))
        return self.merge_down(best)

    def _resumed(self, name: str, step: Callable[[Partition], Partition], start: Partition) -> Partition:
        return step(start) if self._shards == 1 else self._fitter.resumed(name, lambda: step(start))

    def _settled_descent(self, partition: Partition) -> Partition:
        partition = self._enough(partition)
        for _ in range(_MAX_LESSONS if self._shards > 1 else 1):
            before, partition = partition, self._sweep(partition, _FROM_REGIONS.temperatures)
            if not (self._gains(before, partition, _STILL_LEARNING) and self._affords(SWEEPS_FOR_SURPLUS)):
                break
        best = self._descend(partition, _FROM_REGIONS)
        return self._shorter(best, self._sweep(best, _SETTLING))

    def _from_halves(self, partition: Partition) -> Partition:
        return self._descend(self._sweep(self._halve(partition), _AFTER_HALVING), _FROM_HALVES)

    def _affords(self, sweeps: int) -> bool:
        return self._sweeps is None or self._fitter.sweeps + sweeps <= self._sweeps

    def _gains(self, before: Partition, after: Partition, share: float | None = None) -> bool:
        return before.length - after.length > (share or self._effort.worthwhile) * self._fitter.whole_length(before)

    @staticmethod
    def _shorter(best: Partition, tried: Partition) -> Partition:
        return tried if tried.length < best.length else best

    def _sweep(self, partition: Partition, temperatures: Sequence[float]) -> Partition:
        if not self._affords(len(temperatures) + len(_SETTLING)):  # the last sweeps of a budget only choose
            temperatures = [0.0 for done in range(len(temperatures)) if self._affords(done + 1)]
        if partition.k > 1 and temperatures:
            partition = self._fitter.sweep(partition, temperatures)
            self._fitter.note(partition)
            bits = self._fitter.whole_length(partition) / math.log(2)
            status(f"sweep {self._fitter.sweeps}: {counted(partition.k, 'block')}, {bits:,.0f} bits")
        return partition

    def _luck(self, count: int) -> np.ndarray:
        return uniforms(self._fitter.next_seed(), np.arange(count))

    def _regions(self, members: Flags) -> Partition:
        """Nodes that no region reaches get one at random."""
        graph, alone = self._fitter.graph, self._shards == 1
        wanted = min(_REGIONS_PER_ROOT_OF_EDGES * math.isqrt(graph.edges), int(members.sum()) // 2)
        most = _MAX_REGIONS if alone else _MAX_REGIONS_AMONG_SHARDS
        count = max(min(wanted, most) // graph.fewest_groups, self._least)
        steps = _MAX_SPREADS if alone else _MAX_SPREADS_AMONG_SHARDS
        labels = grow_regions(graph, members, count, steps, self._fitter.next_seed)
        labels = np.where(labels >= 0, labels, self._luck(graph.nodes) * count).astype(np.int16)
        return self._fitter.count(np.where(members, labels, ASIDE))

    def _halve(self, partition: Partition) -> Partition:
        """Each block as two, at random; only the largest, if there would be too many."""
        halved = np.zeros(partition.k + 1, bool)  # the last stands for ASIDE
        halved[np.argsort(-partition.model.sizes, kind="stable")[: _MAX_REGIONS - partition.k]] = True
        moved = halved[partition.labels] & (self._luck(len(partition.labels)) < 0.5)
        return self._fitter.count(partition.labels + moved * partition.k)

    def _enough(self, partition: Partition) -> Partition:
        while partition.k < self._least:
            partition = self._sweep(self._halve(partition), _AFTER_HALVING)
        return partition

    def _descend(self, partition: Partition, plan: _Descent, path: list[Partition] | None = None) -> Partition:
        """Merge and sweep in turn, and return the best partition of an allowed size on the way."""
        best, misses = partition if partition.k <= self._most else None, 0
        while partition.k > self._least and misses < plan.patience:
            pairs, at_cliff = self._next_merges(partition, plan.share)
            partition = self._sweep(self._fitter.merge(partition, pairs), plan.temperatures)
            if path is not None:
                path.append(partition)
            if partition.k <= self._most:
                misses = 0 if best is None or partition.length < best.length else misses + 1
                best = partition if misses == 0 else best
                misses = plan.patience if at_cliff else misses
        return best or partition

    def _next_merges(self, partition: Partition, share: float) -> tuple[Ints, bool]:
        """A round's merges, and whether they end at a cliff."""
        k, edges = partition.k, self._fitter.graph.edges
        planned = min(math.ceil(share * k), k - self._least)
        ahead = edges >= max(_MIN_EDGES_TO_LOOK_AHEAD, k * k // 4)
        pairs, changes = self._fitter.plan_merges(partition, k - self._least if ahead else planned)
        paying = _paying(changes)
        if (
            paying > planned
            and k - paying <= self._most
            and _is_cliff(changes, paying, _CLIFF * self._fitter.dispersion)
        ):
            self._leapt, halfway = True, k - _SURPLUS * (k - paying)
            return pairs[: halfway if halfway > planned else paying], halfway <= planned
        return pairs[: max(_paying(changes[:planned]), math.ceil(planned / 3), min(planned, k - self._most))], False

    def merge_down(self, partition: Partition) -> Partition:
        """Follow merges alone all the way down, lest a few blocks that fit noise stay because each merge is uphill."""
        if partition.k == self._least:
            return partition
        merges = self._fitter.plan_merges(partition, partition.k - self._least)
        self._fitter.note(partition, merges)
        paying = _paying(merges.changes)
        return self._sweep(self._fitter.merge(partition, merges.pairs[:paying]), _SETTLING) if paying else partition
