"""Lines into rows: a quoted field may hold line breaks."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.io.patterns import changed, holds, matches, replaced
from gsum_spark.io.text.fields import QUOTED, separator_class
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.limits import MAX_SPANNING_BYTES

COMMENT = r"^[ \t]*[#%]+([ \t!]|$)"  # beyond doubt
_INSIDE = r'(?:[^"]|"")*'


class Joined(NamedTuple):
    rows: pa.Array
    starts: Ints  # each row's first line
    spanning: Flags
    unclosed: Flags  # lines whose quote no later line closes, each left as a row
    tail: int  # how many last lines belong to a row that goes on after them


def _without_backslashes(lines: pa.Array, code: str) -> pa.Array:
    """Spark writes a quote inside quotes as \\". A line is read so only if it makes no sense otherwise."""

    def sound(quoted: str) -> Flags:
        field = rf'(?: *{quoted} *| *(?:[^" {code}][^{code}]*)?)'
        return matches(lines, rf"^{field}(?:[{code}]{field})*$")

    escaped = matches(lines, r'\\"') & ~sound(QUOTED) & sound(r'"(?:[^"\\]|\\.)*"')
    plain = replaced(replaced(lines.filter(escaped), r"\\\\", "\x00"), r'\\"', '""')
    return changed(lines, escaped, replaced(plain, r"\x00", r"\\"))


def _spans(lines: pa.Array, opens: Flags, code: str, opening: str, final: bool) -> tuple[Flags, Flags, int]:
    """Which lines go on from the one before, which open a quote in vain, and where an unfinished row starts."""
    closes = ~matches(lines, rf'^{_INSIDE}(?:$|" *[{code}]{opening})')
    senseless = ~matches(lines, rf'^{_INSIDE}(?:$|" *(?:$|[{code}]))')
    count, firsts, stops = len(lines), np.flatnonzero(opens), np.flatnonzero(closes | senseless)
    lasts = np.append(stops, count)[np.searchsorted(stops, firsts, "right")]
    sizes = np.append(0, np.cumsum(pc.binary_length(lines).to_numpy() + 1))
    vain = np.append(senseless, final)[lasts] | (
        sizes[np.minimum(lasts + 1, count)] - sizes[firsts] > MAX_SPANNING_BYTES
    )
    taken, reached = np.zeros(len(firsts), bool), -1
    for at, (first, last) in enumerate(zip(firsts.tolist(), np.where(vain, firsts, lasts).tolist(), strict=True)):
        if first > reached:  # else it lies inside an earlier row
            taken[at], reached = True, last
    spanning, steps, unclosed = taken & ~vain, np.zeros(count + 2, np.int64), np.zeros(count, bool)
    steps[firsts[spanning] + 1] += 1
    steps[lasts[spanning] + 1] -= 1
    unclosed[firsts[taken & vain]] = True
    return np.cumsum(steps)[:count] > 0, unclosed, int(firsts[spanning][-1]) if reached == count else count


def join_quoted(lines: pa.Array, separator: str, quotes: bool, final: bool) -> Joined:
    """The lines must start outside any quote. Unless they are `final`, more follow."""
    none = np.zeros(len(lines), bool)
    if not quotes or not holds(lines, '"'):
        return Joined(lines, np.arange(len(lines)), none, none, 0)
    code = separator_class(separator)
    if holds(lines, "\\"):
        lines = _without_backslashes(lines, code)
    field = rf' *(?:{QUOTED}(?:[^"{code}][^{code}]*)?|[^" {code}][^{code}]*)?'
    opening = rf'(?:{field}[{code}])* *"{_INSIDE}$'
    if not (opens := matches(lines, f"^{opening}") & ~matches(lines, COMMENT)).any():
        return Joined(lines, np.arange(len(lines)), none, none, 0)
    continued, unclosed, end = _spans(lines, opens, code, opening, final)
    starts = np.flatnonzero(~continued[:end])
    bounds = np.append(starts, end)
    rows = pc.binary_join(pa.LargeListArray.from_arrays(bounds, lines), pa.scalar("\n", lines.type))
    return Joined(rows, starts, np.diff(bounds) > 1, unclosed[starts], len(lines) - end)
