"""The graph as a model sees it: whole-number weights or none, and the unknown pairs as further lists."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from gsum_spark.arrays import Ints
from gsum_spark.errors import InputError
from gsum_spark.graph.kernels.packing import offsets_of
from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.progress import notice

# Above this mean, whole numbers are hardly counts of independent events: think of cents, or of bytes.
_MOST_MEAN_COUNT = 100


class _Moments(NamedTuple):
    """Sums over the positive weights, each edge at both its ends."""

    entries: float
    fractional: float
    logs: float
    total: float
    squares: float


def _moments(shard: Shard, _: None) -> list[float]:
    weights = shard.weights[shard.weights > 0] if len(shard.weights) else np.ones(len(shard.neighbours))
    mantissas, exponents = np.frexp(weights)  # logarithms to within 0.09, and the same on every processor
    logs = (exponents + 2 * mantissas - 2).sum()
    return [len(weights), (weights != np.floor(weights)).sum(), logs, weights.sum(), (weights * weights).sum()]


def weight_unit(graph: ShardedGraph) -> float:
    """The weight that counts as one edge: 1 for counts.

    The models take a weight for a Poisson count, whose variance equals its mean, so its scale says how much evidence
    an edge is. Other weights are scaled to have that ratio over all pairs, or further, until a typical edge counts.
    """
    sums = _Moments(*map(math.fsum, zip(*graph.shards.sweep(_moments, None), strict=True)))
    if not sums.entries:
        raise InputError("Every edge has weight 0, so there is nothing to fit. Drop --weight, or name another column.")
    mean = sums.total / sums.entries
    if not sums.fractional and mean <= _MOST_MEAN_COUNT:
        return 1.0
    dispersion = sums.squares / sums.total - sums.total / (graph.nodes * (graph.nodes - 1) * graph.sides)
    typical = 2 ** (sums.logs / sums.entries)
    unit = float(f"{max(min(dispersion, typical), mean / _MOST_MEAN_COUNT):.2g}")
    notice(f"The weights are no small counts, so the fit counts them in units of {unit:g}. The tables keep them exact.")
    return unit


def _in_units(unit: float, shard: Shard) -> Shard:
    weights = shard.weights if len(shard.weights) else np.ones(len(shard.neighbours))
    return shard._replace(weights=np.maximum(np.rint(weights / unit), weights > 0))


def in_units(graph: ShardedGraph, unit: float) -> ShardedGraph:
    """Weights as whole multiples of `unit`. No positive weight becomes 0."""
    return graph.with_shards(graph.shards.map(partial(_in_units, unit)))


def without_weights(graph: ShardedGraph) -> ShardedGraph:
    return graph.with_shards(graph.shards.map(lambda shard: shard._replace(weights=np.empty(0))))


def _keys(shard: Shard, first_layer: int) -> Ints:
    row, layer = np.divmod(shard.owners(), shard.layers)
    lists: Ints = row * 2 * shard.layers + first_layer + layer
    return lists << 31 | shard.neighbours


def _layered(shards: tuple[Shard, Shard]) -> Shard:
    links, unknown = shards
    known = np.setdiff1d(_keys(links, 0), _keys(unknown, 0), assume_unique=True)
    keys = np.sort(np.concatenate([known, _keys(unknown, links.layers)]))
    offsets = offsets_of(np.bincount(keys >> 31, minlength=links.rows * 2 * links.layers))
    neighbours = (keys & (2**31 - 1)).astype(np.int32)
    return Shard(links.first, 2 * links.layers, offsets, neighbours, np.empty(0), np.empty(0))


def with_unknown(graph: ShardedGraph, unknown: ShardedGraph) -> ShardedGraph:
    """Each node's links, then its unknown pairs. A pair that is both counts as unknown."""
    return graph.with_shards(graph.shards.zip(unknown.shards).map(_layered))
