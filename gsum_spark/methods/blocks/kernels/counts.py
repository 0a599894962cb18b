"""What a block model knows of a partition: sparse for travel, dense for the kernels."""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.supergraph import Superedges
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.combinatorics import Tables, tables
from gsum_spark.support.compiled import inner, unsigned

DEGREE_CORRECTED, BERNOULLI, POISSON = range(3)
KINDS = {"degree-corrected": DEGREE_CORRECTED, "bernoulli": BERNOULLI, "poisson": POISSON}
ASIDE = -1  # the label of a node that is not in the model


class Model(NamedTuple):
    """A fitted block model, small enough to broadcast."""

    kind: int
    dispersion: float  # see code_length.py; 1 without weights
    sides: int  # 1, or 2 if directed: out and in
    pairs: tuple[Superedges, ...]  # the links; then, if there are any, the unknown pairs
    sizes: Ints
    alike: Ints  # by degree class and block, how many nodes
    right: Flags  # by block, in a bipartite graph: whether its nodes are right ones

    @property
    def k(self) -> int:
        return len(self.sizes)


class Counts(NamedTuple):
    """A model in dense arrays, which a kernel changes as it moves nodes or merges blocks."""

    kind: int
    dispersion: float
    sides: int
    links: Ints  # by layer, block and block; layers are as in a shard: links by side, then unknown pairs by side
    ends: Ints  # by side and block, the sum of degrees
    sizes: Ints
    alike: Ints
    right: Flags
    table: Tables


class Ties(NamedTuple):
    """The links of one node, or of one block, added up by the block at their other end."""

    length: Ints  # one number: how many blocks are listed
    blocks: Ints
    slots: Ints  # each block's position in `blocks`, or -1
    weights: Ints  # by layer and position
    totals: Ints  # by layer


def expand(model: Model) -> Counts:
    k, sides = model.k, model.sides
    largest = max(pairs.weights.sum() for pairs in model.pairs)
    links = np.zeros((sides * len(model.pairs), k, k), np.int32 if largest < 2**31 else np.int64)
    for layer, pairs in enumerate(model.pairs):
        links[layer * sides, pairs.src, pairs.dst] = pairs.weights
        links[layer * sides + sides - 1, pairs.dst, pairs.src] = pairs.weights
    sizes, alike = model.sizes.copy(), model.alike.copy()
    return Counts(model.kind, model.dispersion, sides, links, edge_ends(model), sizes, alike, model.right, tables())


def edge_ends(model: Model) -> Ints:
    """By side and block, the sum of degrees."""
    pairs = model.pairs[0]
    ends = np.array([np.bincount(blocks, pairs.weights, model.k) for blocks in (pairs.src, pairs.dst)], np.int64)
    return ends if model.sides == 2 else ends.sum(axis=0, keepdims=True)


def no_ties(counts: Counts) -> Ties:
    layers, k, _ = counts.links.shape
    weights = np.zeros((layers, k), np.int64)
    return Ties(np.zeros(1, np.int64), np.zeros(k, np.int32), np.full(k, -1, np.int32), weights, weights[:, 0].copy())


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
def opposite(counts: Counts, layer: int) -> int:
    """The layer that lists the same pairs from their other end."""
    return layer ^ (counts.sides - 1)


@inner
def pairs_inside(counts: Counts, size: int) -> int:
    return size * (size - 1) * counts.sides // 2


@inner
def unknown_pairs(counts: Counts, side: int, block: int, other: int) -> int:
    return counts.links[counts.sides + side, block, other] if len(counts.links) > counts.sides else 0
