"""The edges of each supernode of a summary that dropped superedges, which no longer add up to them.

The degrees in `nodes` are whole, and tell how many edges leave and enter a supernode. Those inside it are a column of
`supernodes`. Summaries of the first release lack that, and know it only where the supernode's own superedge was kept.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.summary.contents import SummaryContents, by_direction, int_column, weight_column
from gsum_spark.support.arrays import Floats, Ints, sums_by


class OwnEdges(NamedTuple):
    """By supernode. `leaving` and `entering` both count what is inside; if undirected, only their sum has a meaning."""

    leaving: Floats
    entering: Floats
    inside: Floats  # NaN where it is unknown

    @property
    def total(self) -> Floats:
        """The edges with an end in the supernode. Where the inside is unknown, this counts it twice."""
        return np.asarray(self.leaving + self.entering - np.nan_to_num(self.inside))


def _inside(contents: SummaryContents, weighted: bool) -> Floats:
    inside, column = np.full(contents.k, np.nan), f"inside_{contents.amount_column(weighted)}"
    if column in (stored := contents.tables["supernodes"].to_arrow()).column_names:
        ids = int_column(stored, "id", 0, contents.k, contents.source, "supernodes")
        inside[ids] = weight_column(stored, column, contents.source, "supernodes")
        return inside
    inside[contents.by_supernode("size")[0] == 1] = 0
    for pairs in contents.superedges(weighted).map(lambda own: np.array(own)[:, own.src == own.dst]).gather():
        inside[pairs[0].astype(np.int64)] = pairs[2]
    return inside


def own_edges(contents: SummaryContents, weighted: bool) -> OwnEdges:
    """Return the edges of each supernode, or their weight, whether or not their superedges were kept."""
    k, source = contents.k, contents.source
    columns = by_direction("strength" if weighted else "degree", contents.directed)

    def sums(rows: pa.Table) -> tuple[Ints, Floats]:
        ids, places = np.unique(int_column(rows, "supernode", 0, k, source, "nodes"), return_inverse=True)
        return ids, np.array([sums_by(places, weight_column(rows, own, source, "nodes"), len(ids)) for own in columns])

    ends = np.zeros((2, k))
    for ids, own in contents.scan("nodes", "supernode", *columns).map(sums).gather():
        ends[: len(columns), ids] += own
    return OwnEdges(ends[0], ends[1], _inside(contents, weighted))
