"""Part of a mapping between two graphs, and what each further pair of nodes would cost at least.

Rows are the nodes of the smaller graph, padded with absent ones; with unit costs, no best mapping needs more padding.
A cell, in half edits, is 2 for differing labels, 2 for each differing edge to an anchored pair, and the distance of the
labels of the other edges. Anchoring a pair never lowers a cell.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.search.kernels.assignment import Assignment
from gsum_spark.search.kernels.graphs import Graphs, Member, links
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel, routine, wide
from gsum_spark.support.hashing import mix

OPEN, DEGREE, LABEL, KINDS = range(4)  # the lines of `Side.facts`; from KINDS on, the open edges of each kind


class Side(NamedTuple):
    """One graph of a pair. The kinds of edges are the labels that the smaller graph has, and one for all others."""

    starts: Ints
    neighbours: Ints
    kinds: Ints  # of each link, as its line in `facts`
    facts: Ints  # DEGREE counts the edges to open nodes
    twins: Ints  # equal for nodes with the same label and links


@kernel
def edge_labels_of(graphs: Graphs, graph: Member, most: int) -> Ints:
    """The distinct ones, up to `most`."""
    labels, count = np.empty(min(graph.edges, most), np.int32), 0
    for link in range(graphs.link_starts[graph.first], graphs.link_starts[graph.first + graph.nodes]):
        if count < most and _place_of(labels, count, graphs.link_labels[link]) == count:
            labels[count], count = graphs.link_labels[link], count + 1
    return labels[:count]


@inner
def _place_of(labels: Ints, count: int, label: int) -> int:
    place = 0
    while place < count and labels[place] != label:
        place += 1
    return place


@kernel
def side_of(graphs: Graphs, graph: Member, size: int, labels: Ints) -> Side:
    ends, facts = np.empty((2, 2 * graph.edges), np.uint32), np.zeros((KINDS + len(labels) + 1, size), np.int32)
    side, at = Side(np.zeros(size + 1, np.int64), ends[0], ends[1], facts, np.zeros(size, np.int64)), 0
    for node in range(size):
        facts[OPEN, node], facts[LABEL, node] = 1, -1
        if node < graph.nodes:
            facts[LABEL, node] = graphs.labels[graph.first + node]
            side.twins[node] = mix(-1, facts[LABEL, node])
            for link in links(graphs, graph.first + node):
                kind = KINDS + _place_of(labels, len(labels), graphs.link_labels[link])
                side.neighbours[at], side.kinds[at], at = graphs.neighbours[link], kind, at + 1
                side.twins[node] += mix(mix(0, kind), graphs.neighbours[link])
                facts[DEGREE, node] += 1
                facts[kind, node] += 1
        side.starts[node + 1] = at
    return side


@routine
def fill_costs(small: Side, large: Side, costs: Ints) -> None:
    """With nothing anchored."""
    mine, theirs = small.facts, large.facts
    for row in range(len(costs)):
        label, degree = mine[LABEL, row], mine[DEGREE, row]
        for column in range(len(costs)):
            costs[row, column] = 2 * (label != theirs[LABEL, column]) + max(degree, theirs[DEGREE, column])
        for kind in range(KINDS, len(mine)):
            count = mine[kind, row]
            for column in range(len(costs) if count else 0):
                costs[row, column] -= min(count, theirs[kind, column])


@inner
def open_edges_cost(small: Side, row: int, large: Side, column: int) -> int:
    """The part of a cell that anchoring it hands on to the neighbours."""
    cost = wide(max(small.facts[DEGREE, row], large.facts[DEGREE, column]))
    for kind in range(KINDS, len(small.facts)):
        cost -= min(small.facts[kind, row], large.facts[kind, column])
    return cost


@inner
def _shift(side: Side, node: int, other: Side, others: Ints, size: int, costs: Ints, sign: int) -> None:
    """A node's edges leave its open neighbours' multisets, and cost a whole edit each. Sign -1 takes that back."""
    side.facts[OPEN, node] = sign < 0
    for link in range(side.starts[node], side.starts[node + 1]):
        neighbour, kind = side.neighbours[link], side.kinds[link]
        if side.facts[OPEN, neighbour]:
            count, degree = side.facts[kind, neighbour] + (sign < 0), side.facts[DEGREE, neighbour] + (sign < 0)
            for place in range(size):
                image = others[place]
                rise = 2 + (count <= other.facts[kind, image]) - (degree > other.facts[DEGREE, image])
                costs[neighbour, image] += sign * rise
            side.facts[kind, neighbour] -= sign
            side.facts[DEGREE, neighbour] -= sign


@inner
def _refund(small: Side, row: int, large: Side, column: int, costs: Ints, sign: int) -> None:
    """Two edges that map to each other were both charged. They cost one edit, or none if they are alike."""
    for link in range(small.starts[row], small.starts[row + 1]):
        if small.facts[OPEN, small.neighbours[link]]:
            for image in range(large.starts[column], large.starts[column + 1]):
                if large.facts[OPEN, large.neighbours[image]]:
                    alike = small.kinds[link] == large.kinds[image]
                    costs[small.neighbours[link], large.neighbours[image]] -= sign * (2 + 2 * alike)


@inner
def _move_to(order: Ints, value: int, last: int) -> None:
    place = 0
    while order[place] != value:
        place += 1
    order[place], order[last] = order[last], order[place]


@routine
def anchor(small: Side, row: int, large: Side, column: int, problem: Assignment, size: int) -> None:
    """Close a row and a column, which leaves `size` of each open. They wait at that place of the problem's lists."""
    _move_to(problem.rows, row, size)
    _move_to(problem.columns, column, size)
    _shift(small, row, large, problem.columns, size, problem.costs, 1)
    _shift(large, column, small, problem.rows, size, problem.costs.T, 1)
    _refund(small, row, large, column, problem.costs, 1)
    degrees = small.facts[DEGREE, row] + large.facts[DEGREE, column]
    problem.steps[0] += size * (8 + 2 * degrees)


@routine
def release(small: Side, large: Side, problem: Assignment, size: int) -> None:
    """Undo the last `anchor`."""
    row, column = wide(problem.rows[size]), wide(problem.columns[size])
    _refund(small, row, large, column, problem.costs, -1)
    _shift(large, column, small, problem.rows, size, problem.costs.T, -1)
    _shift(small, row, large, problem.columns, size, problem.costs, -1)
