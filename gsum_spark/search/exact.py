"""Exact search: filter each shard, verify the easy pairs there, and spread the hard ones over all cores.

A query's radius is the greatest distance that still matters: tau, or less once `top` graphs are known to be nearer.
An answer may come with its mapping of nodes and its edits, as JSON text in the users' own ids and labels.
"""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Pieces, Shared
from gsum_spark.graph.kernels.shard import split_by
from gsum_spark.search.index.graphs import ROWS, SEARCHED, packed, pair_batch
from gsum_spark.search.index.shards import IndexShards
from gsum_spark.search.kernels.bounds import EDGE_LABELS, GBD, GRAPH, NODE_LABELS, QUERY
from gsum_spark.search.options import TOP_SHARES, Exact
from gsum_spark.search.pairs import UNKNOWN, GraphPairs, PairFeatures, pair_bounds, screen_pairs
from gsum_spark.search.queries import Queries, ShardAnswers, ranks
from gsum_spark.support.arrays import Flags, Floats, Ints, sums_by
from gsum_spark.support.progress import status
from gsum_spark.support.text import counted

Edit = dict[str, Any]
_SHORT_LIST = 12  # The trial aligns so many times as many graphs as it then searches.
_TRIAL_STEPS = 300_000  # for each pair in the trial that finds the first radii
_RADIUS_TASKS = 8
_BUDGETS = (100_000, 4_000_000)  # steps for each pair in the early rounds; most pairs need a tenth of the first
_TASK_STEPS = 10**9  # the most that a task of hard pairs may need, while there are few tasks
_FEW_TASKS, _MAX_TASKS = 8, 2000
_ANSWERS = pa.schema({"query": pa.int32(), "graph": pa.string()} | dict.fromkeys(("ged", "lower", "upper"), pa.int32()))
_WITH_EDITS = pa.schema([*_ANSWERS, ("mapping", pa.string()), ("edits", pa.string())])


class _TextGraph(NamedTuple):
    ids: Any  # This and the labels are arrays of Python strings.
    labels: Any
    src: Ints
    dst: Ints
    edge_labels: Any

    @classmethod
    def at(cls, rows: pa.Table, row: int) -> "_TextGraph":
        names = ("node_ids", "node_labels", "src", "dst", "edge_labels")
        return cls(*(rows[name][row].values.to_numpy(zero_copy_only=False) for name in names))

    def ends(self, edge: int) -> list[str]:
        return sorted((self.ids[self.src[edge]], self.ids[self.dst[edge]]))


def _edge_keys(src: Ints, dst: Ints) -> Ints:
    """Return a key for each undirected edge. It is negative if one of the edge's ends is."""
    return np.asarray(np.minimum(src, dst).astype(int) << 32 | np.maximum(src, dst))


def _edits(query: _TextGraph, graph: _TextGraph, images: Ints) -> Iterator[Edit]:
    """Yield the edits that turn the query into the graph, in an order in which they can be made."""
    keys, other_keys = _edge_keys(images[query.src], images[query.dst]), _edge_keys(graph.src, graph.dst)
    _, kept, keeps = np.intersect1d(keys, other_keys, return_indices=True)
    for edge in np.setdiff1d(np.arange(len(keys)), kept):
        yield {"edit": "delete edge", "query": query.ends(edge), "from": query.edge_labels[edge]}
    for node in np.flatnonzero(images < 0):
        yield {"edit": "delete node", "query": query.ids[node], "from": query.labels[node]}
    mapped = np.flatnonzero(images >= 0)
    for node in mapped[query.labels[mapped] != graph.labels[images[mapped]]]:
        labels = {"from": query.labels[node], "to": graph.labels[images[node]]}
        yield {"edit": "relabel node", "query": query.ids[node], "graph": graph.ids[images[node]], **labels}
    changed = query.edge_labels[kept] != graph.edge_labels[keeps]
    for edge, image in zip(kept[changed], keeps[changed], strict=True):
        labels = {"from": query.edge_labels[edge], "to": graph.edge_labels[image]}
        yield {"edit": "relabel edge", "query": query.ends(edge), "graph": graph.ends(image), **labels}
    for node in np.setdiff1d(np.arange(len(graph.ids)), images):
        yield {"edit": "insert node", "graph": graph.ids[node], "to": graph.labels[node]}
    for edge in np.setdiff1d(np.arange(len(other_keys)), keeps):
        yield {"edit": "insert edge", "graph": graph.ends(edge), "to": graph.edge_labels[edge]}


def edit_columns(queries: pa.Table, rows: pa.Table, pairs: GraphPairs) -> dict[str, pa.Array]:
    """Return the columns `mapping` and `edits`. A mapping gives each node of the query its image, or null."""
    mappings, edits = [], []
    for pair, (asked, row) in enumerate(pairs.table[:, :2].tolist()):
        query, graph = _TextGraph.at(queries, asked), _TextGraph.at(rows, row)
        images = stored = pairs.images[pairs.starts[pair] : pairs.starts[pair + 1]]
        if len(query.ids) > len(graph.ids):
            images = np.full(len(query.ids), -1)
            images[stored] = np.arange(len(stored))
        mapping = dict(zip(query.ids, np.append(graph.ids, np.array([None]))[images], strict=True))
        mappings.append(json.dumps(mapping, ensure_ascii=False, sort_keys=True))
        edits.append(json.dumps(list(_edits(query, graph, images)), ensure_ascii=False))
    return {"mapping": pa.array(mappings, pa.string()), "edits": pa.array(edits, pa.string())}


def _least(most: int, queries: Ints, keys: Ints | Floats) -> Ints:
    """Return the positions of each query's `most` rows with the least keys, sorted by query and key."""
    order = np.lexsort((keys, queries))
    return np.asarray(order[ranks(queries[order]) < most])


def _tightened_radii(radii: Ints, uppers: Pieces[Ints], top: int) -> Ints:
    """Lower each radius to its query's `top`-th least upper bound. `uppers` has a row (query, bound) for each pair."""

    def route(rows: Ints) -> Iterator[tuple[int, Ints]]:
        first = rows[_least(top, *rows.T)]
        return ((task, first[own]) for task, own in split_by(first[:, 0] % _RADIUS_TASKS))

    def last_of_top(_task: int, parts: list[Ints]) -> Ints:
        rows = np.vstack([np.empty((0, 2), int), *parts])
        first = rows[_least(top, *rows.T)]
        return np.asarray(first[ranks(first[:, 0]) == top - 1])

    radii = radii.copy()
    for queries, bounds in (rows.T for rows in uppers.regroup(route, _RADIUS_TASKS, last_of_top).gather()):
        radii[queries] = np.minimum(radii[queries], bounds)
    return radii


def _near_the_best(bounds: Ints, keys: Ints, most: int) -> Flags:
    """Flag at least the `most` least keys of each query, by a histogram, which is cheaper than a sort."""
    queries, keys = bounds[:, QUERY] - bounds[:, QUERY].min(), keys.clip(max=255)
    counts = np.bincount(queries * 256 + keys, minlength=256 * (queries.max() + 1)).reshape(-1, 256)
    return np.asarray((counts.cumsum(axis=1) - counts)[queries, keys] < most)


def _trial_uppers(queries: Shared[Queries], radii: Shared[Ints], tries: int, budget: int, rows: pa.Table) -> Ints:
    """Return upper bounds for the graphs that look nearest: first by branches and labels, then by GBDA's features."""
    batch, tried = pair_batch(queries.value.packed, packed(rows)), [np.empty((0, 2), int)]
    for bounds in filter(len, screen_pairs(batch, radii.value, assign=False)):
        keys = bounds[:, GBD] + bounds[:, NODE_LABELS] + bounds[:, EDGE_LABELS]
        near = _near_the_best(bounds, keys, _SHORT_LIST * tries)
        bounds = bounds[near][_least(_SHORT_LIST * tries, bounds[near, QUERY], keys[near])]
        bounds = pair_bounds(batch, bounds[:, QUERY], bounds[:, GRAPH])
        pairs = GraphPairs.of(batch, bounds[_least(tries, bounds[:, QUERY], PairFeatures.of(batch, bounds).nearness())])
        pairs.align(batch, np.ones(len(pairs.table), bool))
        pairs.narrow(batch, radii.value, budget)
        tried.append(np.column_stack([pairs.queries, pairs.upper]))
    return np.vstack(tried)


def _first_radii(shards: IndexShards, queries: Shared[Queries], radii: Ints, top: int, max_steps: int) -> Ints:
    """Find radii by a short search of a few graphs in each shard, and of fewer where there are many shards."""
    status("trying the likeliest graphs")
    entries = shards.within(queries.value.packed.graphs, radii)
    tries = max(top, (3 * top + 8) * 16 // max(len(entries), 16))
    with shards.engine.share(radii) as shared:
        work = partial(_trial_uppers, queries, shared, tries, min(max_steps, _TRIAL_STEPS))
        return _tightened_radii(radii, shards.scan(entries, SEARCHED, work), top)


def _keep_top(top: int, answers: pa.Table) -> pa.Table:
    """Keep each query's first `top` answers by upper bound, and every undecided pair that may be nearer than those."""
    queries, lower, upper = (answers[name].to_numpy() for name in ("query", "lower", "upper"))
    places = ranks(queries)
    last = np.arange(len(places)) - (places - (top - 1)).clip(min=0)
    return answers.filter((places < top) | (lower < upper[last]))


class _VerifyRound(NamedTuple):
    queries: Shared[Queries]
    limits: Shared[Ints]  # two rows: each query's radius, and the budget of each of its pairs
    last: bool


class _OpenPairs(NamedTuple):
    """Pairs that are still to be decided, with their graphs."""

    rows: pa.Table
    pairs: GraphPairs

    @classmethod
    def of(cls, rows: pa.Table, pairs: GraphPairs) -> "_OpenPairs":
        needed, pairs.graphs[:] = np.unique(pairs.graphs, return_inverse=True)
        return cls(rows.take(needed), pairs)

    @property
    def key(self) -> tuple[str, int]:
        """The first pair, which no other piece of a round has. It orders the pieces on every engine alike."""
        return (self.rows["graph"][self.pairs.graphs[0]].as_py(), self.pairs.queries[0]) if len(self.rows) else ("", -1)


class _RoundResult(NamedTuple):
    answers: pa.Table
    open: _OpenPairs
    graphs: int = 0  # how many were read
    candidates: int = 0


def _split_decided(current: _VerifyRound, rows: pa.Table, pairs: GraphPairs) -> _RoundResult:
    """Split pairs that may lie within the radius into answers and open pairs. In the last round, all are answers."""
    closed, queries = (pairs.lower == pairs.upper) | current.last, current.queries.value
    done = pairs.take(closed)
    columns = {"query": done.queries, "graph": rows["graph"].take(done.graphs)}
    columns |= {"ged": pa.array(done.upper, mask=done.lower < done.upper), "lower": done.lower, "upper": done.upper}
    columns |= {} if queries.rows is None else edit_columns(queries.rows, rows, done)
    answers = pa.table(columns).cast(_ANSWERS if queries.rows is None else _WITH_EDITS)
    return _RoundResult(answers, _OpenPairs.of(rows, pairs.take(~closed)))


def _search_shard(current: _VerifyRound, rows: pa.Table) -> _RoundResult:
    batch, (radii, budgets) = pair_batch(current.queries.value.packed, packed(rows)), current.limits.value
    left, candidates = [], 0
    for bounds in screen_pairs(batch, radii):
        pairs, candidates = GraphPairs.of(batch, bounds), candidates + len(bounds)
        pairs.narrow(batch, radii, budgets)
        left.append(pairs.take(pairs.lower <= radii[pairs.queries]))
    return _split_decided(current, rows, GraphPairs.joined(left))._replace(graphs=len(rows), candidates=candidates)


def _verify_open(current: _VerifyRound, columns: list[str], parts: list[_OpenPairs]) -> _RoundResult:
    rows = pa.concat_tables([part.rows for part in parts] or [ROWS.empty_table().select(columns)])
    pairs, (radii, budgets) = GraphPairs.joined([part.pairs for part in parts]), current.limits.value
    if parts:
        firsts = np.cumsum([0, *(len(part.rows) for part in parts[:-1])])
        pairs.graphs[:] += np.repeat(firsts, [len(part.pairs.table) for part in parts])
        pairs.narrow(pair_batch(current.queries.value.packed, packed(rows)), radii, budgets)
    return _split_decided(current, rows, pairs.take(pairs.lower <= radii[pairs.queries]))


def _round_robin(
    current: _VerifyRound, before: dict[tuple[str, int], int], tasks: int, done: _RoundResult
) -> Iterator[tuple[int, _OpenPairs]]:
    """Route the open pairs to the tasks in turn. `before` counts the pairs of all earlier pieces."""
    rows, pairs = done.open
    turns = (before[done.open.key] + np.arange(len(pairs.table))) % tasks
    for task, own in split_by(np.where(pairs.lower <= current.limits.value[0, pairs.queries], turns, -1)):
        yield task, _OpenPairs.of(rows, pairs.take(own))


class _RoundCounts(NamedTuple):
    key: tuple[str, int]
    open: Ints  # two rows: queries, and how many open pairs each has
    totals: Ints  # graphs, candidates and answers

    @classmethod
    def of(cls, done: _RoundResult) -> "_RoundCounts":
        counts = np.stack(np.unique(done.open.pairs.queries, return_counts=True))
        return cls(done.open.key, counts, np.array([done.graphs, done.candidates, len(done.answers)]))


def _uppers(answers: pa.Table) -> Ints:
    return np.column_stack([answers[name].to_numpy() for name in ("query", "upper")]).astype(int)


def _union(answers: list[Pieces[pa.Table]]) -> Pieces[pa.Table]:
    return reduce(lambda earlier, later: earlier.union(later), answers)


def _budgets(options: Exact, most: int, open_pairs: Ints) -> Ints:
    """Return each query's steps for a pair. Without a tau its pairs share a limit, or a far query would take hours."""
    if options.tau is not None:
        return np.full(len(open_pairs), most)
    shares = np.minimum(TOP_SHARES * options.max_steps // open_pairs.clip(min=1), most)
    return np.where(shares > _BUDGETS[0], shares, 0)


def search_exactly(shards: IndexShards, queries: Shared[Queries], options: Exact, kept: ExitStack) -> ShardAnswers:
    """Verify pairs in rounds of rising budgets. What the answers are computed from stays cached in `kept`."""
    count, columns = len(queries.value.names), ROWS.names if options.edits else SEARCHED
    radii = np.full(count, UNKNOWN if options.tau is None else options.tau)
    if options.top:
        radii = _first_radii(shards, queries, radii, options.top, options.max_steps)
    rounds = [*(budget for budget in _BUDGETS if budget < options.max_steps), int(options.max_steps)]

    def next_round(budgets: Ints) -> _VerifyRound:
        limits = shards.engine.share(np.stack([radii, budgets]))
        return _VerifyRound(queries, limits, last=not rounds)

    entries, totals = shards.within(queries.value.packed.graphs, radii), np.zeros(3, int)
    status(counted(len(entries), "shard"))
    results = shards.scan(entries, columns, partial(_search_shard, next_round(np.full(count, rounds.pop(0)))))
    answers: list[Pieces[pa.Table]] = []
    while True:
        kept.enter_context(results.cached(on_disk=True))
        counts = sorted(results.map(_RoundCounts.of).gather(), key=lambda own: own.key)
        totals += sum(own.totals for own in counts)
        shards.require_all(entries, totals[0])
        answers.append(results.map(lambda done: done.answers))
        *before, left = np.cumsum([0, *(own.open[1].sum() for own in counts)]).tolist()
        if not left:
            break
        status(counted(left, "hard pair"))
        if options.top:
            uppers = results.map(lambda done: done.open.pairs.table[:, [0, 3]]).union(_union(answers).map(_uppers))
            radii = _tightened_radii(radii, uppers, options.top)
        asked, amounts = np.hstack([own.open for own in counts])
        open_pairs = sums_by(asked, amounts, count).astype(int)
        budgets = _budgets(options, rounds.pop(0), open_pairs)
        tasks = int(min(left, max(budgets.astype(float) @ open_pairs // _TASK_STEPS, _FEW_TASKS), _MAX_TASKS))
        current, turns = next_round(budgets), {own.key: start for own, start in zip(counts, before, strict=True)}
        spread = results.regroup(partial(_round_robin, current, turns, tasks), tasks, lambda _, parts: parts)
        results = spread.map(partial(_verify_open, current, columns))
    facts = {"shards_read": len(entries), "candidates": int(totals[1])}
    trim = partial(_keep_top, options.top) if options.top else None
    order = [("upper", "ascending"), ("lower", "ascending")]
    return ShardAnswers(_union(answers), _WITH_EDITS if options.edits else _ANSWERS, int(totals[2]), order, facts, trim)
