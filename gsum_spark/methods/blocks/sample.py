"""The sample: the subgraph that random nodes induce, as many as the budget allows."""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.graph.subgraph import subgraph
from gsum_spark.methods.blocks.options import MAX_SAMPLE_EDGES, SAMPLE_EDGES, Blocks
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.hashing import derive, uniforms

_TURNS = 2**16 - 1  # nodes join the sample in this many turns, so that a node's turn fits two bytes


class Sample(NamedTuple):
    nodes: Flags
    graph: ShardedGraph  # in this process, as one shard


def _entries_by_turn(shard: Shard, turns: Ints) -> Ints:
    own = np.repeat(turns[shard.first : shard.first + shard.rows], shard.lengths().sum(axis=1))
    return np.bincount(np.maximum(own, turns[shard.neighbours]), minlength=_TURNS + 1)


def _pairs_by_turn(graph: ShardedGraph, turns: Ints) -> Ints:
    """How many listed pairs, unknown ones too, the sample holds after each turn."""
    entries = graph.shards.total(_entries_by_turn, turns, lambda parts: np.sum(parts, axis=0))
    return np.cumsum(entries[:_TURNS]) // 2


def _choose(graph: ShardedGraph, eligible: Flags, options: Blocks, seed: int) -> Flags:
    budget = options.sample_edges or (MAX_SAMPLE_EDGES if options.sample_nodes else SAMPLE_EDGES)
    luck = np.where(eligible, uniforms(derive(seed, "sample"), np.arange(graph.nodes)), 1.0)
    if options.sample_nodes and options.sample_nodes < eligible.sum():
        eligible = luck < np.partition(luck, options.sample_nodes)[options.sample_nodes]
    if graph.lengths[eligible].sum() // 2 <= budget:
        return eligible
    turns = np.where(eligible, luck * _TURNS, _TURNS).astype(np.uint16)
    affordable = int((_pairs_by_turn(graph, turns) <= budget).sum())
    if options.sample_nodes and affordable < _TURNS:
        raise InputError(f"The sample would have over {budget:,} edges, too many for the driver. Lower --sample-nodes.")
    return turns < affordable


def draw_sample(graph: ShardedGraph, eligible: Flags, options: Blocks, seed: int) -> Sample:
    """Uniformly from the eligible nodes: all of them, if their edges fit."""
    nodes = _choose(graph, eligible, options, seed)
    return Sample(nodes, subgraph(graph, nodes))
