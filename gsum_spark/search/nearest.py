"""The nearest graphs. Once `top` graphs are known to lie within a radius of a query, nothing beyond it matters."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Pieces, Shared
from gsum_spark.graph.kernels.rows import split_by
from gsum_spark.search.answers import ranks
from gsum_spark.search.estimate import Evidence
from gsum_spark.search.kernels.bounds import EDGE_LABELS, GBD, GRAPH, NODE_LABELS, QUERY
from gsum_spark.search.packing import SEARCHED, meeting, packed
from gsum_spark.search.pairs import Pairs, bounded, screened
from gsum_spark.search.queries import Queries
from gsum_spark.search.shelf import Shelf
from gsum_spark.support.arrays import Flags, Floats, Ints
from gsum_spark.support.progress import status

_SHORT_LIST = 12  # times as many graphs are aligned as are then searched
_TRIAL_STEPS = 300_000
_TASKS = 8


def _least(most: int, queries: Ints, keys: Ints | Floats) -> Ints:
    """The rows of each query with the least keys, in their order."""
    order = np.lexsort((keys, queries))
    return np.asarray(order[ranks(queries[order]) < most])


def tightened(radii: Ints, uppers: Pieces[Ints], top: int) -> Ints:
    """From rows of a query and an upper bound, each of another pair."""

    def route(rows: Ints) -> Iterator[tuple[int, Ints]]:
        first = rows[_least(top, *rows.T)]
        return ((task, first[own]) for task, own in split_by(first[:, 0] % _TASKS))

    def last_of_top(_task: int, parts: list[Ints]) -> Ints:
        rows = np.vstack([np.empty((0, 2), int), *parts])
        first = rows[_least(top, *rows.T)]
        return np.asarray(first[ranks(first[:, 0]) == top - 1])

    radii = radii.copy()
    for queries, bounds in (found.T for found in uppers.regroup(route, _TASKS, last_of_top).gather()):
        radii[queries] = np.minimum(radii[queries], bounds)
    return radii


def _near_the_best(found: Ints, keys: Ints, most: int) -> Flags:
    """A cheap cut that keeps at least the `most` least keys of each query."""
    queries, keys = found[:, QUERY] - found[:, QUERY].min(), keys.clip(max=255)
    counts = np.bincount(queries * 256 + keys, minlength=256 * (queries.max() + 1)).reshape(-1, 256)
    return np.asarray((counts.cumsum(axis=1) - counts)[queries, keys] < most)


def _try_shard(queries: Shared[Queries], radii: Shared[Ints], tries: int, budget: int, rows: pa.Table) -> Ints:
    """Upper bounds for the graphs that look nearest: first by branches and labels, then by all that GBDA knows."""
    met, tried = meeting(queries.value.packed, packed(rows)), [np.empty((0, 2), int)]
    for found in filter(len, screened(met, radii.value, assign=False)):
        keys = found[:, GBD] + found[:, NODE_LABELS] + found[:, EDGE_LABELS]
        near = _near_the_best(found, keys, _SHORT_LIST * tries)
        found = found[near][_least(_SHORT_LIST * tries, found[near, QUERY], keys[near])]
        found = bounded(met, found[:, QUERY], found[:, GRAPH])
        pairs = Pairs.of(met, found[_least(tries, found[:, QUERY], Evidence.of(met, found).guesses())])
        pairs.align(met, np.ones(len(pairs.facts), bool))
        pairs.narrow(met, radii.value, budget)
        tried.append(np.column_stack([pairs.queries, pairs.upper]))
    return np.vstack(tried)


def first_radii(shelf: Shelf, queries: Shared[Queries], radii: Ints, top: int, max_steps: int) -> Ints:
    """From a short search of a few graphs in each shard, and of fewer where there are many shards."""
    status("trying the likeliest graphs")
    entries = shelf.within(queries.value.packed.graphs, radii)
    tries = max(top, (3 * top + 8) * 16 // max(len(entries), 16))
    with shelf.engine.share(radii) as shared:
        work = partial(_try_shard, queries, shared, tries, min(max_steps, _TRIAL_STEPS))
        return tightened(radii, shelf.scan(entries, SEARCHED, work), top)


def trimmed(top: int, answers: pa.Table) -> pa.Table:
    """The first `top` of each query by their upper bounds, and every undecided pair that may be nearer than those."""
    queries, lower, upper = (answers[name].to_numpy() for name in ("query", "lower", "upper"))
    places = ranks(queries)
    last = np.arange(len(places)) - (places - (top - 1)).clip(min=0)
    return answers.filter((places < top) | (lower < upper[last]))
