"""The sample of nodes that the driver fits first."""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.sampling import nodes_within
from gsum_spark.graph.sharded import ShardedGraph, subgraph
from gsum_spark.methods.blocks.kernels.counts import NO_BLOCK
from gsum_spark.methods.blocks.model import BlockPartition
from gsum_spark.methods.blocks.options import MAX_SAMPLE_EDGES, SAMPLE_EDGES, Blocks
from gsum_spark.support.arrays import Flags, Floats, lowest
from gsum_spark.support.errors import InputError
from gsum_spark.support.hashing import derive, uniforms_in
from gsum_spark.support.progress import notice

_MIN_SAMPLE_DEGREE = 2.0  # below this mean degree a sample is mostly trees, which show no blocks


class NodeSample(NamedTuple):
    """The sampled nodes, and the subgraph that they induce."""

    nodes: Flags
    graph: ShardedGraph  # in this process, as one shard

    @classmethod
    def drawn(cls, graph: ShardedGraph, eligible: Flags, options: Blocks, seed: int) -> "NodeSample":
        nodes = _sample_nodes(graph, eligible, options, seed)
        return cls(nodes, subgraph(graph, nodes))

    def in_whole_graph(self, fitted: BlockPartition) -> BlockPartition:
        """Return the sample's partition with a label for every node of the graph."""
        labels = np.full(len(self.nodes), NO_BLOCK, fitted.labels.dtype)
        labels[self.nodes] = fitted.labels
        return fitted._replace(labels=labels)

    def too_sparse(self) -> bool:
        degree = 2 * self.graph.edges / max(self.graph.nodes, 1)
        if degree < _MIN_SAMPLE_DEGREE:
            notice(f"The sample's mean degree is only {degree:.1f}, so blocks are grown over the whole graph instead.")
        return degree < _MIN_SAMPLE_DEGREE


def _sample_nodes(graph: ShardedGraph, eligible: Flags, options: Blocks, seed: int) -> Flags:
    """Draw uniformly from the eligible nodes, as many as the budget of edges allows."""
    budget = options.sample_edges or (MAX_SAMPLE_EDGES if options.sample_nodes else SAMPLE_EDGES)

    def keys(nodes: slice) -> Floats:
        return np.where(eligible[nodes], uniforms_in(derive(seed, "sample"), nodes), 1.0)

    if options.sample_nodes and options.sample_nodes < eligible.sum():
        drawn, eligible = lowest(graph.nodes, keys, options.sample_nodes), np.zeros(graph.nodes, bool)
        eligible[drawn] = True
    if graph.entries(eligible) // 2 <= budget:
        return eligible
    affordable = nodes_within(graph, keys, budget)
    if options.sample_nodes and not np.array_equal(affordable, eligible):
        raise InputError(f"The sample would have over {budget:,} edges, too many for the driver. Lower --sample-nodes.")
    return affordable
