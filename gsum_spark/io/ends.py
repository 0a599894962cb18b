"""The one rule for which columns hold an edge's ends: flags, then usual names, and then the weight of the evidence.

The evidence lies in the columns' names and first values. Each pair of columns gets points for it. A pair wins only by
a clear margin, so a table that can be read in two ways is refused.
"""

import shlex
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

from gsum_spark.io.columns import describe, find_column, without_index
from gsum_spark.io.names import named_end, names_attribute, names_nodes, only_numbered, twin_order, usual_ends
from gsum_spark.io.options import Column
from gsum_spark.io.samples import SAMPLE_ROWS, ColumnSample
from gsum_spark.io.source import Source
from gsum_spark.support.errors import InputError

Pair = tuple[int, int]
Cure = Callable[[str, str], str]  # says how to name these two columns as the ends

_MARGIN = 2  # by which a pair must lead all others
_FIRST = 2  # for the first two columns, since most lists of edges start with their ends
_TWINS, _NODE_NAME = 6, 2  # for two names that form a pair, and for each name of a kind of node
_SHARED_TEXT, _ALIKE_TEXT = 6, 3
_SHARED_INTEGERS, _WITHIN = 2, 1  # integers meet by chance, so they alone never outweigh the first two columns
_UNRELATED = -3  # for a later pair that has a column of numbers, and nothing in common
_NO_IDS, _NAMED_OTHERWISE, _NUMBERING, _SUSPECT = -6, -5, -4, -2  # see `_Column.flaw`
_ENOUGH_ROWS = 20  # from this many on, it is no chance that a column's values all differ
_SMALL_COUNT = 10  # ratings and counts up to this are in any range of node numbers
_MAX_WEIGHED = 40  # columns


def name_flags(src: str, dst: str) -> str:
    return f"Name them with --src and --dst, as in --src {shlex.quote(src)} --dst {shlex.quote(dst)}."


@dataclass(frozen=True)
class _Column:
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
        return unique and (
            rows >= _ENOUGH_ROWS or self.sample.counts_up or self.name.strip("_:").lower() in ("id", "key")
        )

    @cached_property
    def is_ruled_out(self) -> bool:
        """Whether its kind or its name says that it holds no nodes, as long as two other columns may."""
        own_id = self.is_key and self.name.strip("_:").lower() in ("id", "key")
        return self.sample.kind not in ("integer", "text") or names_attribute(self.name) or own_id

    def flaw(self, related: bool) -> int:
        """Return the points against it as an end. Less speaks against one that is `related` to the other end."""
        if self.sample.kind not in ("integer", "text"):
            return _NO_IDS
        if names_attribute(self.name):
            return _NAMED_OTHERWISE
        if self.is_key:
            long_count = self.sample.counts_up and len(self.sample.values) >= _ENOUGH_ROWS
            return _NUMBERING if long_count or self.is_ruled_out or self.sample.holds_timestamps else _SUSPECT
        if related or names_nodes(self.name):
            return 0
        return _NUMBERING if self.sample.holds_timestamps else _SUSPECT * (self.sample.is_category or self.in_folders)


def _overlap(one: range, other: range) -> int:
    return max(min(one.stop, other.stop) - max(one.start, other.start), 0)


class _Evidence:
    """The points of each pair among three or more columns."""

    def __init__(self, source: Source, positions: Sequence[int], known: int | None) -> None:
        names = [""] * source.width if only_numbered(source.header) else list(map(source.name_of, range(source.width)))
        samples = source.samples()
        self.columns = [
            _Column(at, names[at], samples[at], at == min(positions), at >= source.stored_width) for at in positions
        ]
        self._whole = len(samples[0].cells) < SAMPLE_ROWS
        self._two_kinds = bool(source.hints.bipartite)
        self.pairs = [
            pair for pair in combinations(self.columns, 2) if known in (None, *(own.position for own in pair))
        ]
        self.first = self.pairs[0]
        self._first_possible = next((pair for pair in self.pairs if not any(own.is_ruled_out for own in pair)), None)

    def _is_cut(self, column: _Column) -> bool:
        """Return whether the table is sorted by this column, so that the sample shows only its first values."""
        return not self._whole and column.sample.is_grouped and not column.is_key and not column.in_folders

    def _integer_points(self, one: _Column, other: _Column) -> float:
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

    def _value_points(self, one: _Column, other: _Column) -> float:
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

    def are_twins(self, one: _Column, other: _Column) -> bool:
        """Return whether the names form a pair. Those that name no nodes, such as x1 and x2, need alike values."""
        named = names_nodes(one.name) or names_nodes(other.name)
        return bool(twin_order(one.name, other.name)) and (named or self._value_points(one, other) > 0)

    def points(self, pair: tuple[_Column, _Column]) -> float:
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

    def _may_rival(self, pair: tuple[_Column, _Column]) -> bool:
        """Return whether a pair can compete with first columns against which nothing speaks."""
        related = self._value_points(*self.first)
        if related >= _SHARED_INTEGERS or self.are_twins(*self.first):
            return False
        if self.are_twins(*pair):
            return True
        if all(names_nodes(own.name) for own in self.first):
            return self._value_points(*pair) >= _ALIKE_TEXT and any(own in self.first for own in pair)
        return any(own in self.first for own in pair) or not related

    def ranking(self) -> list[tuple[float, tuple[_Column, _Column]]]:
        """Return the pairs that compete, with their points, the best first."""
        if self._first_possible is None and not any(self.are_twins(*pair) for pair in self.pairs):
            return [(0, self.first)]
        rivals = [pair for pair in self.pairs[1:] if not self.first_is_sound or self._may_rival(pair)]
        return sorted(((self.points(pair), pair) for pair in (self.first, *rivals)), key=lambda entry: -entry[0])


def _oriented(one: _Column, other: _Column) -> Pair | None:
    """Return which is the source: by the names, or else by position. A folder's column has no position."""
    ends = named_end(one.name), named_end(other.name)
    if other.in_folders and ends == (None, None):
        turned = twin_order(one.name, other.name) < 0
        if not twin_order(one.name, other.name):
            return None
    else:
        turned = other.in_folders and ends[0] != ends[1] and (ends[0] == 1 or ends[1] == 0)
    return (other.position, one.position) if turned else (one.position, other.position)


def _refuse_other_shape(source: Source, samples: list[ColumnSample], cure: Cure) -> None:
    """Refuse a table of numbers that is rather a matrix, or a row of sources above one of targets."""
    rows, width = len(samples[0].cells), source.width
    if width < 4 or any(own.kind not in ("integer", "fraction") for own in samples):
        return
    square = rows == min(width, SAMPLE_ROWS) and all(
        own.values[at : at + 1] == ["0"] for at, own in enumerate(samples[:rows])
    )
    if square or (rows == 2 and width > 5) or (rows == 3 and width >= _ENOUGH_ROWS):
        shape = (
            "a matrix. Give its rows the names of its columns"
            if square
            else "rows of sources and of targets. Transpose it"
        )
        first_two = (source.name_of(at) or str(at + 1) for at in (0, 1))
        raise InputError(f"{source.name} looks like {shape}. Or do two columns hold the ends? {cure(*first_two)}")


def _weighed(source: Source, positions: Sequence[int], known: int | None, cure: Cure) -> Pair:
    """Choose two of these columns by the evidence, or refuse the table. One of the two may be `known`."""
    evidence = _Evidence(source, positions, known)
    if known is None and source.format != "text":  # text was opened in its shape
        _refuse_other_shape(source, [own.sample for own in evidence.columns], cure)
    (points, best), *others = evidence.ranking()
    ends = _oriented(*best) or (best[0].position, best[1].position)
    upset = best != evidence.first and evidence.first_is_sound and not evidence.are_twins(*best)
    close = bool(others) and points - others[0][0] < _MARGIN
    if upset or close or (known is None and not _oriented(*best)):
        if close and best == evidence.first and not evidence.first_is_sound:
            best, others = others[0][1], [(points, best)]
            ends = best[0].position, best[1].position
        pairs = [ends, *([tuple(own.position for own in others[0][1])] if upset or close else [ends[::-1]])]
        likely, other = (" to ".join(describe(source, [at]) for at in pair) for pair in pairs)
        unique = (
            name if (name := source.name_of(at)) and source.header.count(name) == 1 else str(at + 1) for at in ends
        )
        raise InputError(
            f"It is not clear which columns of {source.name} hold the two ends. "
            f"Edges likely run from column {likely}, or else from {other}. {cure(*unique)}{source.doubt_on_ends()}"
        )
    if best != evidence.first:
        sign = "names" if evidence.are_twins(*best) else "names and values" if best[0].name else "values"
        taken = " and ".join(describe(source, [at]) for at in ends)
        source.remark(f"Took columns {taken} of {source.name} for the ends, by their {sign}.")
    elif best[0].is_key and best[0].sample.counts_up and len(best[0].sample.values) >= _ENOUGH_ROWS and known is None:
        source.remark(
            f"The first column of {source.name} counts up. If it only numbers the rows, name --src and --dst."
        )
    return ends


def choose_ends(
    source: Source, src: int | None, dst: int | None, taken: Collection[int] = (), cure: Cure = name_flags
) -> Pair:
    """Return the positions of source and target, of which the user may have named some. `taken` are no ends."""
    usual = source.declared.end_columns or usual_ends(source.header) or ()
    ends = [src, dst]
    for end in (0, 1):
        if ends[end] is None and usual:
            ends[end] = next((at for at in (usual[end], *usual) if at not in (*ends, *taken)), None)
    known = [at for at in ends if at is not None]
    free = [at for at in without_index(source, 2, taken) if at not in known][:_MAX_WEIGHED]
    if len(known) + len(free) < 2:
        raise InputError(
            f"{source.name} has too few columns ({describe(source, range(source.width))}): an edge needs a "
            "source and a target. For a text file, try --separator."
        )
    if len(known) == 1:
        pair = _weighed(source, sorted([*known, *free]), known[0], cure) if free[1:] else free
        other = next(at for at in pair if at not in known)
        return (other, known[0]) if ends[0] is None else (known[0], other)
    if known:
        return known[0], known[1]
    return _weighed(source, free, None, cure) if free[2:] or free[1] >= source.stored_width else (free[0], free[1])


def edge_columns(
    source: Source, src: Column | None, dst: Column | None, weight: Column | None, cure: Cure = name_flags
) -> list[int]:
    """Return the positions of source, target and any weight, given the flags that name them."""
    given = {"--src": src, "--dst": dst, "--weight": weight}
    chosen = {flag: find_column(source, column, flag) for flag, column in given.items() if column is not None}
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"{' and '.join(chosen)} must name different columns of {source.name}.")
    if source.declared.ends and (chosen.get("--src", 0), chosen.get("--dst", 1)) != (0, 1):
        raise InputError(f"{source.name} is {source.format}, which says where its edges run. Drop --src and --dst.")
    weights = [chosen["--weight"]] if weight is not None else []
    return [*choose_ends(source, chosen.get("--src"), chosen.get("--dst"), weights, cure), *weights]
