"""Estimates the two levels among a summary's densities: that of noise, and that of structure."""

from typing import NamedTuple

import numpy as np

from gsum_spark.support.arrays import Floats

_HIGH = 0.9  # the quantile of the upper densities: lower ones are mostly those of mixed supernodes


class DensityLevels(NamedTuple):
    low: float
    high: float

    @classmethod
    def of(cls, densities: Floats, cells: Floats) -> "DensityLevels":
        """Split the densities at Otsu's threshold, each weighted by its `cells`. `low` is the median below it."""
        order = np.argsort(densities, axis=None, kind="stable")
        order = order[cells.ravel()[order] > 0]
        values, counts = densities.ravel()[order], np.cumsum(cells.ravel()[order])
        if values[0] == values[-1]:
            return cls(float(values[0]), float(values[0]))
        sums = np.cumsum(values * cells.ravel()[order])
        gaps = (sums[-1] - sums[:-1]) / (counts[-1] - counts[:-1]) - sums[:-1] / counts[:-1]
        below = counts[np.argmax(gaps**2 * counts[:-1] * (counts[-1] - counts[:-1]))]
        return cls(*values[np.searchsorted(counts, [below / 2, below + _HIGH * (counts[-1] - below)])].tolist())
