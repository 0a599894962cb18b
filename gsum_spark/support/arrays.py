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
