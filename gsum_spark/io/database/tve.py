"""The text format of gSpan and of most edit-distance programs: `t # id`, `v id label`, `e u v label`."""

from collections import Counter
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces
from gsum_spark.io.database.assemble import EdgeRows, GraphBatch, LabelRemark, NodeRows, RawGraphs, assemble
from gsum_spark.io.database.contract import DatabaseFormat, DatabaseScan, file_name
from gsum_spark.io.database.records import RecordSpan, RecordSyntax, read_records, refuse_lines
from gsum_spark.io.values import flags, matches, not_utf8
from gsum_spark.support.arrays import Ints

_START = rb"(\s*[#%][^\n]*\n)*\s*t[ \t]+(#|\S+[ \t0-9]*\r?\n\s*v[ \t])"
# A record starts at any `t` line but gSpan's closing `t # -1`.
_RECORD = r"^[ \t]*t([ \t]+[^# \t]|[ \t]+#[ \t]*([^- \t]|-[^1]|-1[^ \t]))"
_LONG_LABELS = LabelRemark("A label is one word. Lines whose further words were left out: {}.")
_TITLE = r"^t\s*#\s*(.*?)(?:\s+\*\s+\d+)?$|^t\s+(\S+).*$|^t$"  # gSpan adds `* support`; others write `t id nodes`


def _parse(directed: bool, span: RecordSpan, lines: pa.Array) -> GraphBatch:
    # gSpan's `x` lines say where a pattern was found.
    lines = pc.ascii_trim_whitespace(pc.if_else(matches(lines, r"^[ \t]*([#%]|x[ :])"), "", lines))
    refuse_lines(np.arange(len(lines)), not_utf8(lines), "is not UTF-8. Name the file's --encoding.")
    words = pc.ascii_split_whitespace(lines)
    starts, widths = words.offsets.to_numpy()[:-1], np.diff(words.offsets.to_numpy())

    def field(rows: Ints, position: int) -> pa.Array:
        return words.values.take(pa.array(starts[rows] + position, mask=widths[rows] <= position))

    every = np.arange(len(lines))
    titles, nodes, edges, empty = (flags(pc.equal(field(every, 0), kind)) for kind in ("t", "v", "e", ""))
    refuse_lines(
        every, ~(titles | nodes | edges | empty), "is none of `t # id`, `v id label` and `e u v label`. Mend it."
    )
    owners = np.cumsum(titles) - 1
    refuse_lines(every, (owners < 0) & ~empty, "comes before the first `t # id`. Add that line.")
    refuse_lines(every, nodes & (widths < 2), "has no node. Write `v id label`.")
    refuse_lines(every, edges & (widths < 3), "lacks an end of its edge. Write `e u v label`.")

    heads, at, to = np.flatnonzero(titles), np.flatnonzero(nodes), np.flatnonzero(edges)
    names = pc.replace_substring_regex(lines.take(heads), _TITLE, r"\1\2")
    closing = flags(pc.equal(names, "-1")) & (np.bincount(owners[nodes | edges], minlength=len(heads)) == 0)
    heads, names, places = heads[~closing], names.filter(~closing), np.cumsum(~closing) - 1  # gSpan ends on `t # -1`
    if span.alone:
        names = pa.repeat(file_name(span.path), len(heads))
    refuse_lines(heads, flags(pc.equal(names, "")), "has no id. Write `t # id`.")
    raw = RawGraphs(
        span.path,
        names,
        span.numbers(heads),
        NodeRows(places[owners[at]], span.numbers(at), field(at, 1), field(at, 2)),
        EdgeRows(places[owners[to]], span.numbers(to), field(to, 1), field(to, 2), field(to, 3)),
        declared=True,
        directed=directed,
    )
    longer = int((widths[at] > 3).sum() + (widths[to] > 4).sum())
    return assemble(raw).remarked({_LONG_LABELS: longer})


def _guess(_file: object, head: bytes, *_: object) -> bool:
    """Take a file of mostly `v` and `e` lines for t/v/e, so that the parser can name the line that is wrong."""
    kinds = Counter(line.split()[0] for line in head.splitlines() if len(line.split()) > 2)
    return bool(kinds[b"v"] and kinds[b"e"]) and kinds[b"v"] + kinds[b"e"] > 0.7 * kinds.total()


def _read(scan: DatabaseScan) -> Pieces[GraphBatch]:
    return read_records(RecordSyntax(_RECORD, False, partial(_parse, bool(scan.options.directed))), scan)


TVE = DatabaseFormat("t/v/e text", _read, ("encoding", "directed"), _START, "lg|gspan", guess=_guess, precedence=2)
