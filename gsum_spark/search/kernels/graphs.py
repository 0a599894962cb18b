"""Many labelled graphs in a few arrays, and the hashes of their nodes' branches and wider neighbourhoods."""

from typing import NamedTuple

import numpy as np

from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel, routine
from gsum_spark.support.hashing import mix

DEPTHS = 4
NODE_MASK = 2**26 - 1  # a key's lowest bits hold a node, and the rest a hash
_MANY = 256  # For more keys than this, NumPy's sort is worth its call.


class EdgeLists(NamedTuple):
    """Simple graphs. Each numbers its nodes from 0, and lists an edge once."""

    node_starts: Ints
    node_labels: Ints
    edge_starts: Ints
    src: Ints
    dst: Ints
    edge_labels: Ints
    directed: int  # 1 or 0


class Graphs(NamedTuple):
    """Graphs as adjacency lists. Labels are small numbers. Within a graph, nodes are in the order of `branches`.

    An edge is a link at each of its ends. In directed graphs, a link's label is twice its edge's, and 1 more at the
    target. So `label & directed` is a link's direction, and `label ^ directed` is the label at its other end.
    """

    starts: Ints  # where each graph's nodes start
    labels: Ints
    branches: Ints
    link_starts: Ints  # where each node's links start; they are in the order of their labels
    neighbours: Ints  # numbered within their graph
    link_labels: Ints
    directed: int  # 1 or 0


class LabelKeys(NamedTuple):
    """A hash of each label's text, by its code. A code depends on the other graphs of a batch, and a key does not."""

    nodes: Ints
    links: Ints


class GraphSpan(NamedTuple):
    """One graph among `Graphs`: its first node, and its numbers of nodes and edges."""

    first: int
    nodes: int
    edges: int


@inner
def locate(graphs: Graphs, number: int) -> GraphSpan:
    first, end = graphs.starts[number], graphs.starts[number + 1]
    return GraphSpan(first, end - first, (graphs.link_starts[end] - graphs.link_starts[first]) // 2)


@inner
def links(graphs: Graphs, node: int) -> range:
    return range(graphs.link_starts[node], graphs.link_starts[node + 1])


@kernel
def branch_hashes(lists: EdgeLists, node_keys: Ints, edge_keys: Ints) -> Ints:
    """Hash each node's branch: its label and the multiset of its edges' labels. The `keys` are the labels' hashes."""
    hashes = np.empty(len(lists.node_labels), np.int64)
    for node in range(len(hashes)):
        hashes[node] = mix(1, node_keys[lists.node_labels[node]])
    for graph in range(len(lists.node_starts) - 1):
        first = lists.node_starts[graph]
        for edge in range(lists.edge_starts[graph], lists.edge_starts[graph + 1]):
            key = edge_keys[lists.edge_labels[edge]]
            hashes[first + lists.src[edge]] += mix(2, key)
            hashes[first + lists.dst[edge]] += mix(2 + lists.directed, key)
    return hashes


@kernel
def _link(lists: EdgeLists, firsts: Ints, order: Ints) -> tuple[Ints, Ints, Ints]:
    """`order` sorts the links by label. If they are directed, those at the targets count as edges of their own."""
    src, dst, nodes, directed = lists.src, lists.dst, len(lists.node_labels), lists.directed
    ends = np.zeros(nodes + 2, np.int64)
    for edge in range(len(src)):
        ends[firsts[edge] + src[edge] + 2] += 1
        ends[firsts[edge] + dst[edge] + 2] += 1
    for node in range(nodes):
        ends[node + 2] += ends[node + 1]
    neighbours, link_labels = np.empty(2 * len(src), np.int32), np.empty(2 * len(src), np.int32)
    for place in order:
        edge, inward = place >> directed, place & directed
        for end in range(inward, 2 - directed + inward):
            node, other = (dst[edge], src[edge]) if end else (src[edge], dst[edge])
            at = ends[firsts[edge] + node + 1]
            neighbours[at], link_labels[at] = other, lists.edge_labels[edge] << directed | inward
            ends[firsts[edge] + node + 1] += 1
    return ends[:-1], neighbours, link_labels


def edge_firsts(lists: EdgeLists) -> Ints:
    """Return, for each edge, the first node of its graph."""
    return np.repeat(lists.node_starts[:-1], np.diff(lists.edge_starts))


def in_branch_order(lists: EdgeLists, branches: Ints) -> tuple[EdgeLists, Ints]:
    """Renumber each graph's nodes by branch. Return the new lists, and where each node was."""
    owners = np.repeat(np.arange(len(lists.node_starts) - 1), np.diff(lists.node_starts))
    order, firsts = np.lexsort((branches, owners)), edge_firsts(lists)
    numbers = np.empty(len(order), np.int32)
    numbers[order] = np.arange(len(order)) - lists.node_starts[owners]
    src, dst = numbers[firsts + lists.src], numbers[firsts + lists.dst]
    return lists._replace(node_labels=lists.node_labels[order], src=src, dst=dst), order


def both_ways(labels: Ints) -> Ints:
    """Return, for each label of a directed edge, that of its link at the source and then that at the target."""
    return np.column_stack([2 * labels, 2 * labels + 1]).ravel()


def to_adjacency(lists: EdgeLists, branches: Ints) -> Graphs:
    """Turn edge lists that are in branch order into adjacency lists."""
    labels = both_ways(lists.edge_labels) if lists.directed else lists.edge_labels
    narrow = np.min_scalar_type(int(labels.max(initial=0)))  # up to 16 bits, the sort is linear
    adjacency = _link(lists, edge_firsts(lists), np.argsort(labels.astype(narrow), kind="stable"))
    return Graphs(lists.node_starts, lists.node_labels, branches, *adjacency, lists.directed)


class Coloured(NamedTuple):
    """Graphs with Weisfeiler-Lehman colours: hashes of ever wider neighbourhoods. At depth 0 they are the branches."""

    graphs: Graphs
    colours: Ints  # by depth and node
    sorted_keys: Ints  # by depth, each graph's colours as sorted keys


@routine
def sort_keys(keys: Ints) -> None:
    """Sort in place by Shell's sort, which needs no memory, and is an insertion sort on the few keys of most calls."""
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
def _colour(graphs: Graphs, numbers: Ints, colours: Ints, sorted_keys: Ints) -> None:
    for number in numbers:
        first, nodes, _ = locate(graphs, number)
        for depth in range(DEPTHS):
            for node in range(first, first + nodes):
                colour = graphs.branches[node]
                if depth:
                    colour = mix(1, colours[depth - 1, node])
                    for link in links(graphs, node):
                        salt = 2 + (graphs.link_labels[link] & graphs.directed)
                        colour += mix(salt, colours[depth - 1, first + graphs.neighbours[link]])
                colours[depth, node], sorted_keys[depth, node] = colour, colour & ~NODE_MASK | node - first
            if nodes <= _MANY:
                sort_keys(sorted_keys[depth, first : first + nodes])


def coloured(graphs: Graphs, numbers: Ints) -> Coloured:
    """Colour the graphs with these numbers. The colours of all others are left undefined."""
    colours, sorted_keys = np.empty((2, DEPTHS, len(graphs.labels)), np.int64)
    numbers = np.unique(numbers).astype(int)
    _colour(graphs, numbers, colours, sorted_keys)
    for number in numbers[np.diff(graphs.starts)[numbers] > _MANY]:
        sorted_keys[:, graphs.starts[number] : graphs.starts[number + 1]].sort()
    return Coloured(graphs, colours, sorted_keys)


@kernel
def colour_distances(queries: Coloured, asked: Ints, graphs: Coloured, numbers: Ints) -> Ints:
    """Count, for each pair and each depth from 1, the nodes of the larger graph whose colour the other lacks."""
    distances = np.empty((len(asked), DEPTHS - 1), np.int64)
    for pair in range(len(asked)):
        query, graph = locate(queries.graphs, asked[pair]), locate(graphs.graphs, numbers[pair])
        for depth in range(1, DEPTHS):
            at, to, distance = query.first, graph.first, max(query.nodes, graph.nodes)
            while at < query.first + query.nodes and to < graph.first + graph.nodes:
                mine, theirs = queries.sorted_keys[depth, at] | NODE_MASK, graphs.sorted_keys[depth, to] | NODE_MASK
                at, to, distance = at + (mine <= theirs), to + (theirs <= mine), distance - (mine == theirs)
            distances[pair, depth - 1] = distance
    return distances
