"""The search for irregular pairs of classes, by the conditions of Alon, Duke, Lefmann, Rödl and Yuster.

A pair with a density under epsilon cubed is regular. In any other, the nodes with deviant degrees are one candidate for
a witness, and those that share many neighbours with one node are another. Each step then fits one set to the other.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, offsets_of, ranges
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.methods.regularity.kernels import CANDIDATES, PairEnds, step
from gsum_spark.methods.regularity.partition import DensePartition
from gsum_spark.support.arrays import Flags, Floats, Ints
from gsum_spark.support.hashing import derive, uniforms

_LEVELS = (0.3, 0.4, 0.7, 1.0, 1.0)  # for each step, how far from its pair's density a node must be, in epsilons
_SIGNS = np.array([1, -1] * (CANDIDATES // 2))
_ODDS = 100  # to one, against a random pair having any witness that passes the test

Step = tuple[Ints, Floats]  # new marks, and totals


class Witnesses(NamedTuple):
    """For each pair of classes, the sizes of two subsets whose density deviates at least this much. 0 if regular."""

    sources: Ints
    targets: Ints
    deviations: Floats

    @property
    def irregular(self) -> Flags:
        return np.asarray(self.sources > 0)


def _test_candidates(
    totals: Floats, y: Floats, a: Floats, b: Floats, density: Floats, inner: Flags, epsilon: float, directed: bool
) -> tuple[Floats, Floats, Floats]:
    """Return, by end and candidate, the two sizes of a witness and its deviation, which is 0 if it is no witness.

    The sets X and Y lie in classes of `a` and `b` nodes, which are the same class where `inner` is set.
    Chernoff's bound, summed over all sets of these sizes, must make chance unlikely. A set that is too small for the
    definition is then filled up: some choice of further nodes does as well as the mean of all choices.
    """
    from scipy.special import gammaln, rel_entr  # tasks import this module, and need no SciPy

    def log_choices(size: Floats, chosen: Floats) -> Any:
        return gammaln(size + 1) - gammaln(chosen + 1) - gammaln(size - chosen + 1) + np.log(size + 1)

    x, overlap, x_to_y, x_to_b, a_to_y = np.moveaxis(totals, -1, 0)
    cells = np.array([[x * y - overlap, x * (b - inner)], [(a - inner) * y, np.broadcast_to(a * (b - inner), x.shape)]])
    weights = np.array([[x_to_y, x_to_b], [a_to_y, density * cells[1, 1]]])
    found, expected = (x_to_y / cells[0, 0].clip(min=1)).clip(0, 1), density.clip(1e-12, 1 - 1e-12)
    surprise = cells[0, 0] * (rel_entr(found, expected) + rel_entr(1 - found, 1 - expected))
    surprise /= np.where(inner & (not directed), 2, 1)  # there an edge may be counted from both its ends
    beyond_chance = surprise > log_choices(a, x) + log_choices(b, y) + np.log(_ODDS)
    full_x, full_y = np.maximum(x, np.floor(epsilon * a) + 1), np.maximum(y, np.floor(epsilon * b) + 1)
    p, q = (full_x - x) / (a - x).clip(min=1), (full_y - y) / (b - y).clip(min=1)
    shares = np.array([[(1 - p) * (1 - q), (1 - p) * q], [p * (1 - q), p * q]])
    deviations = (shares * weights).sum(axis=(0, 1)) / (shares * cells).sum(axis=(0, 1)).clip(min=1) - density
    return full_x, full_y, np.where(beyond_chance & (np.abs(deviations) >= epsilon), deviations, 0)


def _join_steps(parts: list[list[Step]]) -> list[Step]:
    """Join the shards' steps, partition by partition."""
    each = (zip(*own, strict=True) for own in zip(*parts, strict=True))
    return [(np.concatenate(marks), np.sum(totals, axis=0)) for marks, totals in each]


def _first_marks(partition: DensePartition, ends: PairEnds, classes: Ints, seed: int) -> tuple[Ints, Floats]:
    """Return the first marks and the candidates' sizes by end. Two hold their whole class, and two a random node."""
    marks, members = np.full(ends.starts[-1], 0b0011, np.uint8), np.argsort(partition.labels, kind="stable")
    numbers, sizes = np.arange(len(classes)), partition.sizes[classes]
    for candidate in (2, 3):
        places = offsets_of(partition.sizes)[classes] + (uniforms(seed + candidate, numbers) * sizes).astype(int)
        marks[ends.starts[members[places]] + numbers - ends.firsts[classes]] |= 1 << candidate
    return marks, np.column_stack([sizes, sizes, np.ones((len(sizes), 2))])


class _WitnessSearch:
    """The candidates in all pairs of one partition's classes, from step to step."""

    def __init__(self, partition: DensePartition, sides: int, epsilon: float, seed: int) -> None:
        k, labels, densities = partition.k, partition.labels, partition.densities
        by_layer = np.stack([densities, densities.T][:sides], axis=1)
        self._places = classes, layers, others = np.nonzero(by_layer >= epsilon**3)
        widths, slots = np.bincount(classes, minlength=k), np.full((sides, k, k), -1, np.int16)
        slots[layers, classes, others] = ranges(np.zeros(k, int), widths)
        across, firsts = slots[sides - 1 - layers, others, classes], offsets_of(widths)
        self.ends = PairEnds(labels, slots, firsts, np.where(classes == others, across, -1), offsets_of(widths[labels]))
        self._marks, self._sizes = _first_marks(partition, self.ends, classes, seed)
        self._opposite, self._density = firsts[others] + across, by_layer[self._places][:, None]
        self._partition, self._sides, self._epsilon = partition, sides, epsilon
        self._tried: list[tuple[Floats, Floats, Floats]] = []

    def task(self, level: float) -> tuple[Ints, Floats, Floats]:
        """Return the arguments of the next `step`."""
        return self._marks, self._density + level * self._epsilon * _SIGNS, self._sizes[self._opposite]

    def take(self, marks: Ints, totals: Floats) -> None:
        """Test the candidates that a step has found, and go on from them."""
        (classes, _, others), y = self._places, self._sizes[self._opposite]
        a, b = (self._partition.sizes[own][:, None].astype(float) for own in (classes, others))
        inner = (classes == others)[:, None]
        self._tried.append(_test_candidates(totals, y, a, b, self._density, inner, self._epsilon, self._sides == 2))
        self._marks, self._sizes = marks, np.ascontiguousarray(totals[:, :, 0])

    def witnesses(self) -> Witnesses:
        """Return the candidate of each pair that has deviated most."""
        (classes, layers, others), k = self._places, self._partition.k
        by_end = np.zeros((3, k, self._sides, k))
        if self._tried:
            x, y, deviations = map(np.hstack, zip(*self._tried, strict=True))
            best = np.arange(len(classes)), np.abs(deviations).argmax(axis=1)
            by_end[:, classes, layers, others] = np.array([x[best], y[best], deviations[best]]) * (
                deviations[best] != 0
            )
        forwards, backwards = by_end[:, :, 0], by_end[[1, 0, 2], :, -1].swapaxes(1, 2)
        sources, targets, deviations = np.where(np.abs(forwards[2]) >= np.abs(backwards[2]), forwards, backwards)
        return Witnesses(sources.astype(int), targets.astype(int), deviations)


def find_witnesses(
    graph: ShardedGraph, partitions: Sequence[DensePartition], epsilon: float, seed: int
) -> list[Witnesses]:
    """In each partition, look for a witness in each pair of classes and in each class. Weights must be at most 1."""
    searches = [_WitnessSearch(own, graph.sides, epsilon, derive(seed, own.k)) for own in partitions]
    dense = [search for search in searches if len(search.ends.within)]
    with graph.shards.engine.share([search.ends for search in dense]) as ends:

        def steps(shard: Shard, tasks: list[tuple[Ints, Floats, Floats]]) -> list[Step]:
            return [step(shard, own, *task) for own, task in zip(ends.value, tasks, strict=True)]

        for level in _LEVELS if dense else ():
            found = graph.shards.total(steps, [search.task(level) for search in dense], _join_steps)
            for search, own in zip(dense, found, strict=True):
                search.take(*own)
    return [search.witnesses() for search in searches]
