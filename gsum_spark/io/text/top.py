"""The first rows of a table: which are titles, and whether one names the columns."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from gsum_spark.io.columns import likely_ends, usual_ends, usual_id
from gsum_spark.io.hints import Hints
from gsum_spark.io.options import is_position
from gsum_spark.io.patterns import INTEGER, NUMBER

_MAX_TITLES = 50
_integer, _number = re.compile(INTEGER).match, re.compile(NUMBER.replace(r"\.", "[.,]")).match


class Row(NamedTuple):
    line: int
    cells: list[str]
    after_gap: bool  # an empty row is just above it

    @property
    def filled(self) -> list[str]:
        return list(filter(None, self.cells))


def usual_width(rows: Sequence[Row]) -> int:
    """Later rows count more, as titles come first."""
    weights = Counter[int]()
    for place, row in enumerate(rows, 1):
        weights[len(row.cells)] += min(place, _MAX_TITLES)
    return weights.most_common(1)[0][0]


def has_usual_names(cells: Sequence[str], hints: Hints) -> bool:
    """Or one that the user gave."""
    named = {str(column).casefold() for column in hints.columns if not is_position(column)}
    if named & {name.casefold() for name in cells}:
        return True
    if hints.ids == 2:
        return usual_ends(cells) is not None
    return usual_id(cells) is not None and not any(map(_number, cells))


def _starts_with_integers(row: Row, hints: Hints) -> bool:
    return len(row.filled) >= hints.ids and all(map(_integer, row.filled[: hints.ids]))


def count_titles(rows: Sequence[Row], hints: Hints) -> int:
    """Rows above the table. One that could be data is no title, so that it is read or refused, and not lost."""
    width = usual_width(rows)
    numeric = all(_starts_with_integers(row, hints) for row in rows[max(len(rows) // 2, 1) :]) and len(rows) > 1

    def above_header(row: Row, header: Row) -> bool:
        if _starts_with_integers(row, hints) and len(row.filled) > 1:
            return False
        words = numeric and not any(map(_number, row.filled[: hints.ids]))
        other_shape = len(row.filled) < min(len(header.filled), 2) or len(row.cells) != len(header.cells)
        groups = len(row.filled) < len(header.filled) and not recurs(row, rows)  # merged cells that span columns
        return words or other_shape or groups or header.after_gap or "".join(row.filled[:1]).endswith(":")

    for at, header in enumerate(rows[:_MAX_TITLES]):
        heads = has_usual_names(header.cells, hints) and abs(len(header.cells) - width) <= 1
        if heads and all(above_header(row, header) for row in rows[:at]):
            below = rows[at + 1 : at + 2]
            if not (below and len(header.cells) != width and has_usual_names(below[0].cells, hints)):
                return at

    def is_title(at: int) -> bool:
        row, below = rows[at], rows[at + 1]
        if not row.filled or _number(row.filled[0]):
            return False
        if len(row.filled) == 1 and (hints.ids == 2 or width > 1):
            return below.after_gap or (len(row.filled[0].split()) > 2 - numeric and hints.ids == 2)
        if len(row.cells) == width - 1 and _starts_with_integers(below, hints):  # a header that lacks one name
            return False
        return numeric and len(row.cells) != width and not all(map(_number, row.filled[1:] or ["x"]))

    return len(list(takewhile(is_title, range(min(len(rows) - 1, _MAX_TITLES)))))


def counts_up(values: Sequence[str]) -> bool:
    """Like the numbers of rows."""
    return len(values) > 1 and any(list(values) == [str(at + first) for at in range(len(values))] for first in (0, 1))


def column(rows: Sequence[Row], position: int) -> list[str]:
    return [row.cells[position] for row in rows if position < len(row.cells) and row.cells[position]]


def is_header(first: Row, below: Sequence[Row], hints: Hints) -> bool:
    """Usual names, words above a column of numbers or codes, or likely names that no later row has for ids."""
    if has_usual_names(first.cells, hints):
        return True
    if len(first.cells) > hints.ids and not first.cells[0] and counts_up(column(below, 0)):
        return True
    if any(map(_number, first.cells)):
        return False
    columns = [(name, column(below, at)) for at, name in enumerate(first.cells[:100]) if name]
    if any(values and all(map(_number, values)) for _, values in columns):
        return True
    if recurs(first, below):
        return False
    coded = [
        len(values) > 2 and not re.search(r"[0-9@/]", name) and all(re.search(r"[0-9@/]", value) for value in values)
        for name, values in columns[: hints.ids]
    ]
    return (bool(coded) and all(coded)) or (
        hints.ids == 2 and bool(below) and likely_ends(first.filled, column(below, 0))
    )


def recurs(row: Row, others: Sequence[Row]) -> bool:
    ids = set(row.filled[:2])
    return any(not ids.isdisjoint(other.cells) for other in others if other is not row)


def stands_apart(rows: Sequence[Row]) -> bool:
    """Whether the first row's ids are words that occur nowhere else, while most rows share theirs."""
    seen = Counter(cell for row in rows for cell in set(row.filled[:2]))
    shared = [any(seen[cell] > 1 for cell in row.filled[:2]) for row in rows]
    return len(rows) > 2 and not shared[0] and not any(map(_number, rows[0].filled[:2])) and 2 * sum(shared) > len(rows)
