"""How a delimited file is laid out, guessed from its first lines: its separator, title rows and header."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.io.hints import Hints
from gsum_spark.io.names import likely_ends, names_nodes, twin_order, usual_ends, usual_id
from gsum_spark.io.options import BLANKS, is_position
from gsum_spark.io.samples import is_amount, is_time
from gsum_spark.io.text.fields import COMMENT, WHOLE_LINE, Fields, join_quoted
from gsum_spark.io.text.lines import decoded
from gsum_spark.io.text.python_literals import ATTRIBUTES, TUPLE, attribute_keys, with_quoted_tuples
from gsum_spark.io.values import INTEGER, NUMBER, as_text, holds, matches, replaced

_MAX_TITLES = 50
_integer, _number = re.compile(INTEGER).match, re.compile(NUMBER.replace(r"\.", "[.,]")).match


class SampleRow(NamedTuple):
    line: int
    cells: list[str]
    after_gap: bool  # an empty row is just above it

    @property
    def filled(self) -> list[str]:
        return list(filter(None, self.cells))


def usual_width(rows: Sequence[SampleRow]) -> int:
    """Return the most common number of cells. Later rows count more, as titles come first."""
    weights = Counter[int]()
    for place, row in enumerate(rows, 1):
        weights[len(row.cells)] += min(place, _MAX_TITLES)
    return weights.most_common(1)[0][0]


def has_usual_names(cells: Sequence[str], hints: Hints) -> bool:
    """Return whether the cells hold usual column names, or one that the user gave."""
    named = {str(column).casefold() for column in hints.columns if not is_position(column)}
    if named & {name.casefold() for name in cells}:
        return True
    if hints.ids == 2:
        ends = usual_ends([*cells, *hints.folder_columns])
        twins = any(twin_order(cell, name) for cell in cells[:20] for name in hints.folder_columns if names_nodes(name))
        return (ends is not None and min(ends) < len(cells)) or (twins and not any(map(_number, cells)))
    return usual_id(cells) is not None and not any(map(_number, cells))


def _starts_with_integers(row: SampleRow, hints: Hints) -> bool:
    return len(row.filled) >= hints.ids and all(map(_integer, row.filled[: hints.ids]))


def count_titles(rows: Sequence[SampleRow], hints: Hints) -> int:
    """Count the rows above the table. One that could be data is no title, so it is read or refused, and not lost."""
    width = usual_width(rows)
    numeric = all(_starts_with_integers(row, hints) for row in rows[max(len(rows) // 2, 1) :]) and len(rows) > 1

    def above_header(row: SampleRow, header: SampleRow) -> bool:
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
    """Return whether the values count up from 0 or 1, as row numbers do."""
    return len(values) > 1 and any(list(values) == [str(at + first) for at in range(len(values))] for first in (0, 1))


def column_values(rows: Sequence[SampleRow], position: int) -> list[str]:
    return [row.cells[position] for row in rows if position < len(row.cells) and row.cells[position]]


def _is_measure(text: str) -> bool:
    return bool(_number(text)) or is_time(text) or (is_amount(text) and not text[0].isdigit())


def is_header(first: SampleRow, below: Sequence[SampleRow], hints: Hints) -> bool:
    """A header has usual names, words above numbers, times or codes, or likely names that do not recur."""
    if has_usual_names(first.cells, hints):
        return True
    if len(first.cells) > hints.ids and not first.cells[0] and counts_up(column_values(below, 0)):
        return True
    if any(map(_number, first.cells)):
        return False
    columns = [(name, column_values(below, at)) for at, name in enumerate(first.cells[:100]) if name]
    if any(values and all(map(_is_measure, values)) for name, values in columns if not _is_measure(name)):
        return True
    if recurs(first, below):
        return False
    coded = [
        len(values) > 2 and not re.search(r"[0-9@/]", name) and all(re.search(r"[0-9@/]", value) for value in values)
        for name, values in columns[: hints.ids]
    ]
    likely = hints.ids == 2 and bool(below or first.filled[2:]) and likely_ends(first.filled, column_values(below, 0))
    return (bool(coded) and all(coded)) or likely


def recurs(row: SampleRow, others: Sequence[SampleRow]) -> bool:
    """Return whether one of a row's first two values occurs in another row."""
    ids = set(row.filled[:2])
    return any(not ids.isdisjoint(other.cells) for other in others if other is not row)


def first_row_is_isolated(rows: Sequence[SampleRow]) -> bool:
    """Return whether the first row's ids are words that occur nowhere else, while most rows share theirs."""
    seen = Counter(cell for row in rows for cell in set(row.filled[:2]))
    shared = [any(seen[cell] > 1 for cell in row.filled[:2]) for row in rows]
    return len(rows) > 2 and not shared[0] and not any(map(_number, rows[0].filled[:2])) and 2 * sum(shared) > len(rows)


# Of two separators that fit equally well, the earlier is less likely to be part of a value.
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", BLANKS: "blanks"}
EMPTY = r'^(?:[ \t,;|\x1a]|"")*$|^[ |+:]*-{3,}[-+|:,; \t]*$'  # or a rule under a header
NO_DATA = f"{EMPTY}|{COMMENT}"
MARKED = r"^[ \t]*[#%]"  # a comment, or a row whose first id is like #graphs
_ARROWS = {"->", "--", "=>", "-->", "<->", "\u2192"}
_TITLE_LINES = 20


@dataclass(frozen=True)
class Dialect:
    separator: str
    width: int  # of a row, without its `attributes`
    header: tuple[str, ...] = ()  # as its row has it
    numeric: bool = False  # the first rows start with integers, so a line that starts with # is most likely a comment
    not_data: tuple[bytes, ...] = ()  # rows to drop wherever they occur: a header beyond doubt, and what is above it
    lead: int = 0  # how many lines of the first file come before its rows
    attributes: tuple[str, ...] | None = None  # the keys of a dict that ends each row
    quotes: bool = True
    tuples: bool = False  # ids such as (0, 1) are one field
    strict: bool = False  # a row that has other fields than the usual ones is a fault

    def names_columns(self, row: Sequence[str]) -> bool:
        """Return whether a file's first row is a header, though not this dialect's."""
        shared = set(row) & set(self.header) - {""}
        return bool(self.header) and (usual_ends(row) is not None or len(shared) > 1 or "graph" in shared)


class SniffedTable(NamedTuple):
    dialect: Dialect
    names: list[str]  # of all columns, or none
    titles: list[SampleRow]
    rows: list[SampleRow]  # the first rows of data
    fillers: frozenset[int] = frozenset()

    def rows_above(self, lines: pa.Array) -> int:
        """Return how many of all `lines` are titles, or Excel's `sep=`."""
        return self.titles[-1].line + 1 if self.titles else int(matches(lines[:1], '^"?sep=').any())

    def without_last_column(self) -> "SniffedTable":
        dialect = replace(self.dialect, header=self.dialect.header[:-1], width=self.dialect.width - 1)
        return self._replace(
            dialect=dialect, names=self.names[:-1], rows=[row._replace(cells=row.cells[:-1]) for row in self.rows]
        )

    def all_cells(self) -> list[list[str]]:
        """Return the cells of the first rows, including one that was taken for a header."""
        return [list(self.dialect.header)] * bool(self.dialect.header) + [row.cells for row in self.rows]


def _fit(lines: pa.Array, separator: str, hints: Hints, quotes: bool) -> tuple[float, float, float]:
    """Return the shares of rows that a separator splits well, that get integer ids, and that get the usual width."""
    rows = join_quoted(lines, separator, quotes, final=True).rows
    if not len(rows := rows.filter(~matches(rows, NO_DATA))):
        return 0, 0, 0
    rows = rows if (marked := matches(rows, MARKED)).all() else rows.filter(~marked)
    fields, weights = Fields(rows, separator, quotes), np.minimum(np.arange(len(rows)) + 2, _TITLE_LINES)
    several, integers = fields.widths > 1, fields.widths >= hints.ids
    for values in map(fields.column, range(hints.ids)):  # a missing one counts, lest another separator hide the gap
        integers &= matches(values, INTEGER) | np.asarray(values.is_null())
    usual = several & (fields.widths == np.bincount(fields.widths, weights).argmax())
    # Where blanks part the fields, a comma is a decimal one.
    if separator == "," and matches(rows, r"^\S+\s+\S+\s+(?:\S+\s+)*[0-9]+(?:,[0-9]+)?$").all():
        usual &= fields.widths > 2
    cut, numbered, even = (
        float(np.average(good, weights=weights)) for good in (usual | (several & integers), several & integers, usual)
    )
    return cut, numbered, even


def _separator(head: list[bytes], lines: pa.Array, hints: Hints, quotes: bool) -> str:
    present = b"".join(head)
    marks = [mark for mark in SEPARATORS if (not hints.ids_have_blanks if mark == BLANKS else mark.encode() in present)]
    fits = {mark: _fit(lines, mark, hints, quotes) for mark in marks}
    best = max(fits, key=lambda separator: fits[separator], default=None)
    # A list of nodes may well have one column, and a name with a comma in it.
    return best if best and fits[best][0] > (0.9 if hints.stored_ids == 1 else 0) else WHOLE_LINE


def _commented_names(comments: list[bytes], separator: str, width: int, hints: Hints) -> list[str]:
    """Return the column names of a header that was made into a comment, if there is one."""
    for comment in reversed(comments[-3:]):
        text = as_text(pa.array([comment.lstrip(b"#% ")], pa.large_binary()))
        for mark in (separator, BLANKS):
            if len(names := Fields(text, mark).rows()[0]) == width and (
                has_usual_names(names, hints)
                or (hints.ids == 2 and mark != BLANKS and width > 2 and likely_ends(names, []))
            ):
                return names
    return []


def _filler_columns(body: list[SampleRow], separator: str, width: int) -> frozenset[int]:
    """Find the empty columns to the left of a table or between aligned tabs, and a column of arrows."""
    values = [set(column_values(body, position)) for position in range(min(width, 20))]
    first = next((position for position, own in enumerate(values) if own), 0)
    gaps = {at for at, own in enumerate(values) if not own and (at < first or separator == "\t")}
    return frozenset(gaps | ({1} if width > 2 and values[1] and values[1] <= _ARROWS else set()))


def _has_row_names(header: SampleRow, body: list[SampleRow], width: int, raw: bytes) -> bool:
    """Return whether the first column names the rows and is left out of the header, as R writes it."""
    names = column_values(body, 0)
    lacks_one_name = len(header.cells) == width - 1 and all(len(row.cells) == width for row in body)
    if not lacks_one_name or not column_values(body, width - 1):
        return False
    return counts_up(names) or (raw.startswith(b'"') and len(set(names)) == len(body))


def sniff(head: list[bytes], hints: Hints) -> SniffedTable | None:
    """Guess the layout of a file that begins with these lines. Return None if they hold no row."""
    quotes, sep_line = hints.text.quotes is not False, re.fullmatch(rb'"?sep=(.)"?[,;\t]*', head[0]) if head else None
    lines = given = as_text(pa.array([b"", *head[1:]] if sep_line else head, pa.large_binary()))
    if not (filled := ~matches(lines, NO_DATA)).any():
        return None
    has_attributes = hints.ids == 2 and bool(matches(lines, f"{ATTRIBUTES}|{MARKED}")[filled].all())
    if has_attributes := has_attributes and bool(matches(lines, ATTRIBUTES).any()):
        lines = replaced(lines, ATTRIBUTES, "")
    with_tuple = rf"^(\S+[ ,;|])?{TUPLE}([ \t,;|]|$)"
    if tuples := quotes and bool(2 * matches(lines, with_tuple).sum() > filled.sum()) and not holds(lines, '"'):
        lines, head = with_quoted_tuples(lines), replaced(lines, TUPLE, "").cast(pa.large_binary()).to_pylist()
    separator = hints.text.separator or (
        sep_line[1].decode("latin-1") if sep_line else _separator(head, lines, hints, quotes)
    )

    joined = join_quoted(lines, separator, quotes, final=True)
    empty, no_data, marked = (matches(joined.rows, pattern) for pattern in (EMPTY, NO_DATA, MARKED))
    if not len(kept := np.flatnonzero(~no_data if (no_data | marked).all() else ~no_data & ~marked)):
        return None
    cells = Fields(joined.rows.take(kept), separator, quotes).rows(hints.code_page)
    rows = [SampleRow(at, own, at > 0 and bool(empty[at - 1])) for at, own in zip(kept.tolist(), cells, strict=True)]
    titles = rows[: count_titles(rows, hints)]
    if hints.text.header is False and titles and has_usual_names(rows[len(titles)].cells, hints):
        titles = []
    first, *below = rows[len(titles) :]
    has_header = is_header(first, below, hints) if hints.text.header is None else hints.text.header
    body, raw = below if has_header else [first, *below], joined.rows.cast(pa.large_binary()).to_pylist()

    width = usual_width(body or [first])
    names = first.cells if has_header else []
    if has_header and _has_row_names(first, body, width, raw[first.line]):
        names = ["", *names]
    elif has_header:
        width = len(names)
    starts = column_values(body, 0)
    numeric = bool(starts) and all(re.match(INTEGER, start) for start in starts)
    comments = [raw[at] for at in np.flatnonzero(marked[: first.line])]
    if not has_header and hints.text.header is None:
        names = _commented_names(comments, separator, width, hints)
    if not has_header:  # then a marked line may be a row
        comments = [
            line
            for line in comments
            if has_usual_names(re.split(r"[\s,;|]+", decoded(line)), hints)
            or (names and names[-1] in decoded(line))
            or (numeric and not re.search(rb"[0-9]$", line))
        ]
    above = [*comments, *(raw[row.line] for row in titles), *([sep_line[0]] if sep_line else [])]
    if has_header and (numeric or has_usual_names(names, hints)):
        above.append(raw[first.line])
    last = first.line if has_header else titles[-1].line if titles else 0 if sep_line else -1
    attributes = attribute_keys(given.cast(pa.large_binary()).to_pylist()) if has_attributes else None
    if attributes is not None:
        names = [*(names or ["source", "target", *map(str, range(3, width + 1))]), *attributes]
    dialect = Dialect(
        separator,
        width,
        tuple(first.cells) if has_header else (),
        numeric and not (hints.marked_rows and has_header),
        tuple(above),
        int(np.append(joined.starts, len(lines))[last + 1]),
        attributes,
        quotes,
        tuples,
    )
    return SniffedTable(dialect, names, titles, body, _filler_columns(body, separator, width))
