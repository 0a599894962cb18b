"""How a delimited file is laid out, guessed from its first lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gsum_spark.graph.column_names import usual_ends, usual_id
from gsum_spark.reading.columns import is_position
from gsum_spark.reading.fields import WHOLE_LINE, Fields, as_text, matches
from gsum_spark.reading.options import BLANKS, Column

# Of two separators that fit equally well, the earlier is less likely to be part of a value.
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", BLANKS: "blanks"}
INTEGER = r"^[+-]?[0-9]+$"
NO_DATA = r"^[ \t,;|]*$|^[ \t]*[#%]+([ \t!]|$)"  # an empty row, or a comment beyond doubt
MARKED = r"^[ \t]*[#%]"  # a comment, or a row whose first id is like #graphs
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


@dataclass(frozen=True)
class Hints:
    """What is known of a table before it is opened."""

    ids: int = 2  # how many columns hold ids: 2 for edges, 1 for nodes
    columns: tuple[Column, ...] = ()  # those that the user named
    header: bool | None = None
    separator: str | None = None
    ids_have_blanks: bool = False
    marked_rows: bool = False  # under a header, a full row that starts with # is one, even among numbers

    @property
    def content(self) -> str:
        return "edges" if self.ids == 2 else "nodes"


@dataclass(frozen=True)
class Dialect:
    separator: str
    width: int
    header: tuple[str, ...] = ()
    numeric: bool = False  # the first rows start with integers, so a line that starts with # is a comment
    not_data: tuple[bytes, ...] = ()  # lines to drop wherever they occur: a header beyond doubt, and comments above it

    def names_columns(self, row: Sequence[str]) -> bool:
        """Whether a file's first row is a header, though not this dialect's."""
        shared = set(row) & set(self.header)
        return bool(self.header) and (usual_ends(row) is not None or len(shared) > 1 or "graph" in shared)


def _integer_rows(fields: Fields, columns: int) -> np.ndarray:
    """Which rows start with that many integers. A missing one counts, lest another separator hide the gap."""
    starts = fields.widths >= columns
    for position in range(columns):
        values = fields.column(position)
        starts &= matches(values, INTEGER) | np.asarray(values.is_null())
    return starts


def _usual_width(fields: Fields) -> int:
    return int(Counter(fields.widths.tolist()).most_common(1)[0][0])


def _separator(lines: pa.Array, hints: Hints) -> str:
    """The separator that cuts most lines to one width, or else gives most of them integer ids."""

    def fit(separator: str) -> tuple[float, float]:
        fields = Fields(lines, separator)
        several, integers = fields.widths > 1, _integer_rows(fields, hints.ids)
        return (several & ((fields.widths == _usual_width(fields)) | integers)).mean(), (several & integers).mean()

    fits = {mark: fit(mark) for mark in SEPARATORS if not (mark == BLANKS and hints.ids_have_blanks)}
    best = max(fits, key=lambda separator: fits[separator])
    # A list of nodes may well have one column, and a name with a comma in it.
    return best if fits[best][0] > (0.9 if hints.ids == 1 else 0) else WHOLE_LINE


def _usual_names(row: Sequence[str], hints: Hints) -> bool:
    return (usual_ends(row) if hints.ids == 2 else usual_id(row)) is not None


def _is_header(fields: Fields, hints: Hints) -> bool:
    """Whether the first row has usual names, a name that the user gave, or words above a column of numbers."""
    first = fields.row(0)
    named = {str(column).casefold() for column in hints.columns if not is_position(column)}
    if named & {name.casefold() for name in first}:
        return True
    numbers = any(_NUMBER.fullmatch(name) for name in first)
    if _usual_names(first, hints) and (hints.ids == 2 or not numbers):
        return True
    if numbers:
        return False
    below = (fields.column(position)[1:].drop_null() for position, name in enumerate(first) if name not in ("", "\\N"))
    return any(len(values) and matches(values, f"^{_NUMBER.pattern}$").all() for values in below)


def is_matrix(head: list[bytes], dialect: Dialect) -> bool:
    """Whether the first row names the rows below it, as that of a labelled adjacency matrix does."""
    lines = as_text(pa.array(head, pa.large_binary()))
    fields = Fields(lines.filter(~matches(lines, NO_DATA)), dialect.separator)
    corner, *names = fields.row(0)
    labels = [fields.row(row)[0] for row in range(1, min(len(fields.widths), 50))]
    return len(labels) >= 3 and labels == names[: len(labels)] and (bool(dialect.header) or not corner)


def sniff(head: list[bytes], hints: Hints) -> Dialect | None:
    """The dialect of a file that begins with these lines, or None if they hold no row."""
    lines = as_text(pa.array(head, pa.large_binary()))
    lines = lines.filter(~matches(lines, NO_DATA))
    marked = matches(lines, MARKED)
    if not len(lines):
        return None
    plain = lines if marked.all() else lines.filter(~marked)
    separator = hints.separator or _separator(plain, hints)
    fields = Fields(plain, separator)
    has_header = _is_header(fields, hints) if hints.header is None else hints.header
    header = tuple(fields.row(0)) if has_header else ()

    starts = fields.column(0)[int(has_header) :].drop_null()
    numeric = len(starts) > 0 and bool(matches(starts, INTEGER).all())
    raw = lines.cast(pa.large_binary()).to_pylist()
    above = raw[: int(np.argmin(marked))]  # marked lines above the first plain one
    if not has_header:  # then they may be rows, unless they are a header made into a comment
        above = [line for line in above if _usual_names(re.split(r"[\s,;|]+", line.decode(errors="replace")), hints)]
    if has_header and (numeric or _usual_names(header, hints)):
        above.append(raw[int(np.argmin(marked))])
    return Dialect(
        separator,
        len(header) or _usual_width(fields),
        header,
        numeric and not (hints.marked_rows and header),
        tuple(above),
    )
