"""Names for the array types that travel between modules, and sums by group."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Flags = NDArray[np.bool_]


def sums_by(groups: Ints, values: NDArray[Any], count: int = 0) -> Floats:
    """Sum the values by their group, into an array of at least `count` groups."""
    return np.bincount(groups, values, count).astype(np.float64, copy=False)


def label_type(groups: int) -> type[np.signedinteger[Any]]:
    """Return the narrowest type for labels that are shared with tasks."""
    return np.int16 if groups < 2**15 else np.int32


def count_pairs(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """Return the distinct pairs of two labellings in order, and how often each occurs. Negative labels are left out."""
    both, width = (first >= 0) & (second >= 0), int(second.max(initial=0)) + 1
    cells = first[both].astype(np.int64) * width + second[both]
    if cells.max(initial=0) > 4 * len(cells):
        cells, counts = np.unique(cells, return_counts=True)
    else:  # counting is faster than sorting
        cells = np.flatnonzero(counts := np.bincount(cells))
        counts = counts[cells]
    return *np.divmod(cells, width), counts
