"""A summary's bits, alone and with the corrections that would make it lossless. Weights and ids are not counted."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from gsum_spark.graph.kernels.supergraph import Superedges, explained, possible_pairs
from gsum_spark.graph.sharded import ShardedGraph, scattered_superedges
from gsum_spark.summary.bits import GLYPH_BITS, graph_bits, partition_bits, superedge_bits
from gsum_spark.summary.contents import Contents
from gsum_spark.support.arrays import Floats, Ints, sums_by
from gsum_spark.support.combinatorics import log_factorials


class Census(NamedTuple):
    """The graph's own superedges under the summary's partition."""

    pairs: int
    most_edges: int
    choices: float  # bits to say which pairs of nodes are the edges, given their numbers
    orders: float  # bits of the orders in which a superedge's edges could be listed
    explained: float  # of the squared weights, by the lifted matrix

    @classmethod
    def of(cls, graph: ShardedGraph, labels: Ints, sizes: Ints) -> "Census":
        with graph.shards.engine.share(labels) as shared:
            pieces = scattered_superedges(graph, shared, len(sizes))
            pairs, most, *sums = zip(*pieces.map(partial(_census, sizes, graph.directed)).gather(), strict=True)
        return cls(sum(pairs), max(most), *map(math.fsum, sums))


def _factorial_bits(counts: Ints | Floats) -> float:
    return log_factorials(counts) / math.log(2)


def _census(sizes: Ints, directed: bool, pairs: Superedges) -> Census:
    cells, edges = possible_pairs(sizes, pairs.src, pairs.dst, directed).astype(float), pairs.edges
    choices = -float((np.log1p(cells) + betaln(cells - edges + 1, edges + 1.0)).sum()) / math.log(2)
    orders = _factorial_bits(edges) + (0 if directed else int(edges[pairs.src == pairs.dst].sum()))
    lifted = float(explained(pairs, sizes, directed, lifted=True).sum())
    return Census(len(edges), int(edges.max(initial=0)), choices, orders, lifted)


def lossless_bits(contents: Contents) -> tuple[float, float]:
    nodes, k, tables = contents.manifest["nodes"], contents.k, contents.tables
    stars = sum(count for glyph, count in contents.manifest["metrics"]["glyphs"].items() if glyph.endswith("star"))
    alone = partition_bits(nodes, k) + graph_bits(k, len(tables["superedges"])) + GLYPH_BITS * k
    alone += stars * math.log2(nodes)
    return alone, alone + graph_bits(nodes, len(tables["corrections"]))


def lossy_bits(contents: Contents, graph: ShardedGraph, labels: Ints, census: Census) -> tuple[float, float]:
    """Corrections add any dropped superedges, then pick the graph from all that have these counts."""
    k, choices = contents.k, census.choices
    shared = partition_bits(contents.manifest["nodes"], k)
    most_edges = max(contents.superedges(False).map(lambda pairs: pairs.weights.max(initial=0)).gather(), default=0)
    if contents.degree_corrected:  # the degrees by Elias's code; a graph is then a matching of the edges' ends
        degrees = graph.lengths[:, : graph.sides]
        shared += float((2 * np.floor(np.log2(degrees + 1.0)) + 1).sum())
        ends = np.array([sums_by(labels, side) for side in degrees.T])
        choices = min(choices, _factorial_bits(ends) - _factorial_bits(degrees) - census.orders)
    alone = shared + len(contents.tables["superedges"]) * superedge_bits(k, int(most_edges))
    return alone, max(shared + census.pairs * superedge_bits(k, census.most_edges), alone) + max(choices, 0)
