"""Exact search: filter each shard, verify the easy pairs there, and spread the hard ones over all cores."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Pieces, Shared
from gsum_spark.graph.kernels.rows import split_by
from gsum_spark.search import nearest
from gsum_spark.search.answers import Found
from gsum_spark.search.edits import edit_columns
from gsum_spark.search.options import TOP_SHARES, Exact
from gsum_spark.search.packing import ROWS, SEARCHED, meeting, packed
from gsum_spark.search.pairs import UNKNOWN, Pairs, screened
from gsum_spark.search.queries import Queries
from gsum_spark.search.shelf import Shelf
from gsum_spark.support.arrays import Ints, sums_by
from gsum_spark.support.progress import status
from gsum_spark.support.text import counted

_BUDGETS = (100_000, 4_000_000)  # steps a pair in the rounds before the last; most pairs need a tenth of the first
_TASK_STEPS = 10**9  # the most that a task of hard pairs may need, while there are few tasks
_FEW_TASKS, _MAX_TASKS = 8, 2000
_ANSWERS = pa.schema({"query": pa.int32(), "graph": pa.string()} | dict.fromkeys(("ged", "lower", "upper"), pa.int32()))
_WITH_EDITS = pa.schema([*_ANSWERS, ("mapping", pa.string()), ("edits", pa.string())])


class _Round(NamedTuple):
    queries: Shared[Queries]
    limits: Shared[Ints]  # for each query, its radius above its pairs' budget
    last: bool


class _Open(NamedTuple):
    """Pairs that are still to be decided, with their graphs."""

    rows: pa.Table
    pairs: Pairs

    @classmethod
    def of(cls, rows: pa.Table, pairs: Pairs) -> "_Open":
        needed, pairs.graphs[:] = np.unique(pairs.graphs, return_inverse=True)
        return cls(rows.take(needed), pairs)

    @property
    def key(self) -> tuple[str, int]:
        """No other piece of a round has it."""
        return (self.rows["graph"][self.pairs.graphs[0]].as_py(), self.pairs.queries[0]) if len(self.rows) else ("", -1)


class _Outcome(NamedTuple):
    answers: pa.Table
    open: _Open
    graphs: int = 0  # that were read
    candidates: int = 0


def _settle(this: _Round, rows: pa.Table, pairs: Pairs) -> _Outcome:
    """From pairs that may lie within the radius. After the last round, the open ones are answers too."""
    closed, queries = (pairs.lower == pairs.upper) | this.last, this.queries.value
    done = pairs.take(closed)
    columns = {"query": done.queries, "graph": rows["graph"].take(done.graphs)}
    columns |= {"ged": pa.array(done.upper, mask=done.lower < done.upper), "lower": done.lower, "upper": done.upper}
    columns |= {} if queries.rows is None else edit_columns(queries.rows, rows, done)
    answers = pa.table(columns).cast(_ANSWERS if queries.rows is None else _WITH_EDITS)
    return _Outcome(answers, _Open.of(rows, pairs.take(~closed)))


def _search_shard(this: _Round, rows: pa.Table) -> _Outcome:
    met, (radii, budgets) = meeting(this.queries.value.packed, packed(rows)), this.limits.value
    left, candidates = [], 0
    for found in screened(met, radii):
        pairs, candidates = Pairs.of(met, found), candidates + len(found)
        pairs.narrow(met, radii, budgets)
        left.append(pairs.take(pairs.lower <= radii[pairs.queries]))
    return _settle(this, rows, Pairs.joined(left))._replace(graphs=len(rows), candidates=candidates)


def _go_on(this: _Round, columns: list[str], parts: list[_Open]) -> _Outcome:
    rows = pa.concat_tables([part.rows for part in parts] or [ROWS.empty_table().select(columns)])
    pairs, (radii, budgets) = Pairs.joined([part.pairs for part in parts]), this.limits.value
    if parts:
        firsts = np.cumsum([0, *(len(part.rows) for part in parts[:-1])])
        pairs.graphs[:] += np.repeat(firsts, [len(part.pairs.facts) for part in parts])
        pairs.narrow(meeting(this.queries.value.packed, packed(rows)), radii, budgets)
    return _settle(this, rows, pairs.take(pairs.lower <= radii[pairs.queries]))


def _deal(this: _Round, before: dict[tuple[str, int], int], tasks: int, done: _Outcome) -> Iterator[tuple[int, _Open]]:
    """Open pairs go to the tasks in turn, as cards do."""
    rows, pairs = done.open
    turns = (before[done.open.key] + np.arange(len(pairs.facts))) % tasks
    for task, own in split_by(np.where(pairs.lower <= this.limits.value[0, pairs.queries], turns, -1)):
        yield task, _Open.of(rows, pairs.take(own))


class _Survey(NamedTuple):
    key: tuple[str, int]
    open: Ints  # queries, above the counts of their open pairs
    totals: Ints  # graphs, candidates and answers

    @classmethod
    def of(cls, done: _Outcome) -> "_Survey":
        counts = np.stack(np.unique(done.open.pairs.queries, return_counts=True))
        return cls(done.open.key, counts, np.array([done.graphs, done.candidates, len(done.answers)]))


def _uppers(answers: pa.Table) -> Ints:
    return np.column_stack([answers[name].to_numpy() for name in ("query", "upper")]).astype(int)


def _joined(answers: list[Pieces[pa.Table]]) -> Pieces[pa.Table]:
    return reduce(lambda earlier, later: earlier.union(later), answers)


def _budgets(options: Exact, most: int, open_pairs: Ints) -> Ints:
    """Without a tau, a query far from all graphs would make hours of hard pairs, so those of a query share a limit."""
    if options.tau is not None:
        return np.full(len(open_pairs), most)
    shares = np.minimum(TOP_SHARES * options.max_steps // open_pairs.clip(min=1), most)
    return np.where(shares > _BUDGETS[0], shares, 0)


def search_exactly(shelf: Shelf, queries: Shared[Queries], options: Exact, kept: ExitStack) -> Found:
    """What the answers are made from stays cached in `kept`."""
    count, columns = len(queries.value.names), ROWS.names if options.edits else SEARCHED
    radii = np.full(count, UNKNOWN if options.tau is None else options.tau)
    if options.top:
        radii = nearest.first_radii(shelf, queries, radii, options.top, options.max_steps)
    rounds = [*(budget for budget in _BUDGETS if budget < options.max_steps), int(options.max_steps)]

    def next_round(budgets: Ints) -> _Round:
        limits = shelf.engine.share(np.stack([radii, budgets]))
        return _Round(queries, limits, last=not rounds)

    entries, totals = shelf.within(queries.value.packed.graphs, radii), np.zeros(3, int)
    status(counted(len(entries), "shard"))
    outcomes = shelf.scan(entries, columns, partial(_search_shard, next_round(np.full(count, rounds.pop(0)))))
    answers: list[Pieces[pa.Table]] = []
    while True:
        kept.enter_context(outcomes.cached(on_disk=True))
        surveys = sorted(outcomes.map(_Survey.of).gather(), key=lambda survey: survey.key)
        totals += sum(survey.totals for survey in surveys)
        shelf.require_all(entries, totals[0])
        answers.append(outcomes.map(lambda done: done.answers))
        *before, left = np.cumsum([0, *(survey.open[1].sum() for survey in surveys)]).tolist()
        if not left:
            break
        status(counted(left, "hard pair"))
        if options.top:
            uppers = outcomes.map(lambda done: done.open.pairs.facts[:, [0, 3]]).union(_joined(answers).map(_uppers))
            radii = nearest.tightened(radii, uppers, options.top)
        asked, counts = np.hstack([survey.open for survey in surveys])
        open_pairs = sums_by(asked, counts, count).astype(int)
        budgets = _budgets(options, rounds.pop(0), open_pairs)
        tasks = int(min(left, max(budgets.astype(float) @ open_pairs // _TASK_STEPS, _FEW_TASKS), _MAX_TASKS))
        this, turns = next_round(budgets), {survey.key: start for survey, start in zip(surveys, before, strict=True)}
        dealt = outcomes.regroup(partial(_deal, this, turns, tasks), tasks, lambda _, parts: parts)
        outcomes = dealt.map(partial(_go_on, this, columns))
    facts = {"shards_read": len(entries), "candidates": int(totals[1])}
    trim = partial(nearest.trimmed, options.top) if options.top else None
    order = [("upper", "ascending"), ("lower", "ascending")]
    return Found(_joined(answers), _WITH_EDITS if options.edits else _ANSWERS, int(totals[2]), order, facts, trim)
