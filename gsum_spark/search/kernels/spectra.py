"""Distances between rising spectra of different lengths."""

import numpy as np

from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.compiled import inner, kernel


@inner
def _paper(short: Floats, long: Floats) -> float:
    """Return equation 4 of Fiorucci et al.: the mean gap to the longer one's head and tail, at the best split."""
    shift, total = len(long) - len(short), 0.0
    for at in range(len(short)):
        total += abs(short[at] - long[at + shift])
    least, head, tail = total, 0.0, total
    for at in range(len(short)):
        head, tail = head + abs(short[at] - long[at]), tail - abs(short[at] - long[at + shift])
        least = min(least, head + max(tail, 0.0))
    return least / len(short) if len(short) else 2.0 * (len(long) > 0)


@inner
def _blow_up(short: Floats, long: Floats) -> float:
    """Sum the gaps once both are padded with ones, so that values below 1 are matched, and so are those above."""
    total = 0.0
    for at in range(len(long)):
        low, high = (short[at], short[len(short) - 1 - at]) if at < len(short) else (1.0, 1.0)
        total += abs(min(low, 1.0) - min(long[at], 1.0)) + abs(max(high, 1.0) - max(long[len(long) - 1 - at], 1.0))
    return total


@kernel
def distances(query: Floats, values: Floats, starts: Ints, paper: bool) -> Floats:
    """Return the distance from one spectrum to each of those that `starts` marks in `values`."""
    found = np.empty(len(starts) - 1)
    for graph in range(len(found)):
        short, long = query, values[starts[graph] : starts[graph + 1]]
        if len(short) > len(long):
            short, long = long, short
        found[graph] = _paper(short, long) if paper else _blow_up(short, long)
    return found
