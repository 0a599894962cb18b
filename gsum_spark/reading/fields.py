"""Lines of delimited text into fields, a whole batch at a time."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.arrays import Flags, Ints
from gsum_spark.reading.options import BLANKS

WHOLE_LINE = "\n"  # as a separator: there is only one field
_QUOTED = r'"(?:[^"]|"")*"'


def flags(mask: pa.Array) -> Flags:
    """A boolean column as NumPy has it, with null as False."""
    return np.asarray(pc.fill_null(mask, False).to_numpy(zero_copy_only=False))


def matches(text: pa.Array, pattern: str) -> Flags:
    """Byte by byte, since the text may not be UTF-8."""
    return flags(pc.match_substring_regex(text.cast(pa.large_binary()), pattern))


def as_text(raw: pa.Array) -> pa.Array:
    """Bytes as strings, unchecked, for the functions of Arrow that look only at ASCII."""
    return raw.cast(options=pc.CastOptions(pa.large_string(), allow_invalid_utf8=True))


def _replace(text: pa.Array, pattern: str, replacement: str) -> pa.Array:
    return as_text(pc.replace_substring_regex(text.cast(pa.large_binary()), pattern, replacement))


def _split_quoted(lines: pa.Array, separator: str) -> pa.Array:
    """Turn each separator outside quotes into a line feed, which no line holds, and split there."""
    code = rf"\x{ord(separator):02x}"
    field = rf"({_QUOTED}|[^ \t]+)[ \t]+" if separator == BLANKS else rf"( *{_QUOTED} *|[^{code}]*){code}"
    closed = pc.binary_join_element_wise(lines, *(pa.scalar(end, lines.type) for end in ("", separator)))
    return pc.split_pattern(
        as_text(pc.binary_slice(_replace(closed, field, "\\1\n").cast("large_binary"), 0, -1)), "\n"
    )


class Fields:
    """The fields of some lines. Spaces around a field are dropped, unless they are inside its quotes."""

    def __init__(self, lines: pa.Array, separator: str) -> None:
        self._has_quotes = bool(flags(pc.match_substring(lines, '"')).any())
        if separator == BLANKS:
            lines = pc.ascii_trim(lines, " \t")
        if self._has_quotes and separator != WHOLE_LINE:
            lists = _split_quoted(lines, separator)
        else:
            lists = pc.ascii_split_whitespace(lines) if separator == BLANKS else pc.split_pattern(lines, separator)
        self._values, self._offsets = lists.values, lists.offsets.to_numpy()
        self.widths: Ints = np.diff(self._offsets)

    def unclosed(self) -> Flags:
        """Which lines open a quote that they never close."""
        if not self._has_quotes:
            return np.zeros(len(self.widths), bool)
        values = np.flatnonzero(matches(self._values, r'^ *"(?:[^"]|"")*$'))
        return np.bincount(np.searchsorted(self._offsets, values, "right") - 1, minlength=len(self.widths)) > 0

    def _cleaned(self, values: pa.Array) -> pa.Array:
        values = pc.ascii_trim(values, " \t")
        if not self._has_quotes:
            return values
        inside = _replace(_replace(values, '^"(.*)"$', r"\1"), '""', '"')
        return pc.if_else(matches(values, f"^{_QUOTED}$"), inside, values)

    def column(self, position: int) -> pa.Array:
        """Null where a line is too short, or the field is empty or `\\N`."""
        values = self._cleaned(self._values.take(pa.array(self._offsets[:-1] + position, mask=self.widths <= position)))
        missing = flags(pc.equal(values, "")) | flags(pc.equal(values, "\\N"))
        return pc.if_else(missing, None, values) if missing.any() else values

    def row(self, line: int) -> list[str]:
        values = self._cleaned(self._values[self._offsets[line] : self._offsets[line + 1]])
        return [value.decode(errors="replace") for value in values.cast(pa.large_binary()).to_pylist()]
