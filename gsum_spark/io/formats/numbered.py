"""Lines of words that are mostly the numbers of nodes, as Pajek and METIS have them."""

import numpy as np
import pyarrow as pa

from gsum_spark.io.faults import shown
from gsum_spark.io.options import BLANKS
from gsum_spark.io.patterns import flags, matches
from gsum_spark.io.text.fields import Fields
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.limits import most_numbered_nodes


def require_credible(name: str, nodes: int, entries: int) -> None:
    if nodes > (most := most_numbered_nodes(entries)):
        raise InputError(
            f"{name} declares {nodes:,} nodes for {entries:,} edges, and gsum takes {most:,} on a header's word. "
            "Mend the count, or save the edges as a plain list."
        )


class Words:
    """All words of some lines, each with the line that it is on and its position there."""

    def __init__(self, name: str, lines: pa.Array, numbers: Ints, quotes: bool = False) -> None:
        fields, self._name = Fields(lines, BLANKS, quotes), name
        cells, rows = fields.cells(), np.repeat(np.arange(len(lines)), fields.widths)
        filled = flags(cells.is_valid())
        self.text, self.rows = cells.filter(filled), rows[filled]
        self.widths: Ints = np.bincount(self.rows, minlength=len(lines))
        self.positions: Ints = np.arange(len(self.rows)) - (np.cumsum(self.widths) - self.widths)[self.rows]
        self.lines = numbers[self.rows]

    def nodes(self, chosen: Ints, count: int) -> Ints:
        """These words, which must be numbers from 1 to `count`."""
        text = self.text.take(chosen)
        bad = ~matches(text, r"^[0-9]{1,18}$")
        nodes = np.zeros(0, np.int64) if bad.any() else text.cast(pa.int64()).to_numpy()
        if bad.any() or (bad := (nodes < 1) | (nodes > count)).any():
            at = int(bad.argmax())
            raise InputError(
                f"{self._name}: line {self.lines[chosen[at]]} names the node {shown(text, at)}, but the header "
                f"declares nodes 1 to {count:,}. Mend one or the other."
            )
        return np.asarray(nodes)
