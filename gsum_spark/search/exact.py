"""Exact search: filter each shard, verify the easy pairs there, and spread the hard ones over all cores."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.arrays import Ints
from gsum_spark.execution.pieces import Pieces, Shared
from gsum_spark.graph.kernels.rows import split_by
from gsum_spark.progress import counted, status
from gsum_spark.search import nearest
from gsum_spark.search.answers import Found
from gsum_spark.search.edits import edit_columns
from gsum_spark.search.options import Exact
from gsum_spark.search.packing import ROWS, SEARCHED, meeting, packed
from gsum_spark.search.pairs import UNKNOWN, Pairs, screened
from gsum_spark.search.queries import Queries
from gsum_spark.search.shelf import Shelf

_BUDGETS = (100_000, 4_000_000)  # steps a pair in the rounds before the last; most pairs need a tenth of the first
_TASK_STEPS = 10**9  # the most that a task of hard pairs may need, while there are few tasks
_FEW_TASKS, _MOST_TASKS = 8, 2000
_ANSWERS = pa.schema({"query": pa.int32(), "graph": pa.string()} | dict.fromkeys(("ged", "lower", "upper"), pa.int32()))
_WITH_EDITS = pa.schema([*_ANSWERS, ("mapping", pa.string()), ("edits", pa.string())])


class _Round(NamedTuple):
    queries: Shared[Queries]
    radii: Shared[Ints]
    budget: int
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
    met, radii, left, candidates = meeting(this.queries.value.packed, packed(rows)), this.radii.value, [], 0
    for found in screened(met, radii):
        pairs, candidates = Pairs.of(met, found), candidates + len(found)
        pairs.narrow(met, radii, this.budget)
        left.append(pairs.take(pairs.lower <= radii[pairs.queries]))
    return _settle(this, rows, Pairs.joined(left))._replace(graphs=len(rows), candidates=candidates)


def _go_on(this: _Round, columns: list[str], parts: list[_Open]) -> _Outcome:
    rows = pa.concat_tables([part.rows for part in parts] or [ROWS.empty_table().select(columns)])
    pairs, radii = Pairs.joined([part.pairs for part in parts]), this.radii.value
    if parts:
        firsts = np.cumsum([0, *(len(part.rows) for part in parts[:-1])])
        pairs.graphs[:] += np.repeat(firsts, [len(part.pairs.facts) for part in parts])
        pairs.narrow(meeting(this.queries.value.packed, packed(rows)), radii, this.budget)
    return _settle(this, rows, pairs.take(pairs.lower <= radii[pairs.queries]))


def _deal(this: _Round, before: dict[tuple[str, int], int], tasks: int, done: _Outcome) -> Iterator[tuple[int, _Open]]:
    """Open pairs go to the tasks in turn, as cards do."""
    rows, pairs = done.open
    turns = (before[done.open.key] + np.arange(len(pairs.facts))) % tasks
    for task, own in split_by(np.where(pairs.lower <= this.radii.value[pairs.queries], turns, -1)):
        yield task, _Open.of(rows, pairs.take(own))


def _survey(done: _Outcome) -> tuple[tuple[str, int], int, Ints]:
    return done.open.key, len(done.open.pairs.facts), np.array([done.graphs, done.candidates, len(done.answers)])


def _uppers(done: _Outcome, with_open: bool) -> Ints:
    closed = np.column_stack([done.answers[name].to_numpy() for name in ("query", "upper")])
    return np.concatenate([closed, done.open.pairs.facts[:, [0, 3]]] if with_open else [closed], dtype=int)


def search_exactly(shelf: Shelf, queries: Shared[Queries], options: Exact, kept: ExitStack) -> Found:
    """What the answers are made from stays cached in `kept`."""
    count, columns = len(queries.value.names), ROWS.names if options.edits else SEARCHED
    radii = np.full(count, UNKNOWN if options.tau is None else options.tau)
    if options.top:
        radii = nearest.first_radii(shelf, queries, radii, options.top, options.max_steps)
    budgets = [*(budget for budget in _BUDGETS if budget < options.max_steps), int(options.max_steps)]

    def next_round() -> _Round:
        shared = kept.enter_context(shelf.backend.pieces([]).share(radii, lasting=True))
        return _Round(queries, shared, budgets.pop(0), not budgets)

    entries = shelf.within(queries.value.packed.graphs, radii)
    status(counted(len(entries), "shard"))
    outcomes, totals = shelf.scan(entries, columns, partial(_search_shard, next_round())), np.zeros(3, int)
    answers: Pieces[pa.Table] = shelf.backend.pieces([])
    uppers: Pieces[Ints] = shelf.backend.pieces([])
    while True:
        kept.enter_context(outcomes.cached())
        surveys = sorted(outcomes.map(_survey).gather(), key=lambda survey: survey[0])
        totals += sum(survey[2] for survey in surveys)
        shelf.require_all(entries, totals[0])
        answers = answers.chain(outcomes.map(lambda done: done.answers))
        *before, left = np.cumsum([0, *(survey[1] for survey in surveys)]).tolist()
        if not left:
            break
        if options.top:
            known = uppers.chain(outcomes.map(partial(_uppers, with_open=True)))
            radii = nearest.tightened(radii, known, options.top)
            uppers = uppers.chain(outcomes.map(partial(_uppers, with_open=False)))
        status(counted(left, "hard pair"))
        this, turns = next_round(), {survey[0]: start for survey, start in zip(surveys, before, strict=True)}
        tasks = min(left, max(left * this.budget // _TASK_STEPS, _FEW_TASKS), _MOST_TASKS)
        dealt = outcomes.regroup(partial(_deal, this, turns, tasks), tasks, lambda _, parts: parts)
        outcomes = dealt.spread(partial(_go_on, this, columns))
    facts = {"shards_read": len(entries), "candidates": int(totals[1])}
    trim = partial(nearest.trimmed, options.top) if options.top else None
    order = [("upper", "ascending"), ("lower", "ascending")]
    return Found(answers, _WITH_EDITS if options.edits else _ANSWERS, int(totals[2]), order, facts, trim)
