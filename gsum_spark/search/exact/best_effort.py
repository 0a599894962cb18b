"""The nearest graphs that a fixed amount of work finds for each query.

Fingerprints pick a shortlist from the whole index. One task then maps the query to each graph on it, gives ever more
work to ever fewer of them, and proves what it can. No result depends on how the index is sharded.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces, Shared, union_of
from gsum_spark.graph.kernels.shard import split_by
from gsum_spark.io.database.graph_table import name_keys
from gsum_spark.search.answers import ShardAnswers, ranks
from gsum_spark.search.exact.open_pairs import OpenPairs, PairRules, rows_at_places
from gsum_spark.search.index.graphs import ROWS, PairBatch, fingerprints_of
from gsum_spark.search.index.shards import ShardEntry
from gsum_spark.search.kernels.bounds import UNKNOWN
from gsum_spark.search.kernels.fingerprints import Fingerprints, fingerprint_distances
from gsum_spark.search.options import Exact
from gsum_spark.search.pairs import GraphPairs
from gsum_spark.search.queries import NUMBER, Queries
from gsum_spark.search.tiles import AgainstQueries
from gsum_spark.support.arrays import Flags, Ints


class _Heat(NamedTuple):
    """One stage of the work on a query's shortlist, for the graphs that promise most and are not yet among its `top`.

    A graph promises more the lower its score is: the distance of the fingerprints, plus `trust` times the upper bound.
    """

    runners: tuple[int, int]  # the most graphs: a number, and a multiple of `top`
    trust: int
    lag: int  # how far a score may lie above the `top`-th
    turns: int  # of refining the mapping
    steps: int  # of exact search


# The first heat is the shortlist. These were tuned on 400 molecules of AIDS, which are not the benchmark's queries.
_HEATS = (
    _Heat((120, 8), 0, 16, 1, 0),
    _Heat((40, 8), 1, 20, 4, 0),
    _Heat((20, 4), 2, 8, 16, 20_000),
    _Heat((5, 2), 3, 5, 24, 70_000),
)
_REACH = 5  # A short exact search seldom gets further than this above the lower bound.
_USUAL_SCORE = 80  # The lags suit scores up to this, and grow with higher ones.
_LAST_TURNS, _LAST_STEPS = 8, 15_000  # for each of the answers, and the steps also for each graph that hinders a proof
_BLOCK_QUERIES = 128  # Their fingerprints' counts then stay in the processor's cache.
_BLOCK_PAIRS = 2**21
_MAX_SHORTLISTED = 2_000_000  # pairs that one shard may list at a time. Further queries wait for another scan.
_TASK_PAIRS, _MAX_TASKS = 4000, 256
_QUERY, _GRAPH, _KEY, _LOWER = range(4)  # the columns of `_Shortlist.pairs`


class _Plan(NamedTuple):
    rules: PairRules
    top: int
    tau: int
    effort: int
    max_steps: int
    graphs: int  # of the index
    queries: range  # those of this scan

    def runners(self, heat: _Heat = _HEATS[0]) -> int:
        return min(self.effort * (heat.runners[0] + heat.runners[1] * self.top), self.graphs)

    def worst_scores(self, heat: _Heat, scores: Ints) -> Ints:
        """Return the highest scores that run in a heat, given the `top`-th."""
        lag = heat.lag * (1 + np.log2(self.effort) / 2)
        return np.asarray(scores + lag * np.maximum(scores / _USUAL_SCORE, 1), int)

    def steps(self, usual: int) -> int:
        return min(self.effort * usual, self.max_steps)

    @property
    def tasks(self) -> int:
        return min(-(-len(self.queries) * self.runners() // _TASK_PAIRS), len(self.queries), _MAX_TASKS)


class _Shortlist(NamedTuple):
    """A shard's likeliest graphs for each query of a scan."""

    rows: pa.Table
    pairs: Ints  # the query counts from the scan's first. The key is the fingerprints' distance, and then a hash
    floors: Ints  # for each query, the least lower bound of the graphs that are not listed
    read: int

    def cut(self, last_keys: Ints) -> "_Shortlist":
        """Keep the pairs that are on the whole index's shortlist too."""
        stays, floors = self.pairs[:, _KEY] <= last_keys[self.pairs[:, _QUERY]], self.floors.copy()
        np.minimum.at(floors, self.pairs[~stays, _QUERY], self.pairs[~stays, _LOWER])
        return self._replace(pairs=self.pairs[stays], floors=floors)

    def take(self, which: Ints) -> "_Shortlist":
        pairs = self.pairs[which]
        needed, pairs[:, _GRAPH] = np.unique(pairs[:, _GRAPH], return_inverse=True)
        return self._replace(rows=self.rows.take(needed), pairs=pairs)


def _worst_listed(plan: _Plan, apart: Ints) -> Ints:
    """Bound the distance of each query's shortlist, by the nearest of each group of graphs. That spares a selection."""
    size = max(len(apart) // (4 * plan.runners()), 1)
    nearest = np.sort(apart[: len(apart) // size * size].reshape(size, -1, apart.shape[1]).min(axis=0), axis=0)
    top, last = (nearest[min(place, len(nearest)) - 1] for place in (plan.top, plan.runners()))
    return np.asarray(np.minimum(plan.worst_scores(_HEATS[0], top), last).clip(max=UNKNOWN - 1), apart.dtype)


def _shortlist(plan: _Plan, queries: Shared[Fingerprints], rows: pa.Table) -> _Shortlist:
    graphs, ties = fingerprints_of(rows, plan.rules.directed), name_keys(rows) & (2**32 - 1)
    found, floors = [np.empty((0, 4), int)], np.full(count := len(plan.queries), UNKNOWN)
    step = min(_BLOCK_PAIRS // max(len(rows), 1) + 1, _BLOCK_QUERIES)
    for block in (range(first, min(first + step, count)) for first in range(0, count if len(rows) else 0, step)):
        apart, lower = fingerprint_distances(queries.value, block, graphs, plan.tau)
        numbers, asked = np.divmod(np.flatnonzero(apart <= _worst_listed(plan, apart)), len(block))
        keys = apart[numbers, asked].astype(int) << 32 | ties[numbers]
        order = np.lexsort((keys, asked))
        order = order[ranks(asked[order]) < plan.runners()]
        asked, numbers = asked[order], numbers[order]
        found.append(np.column_stack([block.start + asked, numbers, keys[order], lower[numbers, asked]]))
        lower[numbers, asked] = UNKNOWN
        floors[block.start : block.stop] = lower.min(axis=0)
    whole = _Shortlist(rows, np.vstack(found), floors, len(rows))
    return whole.take(np.arange(len(whole.pairs))) if 8 * len(whole.pairs) < len(rows) else whole


def _kth_least(top: int, queries: Ints, values: Ints) -> Ints:
    """Return, for each pair, the `top`-th least value of its query. It is above UNKNOWN if there are fewer."""
    order, lasts = np.lexsort((values, queries)), np.full(queries.max(initial=0) + 1, 8 * UNKNOWN)
    order = order[ranks(queries[order]) == top - 1]
    lasts[queries[order]] = values[order]
    return lasts[queries]


def _firsts(count: int, queries: Ints, order: Ints) -> Flags:
    """Flag the first `count` pairs of each query in an order, which may leave some out."""
    chosen = np.zeros(len(queries), bool)
    chosen[order[ranks(queries[order]) < count]] = True
    return chosen


def _race(plan: _Plan, batch: PairBatch, pairs: GraphPairs, keys: Ints, ids: Ints, floors: Ints) -> Ints:
    """Narrow the pairs' bounds in place, and return their order: by query, upper bound and id."""

    def radii() -> Ints:
        """Return the distance at which each pair would displace one of the `top`."""
        return np.minimum(_kth_least(plan.top, pairs.queries, pairs.upper) - 1, plan.tau)

    def search(which: Flags, wanted: Ints, steps: int) -> None:
        within_reach = wanted - pairs.lower <= _REACH * plan.effort
        pairs.decide(batch, wanted, plan.steps(steps) * (which & within_reach))

    pairs.refine(batch, np.ones(len(keys), bool), range(turns := _HEATS[0].turns))
    for heat in _HEATS[1:]:
        scores, wanted = heat.trust * pairs.upper + (keys >> 32), radii()
        near = scores <= plan.worst_scores(heat, _kth_least(plan.top, pairs.queries, scores))
        order = np.lexsort((keys, scores, pairs.queries))
        order = order[(near & (pairs.lower <= wanted) & (wanted < pairs.upper))[order]]
        running = _firsts(plan.runners(heat), pairs.queries, order)
        pairs.refine(batch, running, range(turns, turns := turns + heat.turns))
        search(running & ((wanted := radii()) < pairs.upper), wanted, heat.steps)
    best = _firsts(plan.top, pairs.queries, np.lexsort((ids, pairs.upper, pairs.queries)))
    pairs.refine(batch, best, range(turns, turns + plan.effort * _LAST_TURNS))
    provable = np.minimum(radii() + 1, floors[pairs.queries] - 1)
    search(best | (pairs.lower <= provable), np.where(best, pairs.upper, provable), _LAST_STEPS)
    return np.lexsort((ids, pairs.upper, pairs.queries))


class Nearest(NamedTuple):
    """The best pairs of some queries, in order."""

    pairs: OpenPairs
    ranks: Ints  # from 1
    proved: Flags  # whether the proved search gives this graph this rank too


def _nearest(plan: _Plan, queries: Shared[Queries], floors: Shared[Ints], parts: list[_Shortlist]) -> Nearest:
    nothing = _Shortlist(ROWS.empty_table(), np.empty((0, 4), int), floors.value, 0)
    parts = parts or [nothing]
    listed, rows = np.vstack([part.pairs for part in parts]), pa.concat_tables(part.rows for part in parts)
    firsts = np.cumsum([0, *(len(part.rows) for part in parts[:-1])])
    listed[:, _GRAPH] += np.repeat(firsts, [len(part.pairs) for part in parts])
    asked, listed[:, _QUERY] = np.unique(listed[:, _QUERY], return_inverse=True)
    found = OpenPairs(queries.value.rows.take(plan.queries.start + asked), rows, GraphPairs.joined([]))
    batch = found.batch(plan.rules.directed)
    found = found._replace(pairs=(pairs := GraphPairs.of(batch, listed[:, [_QUERY, _GRAPH, _LOWER]])))
    ids = pc.rank(found.graph_ids(plan.rules.integer_ids), tiebreaker="dense").to_numpy().astype(int)
    order = _race(plan, batch, pairs, listed[:, _KEY], ids, floors.value[asked])

    # A rank is proved if the distance is, and no later graph could come before it, on the shortlist or off it.
    own, lower, upper = pairs.queries[order], pairs.lower[order], pairs.upper[order]
    could = np.unique(lower * len(order) + ids[order] - 1, return_inverse=True)[1]
    rivals = np.minimum.accumulate((own * len(order) + could)[::-1])[::-1] - own * len(order)
    proved, places = (lower == upper) & (rivals == could) & (upper < floors.value[asked][own]), ranks(own)
    best = (places < plan.top) & (upper <= plan.tau)
    return Nearest(found.take(order[best]), places[best] + 1, proved[best])


class BestEffort(NamedTuple):
    pieces: Pieces[Nearest]
    entries: list[ShardEntry]  # the shards that were read
    shortlisted: int
    rows: int


def _scan(tiling: AgainstQueries, entries: list[ShardEntry], plan: _Plan, kept: ExitStack) -> BestEffort:
    shards, engine, count = tiling.shards, tiling.shards.engine, len(plan.queries)
    asked = tiling.queries.value.rows[plan.queries.start : plan.queries.stop]
    work = partial(_shortlist, plan, engine.share(fingerprints_of(asked, shards.directed)))
    with (lists := shards.scan(entries, shards.columns(plan.rules.edits), work)).cached(on_disk=True):
        keys = lists.map(lambda own: pa.table({NUMBER: own.pairs[:, _QUERY], "key": own.pairs[:, _KEY]}))
        last_keys = np.full(count, 2**63 - 1)
        for last in rows_at_places(keys, len(entries) * count, plan.top, plan.runners()):
            worst = last["key"].to_numpy()
            lagging = (plan.worst_scores(_HEATS[0], worst >> 32).clip(max=UNKNOWN) + 1) << 32
            np.minimum.at(
                last_keys, last[NUMBER].to_numpy(), np.where(last["place"].to_numpy() > plan.top, worst, lagging)
            )
        cutoffs = engine.share(last_keys)
        lists = lists.map(lambda own: own.cut(cutoffs.value))
        floors, read, shortlisted = np.full(count, UNKNOWN), 0, 0
        counts = lists.map(lambda own: (own.floors, own.read, len(own.pairs)))
        for own in counts.in_portions(len(entries) * count // _MAX_SHORTLISTED + 1):
            floors, read, shortlisted = np.minimum(floors, own[0]), read + own[1], shortlisted + own[2]
        shards.require_all(entries, read)

        def route(own: _Shortlist) -> Iterator[tuple[int, _Shortlist]]:
            bare = own._replace(floors=own.floors[:0])
            return ((task, bare.take(which)) for task, which in split_by(own.pairs[:, _QUERY] % plan.tasks))

        nearest = partial(_nearest, plan, tiling.queries, engine.share(floors))
        found = lists.regroup(route, plan.tasks, lambda _, parts: parts).map(nearest)
        kept.enter_context(found.cached(on_disk=True))
        rows = sum(found.map(lambda own: len(own.ranks)).gather())
    return BestEffort(found, entries, shortlisted, rows)


def nearest_pairs(tiling: AgainstQueries, options: Exact, effort: int, rules: PairRules, kept: ExitStack) -> BestEffort:
    """Find each query's `top` best pairs. They stay cached in `kept`."""
    tau = UNKNOWN if options.tau is None else options.tau
    plan = _Plan(rules, options.top or 1, tau, effort, options.max_steps, tiling.shards.graphs, range(tiling.numbers))
    entries = tiling.shards.within(tiling.queries.value.packed.graphs, np.full(tiling.numbers, tau))
    step = _MAX_SHORTLISTED // plan.runners() + 1
    plans = (plan._replace(queries=plan.queries[start : start + step]) for start in plan.queries[::step])
    pieces, _, shortlisted, rows = zip(*(_scan(tiling, entries, own, kept) for own in plans), strict=True)
    return BestEffort(union_of(pieces), entries, sum(shortlisted), sum(rows))


def search_best_effort(tiling: AgainstQueries, options: Exact, kept: ExitStack) -> ShardAnswers:
    """Give each query `top` answers, and say which ranks are proved."""
    rules = PairRules(tiling.shards.directed, tiling.shards.integer_ids, options.edits)
    found = nearest_pairs(tiling, options, options.effort or 1, rules, kept)

    def answers(own: Nearest) -> pa.Table:
        return own.pairs.answers(rules, rank=pa.array(own.ranks, pa.int32()), proved=pa.array(own.proved))

    facts = {"shards_read": len(found.entries), "candidates": found.shortlisted}
    schema = rules.schema(rank=pa.int32(), proved=pa.bool_())
    return ShardAnswers(found.pieces.map(answers), schema, found.rows, [("rank", "ascending")], facts)
