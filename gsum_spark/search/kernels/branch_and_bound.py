"""Exact edit distance: a depth-first search for the mapping with the fewest edits, bounded by an assignment.

Rows are the nodes of the smaller graph, padded with absent ones; with unit costs, no best mapping needs more padding.
Each step anchors a row to the column that the assignment gives it. If no mapping follows, that pair is banned, and the
assignment mended. Rows and columns that are not anchored are open.

The bound is that of Chang, Feng, Yao, Qin and Zhang, "Accelerating Graph Similarity Search via Efficient GED
Computation". A cell, in half edits, is 2 for differing labels, 2 for each differing edge to an anchored pair, and the
distance of the labels of the other edges, for each direction apart. Anchoring a pair never lowers a cell.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.search.kernels.assignment import COLUMN_OF, FAR, ROW_OF, Assignment, excess, mend, new_assignment, solve
from gsum_spark.search.kernels.graphs import Graphs, GraphSpan, links, locate
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel, routine, unsigned, wide
from gsum_spark.support.hashing import mix

# The rows of `MappingSide.state`. DEGREE counts the edges to open nodes, but for those that come in, which IN_DEGREE
# counts. From KINDS on, they are counted by kind. KINDS is even, so a kind's last bit is its link's direction.
OPEN, LABEL, DEGREE, IN_DEGREE, KINDS = range(5)
_BANNED = FAR // 2
_TOTAL, _BANS = range(2)  # the columns of `SearchStack.frames`
MAX_NODES, MAX_EDGE_LABELS = 2048, 1024  # a search keeps 24 bytes for each pair of nodes


class MappingSide(NamedTuple):
    """One graph of a pair. The kinds of edges are the labels that the smaller graph has, and one for all others."""

    starts: Ints
    neighbours: Ints
    kinds: Ints  # each link's kind as its neighbour sees it, as a row of `state`
    state: Ints
    twins: Ints  # equal for nodes with the same label and links
    directed: int


@kernel
def _edge_labels(graphs: Graphs, graph: GraphSpan, most: int) -> Ints:
    """Return a graph's distinct edge labels, up to `most` of them."""
    labels, count = np.empty(min(graph.edges, most), np.int32), 0
    for link in range(graphs.link_starts[graph.first], graphs.link_starts[graph.first + graph.nodes]):
        label = graphs.link_labels[link] >> graphs.directed
        if count < most and _place_of(labels, count, label) == count:
            labels[count], count = label, count + 1
    return labels[:count]


@inner
def _place_of(labels: Ints, count: int, label: int) -> int:
    place = 0
    while place < count and labels[place] != label:
        place += 1
    return place


@kernel
def _new_side(graphs: Graphs, graph: GraphSpan, size: int, labels: Ints) -> MappingSide:
    directed, ends, at = graphs.directed, np.empty((2, 2 * graph.edges), np.uint32), 0
    state = np.zeros((KINDS + ((len(labels) + 1) << directed), size), np.int32)
    side = MappingSide(np.zeros(size + 1, np.int64), ends[0], ends[1], state, np.zeros(size, np.int64), directed)
    for node in range(size):
        state[OPEN, node], state[LABEL, node] = 1, -1
        if node < graph.nodes:
            state[LABEL, node] = graphs.labels[graph.first + node]
            side.twins[node] = mix(-1, state[LABEL, node])
            for link in links(graphs, graph.first + node):
                label, inward = graphs.link_labels[link] >> directed, graphs.link_labels[link] & directed
                kind = KINDS + (_place_of(labels, len(labels), label) << directed | inward)
                side.neighbours[at], side.kinds[at], at = graphs.neighbours[link], kind ^ directed, at + 1
                side.twins[node] += mix(mix(0, kind), graphs.neighbours[link])
                state[DEGREE + inward, node] += 1
                state[kind, node] += 1
        side.starts[node + 1] = at
    return side


@routine
def _fill_costs(small: MappingSide, large: MappingSide, costs: Ints) -> None:
    """Set every cell to its cost while nothing is anchored."""
    mine, theirs = small.state, large.state
    for row in range(len(costs)):
        label, degree = mine[LABEL, row], mine[DEGREE, row]
        for column in range(len(costs)):
            costs[row, column] = 2 * (label != theirs[LABEL, column]) + max(degree, theirs[DEGREE, column])
        for column in range(len(costs) * small.directed):
            costs[row, column] += max(mine[IN_DEGREE, row], theirs[IN_DEGREE, column])
        for kind in range(KINDS, len(mine)):
            count = mine[kind, row]
            for column in range(len(costs) if count else 0):
                costs[row, column] -= min(count, theirs[kind, column])


@inner
def _open_degree(side: MappingSide, node: int) -> int:
    return wide(side.state[DEGREE, node] + side.state[IN_DEGREE, node])


@inner
def _open_edges_cost(small: MappingSide, row: int, large: MappingSide, column: int) -> int:
    """Return the part of a cell that anchoring it hands on to the neighbours."""
    cost = wide(max(small.state[DEGREE, row], large.state[DEGREE, column]))
    cost += wide(max(small.state[IN_DEGREE, row], large.state[IN_DEGREE, column]))
    for kind in range(KINDS, len(small.state)):
        cost -= min(small.state[kind, row], large.state[kind, column])
    return cost


@inner
def _shift(side: MappingSide, node: int, other: MappingSide, others: Ints, size: int, costs: Ints, sign: int) -> None:
    """Take a node's edges from its open neighbours' multisets, and charge a whole edit each. Sign -1 undoes that."""
    side.state[OPEN, node] = sign < 0
    for link in range(side.starts[node], side.starts[node + 1]):
        neighbour, kind = side.neighbours[link], side.kinds[link]
        if side.state[OPEN, neighbour]:
            way = unsigned(DEGREE + (kind & side.directed))
            count, degree = side.state[kind, neighbour] + (sign < 0), side.state[way, neighbour] + (sign < 0)
            for place in range(size):
                image = others[place]
                rise = 2 + (count <= other.state[kind, image]) - (degree > other.state[way, image])
                costs[neighbour, image] += sign * rise
            side.state[kind, neighbour] -= sign
            side.state[way, neighbour] -= sign


@inner
def _refund(small: MappingSide, row: int, large: MappingSide, column: int, costs: Ints, sign: int) -> None:
    """Two edges that map to each other were both charged. They cost one edit, or none if they are alike."""
    for link in range(small.starts[row], small.starts[row + 1]):
        if small.state[OPEN, small.neighbours[link]]:
            for image in range(large.starts[column], large.starts[column + 1]):
                opposed = (small.kinds[link] ^ large.kinds[image]) & small.directed
                if large.state[OPEN, large.neighbours[image]] and not opposed:
                    alike = small.kinds[link] == large.kinds[image]
                    costs[small.neighbours[link], large.neighbours[image]] -= sign * (2 + 2 * alike)


@inner
def _move_to(order: Ints, value: int, last: int) -> None:
    place = 0
    while order[place] != value:
        place += 1
    order[place], order[last] = order[last], order[place]


@routine
def _anchor(small: MappingSide, row: int, large: MappingSide, column: int, problem: Assignment, size: int) -> None:
    """Close a row and a column, which leaves `size` of each open. They wait at that place of the problem's lists."""
    _move_to(problem.rows, row, size)
    _move_to(problem.columns, column, size)
    _shift(small, row, large, problem.columns, size, problem.costs, 1)
    _shift(large, column, small, problem.rows, size, problem.costs.T, 1)
    _refund(small, row, large, column, problem.costs, 1)
    problem.steps[0] += size * (8 + 2 * (_open_degree(small, row) + _open_degree(large, column)))


@routine
def _release(small: MappingSide, large: MappingSide, problem: Assignment, size: int) -> None:
    """Undo the last `_anchor`."""
    row, column = wide(problem.rows[size]), wide(problem.columns[size])
    _refund(small, row, large, column, problem.costs, -1)
    _shift(large, column, small, problem.rows, size, problem.costs.T, -1)
    _shift(small, row, large, problem.columns, size, problem.costs, -1)


class SearchStack(NamedTuple):
    small: MappingSide
    large: MappingSide
    problem: Assignment
    solutions: Ints  # the assignment at each depth
    frames: Ints  # at each depth: the bound, and how many bans came before it
    bans: Ints  # cells, as row * size + column
    best: Ints  # the column of each row in the best mapping so far


@kernel
def _new_stack(smaller: Graphs, small: GraphSpan, larger: Graphs, large: GraphSpan, labels: Ints) -> SearchStack:
    size = large.nodes
    return SearchStack(
        _new_side(smaller, small, size, labels),
        _new_side(larger, large, size, labels),
        new_assignment(size),
        np.empty((small.nodes + 1, 4, size), np.int32),
        np.zeros((small.nodes + 1, 2), np.int64),
        np.empty(size * size, np.int32),
        np.empty(small.nodes, np.int32),
    )


@inner
def _choices(stack: SearchStack, solution: Ints, row: int, size: int, slack: int) -> int:
    """Estimate the work below a row: each column counts by the square of the slack that it would leave."""
    work = 0
    for place in range(size):
        left = max(slack + 1 - excess(stack.problem, solution, row, stack.problem.columns[place]), 0)
        work += left * left
    stack.problem.steps[0] += size
    return work


@routine
def _next_row(stack: SearchStack, solution: Ints, size: int, slack: int) -> int:
    """Pick the row with the least choice, among those next to an anchored one if there are any."""
    small, best, least = stack.small, -1, 0.0
    for anywhere in range(2):
        for place in range(size):
            row = wide(stack.problem.rows[place])
            degree, open_degree = small.starts[row + 1] - small.starts[row], _open_degree(small, row)
            if degree > open_degree or (anywhere and small.state[LABEL, row] >= 0):
                work = _choices(stack, solution, row, size, slack) / (0.5 + open_degree)
                if best < 0 or work < least:
                    best, least = row, work
        if best >= 0:
            break
    return best


@inner
def _descend(stack: SearchStack, depth: int, row: int, column: int, limit: int) -> int:
    """Anchor a pair, and return the bound one level down."""
    problem, above, solution = stack.problem, stack.solutions[depth], stack.solutions[depth + 1]
    size = len(problem.rows) - depth - 1
    for line in range(4):
        for node in range(len(problem.rows)):
            solution[line, node] = above[line, node]
    solution[ROW_OF, above[COLUMN_OF, row]] = solution[COLUMN_OF, above[ROW_OF, column]] = -1
    total = stack.frames[depth, _TOTAL] + excess(problem, above, row, column)
    total -= _open_edges_cost(stack.small, row, stack.large, column)
    _anchor(stack.small, row, stack.large, column, problem, size)
    return mend(problem, solution, size, total, limit)


@inner
def _ban(stack: SearchStack, size: int, bans: int) -> int:
    """Ban the pair that was just released, and with it all pairs of their twins. Return the new count of bans."""
    problem, twins, images = stack.problem, stack.small.twins, stack.large.twins
    for row in problem.rows[:size]:
        if twins[row] == twins[problem.rows[size - 1]]:
            for column in problem.columns[:size]:
                if images[column] == images[problem.columns[size - 1]] and problem.costs[row, column] < _BANNED // 2:
                    problem.costs[row, column] += _BANNED
                    stack.bans[bans], bans = wide(row) * len(twins) + column, bans + 1
    return bans


@routine
def _explore(stack: SearchStack, floor: int, threshold: int, until: int) -> tuple[int, bool]:
    """Return the least cost up to `threshold` that was found, or else FAR; and whether there is surely no less.

    No mapping costs less than `floor`. The search stops when its steps reach `until`.
    """
    small, large, problem, frames = stack.small, stack.large, stack.problem, stack.frames
    nodes, limit, found, depth, bans = len(problem.rows), 2 * threshold, FAR, 0, 0
    for node in range(nodes):
        problem.rows[node] = problem.columns[node] = node
    _fill_costs(small, large, problem.costs)
    frames[0, _TOTAL] = solve(problem, stack.solutions[0], nodes, limit)
    while problem.steps[0] < until and found > floor and (depth or frames[0, _TOTAL] <= limit):
        solution, total, size = stack.solutions[depth], frames[depth, _TOTAL], nodes - depth
        if total > limit:
            for cell in stack.bans[frames[depth, _BANS] : bans]:
                problem.costs[cell // nodes, cell % nodes] -= _BANNED
            bans, depth = frames[depth, _BANS], depth - 1
            _release(small, large, problem, size)
            if frames[depth, _TOTAL] <= limit:
                bans = _ban(stack, size + 1, bans)
                frames[depth, _TOTAL] = mend(problem, stack.solutions[depth], size + 1, frames[depth, _TOTAL], limit)
        elif depth == len(stack.best):  # only absent nodes are left, so the bound is the cost
            found, limit = total // 2, total - 2
            for place in range(size, nodes):
                stack.best[problem.rows[place]] = problem.columns[place]
        else:
            row = _next_row(stack, solution, size, limit - total)
            column = wide(solution[COLUMN_OF, row])
            frames[depth + 1, _TOTAL], frames[depth + 1, _BANS] = _descend(stack, depth, row, column, limit), bans
            depth += 1
    complete = found <= floor or frames[0, _TOTAL] > limit
    for size in range(nodes - depth, nodes):
        _release(small, large, problem, size)
    return found, complete


@routine
def _narrow(stack: SearchStack, lower: int, upper: int, radius: int, budget: int, images: Ints) -> tuple[int, int]:
    """Return tighter bounds on one pair's distance, from searches whose thresholds rise by two.

    Each is some ten times as costly as the last, so a near pair never pays for a far radius.
    """
    threshold = lower + 2 + (min(radius, upper - 1) - lower) % 2
    while lower < upper and lower <= radius and stack.problem.steps[0] < budget:
        most = min(threshold, radius, upper - 1)
        found, complete = _explore(stack, lower, most, budget)
        if found <= most:
            upper = found
            for node in range(len(stack.best)):
                images[node] = stack.best[node]
        if complete:
            lower = min(found, most + 1)
        threshold += 2
    return lower, upper


@kernel
def decide(
    queries: Graphs, graphs: Graphs, pairs: Ints, radii: Ints, budgets: Ints, starts: Ints, images: Ints
) -> None:
    """Work on each row of `pairs` (query, graph, lower, upper) until its bounds meet, or pass its radius.

    A better mapping goes to `images`, as in `align`.
    """
    for pair in range(len(pairs)):
        asked, number, lower, upper = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2], pairs[pair, 3]
        radius, budget = radii[pair], budgets[pair]
        smaller, small, larger, large = queries, locate(queries, asked), graphs, locate(graphs, number)
        if small.nodes > large.nodes:
            smaller, small, larger, large = larger, large, smaller, small
        if lower < upper and lower <= radius and large.nodes <= MAX_NODES and large.nodes**2 <= budget:
            labels = _edge_labels(smaller, small, wide(MAX_EDGE_LABELS))
            if len(labels) < MAX_EDGE_LABELS:
                stack, own = _new_stack(smaller, small, larger, large, labels), images[starts[pair] :]
                pairs[pair, 2], pairs[pair, 3] = _narrow(stack, lower, upper, radius, budget, own)
