"""How a delimited file is laid out, guessed from its first lines."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.io.columns import usual_ends
from gsum_spark.io.hints import Hints
from gsum_spark.io.options import BLANKS
from gsum_spark.io.patterns import INTEGER, as_text, matches, replaced
from gsum_spark.io.text import top
from gsum_spark.io.text.encodings import decoded
from gsum_spark.io.text.fields import WHOLE_LINE, Fields
from gsum_spark.io.text.quotes import COMMENT, join_quoted
from gsum_spark.io.text.top import Row

# Of two separators that fit equally well, the earlier is less likely to be part of a value.
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", BLANKS: "blanks"}
EMPTY = r'^(?:[ \t,;|\x1a]|"")*$|^[ |+:]*-{3,}[-+|: \t]*$'  # or a rule under a header
NO_DATA = f"{EMPTY}|{COMMENT}"
MARKED = r"^[ \t]*[#%]"  # a comment, or a row whose first id is like #graphs
ATTRIBUTES = r"[ \t,;|]+\{(?:'.*)?\}[ \t]*$"  # as NetworkX ends a row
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
    strict: bool = False  # a row that has other fields than the usual ones is a fault

    def names_columns(self, row: Sequence[str]) -> bool:
        """Whether a file's first row is a header, though not this dialect's."""
        shared = set(row) & set(self.header) - {""}
        return bool(self.header) and (usual_ends(row) is not None or len(shared) > 1 or "graph" in shared)


class Guess(NamedTuple):
    dialect: Dialect
    names: list[str]  # of all columns, or none
    titles: list[Row]
    rows: list[Row]  # the first of data
    idle: frozenset[int] = frozenset()


def _fit(lines: pa.Array, separator: str, hints: Hints, quotes: bool) -> tuple[float, float, float]:
    """The shares of rows that are cut well, that get integer ids, and that get the usual width."""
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
    return best if best and fits[best][0] > (0.9 if hints.ids == 1 else 0) else WHOLE_LINE


def _commented_names(comments: list[bytes], separator: str, width: int, hints: Hints) -> list[str]:
    """Of a header that was made into a comment."""
    for comment in reversed(comments[-3:]):
        text = as_text(pa.array([comment.lstrip(b"#% ")], pa.large_binary()))
        for mark in (separator, BLANKS):
            if len(names := Fields(text, mark).rows()[0]) == width and top.has_usual_names(names, hints):
                return names
    return []


def _attribute_keys(rows: list[bytes]) -> tuple[str, ...]:
    keys = [decoded(key) for row in rows for key in re.findall(rb"(?:\{|, )'([^']+)': ", row)]
    return tuple(dict.fromkeys(keys))[:100]


def _idle(body: list[Row], separator: str, width: int) -> frozenset[int]:
    """Empty columns to the left of a table or between aligned tabs, and a column of arrows."""
    values = [set(top.column(body, position)) for position in range(min(width, 20))]
    first = next((position for position, own in enumerate(values) if own), 0)
    gaps = {at for at, own in enumerate(values) if not own and (at < first or separator == "\t")}
    return frozenset(gaps | ({1} if width > 2 and values[1] and values[1] <= _ARROWS else set()))


def _has_row_names(header: Row, body: list[Row], width: int, raw: bytes) -> bool:
    """R names each row, and leaves that column out of the header."""
    names = top.column(body, 0)
    if (
        len(header.cells) != width - 1
        or not top.column(body, width - 1)
        or any(len(row.cells) != width for row in body)
    ):
        return False
    return top.counts_up(names) or (raw.startswith(b'"') and len(set(names)) == len(body))


def sniff(head: list[bytes], hints: Hints) -> Guess | None:
    """The dialect of a file that begins with these lines, or None if they hold no row."""
    quotes, told = hints.text.quotes is not False, re.fullmatch(rb'"?sep=(.)"?[,;\t]*', head[0]) if head else None
    lines = given = as_text(pa.array([b"", *head[1:]] if told else head, pa.large_binary()))
    if not (filled := ~matches(lines, NO_DATA)).any():
        return None
    has_attributes = hints.ids == 2 and bool(matches(lines, f"{ATTRIBUTES}|{MARKED}")[filled].all())
    if has_attributes := has_attributes and bool(matches(lines, ATTRIBUTES).any()):
        lines = replaced(lines, ATTRIBUTES, "")
    separator = hints.text.separator or (told[1].decode("latin-1") if told else _separator(head, lines, hints, quotes))

    joined = join_quoted(lines, separator, quotes, final=True)
    empty, no_data, marked = (matches(joined.rows, pattern) for pattern in (EMPTY, NO_DATA, MARKED))
    if not len(kept := np.flatnonzero(~no_data if (no_data | marked).all() else ~no_data & ~marked)):
        return None
    cells = Fields(joined.rows.take(kept), separator, quotes).rows(hints.code_page)
    rows = [Row(at, own, at > 0 and bool(empty[at - 1])) for at, own in zip(kept.tolist(), cells, strict=True)]
    titles = rows[: top.count_titles(rows, hints)]
    if hints.text.header is False and titles and top.has_usual_names(rows[len(titles)].cells, hints):
        titles = []
    first, *below = rows[len(titles) :]
    has_header = top.is_header(first, below, hints) if hints.text.header is None else hints.text.header
    body, raw = below if has_header else [first, *below], joined.rows.cast(pa.large_binary()).to_pylist()

    width = top.usual_width(body or [first])
    names = first.cells if has_header else []
    if has_header and _has_row_names(first, body, width, raw[first.line]):
        names = ["", *names]
    elif has_header:
        width = len(names)
    starts = top.column(body, 0)
    numeric = bool(starts) and all(re.match(INTEGER, start) for start in starts)
    comments = [raw[at] for at in np.flatnonzero(marked[: first.line])]
    if not has_header and hints.text.header is None:
        names = _commented_names(comments, separator, width, hints)
    if not has_header:  # then a marked line may be a row
        comments = [
            line
            for line in comments
            if top.has_usual_names(re.split(r"[\s,;|]+", decoded(line)), hints)
            or (names and names[-1] in decoded(line))
            or (numeric and not re.search(rb"[0-9]$", line))
        ]
    above = [*comments, *(raw[row.line] for row in titles), *([told[0]] if told else [])]
    if has_header and (numeric or top.has_usual_names(names, hints)):
        above.append(raw[first.line])
    last = first.line if has_header else titles[-1].line if titles else 0 if told else -1
    attributes = _attribute_keys(given.cast(pa.large_binary()).to_pylist()) if has_attributes else None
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
    )
    return Guess(dialect, names, titles, body, _idle(body, separator, width))
