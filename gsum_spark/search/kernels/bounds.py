"""Lower bounds on the edit distance of a query and a graph, from the cheapest to the tightest."""

from typing import NamedTuple

import numpy as np

from gsum_spark.search.kernels.assignment import FAR, Assignment, new_assignment, solve
from gsum_spark.search.kernels.graphs import Graphs, GraphSpan, links, locate
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.compiled import inner, kernel, routine, wide

UNKNOWN = 2**30  # stands for no upper bound, or no radius
MAX_BRANCHES = 256  # The assignment is solved only for graphs that differ in at most so many branches.
# The columns of `candidates`. ASSIGNED is in half edits.
QUERY, GRAPH, LOWER, GBD, NODE_LABELS, EDGE_LABELS, ASSIGNED = range(7)


class LabelHistograms(NamedTuple):
    """How often each query has each label. Node label l is kind 2l, and edge label l is kind 2l + 1."""

    starts: Ints
    kinds: Ints
    counts: Ints
    size: int  # more than any kind, of the queries or of the graphs that they are compared with


def label_histograms(queries: Graphs, labels: int) -> LabelHistograms:
    count = len(queries.starts) - 1
    owners = np.repeat(np.arange(count) << 32, np.diff(queries.starts))
    of_links = np.repeat(owners, np.diff(queries.link_starts)) + 2 * queries.link_labels + 1
    keys, counts = np.unique(np.concatenate([owners + 2 * queries.labels, of_links]), return_counts=True)
    size = 2 * labels << queries.directed
    return LabelHistograms(np.searchsorted(keys >> 32, np.arange(count + 1)), keys & (2**32 - 1), counts, size)


@inner
def _add_labels(graphs: Graphs, graph: GraphSpan, counts: Ints, step: int) -> None:
    for node in range(graph.first, graph.first + graph.nodes):
        counts[2 * graphs.labels[node]] += step
        for link in links(graphs, node):
            counts[2 * graphs.link_labels[link] + 1] += step


@inner
def _label_distances(
    labels: LabelHistograms, number: int, query: GraphSpan, graph: GraphSpan, counts: Ints
) -> tuple[int, int]:
    """Return the edits that the multisets of node labels need, and those that the edge labels need."""
    nodes = ends = 0
    for place in range(labels.starts[number], labels.starts[number + 1]):
        common, of_edges = min(labels.counts[place], counts[labels.kinds[place]]), labels.kinds[place] & 1
        nodes, ends = nodes + common * (1 - of_edges), ends + common * of_edges
    return max(query.nodes, graph.nodes) - nodes, max(query.edges, graph.edges) - ends // 2


@inner
def multiset_distance(one: Ints, start: int, end: int, other: Ints, other_start: int, other_end: int) -> int:
    """Return the longer one's length, less what two sorted runs have in common. For branches, this is the GBD."""
    distance = max(end - start, other_end - other_start)
    while start < end and other_start < other_end:
        mine, theirs = one[start], other[other_start]
        distance -= mine == theirs
        start, other_start = start + (mine <= theirs), other_start + (theirs <= mine)
    return distance


@inner
def _inward(graphs: Graphs, node: int) -> int:
    count = 0
    for link in links(graphs, node):
        count += graphs.link_labels[link] & 1
    return count


@inner
def branch_cost(one: Graphs, node: int, other: Graphs, image: int) -> int:
    """Return the cost of mapping one branch to another, in half edits, since an edge has two ends.

    It is 2 if the nodes' labels differ, plus the distance of the edges' labels. Node -1 is an absent one.
    """
    if node < 0:
        return 2 + len(links(other, image))
    if image < 0:
        return 2 + len(links(one, node))
    mine, theirs = links(one, node), links(other, image)
    edges = multiset_distance(one.link_labels, mine.start, mine.stop, other.link_labels, theirs.start, theirs.stop)
    if one.directed:  # an edge cannot turn round, so each direction has its own longer side
        inward, other_inward = _inward(one, node), _inward(other, image)
        edges += max(inward, other_inward) + max(len(mine) - inward, len(theirs) - other_inward)
        edges -= max(len(mine), len(theirs))
    return 2 * wide(one.labels[node] != other.labels[image]) + edges


@routine
def _assignment_cost(
    queries: Graphs, query: GraphSpan, graphs: Graphs, graph: GraphSpan, problem: Assignment, scratch: Ints, limit: int
) -> int:
    """Return the cheapest assignment of branches. `branch_cost` is a metric, so equal ones are paired beforehand."""
    mine, theirs, rows, columns = query.first, graph.first, 0, 0
    end, other_end = query.first + query.nodes, graph.first + graph.nodes
    while mine < end or theirs < other_end:
        if theirs == other_end or (mine < end and queries.branches[mine] < graphs.branches[theirs]):
            scratch[4, rows], rows, mine = mine, rows + 1, mine + 1
        elif mine == end or graphs.branches[theirs] < queries.branches[mine]:
            scratch[5, columns], columns, theirs = theirs, columns + 1, theirs + 1
        else:
            mine, theirs = mine + 1, theirs + 1
    size = max(rows, columns)
    for row in range(size):
        node = scratch[4, row] if row < rows else -1
        for column in range(size):
            image = scratch[5, column] if column < columns else -1
            problem.costs[row, column] = branch_cost(queries, node, graphs, image)
    return solve(problem, scratch, size, limit)


@inner
def _shares_branches(mine: Ints, theirs: Ints, spare: int) -> bool:
    """Tell whether the longer of two sorted runs has at most `spare` values that the other lacks."""
    at = to = 0
    missed, other_missed = max(len(theirs) - len(mine), 0), max(len(mine) - len(theirs), 0)
    while at < len(mine) and to < len(theirs) and max(missed, other_missed) <= spare:
        one, other = mine[at], theirs[to]
        missed, other_missed = missed + (one < other), other_missed + (other < one)
        at, to = at + (one <= other), to + (other <= one)
    return max(missed + len(mine) - at, other_missed + len(theirs) - to) <= spare


@kernel
def reachable(queries: Graphs, radii: Ints, starts: Ints, edges: Ints, branches: Ints) -> Flags:
    """Flag the graphs that their sizes and branches alone leave within some query's radius."""
    found, near = np.zeros(len(edges), np.bool_), np.empty(len(radii), np.int64)
    count, sizes = 0, (wide(-1), wide(-1))
    for number in range(len(edges)):
        own = branches[starts[number] : starts[number + 1]]
        if sizes != (len(own), wide(edges[number])):  # a shard's graphs are sorted by size
            count, sizes = 0, (len(own), wide(edges[number]))
            for which in range(len(radii)):
                query, near[count] = locate(queries, which), which
                count += abs(query.nodes - sizes[0]) + abs(query.edges - sizes[1]) <= radii[which]
        for which in near[:count]:
            mine = queries.branches[queries.starts[which] : queries.starts[which + 1]]
            if _shares_branches(mine, own, 2 * radii[which] - abs(len(mine) - len(own))):
                found[number] = True
                break
    return found


@kernel
def candidates(
    queries: Graphs, labels: LabelHistograms, asked: Ints, radii: Ints, graphs: Graphs, numbers: Ints, assign: bool
) -> Ints:
    """Return a row of bounds for each pair of an `asked` query and a numbered graph that may be within the radius.

    The bounds: the differences in size; those of the labels; half of the GBD plus the node labels' difference, as an
    edit changes two branches or else one and a label; and, with `assign`, the assignment of branches.
    """
    found: Ints = np.empty((1024, 7), np.int32)
    counts, count = np.zeros(labels.size, np.int64), wide(0)
    problem, scratch = new_assignment(MAX_BRANCHES), np.empty((6, MAX_BRANCHES), np.int32)
    for number in numbers:
        if count + len(asked) > len(found):
            found = _grown(found, 2 * (count + len(asked)))
        count = _screen(queries, labels, asked, radii, graphs, number, assign, counts, problem, scratch, found, count)
    return found[:count]


@kernel
def _grown(rows: Ints, length: int) -> Ints:
    grown = np.empty((length, rows.shape[1]), np.int32)
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            grown[row, column] = rows[row, column]
    return grown


@routine
def _screen(
    queries: Graphs,
    labels: LabelHistograms,
    asked: Ints,
    radii: Ints,
    graphs: Graphs,
    number: int,
    assign: bool,
    counts: Ints,
    problem: Assignment,
    scratch: Ints,
    found: Ints,
    count: int,
) -> int:
    """Write one graph's rows after the `count` that `found` has, and return the new count."""
    graph = locate(graphs, number)
    _add_labels(graphs, graph, counts, 1)
    for which in asked:
        query, radius = locate(queries, which), radii[which]
        if abs(query.nodes - graph.nodes) + abs(query.edges - graph.edges) > radius:
            continue
        nodes, edges = _label_distances(labels, which, query, graph, counts)
        if nodes + edges > radius:
            continue
        end, other_end = query.first + query.nodes, graph.first + graph.nodes
        gbd = multiset_distance(queries.branches, query.first, end, graphs.branches, graph.first, other_end)
        halves = gbd + nodes
        if assign and halves <= 2 * radius and gbd <= MAX_BRANCHES:
            halves = _assignment_cost(queries, query, graphs, graph, problem, scratch, min(2 * radius, FAR - 1))
        if halves <= 2 * radius:
            for column, value in enumerate((which, number, max(nodes + edges, (halves + 1) // 2), gbd, nodes, edges)):
                found[count, column] = value
            found[count, ASSIGNED] = halves
            count += 1
    _add_labels(graphs, graph, counts, -1)
    return count
