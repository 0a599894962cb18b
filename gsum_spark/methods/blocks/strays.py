"""Nodes without edges, and small components. They stay out of the search, so that they use up no blocks."""

import numpy as np

from gsum_spark.graph.components import small_component_sizes
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.graph.subgraph import subgraph
from gsum_spark.methods.blocks.partition import Fitter, Partition, classify
from gsum_spark.methods.blocks.search import Search
from gsum_spark.support.arrays import Flags

_MAX_NODES = 32  # of a small component; real graphs have hardly any between this and their giant one
_TIMES_SMALLER = 10  # than the rest, so that a graph of a few equal cliques has no strays
_MAX_DILUTION = 0.05  # nodes without edges cost little in any block, but would falsify its density
_WORTH_BLOCKS = 0.002  # the share of the code that strays must save to get more than one block


def find_strays(graph: ShardedGraph) -> Flags:
    sizes = small_component_sizes(graph, _MAX_NODES)
    largest = max(int((sizes == 0).sum()), int(sizes.max()))
    return (sizes > 0) & (sizes <= max(largest // _TIMES_SMALLER, 1))


def place_strays(fitter: Fitter, partition: Partition, strays: Flags, most: int) -> Partition:
    """Strays join the block that suits a node without edges, or get their own if that is shorter or clearer.

    Only where many of them are dense, like the teams of a co-author graph, do they get several.
    """
    joined = fitter.count(classify(fitter.graph, fitter.classifier(partition), skip_placed=True)[0])
    if partition.k + fitter.graph.fewest_groups > most:
        return joined
    pooled = fitter.count(np.where(strays, partition.k, partition.labels))
    edgeless = np.bincount(joined.labels[fitter.graph.degrees == 0], minlength=joined.k)
    dilutes = (edgeless > _MAX_DILUTION * joined.model.sizes).any()
    best = pooled if dilutes or pooled.length < joined.length else joined
    worthwhile = _WORTH_BLOCKS * fitter.whole_length(best)
    # A split into b blocks saves at most ln b an edge, and costs about as much a node.
    if np.maximum(fitter.degrees[strays].sum(axis=1) / 2 - 1, 0).sum() * np.log(most - partition.k) < worthwhile:
        return best
    parted = _parted(fitter, partition, strays, most - partition.k)
    return parted if parted.length < best.length - worthwhile else best


def _parted(fitter: Fitter, partition: Partition, strays: Flags, most: int) -> Partition:
    """Fit the strays alone, then merge the blocks that are not worth their price in the whole graph."""
    apart = subgraph(fitter.graph, strays)  # bounded as they were found
    blocks = Search(fitter.on_subgraph(apart), 1, most, whole=fitter.graph.edges).fit(np.ones(apart.nodes, bool))
    labels = partition.labels.copy()
    labels[strays] = partition.k + blocks.labels
    return Search(fitter, partition.k, partition.k + most, sweeps=0).merge_down(fitter.count(labels))
