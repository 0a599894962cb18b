"""Whether rows are arcs or undirected edges, and the checksum of the graph that they then make."""

from typing import NamedTuple

import numpy as np

from gsum_spark.engine.base import Pieces
from gsum_spark.graph.kernels.links import Links, checksum
from gsum_spark.graph.kernels.shard import Rows, asymmetry
from gsum_spark.io.values import countable
from gsum_spark.support.progress import notice


class Direction(NamedTuple):
    directed: bool
    mirrored: bool  # a row and its mirror are one edge


class Evidence(NamedTuple):
    """Sums over rows. A row descends if its source is above its target."""

    asymmetry: int
    descents: int
    uncountable: int  # weights that are no multiplicities
    checksum_ascending: int
    checksum_descending: int
    checksum_turned: int  # of the descending rows, turned round

    @classmethod
    def of(cls, rows: Pieces[Rows]) -> "Evidence":
        return cls(*map(sum, zip(*rows.map(_evidence).gather(), strict=True)))

    def checksum(self, direction: Direction) -> int | None:
        """That of the graph's `Links`, if its weights are multiplicities."""
        rest = self.checksum_descending if direction.directed else 0 if direction.mirrored else self.checksum_turned
        return None if self.uncountable else (self.checksum_ascending + rest) % 2**64


def _evidence(rows: Rows) -> Evidence:
    (src, dst, weights), down = rows, rows.src > rows.dst
    uncountable = int((~countable(weights)).sum())
    times = weights.astype(np.int64) if len(weights) and not uncountable else np.ones(len(src), np.int64)
    parts = [(src, dst, ~down), (src, dst, down), (dst, src, down)]
    sums = (checksum(Links.of(one[kept], other[kept], times[kept])) for one, other, kept in parts)
    return Evidence(asymmetry(src, dst, weights.view(np.int64)), int(down.sum()), uncountable, *sums)


def find_direction(evidence: Evidence, directed: bool | None, matrix: bool = False) -> Direction:
    """Undirected if the rows are mirrored, or if none has its source above its target; unless `directed` says.

    One triangle of a `matrix` is a directed graph.
    """
    mirrored = evidence.asymmetry % 2**64 == 0
    if directed is not None:
        return Direction(directed, mirrored and not directed)
    if mirrored:
        notice("Taken as undirected, since every row has its mirror. --directed overrules this.")
    elif matrix:
        notice("Taken as directed, since the matrix is not symmetric. --undirected overrules this.")
    elif not evidence.descents:
        notice("Taken as undirected, since no row has its source above its target. --directed overrules this.")
    else:
        notice("Taken as directed, since rows run both ways and not all have a mirror. --undirected overrules this.")
    return Direction(directed=not mirrored and (matrix or evidence.descents > 0), mirrored=mirrored)
