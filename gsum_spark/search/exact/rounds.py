"""The proved search: filter each tile, verify the easy pairs there, and spread the hard ones over all cores.

A query's radius is the greatest distance that still matters: tau, or less once `top` graphs are known to be nearer.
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
from gsum_spark.io.values import flags
from gsum_spark.search.answers import ShardAnswers, ranks, typed_ids, with_ranks
from gsum_spark.search.exact.best_effort import nearest_pairs
from gsum_spark.search.exact.open_pairs import OpenPairs, PairRules, rows_at_places
from gsum_spark.search.kernels.bounds import UNKNOWN
from gsum_spark.search.options import TOP_SHARES, Exact
from gsum_spark.search.pairs import GraphPairs
from gsum_spark.search.queries import NUMBER
from gsum_spark.search.tiles import AgainstQueries, Reach, Tile, Tiling
from gsum_spark.support.arrays import Ints, sums_by
from gsum_spark.support.progress import status
from gsum_spark.support.text import counted

_BUDGETS = (100_000, 500_000, 5_000_000, 50_000_000)  # steps for each pair in the early rounds
_TRIAL_EFFORT = 2  # of the best-effort search that finds the first radii
_MAX_LAST_PAIRS = 120  # Without a tau, a query with more open pairs than this and `top` sits out the last round.
_TASK_STEPS = 10**9  # the most that a task of hard pairs may need, while there are few tasks
_FEW_TASKS, _MAX_TASKS = 8, 2000
_FROM_TRIAL = "trial"  # a column: whether an answer is the trial's, which the rounds find a second time


class _Cutoffs(NamedTuple):
    """For each query, its radius, and the id of the last of its `top` graphs so far, or null if there are too few."""

    radii: Ints
    ids: pa.Array

    def of_pairs(self, pairs: OpenPairs) -> Ints:
        """Return each pair's radius. Ties go to the lower id, so a higher one must be one edit nearer."""
        numbers = pairs.numbers
        if self.ids.null_count == len(self.ids):
            return self.radii[numbers]
        loses_ties = flags(pc.greater(pairs.graph_ids(self.ids.type == pa.int64()), self.ids.take(numbers)))
        return np.asarray(self.radii[numbers] - loses_ties)

    def tightened(self, uppers: Pieces[pa.Table], top: int, shards: int) -> "_Cutoffs":
        """Lower each cutoff to the `top`-th least upper bound of its query. `uppers` are as `_uppers` gives them."""
        own = pa.table({NUMBER: np.arange(len(self.radii)), "upper": self.radii, "graph": self.ids})
        both = pa.concat_tables(
            [own, *(last.drop_columns("place") for last in rows_at_places(uppers, shards * len(own), top))]
        )
        both = both.sort_by([(name, "ascending") for name in own.column_names])
        least = both.filter(ranks(both[NUMBER]) == 0)
        return _Cutoffs(np.array(least["upper"]), least["graph"].combine_chunks())


def _uppers(pairs: OpenPairs, rules: PairRules) -> pa.Table:
    return pa.table({NUMBER: pairs.numbers, "upper": pairs.pairs.upper, "graph": pairs.graph_ids(rules.integer_ids)})


class _Round(NamedTuple):
    rules: PairRules
    limits: Shared[tuple[_Cutoffs, Ints]]  # The second is the budget of each of a query's pairs.
    last: bool
    leaders: int  # the least budget of a pair that is among its query's `top` so far


class _RoundResult(NamedTuple):
    answers: pa.Table
    uppers: pa.Table  # of the answers
    open: OpenPairs
    graphs: int = 0  # how many were read
    candidates: int = 0

    @property
    def key(self) -> tuple[str, ...]:
        """The first open pair, which no other piece of a round has. It orders the pieces on every engine alike."""
        firsts = self.open.pairs.table[:1, :2].ravel().tolist()
        return tuple(rows["graph"][first].as_py() for rows, first in zip(self.open[:2], firsts, strict=False))


def _split_decided(current: _Round, pairs: OpenPairs) -> _RoundResult:
    """Split pairs that may lie within the radius into answers and open pairs. In the last round, all are answers."""
    closed = (pairs.pairs.lower == pairs.pairs.upper) | current.last
    done = pairs.take(closed)
    return _RoundResult(done.answers(current.rules), _uppers(done, current.rules), pairs.take(~closed))


def _search_tile(current: _Round, tile: Tile) -> _RoundResult:
    (cutoffs, budgets), left, candidates = current.limits.value, [], 0
    for bounds in tile.screened(cutoffs.radii[tile.queries[NUMBER].to_numpy()], True):
        found = OpenPairs(tile.queries, tile.graphs, pairs := GraphPairs.of(tile.batch, bounds))
        pairs.narrow(tile.batch, radii := cutoffs.of_pairs(found), budgets[found.numbers])
        left.append(pairs.take(pairs.lower <= radii))
        candidates += len(bounds)
    result = _split_decided(current, OpenPairs(tile.queries, tile.graphs, GraphPairs.joined(left)))
    return result._replace(graphs=tile.read, candidates=candidates)


def _verify_open(current: _Round, parts: list[OpenPairs]) -> _RoundResult:
    found, (cutoffs, budgets) = OpenPairs.joined(parts), current.limits.value
    radii = cutoffs.of_pairs(found)
    budgets = np.maximum(budgets[found.numbers], current.leaders * (found.pairs.upper <= radii))
    found.pairs.narrow(found.batch(current.rules.directed), radii, budgets)
    return _split_decided(current, found.take(found.pairs.lower <= radii))


def _within(cutoffs: Shared[_Cutoffs], done: _RoundResult) -> _RoundResult:
    return done._replace(open=done.open.take(done.open.pairs.lower <= cutoffs.value.of_pairs(done.open)))


def _round_robin(before: dict[tuple[str, ...], int], tasks: int, done: _RoundResult) -> Iterator[tuple[int, OpenPairs]]:
    """Route the open pairs to the tasks in turn. `before` counts the pairs of all earlier pieces."""
    for task, own in split_by((before[done.key] + np.arange(len(done.open.pairs.table))) % tasks):
        yield task, done.open.take(own)


class _RoundCounts(NamedTuple):
    key: tuple[str, ...]
    open: Ints  # two rows: queries, and how many open pairs each has
    totals: Ints  # graphs, candidates and answers

    @classmethod
    def of(cls, done: _RoundResult) -> "_RoundCounts":
        counts = np.stack(np.unique(done.open.numbers, return_counts=True))
        return cls(done.key, counts, np.array([done.graphs, done.candidates, len(done.answers)]))


def _budgets(options: Exact, most: int, open_pairs: Ints) -> Ints:
    """Return each query's steps for a pair. Without a tau its pairs share a limit, or a far query would take hours.

    A query with too many open pairs for a round gets no steps at all. A smaller share would not decide it either.
    """
    if options.tau is not None:
        return np.full(len(open_pairs), most)
    shares = TOP_SHARES * options.max_steps // open_pairs.clip(min=1)
    worthwhile = open_pairs <= _MAX_LAST_PAIRS + (options.top or 0) if most == options.max_steps else shares >= 2 * most
    return np.where(worthwhile, np.minimum(shares, most), 0)


def _verify(
    tiling: Tiling, options: Exact, rules: PairRules, cutoffs: _Cutoffs, kept: ExitStack
) -> tuple[Pieces[pa.Table], int, dict[str, int]]:
    """Verify pairs in rounds of rising budgets. Return the answers, their number, and the counts that are printed."""
    rounds = [*(budget for budget in _BUDGETS if budget < options.max_steps), int(options.max_steps)]

    def next_round(budgets: Ints) -> _Round:
        leaders = options.max_steps // options.top if options.top and not rounds else 0
        return _Round(rules, tiling.shards.engine.share((cutoffs, budgets)), not rounds, leaders)

    first = partial(_search_tile, next_round(np.full(tiling.numbers, rounds.pop(0))))
    entries, results = tiling.scan(Reach(cutoffs.radii, with_ids=rules.edits, sifted=True), first)
    answers, uppers, totals = list[Pieces[pa.Table]](), list[Pieces[pa.Table]](), np.zeros(3, int)
    while True:
        kept.enter_context(results.cached(on_disk=True))
        if options.top and rounds:
            uppers.append(results.map(lambda done: done.uppers))
            known = union_of([*uppers, results.map(lambda done: _uppers(done.open, rules))])
            cutoffs = cutoffs.tightened(known, options.top, len(entries))
            results = results.map(partial(_within, tiling.shards.engine.share(cutoffs)))
        counts = sorted(results.map(_RoundCounts.of).gather(), key=lambda own: own.key)
        totals += sum(own.totals for own in counts)
        tiling.shards.require_all(entries, totals[0])
        answers.append(results.map(lambda done: done.answers))
        *before, left = np.cumsum([0, *(own.open[1].sum() for own in counts)]).tolist()
        if not left:
            return union_of(answers), int(totals[2]), {"shards_read": len(entries), "candidates": int(totals[1])}
        status(counted(left, "hard pair"))
        asked, amounts = np.hstack([own.open for own in counts])
        open_pairs = sums_by(asked, amounts, tiling.numbers).astype(int)
        budgets = _budgets(options, rounds.pop(0), open_pairs)
        while rounds and not budgets[open_pairs > 0].any():
            budgets = _budgets(options, rounds.pop(0), open_pairs)
        current = next_round(budgets)
        steps = (
            budgets.astype(float) @ open_pairs + float(current.leaders) * open_pairs.clip(max=options.top or 0).sum()
        )
        tasks = int(min(left, max(steps // _TASK_STEPS, _FEW_TASKS), _MAX_TASKS))
        turns = {own.key: start for own, start in zip(counts, before, strict=True)}
        spread = results.regroup(partial(_round_robin, turns, tasks), tasks, lambda _, parts: parts)
        results = spread.map(partial(_verify_open, current))


def _without_repeats(answers: pa.Table) -> pa.Table:
    """Make one row of a pair that both the trial and the rounds have found: the better mapping, the higher bound."""
    table = answers.sort_by([(name, "ascending") for name in ("query", "graph", "upper", _FROM_TRIAL)])
    firsts = np.flatnonzero((ranks(table["query"]) == 0) | (ranks(table["graph"]) == 0))
    verified = np.logical_or.reduceat(~flags(table[_FROM_TRIAL]), firsts)  # else the rounds have ruled it out
    lower = np.maximum.reduceat(table["lower"].to_numpy(), firsts)[verified]
    table = table.take(firsts[verified]).drop_columns(_FROM_TRIAL)
    upper = table["upper"].to_numpy()
    table = table.set_column(2, "ged", pa.array(upper, mask=lower < upper)).set_column(3, "lower", pa.array(lower))
    return table.sort_by([(name, "ascending") for name in ("query", "upper", "lower", "graph")])


def _keep_top(top: int, answers: pa.Table) -> pa.Table:
    """Keep each query's first `top` answers by upper bound, and every undecided pair that may be nearer than those."""
    answers = _without_repeats(answers)
    places, lower, upper = ranks(answers["query"]), answers["lower"].to_numpy(), answers["upper"].to_numpy()
    last = np.arange(len(places)) - (places - (top - 1)).clip(min=0)
    return with_ranks(answers.filter((places < top) | (lower < upper[last])))


def search_exactly(tiling: Tiling, options: Exact, kept: ExitStack) -> ShardAnswers:
    """Find all graphs within tau, or the nearest. What the answers are computed from stays cached in `kept`."""
    rules = PairRules(tiling.shards.directed, tiling.shards.integer_ids, options.edits)
    radii = np.full(tiling.numbers, UNKNOWN if options.tau is None else options.tau)
    cutoffs = _Cutoffs(radii, typed_ids(pa.nulls(len(radii), pa.string()), rules.integer_ids))
    if not (options.top and isinstance(tiling, AgainstQueries)):
        answers, count, facts = _verify(tiling, options, rules, cutoffs, kept)
        return ShardAnswers(answers, rules.schema(), count, [("upper", "ascending"), ("lower", "ascending")], facts)

    def marked(trial: bool, table: pa.Table) -> pa.Table:
        return table.append_column(_FROM_TRIAL, pa.repeat(trial, len(table)))

    trials = []
    if options.top < tiling.shards.graphs:
        status("trying the likeliest graphs")
        tried = nearest_pairs(tiling, options, _TRIAL_EFFORT, rules, kept).pieces.map(lambda found: found.pairs)
        cutoffs = cutoffs.tightened(tried.map(lambda pairs: _uppers(pairs, rules)), options.top, 1)
        trials.append(tried.map(lambda pairs: marked(True, pairs.answers(rules))))
    answers, count, facts = _verify(tiling, options, rules, cutoffs, kept)
    both = union_of([answers.map(partial(marked, False)), *trials])
    schema = rules.schema().append(pa.field(_FROM_TRIAL, pa.bool_()))
    return ShardAnswers(both, schema, count, [], facts, partial(_keep_top, options.top))
