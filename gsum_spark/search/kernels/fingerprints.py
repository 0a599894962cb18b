"""Count fingerprints, which tell cheaply how alike any query and any graph look.

A graph's fingerprint is five multisets of hashes: of its node labels, edge labels and branches, the branches within
one step of each node, and the node labels within two. A hash falls into one of a fixed number of slots. Two features
that share a slot only make graphs look nearer than they are, so the bounds that follow from the distances still hold.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.search.kernels.bounds import UNKNOWN
from gsum_spark.search.kernels.graphs import EdgeLists
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel, routine, unsigned, wide
from gsum_spark.support.hashing import mix

_NODE_LABELS, _BRANCHES, _NEAR_BRANCHES, _NEAR_LABELS, _EDGE_LABELS, _KINDS = range(6)
_LANES = 32  # Rows are padded to whole vectors, since a loop's last few values would cost as much as all others.
_SLOTS = 2**14  # for each kind


class Fingerprints(NamedTuple):
    """The slots that each graph fills, how often, and its size. A slot's kind is `slot // _SLOTS`."""

    starts: Ints
    slots: Ints
    counts: Ints
    nodes: Ints
    edges: Ints


@routine
def _widen(lists: EdgeLists, graph: int, colours: Ints, wider: Ints) -> None:
    """Take one round of Weisfeiler-Lehman refinement, without the labels of the edges. This spoils `colours`."""
    for node in range(len(colours)):
        colours[node] = mix(1, colours[node])
        wider[node] = colours[node] * 1_000_003
    for edge in range(lists.edge_starts[graph], lists.edge_starts[graph + 1]):
        src, dst = unsigned(lists.src[edge]), unsigned(lists.dst[edge])
        wider[src] += colours[dst]
        wider[dst] += colours[src] * (1 + 2 * lists.directed)


@inner
def _count(kind: int, key: int, seen: Ints, slots: Ints, filled: int) -> int:
    slot = unsigned(kind * _SLOTS + ((key >> 20) & (_SLOTS - 1)))
    slots[filled], seen[slot] = slot, seen[slot] + 1
    return filled + wide(seen[slot] == 1)


@kernel
def fingerprints(lists: EdgeLists, node_keys: Ints, edge_keys: Ints, branches: Ints) -> Fingerprints:
    """Fingerprint each graph. The `keys` are the hashes of the labels' texts."""
    count, most = len(lists.node_starts) - 1, 0
    starts, nodes, edges = np.zeros(count + 1, np.int64), np.empty(count, np.int32), np.empty(count, np.int32)
    for graph in range(count):
        nodes[graph] = lists.node_starts[graph + 1] - lists.node_starts[graph]
        edges[graph], most = lists.edge_starts[graph + 1] - lists.edge_starts[graph], max(most, nodes[graph])
    slots = np.empty(4 * len(branches) + len(lists.src) + 1, np.int32)
    counts, seen = np.empty(len(slots), np.int32), np.zeros(_KINDS * _SLOTS, np.int32)
    colours, filled = np.empty((2, most), np.int64), 0
    for graph in range(count):
        first, own, wider = lists.node_starts[graph], colours[0, : nodes[graph]], colours[1, : nodes[graph]]
        for node in range(len(own)):
            own[node] = node_keys[lists.node_labels[first + node]]
            filled = _count(_NODE_LABELS, own[node], seen, slots, filled)
            filled = _count(_BRANCHES, branches[first + node], seen, slots, filled)
        _widen(lists, graph, own, wider)
        _widen(lists, graph, wider, own)
        for node in range(len(own)):
            filled, own[node] = _count(_NEAR_LABELS, own[node], seen, slots, filled), branches[first + node]
        _widen(lists, graph, own, wider)
        for node in range(len(own)):
            filled = _count(_NEAR_BRANCHES, wider[node], seen, slots, filled)
        for edge in range(lists.edge_starts[graph], lists.edge_starts[graph + 1]):
            filled = _count(_EDGE_LABELS, edge_keys[lists.edge_labels[edge]], seen, slots, filled)
        for at in range(starts[graph], filled):
            counts[at], seen[slots[at]] = seen[slots[at]], 0
        starts[graph + 1] = filled
    return Fingerprints(starts, slots[:filled], counts[:filled], nodes, edges)


@kernel
def _by_slot(queries: Fingerprints, first: int, end: int, like: Ints) -> tuple[Ints, Ints]:
    """Return the row of each slot, or -1 if none of these queries fills it, and the rows: a count for each query."""
    row_of, rows = np.empty(_KINDS * _SLOTS, np.int32), 0
    for slot in range(len(row_of)):
        row_of[slot] = -1
    for slot in queries.slots[queries.starts[first] : queries.starts[end]]:
        if row_of[slot] < 0:
            row_of[slot], rows = rows, rows + 1
    counts = np.zeros((rows, like.shape[1]), like.dtype)
    for query in range(first, end):
        for at in range(queries.starts[query], queries.starts[query + 1]):
            counts[row_of[queries.slots[at]], query - first] = queries.counts[at]
    return row_of, counts


@kernel
def _distances(queries: Fingerprints, first: int, end: int, graphs: Fingerprints, tau: int, common: Ints) -> Ints:
    """Compare each slot of a graph with all the queries in one vectorized loop. `common` has room for the sums."""
    row_of, counts = _by_slot(queries, first, end, common)
    found = np.empty((2, len(graphs.nodes), end - first), np.int32)
    for graph in range(len(graphs.nodes)):
        for kind in range(_KINDS):
            for query in range(common.shape[1]):
                common[kind, query] = 0
        for at in range(graphs.starts[graph], graphs.starts[graph + 1]):
            row, kind = row_of[graphs.slots[at]], graphs.slots[at] // _SLOTS
            count = common.dtype.type(graphs.counts[at])
            for query in range(common.shape[1] if row >= 0 else 0):
                common[kind, query] += min(counts[row, query], count)
        _add_up(queries.nodes[first:end], queries.edges[first:end], graphs, graph, tau, common, found)
    return found


@inner
def _add_up(nodes: Ints, edges: Ints, graphs: Fingerprints, graph: int, tau: int, common: Ints, found: Ints) -> None:
    own_nodes, own_edges, most = graphs.nodes[graph], graphs.edges[graph], np.int32(tau)
    for query in range(len(nodes)):
        size = max(nodes[query], own_nodes)
        apart, branches = size - common[_NODE_LABELS, query], size - common[_BRANCHES, query]
        labels = np.int32(apart + max(edges[query], own_edges) - common[_EDGE_LABELS, query])
        around = 2 * size - common[_NEAR_BRANCHES, query] - common[_NEAR_LABELS, query]
        lower = found[1, graph, query] = max(labels, np.int32(np.int32(apart + branches + 1) >> 1))
        found[0, graph, query] = labels + branches + around if lower <= most else UNKNOWN


def fingerprint_distances(queries: Fingerprints, asked: range, graphs: Fingerprints, tau: int) -> Ints:
    """Return two tables, by graph and query: the sum of the five multiset distances, and a lower bound on the edits.

    The sum is UNKNOWN where the bound passes tau.
    """
    most = max(sizes.max(initial=0) for side in (queries, graphs) for sizes in (side.nodes, side.edges))
    common = np.empty((_KINDS, -(-len(asked) // _LANES) * _LANES), np.int16 if most < 2**15 else np.int32)
    return _distances(queries, asked.start, asked.stop, graphs, tau, common)
