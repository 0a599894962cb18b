"""Triangles, 4-cycles and 4-cliques of a weighted graph, as sums of products, by sparse matrix products.

Edges point to the end of higher degree, so that no work passes through a hub from both sides (Chiba and Nishizeki
1985). Each count knows its number of steps before it takes them.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from gsum_spark.summary.queries.matrix import diagonal
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.errors import InputError

MAX_STEPS = 10**10  # about a minute
_STEPS_AT_ONCE = 10**7


def require_cheap(steps: float, k: int) -> None:
    if steps > MAX_STEPS:
        raise InputError(
            f"This count is too costly here: among {k:,} supernodes it takes about {steps:.0e} steps, and the limit "
            f"is {MAX_STEPS:.0e}. Ask a summary with fewer supernodes."
        )


def _lengths(matrix: csr_array) -> Ints:
    return np.asarray(np.diff(matrix.indptr))


def _steps(left: csr_array, right: csr_array) -> Floats:
    """By row, the steps of their product."""
    return np.asarray(
        csr_array((_lengths(right)[left.indices] * 1.0, left.indices, left.indptr), left.shape).sum(axis=1)
    )


def _slices(steps: Floats | Ints, k: int) -> Iterator[slice]:
    """Rows in runs whose products fit in memory."""
    reached = np.cumsum(steps, dtype=float)
    require_cheap(total := reached[-1] if len(steps) else 0, k)
    cuts = np.unique([0, *np.searchsorted(reached, np.arange(_STEPS_AT_ONCE, total, _STEPS_AT_ONCE)), len(steps)])
    return (slice(start, end) for start, end in pairwise(cuts))


def _ranks(links: csr_array) -> Ints:
    return np.argsort(np.argsort(_lengths(links), kind="stable"))


def _rising(matrix: csr_array, row_ranks: Ints, column_ranks: Ints) -> csr_array:
    """The entries whose column ranks above their row."""
    kept = np.repeat(row_ranks, _lengths(matrix)) < column_ranks[matrix.indices]
    starts = np.append(0, np.cumsum(kept))[matrix.indptr]
    return csr_array((matrix.data[kept], matrix.indices[kept], starts), matrix.shape)


def corners(spokes: csr_array, rims: csr_array) -> Floats:
    """By row a, the sum over b < c of spokes[a, b] spokes[a, c] rims[b, c]. `rims` is symmetric."""
    ranks, sums = _ranks(rims), np.zeros(spokes.shape[0])
    upward = _rising(rims, ranks, ranks)
    for rows in _slices(_steps(spokes, upward), len(ranks)):
        sums[rows] = (spokes[rows] @ upward).multiply(spokes[rows]).sum(axis=1)
    return sums


def four_cycles(links: csr_array, weights: Floats) -> float:
    """Of the weights of four nodes and four links: from each cycle's highest node, two ways to the opposite one."""
    ranks, total = _ranks(links), 0.0
    downward, squares = _rising(links, -ranks, -ranks) @ diagonal(weights), links.power(2)
    for rows in _slices(2 * _steps(downward, links), len(ranks)):
        ways, same_twice = (
            _rising(product, -ranks[rows], -ranks)
            for product in (downward[rows] @ links, downward[rows].power(2) @ squares)
        )
        total += weights[rows] @ ((ways.power(2) - same_twice) @ weights) / 2
    return total


def four_cliques(links: csr_array, weights: Floats) -> float:
    """Of the weights of four nodes and six links: for each link, the links among the higher neighbours of both ends."""
    ranks, total = _ranks(links), 0.0
    upward = _rising(links, ranks, ranks)
    lengths, weighted = _lengths(upward), upward @ diagonal(weights)
    low, high = np.repeat(np.arange(len(ranks)), lengths), upward.indices
    runs = list(_slices(lengths[low] + lengths[high], len(ranks)))

    def common(run: slice) -> csr_array:
        return csr_array(upward[low[run]].multiply(weighted[high[run]]))

    steps = 0.0
    for run in runs:
        steps += _steps(common(run), upward).sum()
    require_cheap(steps, len(ranks))
    for run in runs:
        both, bases = common(run), upward.data[run] * weights[low[run]] * weights[high[run]]
        for rows in _slices(_steps(both, upward), len(ranks)):
            total += bases[rows] @ (both[rows] @ upward).multiply(both[rows]).sum(axis=1)
    return total
