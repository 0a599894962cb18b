"""What speaks for each pair of columns as the ends of edges: their names, and their first values.

Each pair gets points. `ends.py` takes a pair only if it wins by a clear margin.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

from gsum_spark.io.names import names_attribute, names_nodes, only_numbered, twin_order
from gsum_spark.io.samples import SAMPLE_ROWS, ColumnSample
from gsum_spark.io.source import Source

_FIRST = 2  # for the first two columns, since most lists of edges start with their ends
_TWINS, _NODE_NAME = 6, 2  # for two names that form a pair, and for each name of a kind of node
_SHARED_TEXT, _ALIKE_TEXT = 6, 3
_SHARED_INTEGERS, _WITHIN = 2, 1  # integers meet by chance, so they alone never outweigh the first two columns
_UNRELATED = -3  # for a later pair that has a column of numbers, and nothing in common
_NO_IDS, _NAMED_OTHERWISE, _NUMBERING, _SUSPECT = -6, -5, -4, -2  # see `Candidate.flaw`
ENOUGH_ROWS = 20  # from this many on, it is no chance that a column's values all differ
_SMALL_COUNT = 10  # ratings and counts up to this are in any range of node numbers
_SMALL_WEIGHT = 100  # a third column of integers up to this is taken for weights


@dataclass(frozen=True)
class Candidate:
    """A column that may hold an end."""

    position: int
    name: str
    sample: ColumnSample
    leads: bool  # whether it is the first that may hold ids
    in_folders: bool

    @cached_property
    def is_key(self) -> bool:
        """Whether it leads with another value in each row, as a row's own id does."""
        rows = len(self.sample.values)
        unique = self.leads and not self.in_folders and len(self.sample.distinct) == rows
        return unique and (rows >= ENOUGH_ROWS or self.sample.counts_up or self._named_as_key)

    @property
    def _named_as_key(self) -> bool:
        return self.name.strip("_:").lower() in ("id", "key")

    @cached_property
    def is_ruled_out(self) -> bool:
        """Whether its kind or its name says that it holds no nodes, as long as two other columns may."""
        own_id = self.is_key and self._named_as_key
        return self.sample.kind not in ("integer", "text") or names_attribute(self.name) or own_id

    def flaw(self, related: bool) -> int:
        """Return the points against it as an end. Less speaks against one that is `related` to the other end."""
        if self.sample.kind not in ("integer", "text"):
            return _NO_IDS
        if names_attribute(self.name):
            return _NAMED_OTHERWISE
        if self.is_key:
            long_count = self.sample.counts_up and len(self.sample.values) >= ENOUGH_ROWS
            return _NUMBERING if long_count or self.is_ruled_out or self.sample.holds_timestamps else _SUSPECT
        if related or names_nodes(self.name):
            return 0
        return _NUMBERING if self.sample.holds_timestamps else _SUSPECT * (self.sample.is_category or self.in_folders)


def _overlap(one: range, other: range) -> int:
    return max(min(one.stop, other.stop) - max(one.start, other.start), 0)


class Evidence:
    """The points of each pair among three or more columns."""

    def __init__(self, source: Source, positions: Sequence[int], known: int | None) -> None:
        names = [""] * source.width if only_numbered(source.header) else list(map(source.name_of, range(source.width)))
        samples = source.samples()
        self.columns = [
            Candidate(at, names[at], samples[at], at == min(positions), at >= source.stored_width) for at in positions
        ]
        self._whole = len(samples[0].cells) < SAMPLE_ROWS
        self._source = source
        self._two_kinds = bool(source.hints.bipartite)
        self.pairs = [
            pair for pair in combinations(self.columns, 2) if known in (None, *(own.position for own in pair))
        ]
        self.first = self.pairs[0]
        self._first_possible = next((pair for pair in self.pairs if not any(own.is_ruled_out for own in pair)), None)

    def _is_cut(self, column: Candidate) -> bool:
        """Return whether the table is sorted by this column, so that the sample shows only its first values."""
        return not self._whole and column.sample.is_grouped and not column.is_key and not column.in_folders

    def _integer_points(self, one: Candidate, other: Candidate) -> float:
        a, b, first = one.sample, other.sample, (one, other) == self.first
        if not first and (
            min(a.span.stop, b.span.stop) <= _SMALL_COUNT + 1 or a.holds_timestamps or b.holds_timestamps
        ):
            return 0
        union = max(a.span.stop, b.span.stop) - min(a.span.start, b.span.start)
        cut, both = self._is_cut(one) or self._is_cut(other), _overlap(a.span, b.span)
        if 2 * len(a.distinct & b.distinct) >= len(a.distinct | b.distinct) or (not cut and both >= 0.7 * union):
            return _SHARED_INTEGERS if first else _SHARED_INTEGERS - 0.5
        narrower = min(own.stop - own.start for own in (a.span, b.span))
        within = (cut or 2 * both >= narrower) and not (a.is_category or b.is_category or one.is_key)
        return _WITHIN * (first and within)

    def _value_points(self, one: Candidate, other: Candidate) -> float:
        """Return the points for what the two columns' values have in common."""
        a, b = one.sample, other.sample
        if self._two_kinds or not a.values or not b.values or (a.cells == b.cells and (one, other) != self.first):
            return 0
        if a.kind == b.kind == "integer":
            return self._integer_points(one, other)
        if "text" not in (a.kind, b.kind):
            return 0
        if 10 * len(a.distinct & b.distinct) >= min(len(a.distinct), len(b.distinct)):
            return (_SHARED_TEXT, _ALIKE_TEXT, _SHARED_INTEGERS)[a.is_category + b.is_category]
        return _ALIKE_TEXT * (a.pattern is not None and a.pattern == b.pattern)

    def are_twins(self, one: Candidate, other: Candidate) -> bool:
        """Return whether the names form a pair. Those that name no nodes, such as x1 and x2, need alike values."""
        named = names_nodes(one.name) or names_nodes(other.name)
        return bool(twin_order(one.name, other.name)) and (named or self._value_points(one, other) > 0)

    def points(self, pair: tuple[Candidate, Candidate]) -> float:
        values, twins, named = self._value_points(*pair), self.are_twins(*pair), [names_nodes(own.name) for own in pair]
        points = values + _TWINS * twins + _NODE_NAME * sum(named) + _FIRST * (pair == self.first)
        points += sum(own.flaw(twins or values >= _SHARED_INTEGERS - 0.5) for own in pair if not (twins and own.is_key))
        integers = all(own.sample.kind == "integer" for own in pair)
        unknown = integers and any(map(self._is_cut, pair))
        if pair not in (self.first, self._first_possible) and not (values or twins or all(named) or unknown):
            points += _UNRELATED * any(own.sample.kind != "text" or own.in_folders for own in pair)
        return points

    @cached_property
    def first_is_sound(self) -> bool:
        related = self._value_points(*self.first) >= _SHARED_INTEGERS
        return not any(own.flaw(related) for own in self.first)

    def _may_rival(self, pair: tuple[Candidate, Candidate]) -> bool:
        """Return whether a pair can compete with first columns against which nothing speaks."""
        related = self._value_points(*self.first)
        if related >= _SHARED_INTEGERS or self.are_twins(*self.first):
            return False
        if self.are_twins(*pair):
            return True
        if all(own.sample.kind == "text" for own in self.first) and all(own.sample.kind != "text" for own in pair):
            return all(names_nodes(own.name) for own in pair)
        if all(names_nodes(own.name) for own in self.first):
            return self._value_points(*pair) >= _ALIKE_TEXT and any(own in self.first for own in pair)
        return any(own in self.first for own in pair) or not related

    @cached_property
    def first_names_one_thing(self) -> bool:
        """Whether the first two columns only ever come together, as a first and a last name do, or an id and a name."""
        a, b = (own.sample for own in self.first)
        if "text" not in (a.kind, b.kind) or a.distinct & b.distinct or self.are_twins(*self.first):
            return False
        pairs = len(set(zip(map(str, a.cells), map(str, b.cells), strict=True)))
        others = any(not pair[1].is_ruled_out for pair in self.pairs[1:])
        return others and 4 < pairs <= min(len(a.cells) / 2, 1.1 * len(a.distinct), 1.5 * len(b.distinct))

    @cached_property
    def first_is_bare_key(self) -> bool:
        """Whether the first column differs in each row and shares nothing with the second, as a row's own id does."""
        return self.first[0].is_key and not self._value_points(*self.first) and not names_nodes(self.first[0].name)

    def _with_counting_first(self) -> list[tuple[float, tuple[Candidate, Candidate]]] | None:
        """Judge nameless integers whose first column counts up: it numbers rows, or nodes with an edge each."""
        (one, other), later = self.first, [pair for pair in self.pairs if self.first[0] not in pair]
        if one.name or not (one.is_key and one.sample.counts_up) or other.sample.kind != "integer" or not later:
            return None
        a, b = one.sample, other.sample
        if 5 * len(a.distinct & b.distinct) >= 4 * len(a.distinct | b.distinct):  # a path or a ring
            return [(0, self.first)]
        rows = len(a.values) if self._whole else self._source.estimated_rows()
        covers = 0.8 * rows <= b.span.stop - a.span.start <= 1.4 * rows
        if related := [pair for pair in later if self._value_points(*pair) > 0]:
            in_doubt = (covers or math.isinf(rows)) and other in related[0]
            return [(0, related[0]), (0, self.first)] if in_doubt else None
        third = self.columns[2]
        weighs = third.is_ruled_out or third.sample.holds_timestamps or 0 < third.sample.span.stop <= _SMALL_WEIGHT + 1
        return [(0, self.first)] if weighs or covers else [(0, self.first), (0, later[0])]

    def ranking(self) -> list[tuple[float, tuple[Candidate, Candidate]]]:
        """Return the pairs that compete, with their points, the best first."""
        if self._first_possible is None and not any(self.are_twins(*pair) for pair in self.pairs):
            return [(0, self.first)]
        if self.first_names_one_thing:
            return [
                (0, self.first),
                (0, max((pair for pair in self.pairs[1:] if not pair[1].is_ruled_out), key=self.points)),
            ]
        if (ranking := self._with_counting_first()) is not None:
            return ranking
        rivals = [pair for pair in self.pairs[1:] if not self.first_is_sound or self._may_rival(pair)]
        return sorted(((self.points(pair), pair) for pair in (self.first, *rivals)), key=lambda entry: -entry[0])
