"""The nearest graphs. Once `top` graphs are known to lie within a radius of a query, nothing beyond it matters."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from gsum_spark.arrays import Ints
from gsum_spark.execution.pieces import Pieces, Shared
from gsum_spark.graph.kernels.rows import split_by
from gsum_spark.graph.members import name_keys
from gsum_spark.progress import status
from gsum_spark.search.kernels.bounds import EDGE_LABELS, GBD, GRAPH, NODE_LABELS, QUERY
from gsum_spark.search.packing import SEARCHED, meeting, packed
from gsum_spark.search.pairs import Pairs, screened
from gsum_spark.search.queries import Queries
from gsum_spark.search.shelf import Shelf

_TRIED_PER_ANSWER, _TRIED_BESIDES, _TRIAL_STEPS = 4, 24, 50_000
_TASKS = 8


def _ranks(queries: Ints) -> Ints:
    """Of each row among those of its query, which lie together."""
    return np.arange(len(queries)) - np.searchsorted(queries, queries)


def _first(most: int, rows: Ints) -> Ints:
    """The first rows of each query, by their first two columns: the query and a key."""
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    return rows[_ranks(rows[:, 0]) < most]


def _merged(pieces: Pieces[Ints], most: int, width: int) -> Pieces[Ints]:
    def route(rows: Ints) -> Iterator[tuple[int, Ints]]:
        first = _first(most, rows)
        return ((task, first[own]) for task, own in split_by(first[:, 0] % _TASKS))

    return pieces.regroup(route, _TASKS, lambda _, parts: _first(most, np.vstack([np.empty((0, width), int), *parts])))


def _last_of(top: int, rows: Ints) -> Ints:
    first = _first(top, rows)
    return np.asarray(first[_ranks(first[:, 0]) == top - 1])


def _lowered(radii: Ints, uppers: Pieces[Ints], top: int) -> Ints:
    """From pieces that hold all rows, of a query and an upper bound, for some queries."""
    radii = radii.copy()
    for found in uppers.map(partial(_last_of, top)).gather():
        radii[found[:, 0]] = np.minimum(radii[found[:, 0]], found[:, 1])
    return radii


def tightened(radii: Ints, uppers: Pieces[Ints], top: int) -> Ints:
    """From rows of a query and an upper bound, each of another pair."""
    return _lowered(radii, _merged(uppers, top, 2), top)


def _try_shard(queries: Shared[Queries], radii: Shared[Ints], most: int, budget: int, rows: pa.Table) -> Ints:
    """For the likeliest graphs of each query: the query, a key that ranks them across shards, and an upper bound."""
    met, ties, tried = meeting(queries.value.packed, packed(rows)), name_keys(rows) % 2**30, [np.empty((0, 3), int)]
    for found in screened(met, radii.value, assign=False):
        keys = found[:, [GBD, NODE_LABELS, EDGE_LABELS]].sum(axis=1, dtype=int) << 30 | ties[found[:, GRAPH]]
        best = [own[np.argpartition(keys[own], min(most, len(own)) - 1)[:most]] for _, own in split_by(found[:, QUERY])]
        chosen = np.concatenate([np.empty(0, int), *best])
        pairs = Pairs.of(met, found[chosen])
        pairs.narrow(met, radii.value, budget)
        tried.append(np.column_stack([pairs.queries, keys[chosen], pairs.upper]))
    return np.vstack(tried)


def first_radii(shelf: Shelf, queries: Shared[Queries], radii: Ints, top: int, max_steps: int) -> Ints:
    """From a short search of the graphs whose branches and labels are nearest."""
    status("trying the likeliest graphs")
    most, entries = _TRIED_PER_ANSWER * top + _TRIED_BESIDES, shelf.within(queries.value.packed.graphs, radii)
    with shelf.backend.pieces([]).share(radii) as shared:
        tried = shelf.scan(entries, SEARCHED, partial(_try_shard, queries, shared, most, min(max_steps, _TRIAL_STEPS)))
        return _lowered(radii, _merged(tried, most, 3).map(lambda rows: rows[:, [0, 2]]), top)


def trimmed(top: int, answers: pa.Table) -> pa.Table:
    """The first `top` of each query by their upper bounds, and every undecided pair that may be nearer than those."""
    queries, lower, upper = (answers[name].to_numpy() for name in ("query", "lower", "upper"))
    ranks = _ranks(queries)
    last = np.arange(len(ranks)) - (ranks - (top - 1)).clip(min=0)
    return answers.filter((ranks < top) | (lower < upper[last]))
