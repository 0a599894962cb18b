"""Weisfeiler-Lehman colours: hashes of ever wider surroundings of a node. At depth 0 they are the branches."""

from typing import NamedTuple

import numpy as np

from gsum_spark.search.kernels.graphs import Graphs, links, member
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import kernel, routine
from gsum_spark.support.hashing import mix

DEPTHS = 4
NODE_MASK = 2**26 - 1  # a key's lowest bits hold a node, and the rest a hash
_MANY = 256  # keys, from which NumPy's sort is worth its call


class Coloured(NamedTuple):
    graphs: Graphs
    colours: Ints  # by depth and node
    in_order: Ints  # by depth, each graph's colours as sorted keys


@routine
def sort_keys(keys: Ints) -> None:
    """Shell's sort, which needs no memory, and is an insertion sort on the few keys that most calls have."""
    gap = 1
    while gap < len(keys) // 4:
        gap = gap * 9 // 4 + 2
    while gap:
        for end in range(gap, len(keys)):
            key, at = keys[end], end
            while at >= gap and keys[at - gap] > key:
                keys[at], at = keys[at - gap], at - gap
            keys[at] = key
        gap = max(gap * 4 // 9, 1) if gap > 1 else 0


@kernel
def _colour(graphs: Graphs, numbers: Ints, colours: Ints, in_order: Ints) -> None:
    for number in numbers:
        first, nodes, _ = member(graphs, number)
        for depth in range(DEPTHS):
            for node in range(first, first + nodes):
                colour = graphs.branches[node]
                if depth:
                    colour = mix(1, colours[depth - 1, node])
                    for link in links(graphs, node):
                        colour += mix(2, colours[depth - 1, first + graphs.neighbours[link]])
                colours[depth, node], in_order[depth, node] = colour, colour & ~NODE_MASK | node - first
            if nodes <= _MANY:
                sort_keys(in_order[depth, first : first + nodes])


def coloured(graphs: Graphs, numbers: Ints) -> Coloured:
    """Only the graphs with these numbers get colours."""
    (colours, in_order), numbers = np.empty((2, DEPTHS, len(graphs.labels)), np.int64), np.unique(numbers).astype(int)
    _colour(graphs, numbers, colours, in_order)
    for number in numbers[np.diff(graphs.starts)[numbers] > _MANY]:
        in_order[:, graphs.starts[number] : graphs.starts[number + 1]].sort()
    return Coloured(graphs, colours, in_order)


@kernel
def colour_distances(queries: Coloured, asked: Ints, graphs: Coloured, numbers: Ints) -> Ints:
    """For each pair and each depth from 1, the nodes of the larger graph whose colour the other lacks."""
    distances = np.empty((len(asked), DEPTHS - 1), np.int64)
    for pair in range(len(asked)):
        query, graph = member(queries.graphs, asked[pair]), member(graphs.graphs, numbers[pair])
        for depth in range(1, DEPTHS):
            at, to, distance = query.first, graph.first, max(query.nodes, graph.nodes)
            while at < query.first + query.nodes and to < graph.first + graph.nodes:
                mine, theirs = queries.in_order[depth, at] | NODE_MASK, graphs.in_order[depth, to] | NODE_MASK
                at, to, distance = at + (mine <= theirs), to + (theirs <= mine), distance - (mine == theirs)
            distances[pair, depth - 1] = distance
    return distances
