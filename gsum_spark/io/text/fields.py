"""Lines into rows, since a quoted field may hold line breaks, and rows into fields, a whole batch at a time."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.io.options import BLANKS
from gsum_spark.io.text.lines import decoded
from gsum_spark.io.values import as_text, changed, flags, holds, is_ascii, matches, replaced
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.limits import MAX_SPANNING_BYTES

WHOLE_LINE = "\x00"  # as a separator, which no row holds: there is only one field
QUOTED = r'"(?:[^"]|"")*"'
MISSING = "\\N"
_NO_BREAK_SPACES = r"^(?: |\xc2\xa0)+|(?: |\xc2\xa0)+$"  # as pasted from a web page


def separator_class(separator: str) -> str:
    """Return the separator as it stands inside the brackets of a regular expression."""
    return r" \t" if separator == BLANKS else rf"\x{ord(separator):02x}"


def _split_quoted(rows: pa.Array, separator: str) -> pa.Array:
    """Turn each separator outside quotes into one that no row holds, and split there."""
    code = separator_class(separator)
    field = rf"({QUOTED}|[^ \t]+)[ \t]+" if separator == BLANKS else rf"( *{QUOTED} *|[^{code}]*){code}"
    closed = pc.binary_join_element_wise(rows, *(pa.scalar(end, rows.type) for end in ("", separator)))
    marked = replaced(closed, field, f"\\1{WHOLE_LINE}").cast(pa.large_binary())
    return pc.split_pattern(as_text(pc.binary_slice(marked, 0, -1)), WHOLE_LINE)


class Fields:
    """The fields of some rows. Spaces around a field are dropped, unless they are inside its quotes."""

    def __init__(self, rows: pa.Array, separator: str, quotes: bool = True) -> None:
        self._has_quotes = quotes and holds(rows, '"')
        if separator == BLANKS:
            rows = pc.ascii_trim(rows, " \t")
        if self._has_quotes:
            lists = _split_quoted(rows, separator)
        else:
            lists = pc.ascii_split_whitespace(rows) if separator == BLANKS else pc.split_pattern(rows, separator)
        self._values, self.offsets = lists.values, lists.offsets.to_numpy()
        self.widths: Ints = np.diff(self.offsets)

    def _cleaned(self, given: pa.Array, exact: bool = False) -> pa.Array:
        values = pc.ascii_trim(given, " \t")
        if not is_ascii(values) and holds(values, "\xa0"):
            values = replaced(values, _NO_BREAK_SPACES, "")
        plain = given if exact else values
        if holds(plain, "\\"):
            plain = pc.if_else(pc.equal(plain, MISSING), None, plain)
        if self._has_quotes:
            inside = replaced(replaced(values, '(?s)^"(.*)"$', r"\1"), '""', '"')
            plain = pc.if_else(matches(values, f"^{QUOTED}$"), inside, plain)
        return (
            pc.if_else(empty, None, plain) if (empty := flags(pc.equal(given if exact else plain, ""))).any() else plain
        )

    def column(self, position: int, exact: bool = False) -> pa.Array:
        """Return one field of each row. It is null where the row is too short, or the field is empty or `\\N`.

        If `exact`, a field without quotes keeps its spaces, and two quotes are empty text.
        """
        places = pa.array(self.offsets[:-1] + position, mask=self.widths <= position)
        return self._cleaned(self._values.take(places), exact)

    def cells(self) -> pa.Array:
        """Return all fields, row after row."""
        return self._cleaned(self._values)

    def rows(self, code_page: str | None = None) -> list[list[str]]:
        """Return the fields as Python lists, which suits only a few rows. A missing field is empty."""
        cells = [decoded(cell or b"", code_page) for cell in self.cells().cast(pa.large_binary()).to_pylist()]
        return [cells[start:end] for start, end in pairwise(self.offsets.tolist())]


COMMENT = r"^[ \t]*[#%]+([ \t!]|$)"  # a line that is surely a comment
_INSIDE = r'(?:[^"]|"")*'


class JoinedRows(NamedTuple):
    rows: pa.Array
    starts: Ints  # each row's first line
    spanning: Flags
    unclosed: Flags  # lines whose quote no later line closes, each left as a row
    tail: int  # how many last lines belong to a row that goes on after them

    def with_true_breaks(self, marked: pa.Array) -> pa.Array:
        """Return the rows with the line breaks that they had, given their lines with `compression.with_marked_ends`."""
        marks = pc.extract_regex(marked.cast(pa.large_binary()), r"(?P<marks>\r*)$").field(0)
        pieces = pc.split_pattern(self.rows.cast(pa.large_binary()), "\n")
        lines = pc.binary_join_element_wise(pieces.values, marks[: len(pieces.values)], pa.scalar(b"", marks.type))
        rows = pc.binary_join(pa.LargeListArray.from_arrays(pieces.offsets, lines), pa.scalar(b"\n", marks.type))
        return replaced(replaced(rows, r"\r+$", ""), r"\r\r\n", "\r")


def _without_backslashes(lines: pa.Array, code: str) -> pa.Array:
    """Spark writes a quote inside quotes as \\". A line is read so only if it makes no sense otherwise."""

    def sound(quoted: str) -> Flags:
        field = rf'(?: *{quoted} *| *(?:[^" {code}][^{code}]*)?)'
        return matches(lines, rf"^{field}(?:[{code}]{field})*$")

    escaped = matches(lines, r'\\"') & ~sound(QUOTED) & sound(r'"(?:[^"\\]|\\.)*"')
    plain = replaced(replaced(lines.filter(escaped), r"\\\\", "\x00"), r'\\"', '""')
    return changed(lines, escaped, replaced(plain, r"\x00", r"\\"))


def _spans(lines: pa.Array, opens: Flags, code: str, opening: str, final: bool) -> tuple[Flags, Flags, int]:
    """Return which lines continue the one before, which open an unmatched quote, and where an unfinished row starts."""
    closes = ~matches(lines, rf'^{_INSIDE}(?:$|" *[{code}]{opening})')
    malformed = ~matches(lines, rf'^{_INSIDE}(?:$|" *(?:$|[{code}]))')
    count, firsts, stops = len(lines), np.flatnonzero(opens), np.flatnonzero(closes | malformed)
    lasts = np.append(stops, count)[np.searchsorted(stops, firsts, "right")]
    sizes = np.append(0, np.cumsum(pc.binary_length(lines).to_numpy() + 1))
    unmatched = np.append(malformed, final)[lasts] | (
        sizes[np.minimum(lasts + 1, count)] - sizes[firsts] > MAX_SPANNING_BYTES
    )
    taken, reached = np.zeros(len(firsts), bool), -1
    for at, (first, last) in enumerate(zip(firsts.tolist(), np.where(unmatched, firsts, lasts).tolist(), strict=True)):
        if first > reached:  # else it lies inside an earlier row
            taken[at], reached = True, last
    spanning, steps, unclosed = taken & ~unmatched, np.zeros(count + 2, np.int64), np.zeros(count, bool)
    steps[firsts[spanning] + 1] += 1
    steps[lasts[spanning] + 1] -= 1
    unclosed[firsts[taken & unmatched]] = True
    return np.cumsum(steps)[:count] > 0, unclosed, int(firsts[spanning][-1]) if reached == count else count


def join_quoted(lines: pa.Array, separator: str, quotes: bool, final: bool) -> JoinedRows:
    """Join lines into rows. They must start outside any quote, and more follow unless they are `final`."""
    none = np.zeros(len(lines), bool)
    if not quotes or not holds(lines, '"'):
        return JoinedRows(lines, np.arange(len(lines)), none, none, 0)
    code = separator_class(separator)
    if holds(lines, "\\"):
        lines = _without_backslashes(lines, code)
    field = rf' *(?:{QUOTED}(?:[^"{code}][^{code}]*)?|[^" {code}][^{code}]*)?'
    opening = rf'(?:{field}[{code}])* *"{_INSIDE}$'
    if not (opens := matches(lines, f"^{opening}") & ~matches(lines, COMMENT)).any():
        return JoinedRows(lines, np.arange(len(lines)), none, none, 0)
    continued, unclosed, end = _spans(lines, opens, code, opening, final)
    starts = np.flatnonzero(~continued[:end])
    bounds = np.append(starts, end)
    rows = pc.binary_join(pa.LargeListArray.from_arrays(bounds, lines), pa.scalar("\n", lines.type))
    return JoinedRows(rows, starts, np.diff(bounds) > 1, unclosed[starts], len(lines) - end)
