"""Whether rows are arcs or undirected edges."""

from typing import NamedTuple

import numpy as np

from gsum_spark.execution.pieces import Pieces
from gsum_spark.graph.kernels.packing import Rows, asymmetry
from gsum_spark.progress import notice


class Direction(NamedTuple):
    directed: bool
    mirrored: bool  # a row and its mirror are one edge


def _evidence(rows: Rows) -> tuple[int, bool]:
    return asymmetry(rows.src, rows.dst, rows.weights.view(np.int64)), bool((rows.src > rows.dst).any())


def find_direction(rows: Pieces[Rows], directed: bool | None) -> Direction:
    """Undirected if the rows are mirrored, or if none has its source above its target; unless `directed` says."""
    if directed:
        return Direction(directed=True, mirrored=False)
    imbalances, descents = zip(*rows.map(_evidence).gather(), strict=True)
    mirrored = sum(imbalances) % 2**64 == 0
    if directed is not None:
        return Direction(directed=False, mirrored=mirrored)
    if mirrored:
        notice("Taken as undirected, since every row has its mirror. --directed overrules this.")
    elif not any(descents):
        notice("Taken as undirected, since no row has its source above its target. --directed overrules this.")
    else:
        notice("Taken as directed, since rows run both ways and not all have a mirror. --undirected overrules this.")
    return Direction(directed=not mirrored and any(descents), mirrored=mirrored)
