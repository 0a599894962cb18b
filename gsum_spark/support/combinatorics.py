"""Logarithms of the counts that code lengths are made of, from tables where that is faster."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.compiled import inner, unsigned

_FACTORIALS = 2**18  # covers the edge ends of a block in most samples, and still fits a core's cache
_STEPS_PER_UNIT = 512  # of ln u, in the table of Szekeres's formula
_MIN_LOG_U, _MAX_LOG_U = -11.0, 4.0  # u is at least (2^63)^(-1/4); the formula is flat past e^4
GUMBEL_QUANTILES = 4096


class Tables(NamedTuple):
    log_factorials: Floats
    szekeres: Floats  # ln f(u) and g(u) by step of ln u; see log_partitions
    gumbel: Floats  # quantiles of the noise that turns "take the cheapest" into "draw by exp(-cost)"


def _szekeres() -> Floats:
    """Tabulate Szekeres's formula. It uses v, where (v / u)^2 is the integral of t / (e^t - 1) from 0 to v."""
    log_v, step = np.linspace(2 * _MIN_LOG_U - 1, _MAX_LOG_U + 1, 2**15, retstep=True)
    v = np.exp(log_v)
    heights = v * v / np.expm1(v)
    u = v / np.sqrt(v[0] + step * (np.cumsum(heights) - (heights + heights[0]) / 2))
    log_f = np.log(v / (2**1.5 * math.pi * u)) - np.log(-np.expm1(-v) - np.exp(-v) * u * u / 2) / 2
    g = 2 * v / u - u * np.log(-np.expm1(-v))
    steps = np.arange(_MIN_LOG_U, _MAX_LOG_U + 2 / _STEPS_PER_UNIT, 1 / _STEPS_PER_UNIT)
    return np.column_stack([np.interp(steps, np.log(u), values) for values in (log_f, g)])


@cache
def tables() -> Tables:
    """Compute the tables, once. They avoid SciPy, whose import would take a tenth of a short run."""
    gumbel = -np.log(-np.log((np.arange(GUMBEL_QUANTILES) + 0.5) / GUMBEL_QUANTILES))
    return Tables(np.fromiter(map(math.lgamma, range(1, _FACTORIALS + 1)), float), _szekeres(), gumbel)


def log_factorials(counts: Ints | Floats) -> float:
    """Return the sum of ln n! over the counts. It is fast if few of them differ."""
    distinct, repeats = np.unique(counts, return_counts=True)
    return math.fsum(repeats * list(map(math.lgamma, distinct + 1.0)))


@inner
def log_factorial(table: Tables, n: int) -> float:
    if n < _FACTORIALS:
        return table.log_factorials[unsigned(n)]  # type: ignore[no-any-return]
    return (n + 0.5) * math.log(n) - n + 0.5 * math.log(2 * math.pi) + 1 / (12.0 * n)


@inner
def log_rising(table: Tables, n: int, steps: int) -> float:
    """ln((n + steps)! / n!), without the cancellation of two huge factorials."""
    if n + steps < _FACTORIALS:
        return float(table.log_factorials[unsigned(n + steps)] - table.log_factorials[unsigned(n)])
    if n < _FACTORIALS:
        return log_factorial(table, n + steps) - log_factorial(table, n)
    return (n + 0.5) * math.log1p(steps / n) + steps * (math.log(n + steps) - 1)


@inner
def log_binomial(table: Tables, n: int, chosen: int) -> float:
    return log_rising(table, n - chosen, chosen) - log_factorial(table, chosen)


@inner
def _log(table: Tables, n: int) -> float:
    """ln n, from the table where that is faster."""
    if n < _FACTORIALS:
        return float(table.log_factorials[unsigned(n)] - table.log_factorials[unsigned(n - 1)])
    return math.log(n)


@inner
def log_partitions(table: Tables, total: int, parts: int) -> float:
    """ln q(total, parts): the ways to write `total` as a sum of at most `parts` positive integers.

    Szekeres's formula, with u = parts / sqrt(total): ln q = ln f(u) - ln total + sqrt(total) g(u). With very few
    parts, nearly all sums have distinct terms: q = C(total - 1, parts - 1) / parts!.
    """
    parts = min(parts, total)
    if parts <= 1:
        return 0.0
    root, log_total = math.sqrt(total), _log(table, total)
    if parts * parts < root:
        return log_binomial(table, total - 1, parts - 1) - log_factorial(table, parts)
    position = (min(_log(table, parts) - log_total / 2, _MAX_LOG_U) - _MIN_LOG_U) * _STEPS_PER_UNIT
    step = int(position)
    past = position - step
    log_f: float = table.szekeres[step, 0] * (1 - past) + table.szekeres[step + 1, 0] * past
    g: float = table.szekeres[step, 1] * (1 - past) + table.szekeres[step + 1, 1] * past
    return log_f - log_total + root * g
