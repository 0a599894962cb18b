"""Many labelled graphs in a few arrays."""

from typing import NamedTuple

import numpy as np

from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel
from gsum_spark.support.hashing import mix


class EdgeLists(NamedTuple):
    """Simple undirected graphs. Each numbers its nodes from 0, and lists an edge once."""

    node_starts: Ints
    node_labels: Ints
    edge_starts: Ints
    src: Ints
    dst: Ints
    edge_labels: Ints


class Graphs(NamedTuple):
    """The same as adjacency lists. Labels are small numbers. Within a graph, nodes are in the order of `branches`."""

    starts: Ints  # of each graph's nodes
    labels: Ints
    branches: Ints
    link_starts: Ints  # of each node's links, which are in the order of their labels
    neighbours: Ints  # counted within the graph
    link_labels: Ints


class Member(NamedTuple):
    """Where one graph's nodes lie."""

    first: int
    nodes: int
    edges: int


@inner
def member(graphs: Graphs, number: int) -> Member:
    first, end = graphs.starts[number], graphs.starts[number + 1]
    return Member(first, end - first, (graphs.link_starts[end] - graphs.link_starts[first]) // 2)


@inner
def links(graphs: Graphs, node: int) -> range:
    return range(graphs.link_starts[node], graphs.link_starts[node + 1])


@kernel
def branch_hashes(lists: EdgeLists, node_keys: Ints, edge_keys: Ints) -> Ints:
    """For each node, 64 bits of its label and the multiset of its edges' labels. `keys` are the labels' hashes."""
    hashes = np.empty(len(lists.node_labels), np.int64)
    for node in range(len(hashes)):
        hashes[node] = mix(1, node_keys[lists.node_labels[node]])
    for graph in range(len(lists.node_starts) - 1):
        first = lists.node_starts[graph]
        for edge in range(lists.edge_starts[graph], lists.edge_starts[graph + 1]):
            term = mix(2, edge_keys[lists.edge_labels[edge]])
            hashes[first + lists.src[edge]] += term
            hashes[first + lists.dst[edge]] += term
    return hashes


@kernel
def _link(src: Ints, dst: Ints, firsts: Ints, labels: Ints, order: Ints, nodes: int) -> tuple[Ints, Ints, Ints]:
    ends = np.zeros(nodes + 2, np.int64)
    for edge in range(len(src)):
        ends[firsts[edge] + src[edge] + 2] += 1
        ends[firsts[edge] + dst[edge] + 2] += 1
    for node in range(nodes):
        ends[node + 2] += ends[node + 1]
    neighbours, link_labels = np.empty(2 * len(src), np.int32), np.empty(2 * len(src), np.int32)
    for edge in order:
        for node, other in ((src[edge], dst[edge]), (dst[edge], src[edge])):
            at = ends[firsts[edge] + node + 1]
            neighbours[at], link_labels[at] = other, labels[edge]
            ends[firsts[edge] + node + 1] += 1
    return ends[:-1], neighbours, link_labels


def edge_firsts(lists: EdgeLists) -> Ints:
    """For each edge, the first node of its graph."""
    return np.repeat(lists.node_starts[:-1], np.diff(lists.edge_starts))


def in_branch_order(lists: EdgeLists, branches: Ints) -> tuple[EdgeLists, Ints]:
    """The graphs with their nodes renumbered by branch, and where each node was."""
    owners = np.repeat(np.arange(len(lists.node_starts) - 1), np.diff(lists.node_starts))
    order, firsts = np.lexsort((branches, owners)), edge_firsts(lists)
    numbers = np.empty(len(order), np.int32)
    numbers[order] = np.arange(len(order)) - lists.node_starts[owners]
    src, dst = numbers[firsts + lists.src], numbers[firsts + lists.dst]
    return lists._replace(node_labels=lists.node_labels[order], src=src, dst=dst), order


def linked(lists: EdgeLists, branches: Ints) -> Graphs:
    """From lists that are in branch order."""
    narrow = np.min_scalar_type(int(lists.edge_labels.max(initial=0)))  # up to 16 bits, the sort is linear
    order = np.argsort(lists.edge_labels.astype(narrow), kind="stable")
    adjacency = _link(lists.src, lists.dst, edge_firsts(lists), lists.edge_labels, order, len(branches))
    return Graphs(lists.node_starts, lists.node_labels, branches, *adjacency)
