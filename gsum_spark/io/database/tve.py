"""The text format of gSpan and of most edit-distance programs: `t # id`, `v id label`, `e u v label`."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.io.database.members import Edges, Listing, Members, Nodes, assemble
from gsum_spark.io.database.names import file_name
from gsum_spark.io.database.records import Layout, Stretch, refuse
from gsum_spark.io.patterns import flags, matches, not_utf8
from gsum_spark.support.arrays import Ints

START = rb"(\s*[#%][^\n]*\n)*\s*t[ \t]+(#|\S+[ \t0-9]*\r?\n\s*v[ \t])"
_TITLE = r"^t\s*#\s*(.*?)(?:\s+\*\s+\d+)?$|^t\s+(\S+).*$|^t$"  # gSpan adds `* support`; others write `t id nodes`


def _parse(stretch: Stretch, lines: pa.Array) -> Members:
    # gSpan's `x` lines say where a pattern was found.
    lines = pc.ascii_trim_whitespace(pc.if_else(matches(lines, r"^[ \t]*([#%]|x[ :])"), "", lines))
    refuse(np.arange(len(lines)), not_utf8(lines), "is not UTF-8. Name the file's --encoding.")
    words = pc.ascii_split_whitespace(lines)
    starts, widths = words.offsets.to_numpy()[:-1], np.diff(words.offsets.to_numpy())

    def field(rows: Ints, position: int) -> pa.Array:
        return words.values.take(pa.array(starts[rows] + position, mask=widths[rows] <= position))

    every = np.arange(len(lines))
    titles, nodes, edges, empty = (flags(pc.equal(field(every, 0), kind)) for kind in ("t", "v", "e", ""))
    refuse(every, ~(titles | nodes | edges | empty), "is none of `t # id`, `v id label` and `e u v label`. Mend it.")
    owners = np.cumsum(titles) - 1
    refuse(every, (owners < 0) & ~empty, "comes before the first `t # id`. Add that line.")
    refuse(every, nodes & (widths < 2), "has no node. Write `v id label`.")
    refuse(every, edges & (widths < 3), "lacks an end of its edge. Write `e u v label`.")

    heads, at, to = np.flatnonzero(titles), np.flatnonzero(nodes), np.flatnonzero(edges)
    names = pc.replace_substring_regex(lines.take(heads), _TITLE, r"\1\2")
    closing = flags(pc.equal(names, "-1")) & (np.bincount(owners[nodes | edges], minlength=len(heads)) == 0)
    heads, names, places = heads[~closing], names.filter(~closing), np.cumsum(~closing) - 1  # gSpan ends on `t # -1`
    if stretch.alone:
        names = pa.repeat(file_name(stretch.path), len(heads))
    refuse(heads, flags(pc.equal(names, "")), "has no id. Write `t # id`.")
    listing = Listing(
        stretch.path,
        names,
        stretch.numbers(heads),
        Nodes(places[owners[at]], stretch.numbers(at), field(at, 1), field(at, 2)),
        Edges(places[owners[to]], stretch.numbers(to), field(to, 1), field(to, 2), field(to, 3)),
        declared=True,
    )
    longer = int((widths[at] > 3).sum() + (widths[to] > 4).sum())
    return assemble(listing).remarked({"A label is one word. Lines whose further words were left out: {}.": longer})


# Any `t` line but gSpan's closing `t # -1`.
LAYOUT = Layout(r"^[ \t]*t([ \t]+[^# \t]|[ \t]+#[ \t]*([^- \t]|-[^1]|-1[^ \t]))", False, _parse)
