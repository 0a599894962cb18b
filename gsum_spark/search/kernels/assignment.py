"""The cheapest assignment of rows to columns, by shortest augmenting paths. It can be mended when costs rise."""

from typing import NamedTuple

import numpy as np

from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel, routine, wide

ROW_PRICE, COLUMN_PRICE, COLUMN_OF, ROW_OF = range(4)  # the first index of a solution: dual prices, and the matching
FAR = 2**28  # more than any sum of real costs


class Assignment(NamedTuple):
    """A square problem. The open rows and columns come first in `rows` and `columns`."""

    costs: Ints
    rows: Ints
    columns: Ints
    waiting: Ints  # scratch for a path: the columns, with those that it has reached at the end
    distances: Ints
    came_from: Ints
    steps: Ints  # one number: the cells looked at so far


@kernel
def new_assignment(size: int) -> Assignment:
    """Allocate a problem of `size` rows and columns. Its indexes are unsigned, which spares a check for their sign."""
    order, scratch = np.empty((4, size), np.uint32), np.empty(size, np.int32)
    for place in range(size):
        order[0, place] = order[1, place] = place
    costs = np.empty((size, size), np.int32)
    return Assignment(costs, order[0], order[1], order[2], scratch, order[3], np.zeros(1, np.int64))


@inner
def excess(problem: Assignment, solution: Ints, row: int, column: int) -> int:
    """Return the reduced cost: any assignment with this cell costs at least so much more than the cheapest."""
    return wide(problem.costs[row, column] - solution[ROW_PRICE, row] - solution[COLUMN_PRICE, column])


@routine
def _augment(problem: Assignment, solution: Ints, size: int, start: int, slack: int) -> int:
    """Give a row a column. Return the rise of the total, or FAR as soon as that passes `slack`."""
    waiting, distances, came_from = problem.waiting, problem.distances, problem.came_from
    for place in range(size):
        waiting[place] = problem.columns[place]
        distances[problem.columns[place]] = FAR
    row, reached, left = start, 0, size
    while True:
        base, least, nearest = reached - solution[ROW_PRICE, row], 4 * FAR, 0
        for place in range(left):
            column = waiting[place]
            distance = base + problem.costs[row, column] - solution[COLUMN_PRICE, column]
            if distance < distances[column]:
                distances[column], came_from[column] = distance, row
            key = 2 * distances[column] + (solution[ROW_OF, column] >= 0)  # a tie goes to a column without a row
            if key < least:
                least, nearest = key, place
        problem.steps[0] += left
        reached, left = least >> 1, left - 1
        if reached > slack:
            return FAR
        waiting[nearest], waiting[left] = waiting[left], waiting[nearest]
        row = wide(solution[ROW_OF, waiting[left]])
        if row < 0:
            break
    solution[ROW_PRICE, start] += reached
    for place in range(left + 1, size):
        column = waiting[place]
        solution[COLUMN_PRICE, column] -= reached - distances[column]
        solution[ROW_PRICE, solution[ROW_OF, column]] += reached - distances[column]
    end = wide(waiting[left])
    while end >= 0:
        row = wide(came_from[end])
        solution[ROW_OF, end] = row
        solution[COLUMN_OF, row], end = end, wide(solution[COLUMN_OF, row])
    return reached


@routine
def mend(problem: Assignment, solution: Ints, size: int, total: int, limit: int) -> int:
    """Assign anew after costs rose, and return the least total, or FAR if it is above `limit`.

    `total` is what the present prices add up to. No cost may be below its row's and its column's price together.
    """
    for place in range(size):
        row = problem.rows[place]
        column = solution[COLUMN_OF, row]
        if column >= 0 and excess(problem, solution, row, column):
            solution[COLUMN_OF, row] = solution[ROW_OF, column] = -1
    for place in range(size):
        if total <= limit and solution[COLUMN_OF, problem.rows[place]] < 0:
            total += _augment(problem, solution, size, wide(problem.rows[place]), limit - total)
    return total if total <= limit else FAR


@routine
def solve(problem: Assignment, solution: Ints, size: int, limit: int) -> int:
    """Assign the first `size` rows and columns from scratch. Return the least total, or FAR if it is above `limit`."""
    total = 0
    for column in range(size):
        least = FAR
        for row in range(size):
            least = min(least, wide(problem.costs[row, column]))
        solution[COLUMN_PRICE, column], solution[ROW_OF, column] = least, -1
        solution[ROW_PRICE, column], solution[COLUMN_OF, column] = 0, -1
        total += least
    problem.steps[0] += size * size
    return mend(problem, solution, size, total, limit)
