"""The counts that a block model keeps of a partition: sparse for broadcasting, and dense for the kernels."""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.supergraph import Superedges
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.combinatorics import Tables, tables
from gsum_spark.support.compiled import inner, kernel, unsigned

DEGREE_CORRECTED, BERNOULLI, POISSON = range(3)
KINDS = {"degree-corrected": DEGREE_CORRECTED, "bernoulli": BERNOULLI, "poisson": POISSON}
NO_BLOCK = -1  # the label of a node that the model leaves out
# The search tracks only the commonest degree classes, to bound the model. The reported code length counts them all.
MAX_CLASSES = 1024
_SLOTS = 4 * MAX_CLASSES


class Ties(NamedTuple):
    """The links of one node, or of one block, added up by the block at their other end."""

    length: Ints  # one number: how many blocks are listed
    blocks: Ints
    slots: Ints  # each block's position in `blocks`, or -1
    weights: Ints  # by layer and position
    totals: Ints  # by layer


class BlockCounts(NamedTuple):
    """A block model in dense arrays, which a kernel updates as it moves nodes or merges blocks."""

    kind: int
    dispersion: float
    sides: int
    links: Ints  # by layer, block and block; layers are as in a shard: links by side, then unknown pairs by side
    ends: Ints  # by side and block, the sum of degrees
    sizes: Ints
    histogram: Ints
    right: Flags
    table: Tables  # of logarithms

    def empty_ties(self) -> Ties:
        layers, k, _ = self.links.shape
        weights, totals = np.zeros((layers, k), np.int64), np.zeros(layers, np.int64)
        return Ties(np.zeros(1, np.int64), np.zeros(k, np.int32), np.full(k, -1, np.int32), weights, totals)


class BlockModel(NamedTuple):
    """A fitted block model, small enough to broadcast."""

    kind: int
    dispersion: float  # see code_length.py; 1 without weights
    sides: int  # 1, or 2 if directed: out and in
    pairs: tuple[Superedges, ...]  # the links; then, if there are any, the unknown pairs
    sizes: Ints
    histogram: Ints  # the number of nodes, by degree class and block
    right: Flags  # by block, in a bipartite graph: whether its nodes are right ones

    @property
    def k(self) -> int:
        return len(self.sizes)

    def expand(self) -> BlockCounts:
        """Return the model as dense arrays, which the caller may change."""
        k, sides, linked = self.k, self.sides, self.pairs[0]
        largest = max(pairs.weights.sum() for pairs in self.pairs)
        links = np.zeros((sides * len(self.pairs), k, k), np.int32 if largest < 2**31 else np.int64)
        for layer, pairs in enumerate(self.pairs):
            links[layer * sides, pairs.src, pairs.dst] = pairs.weights
            links[layer * sides + sides - 1, pairs.dst, pairs.src] = pairs.weights
        ends = np.array([np.bincount(blocks, linked.weights, k) for blocks in (linked.src, linked.dst)], np.int64)
        ends = ends if sides == 2 else ends.sum(axis=0, keepdims=True)
        sizes, histogram = self.sizes.copy(), self.histogram.copy()
        return BlockCounts(self.kind, self.dispersion, sides, links, ends, sizes, histogram, self.right, tables())


@inner
def clear_ties(ties: Ties) -> None:
    for slot in range(ties.length[0]):
        ties.slots[ties.blocks[slot]] = -1
    for layer in range(len(ties.totals)):
        ties.totals[layer] = 0
        for slot in range(ties.length[0]):
            ties.weights[layer, slot] = 0
    ties.length[0] = 0


@inner
def add_tie(ties: Ties, layer: int, block: int, weight: int) -> None:
    slot = ties.slots[unsigned(block)]
    if slot < 0:
        slot = ties.slots[unsigned(block)] = ties.length[0]
        ties.blocks[unsigned(slot)] = block
        ties.length[0] += 1
    ties.weights[unsigned(layer), unsigned(slot)] += weight
    ties.totals[unsigned(layer)] += weight


@inner
def tie_to(ties: Ties, layer: int, block: int) -> int:
    return ties.weights[layer, ties.slots[block]] if ties.slots[block] >= 0 else 0


@inner
def opposite(counts: BlockCounts, layer: int) -> int:
    """Return the layer that lists the same pairs from their other end."""
    return layer ^ (counts.sides - 1)


@inner
def pairs_inside(counts: BlockCounts, size: int) -> int:
    return size * (size - 1) * counts.sides // 2


@inner
def unknown_pairs(counts: BlockCounts, side: int, block: int, other: int) -> int:
    return counts.links[counts.sides + side, block, other] if len(counts.links) > counts.sides else 0


class DegreeClasses(NamedTuple):
    """Nodes of equal degrees form a class. The degree-corrected code is shorter where a class keeps to few blocks."""

    keys: Ints  # an open-addressed hash table of rows (out-degree, in-degree, class); class -1 marks a free slot
    of_node: Ints  # -1 for a rare degree
    count: int  # type: ignore[assignment]

    def by_block(self, labels: Ints, k: int) -> Ints:
        """Count the nodes by degree class and block."""
        classed = (labels >= 0) & (self.of_node >= 0)
        cells = self.of_node[classed].astype(np.int32) * k + labels[classed]
        return np.bincount(cells, minlength=self.count * k).astype(np.int32).reshape(-1, k)


@inner
def _slot(keys: Ints, out_degree: int, in_degree: int) -> int:
    slot = (out_degree * 40503 + in_degree * 1538) % _SLOTS
    while keys[slot, 2] >= 0 and (keys[slot, 0] != out_degree or keys[slot, 1] != in_degree):
        slot = (slot + 1) % _SLOTS
    return slot


@inner
def class_of(keys: Ints, out_degree: int, in_degree: int) -> int:
    return keys[_slot(keys, out_degree, in_degree), 2]  # type: ignore[no-any-return]


@kernel
def _insert_keys(keys: Ints, degrees: Ints) -> None:
    for degree_class in range(len(degrees)):
        slot = _slot(keys, degrees[degree_class, 0], degrees[degree_class, -1])
        keys[slot, 0], keys[slot, 1], keys[slot, 2] = degrees[degree_class, 0], degrees[degree_class, -1], degree_class


def degree_ids(degrees: Ints) -> Ints:
    """Number the nodes so that two get the same number exactly if all their degrees are equal."""
    out_rank, in_rank = (np.unique(degrees[:, side], return_inverse=True)[1] for side in (0, -1))
    return np.unique(out_rank << 31 | in_rank, return_inverse=True)[1]


def degree_classes(degrees: Ints, wanted: bool) -> DegreeClasses:
    """Find the commonest classes, given the degrees by node and side. There are none unless they are `wanted`."""
    keys = np.full((_SLOTS, 3), -1, np.int64)
    if not wanted:
        return DegreeClasses(keys, np.full(len(degrees), -1, np.int16), 0)
    _, example, position, members = np.unique(degree_ids(degrees), True, True, True)
    common = np.argsort(-members, kind="stable")[: min(MAX_CLASSES, int((members > 1).sum()))]
    _insert_keys(keys, degrees[example[common]])
    number = np.full(len(members), -1, np.int16)
    number[common] = np.arange(len(common))
    return DegreeClasses(keys, number[position], len(common))
