"""The search for the mapping of nodes that needs the fewest edits: depth first, bounded by an assignment.

Each step anchors a row to the column that the assignment gives it. If no mapping follows, that pair is banned, and the
assignment mended. The bound is that of Chang, Feng, Yao, Qin and Zhang, "Accelerating Graph Similarity Search via
Efficient GED Computation".
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.search.kernels.anchoring import (
    DEGREE,
    LABEL,
    Side,
    anchor,
    fill_costs,
    open_edges_cost,
    release,
    side_of,
)
from gsum_spark.search.kernels.assignment import COLUMN_OF, FAR, ROW_OF, Assignment, excess, mend, new_assignment, solve
from gsum_spark.search.kernels.graphs import Graphs, Member
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel, routine, wide
from gsum_spark.support.hashing import below

_BANNED = FAR // 2
_TOTAL, _BANS = range(2)  # the columns of `Search.marks`


class Search(NamedTuple):
    small: Side
    large: Side
    problem: Assignment
    solutions: Ints  # the assignment at each depth
    marks: Ints  # at each depth: the bound, and how many bans came before it
    bans: Ints  # cells, as row * size + column
    best: Ints  # the column of each row in the best mapping so far


@kernel
def new_search(smaller: Graphs, small: Member, larger: Graphs, large: Member, labels: Ints) -> Search:
    size = large.nodes
    return Search(
        side_of(smaller, small, size, labels),
        side_of(larger, large, size, labels),
        new_assignment(size),
        np.empty((small.nodes + 1, 4, size), np.int32),
        np.zeros((small.nodes + 1, 2), np.int64),
        np.empty(size * size, np.int32),
        np.empty(small.nodes, np.int32),
    )


@inner
def _choices(search: Search, solution: Ints, row: int, size: int, slack: int) -> int:
    """A guess at the work below a row: each column counts by the slack that it would leave."""
    work = 0
    for place in range(size):
        left = max(slack + 1 - excess(search.problem, solution, row, search.problem.columns[place]), 0)
        work += left * left
    search.problem.steps[0] += size
    return work


@routine
def _next_row(search: Search, solution: Ints, size: int, slack: int) -> int:
    """The row with the least choice, among those next to an anchored one if there are any."""
    small, best, least = search.small, -1, 0.0
    for anywhere in range(2):
        for place in range(size):
            row = wide(search.problem.rows[place])
            degree, open_degree = small.starts[row + 1] - small.starts[row], small.facts[DEGREE, row]
            if degree > open_degree or (anywhere and small.facts[LABEL, row] >= 0):
                work = _choices(search, solution, row, size, slack) / (0.5 + open_degree)
                if best < 0 or work < least:
                    best, least = row, work
        if best >= 0:
            break
    return best


@inner
def _random_pair(search: Search, solution: Ints, size: int, seed: int) -> tuple[int, int]:
    """Any row, and one of its best columns."""
    row, best, least = below(seed, -1, len(search.best)), 0, FAR * 64
    for column in range(size):
        key = excess(search.problem, solution, row, column) * 32 + below(seed, column, 64)
        if key < least:
            best, least = column, key
    return row, best


@inner
def _descend(search: Search, depth: int, row: int, column: int, limit: int) -> int:
    """Anchor a pair, and return the bound one level down."""
    problem, above, solution = search.problem, search.solutions[depth], search.solutions[depth + 1]
    size = len(problem.rows) - depth - 1
    for line in range(4):
        for node in range(len(problem.rows)):
            solution[line, node] = above[line, node]
    solution[ROW_OF, above[COLUMN_OF, row]] = solution[COLUMN_OF, above[ROW_OF, column]] = -1
    total = search.marks[depth, _TOTAL] + excess(problem, above, row, column)
    total -= open_edges_cost(search.small, row, search.large, column)
    anchor(search.small, row, search.large, column, problem, size)
    return mend(problem, solution, size, total, limit)


@inner
def _ban(search: Search, size: int, bans: int) -> int:
    """Ban the pair that was just released, and with it all pairs of their twins. Returns the new count of bans."""
    problem, twins, images = search.problem, search.small.twins, search.large.twins
    for row in problem.rows[:size]:
        if twins[row] == twins[problem.rows[size - 1]]:
            for column in problem.columns[:size]:
                if images[column] == images[problem.columns[size - 1]] and problem.costs[row, column] < _BANNED // 2:
                    problem.costs[row, column] += _BANNED
                    search.bans[bans], bans = wide(row) * len(twins) + column, bans + 1
    return bans


@routine
def explore(search: Search, floor: int, threshold: int, until: int, seed: int) -> tuple[int, bool]:
    """The least cost up to `threshold` that was found, or else FAR; and whether there is surely no less.

    No mapping costs less than `floor`. The search stops when its steps reach `until`. A seed other than 0 picks the
    first pair at random.
    """
    small, large, problem, marks = search.small, search.large, search.problem, search.marks
    nodes, limit, found, depth, bans = len(problem.rows), 2 * threshold, FAR, 0, 0
    for node in range(nodes):
        problem.rows[node] = problem.columns[node] = node
    fill_costs(small, large, problem.costs)
    marks[0, _TOTAL] = solve(problem, search.solutions[0], nodes, limit)
    while problem.steps[0] < until and found > floor and (depth or marks[0, _TOTAL] <= limit):
        solution, total, size = search.solutions[depth], marks[depth, _TOTAL], nodes - depth
        if total > limit:
            for cell in search.bans[marks[depth, _BANS] : bans]:
                problem.costs[cell // nodes, cell % nodes] -= _BANNED
            bans, depth = marks[depth, _BANS], depth - 1
            release(small, large, problem, size)
            if marks[depth, _TOTAL] <= limit:
                bans = _ban(search, size + 1, bans)
                marks[depth, _TOTAL] = mend(problem, search.solutions[depth], size + 1, marks[depth, _TOTAL], limit)
        elif depth == len(search.best):  # only absent nodes are left, so the bound is the cost
            found, limit = total // 2, total - 2
            for place in range(size, nodes):
                search.best[problem.rows[place]] = problem.columns[place]
        else:
            if seed:
                (row, column), seed = _random_pair(search, solution, size, seed), 0
            else:
                row = _next_row(search, solution, size, limit - total)
                column = wide(solution[COLUMN_OF, row])
            marks[depth + 1, _TOTAL], marks[depth + 1, _BANS] = _descend(search, depth, row, column, limit), bans
            depth += 1
    complete = found <= floor or marks[0, _TOTAL] > limit
    for size in range(nodes - depth, nodes):
        release(small, large, problem, size)
    return found, complete
