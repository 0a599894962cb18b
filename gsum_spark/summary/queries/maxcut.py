"""A large cut: simulated bifurcation (Goto et al. 2021), then moves across until no single node gains by one."""

from collections.abc import Callable

import numpy as np

from gsum_spark.summary.expected import ratio
from gsum_spark.summary.queries.matrix import Matrix, diagonal
from gsum_spark.support.arrays import Flags, Floats

Product = Callable[[Floats], Floats]

_STEPS, _PULL = 150, 1.5  # a pull of 2 would be the most that a step of 1 leaves stable
_MAX_STARTS, _WORK = 32, 500_000  # small matrices get more starts
_MAX_MOVES = 1000  # rounds of them


def _both_ways(matrix: Matrix) -> Product:
    """The product with the matrix plus its transpose, without loops."""
    left, right, rest = matrix._replace(extra=matrix.extra - diagonal(matrix.extra.diagonal())).factors()
    rates, rest = matrix.rates, rest + rest.T
    return lambda signs: left @ (rates @ (right @ signs)) + right.T @ (rates.T @ (left.T @ signs)) + rest @ signs


def _bifurcated(times: Product, degrees: Floats, starts: int, random: np.random.Generator) -> Floats:
    """Each node swings between two walls, pushed away from its neighbours, while a spring to the middle slackens."""
    places, speeds = random.uniform(-0.1, 0.1, (2, len(degrees), starts))
    pulls = _PULL * ratio(np.ones(len(degrees)), degrees)[:, None]
    for step in range(_STEPS):
        speeds -= (1 - step / _STEPS) * places + pulls * times(places)
        places += speeds
        speeds[np.abs(places) > 1] = 0
        np.clip(places, -1, 1, out=places)
    return np.where(places > 0, 1.0, -1.0)


def _improved(times: Product, signs: Floats, least: float) -> tuple[float, Floats]:
    """The signs, and how much more weight lies within their sides than across. If many moves fail, half are tried."""
    leanings, count = signs * times(signs), len(signs)
    for _ in range(_MAX_MOVES):
        if not len(movers := np.flatnonzero(leanings > least)):
            break
        count, tried = min(count, len(movers)), signs.copy()
        tried[movers[np.argsort(-leanings[movers], kind="stable")[:count]]] *= -1
        if (after := tried * times(tried)).sum() < leanings.sum() - least:
            signs, leanings, count = tried, after, 2 * count
        else:
            count = max(count // 2, 1)
    return float(leanings.sum()), signs


def large_cut(matrix: Matrix, seed: int) -> Flags:
    """By node, its side. The first node's is False."""
    times, random = _both_ways(matrix), np.random.default_rng(seed)
    degrees, starts = times(np.ones(len(matrix.labels))), min(max(_WORK // matrix.size, 1), _MAX_STARTS)
    cuts = (_improved(times, signs, 1e-12 * degrees.sum()) for signs in _bifurcated(times, degrees, starts, random).T)
    signs = min(cuts, key=lambda cut: cut[0])[1]
    return np.asarray(signs != signs[0])
