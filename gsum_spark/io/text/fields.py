"""Rows of delimited text into fields, a whole batch at a time."""

from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.io.options import BLANKS
from gsum_spark.io.patterns import as_text, flags, holds, is_ascii, matches, replaced
from gsum_spark.io.text.encodings import decoded
from gsum_spark.support.arrays import Ints

WHOLE_LINE = "\x00"  # as a separator, which no row holds: there is only one field
QUOTED = r'"(?:[^"]|"")*"'
MISSING = "\\N"
_NO_BREAK_SPACES = r"^(?: |\xc2\xa0)+|(?: |\xc2\xa0)+$"  # as pasted from a web page


def separator_class(separator: str) -> str:
    """For the inside of a pattern's brackets."""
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

    def _cleaned(self, values: pa.Array) -> pa.Array:
        values = pc.ascii_trim(values, " \t")
        if not is_ascii(values) and holds(values, "\xa0"):
            values = replaced(values, _NO_BREAK_SPACES, "")
        if holds(values, "\\"):
            values = pc.if_else(pc.equal(values, MISSING), None, values)
        if self._has_quotes:
            inside = replaced(replaced(values, '(?s)^"(.*)"$', r"\1"), '""', '"')
            values = pc.if_else(matches(values, f"^{QUOTED}$"), inside, values)
        return pc.if_else(empty, None, values) if (empty := flags(pc.equal(values, ""))).any() else values

    def column(self, position: int) -> pa.Array:
        """Null where a row is too short, or the field is empty or `\\N`."""
        return self._cleaned(self._values.take(pa.array(self.offsets[:-1] + position, mask=self.widths <= position)))

    def cells(self) -> pa.Array:
        """All fields, row after row."""
        return self._cleaned(self._values)

    def rows(self, code_page: str | None = None) -> list[list[str]]:
        """Of a few rows. A missing field is empty."""
        cells = [decoded(cell or b"", code_page) for cell in self.cells().cast(pa.large_binary()).to_pylist()]
        return [cells[start:end] for start, end in pairwise(self.offsets.tolist())]
