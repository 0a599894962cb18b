"""Names for the array types that travel between modules, and work on arrays that have a value for each node.

NumPy makes temporary arrays of eight bytes a value for most steps. These functions work chunk by chunk, so that the
driver needs little beyond their arguments and their result.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Flags = NDArray[np.bool_]

CHUNK = 2**18  # values


def chunks(count: int, least: int = 0) -> Iterator[slice]:
    """Cut `count` values into slices of CHUNK, or of `least` if that is more."""
    step = max(CHUNK, least)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def places_in(part: slice) -> Ints:
    return np.arange(part.start, part.stop)


def by_chunks(count: int, kind: DTypeLike, compute: Callable[[slice], NDArray[Any]]) -> NDArray[Any]:
    """Return an array whose values `compute` gives, slice by slice."""
    values = np.empty(count, kind)
    for part in chunks(count):
        values[part] = compute(part)
    return values


def joined(parts: Iterable[NDArray[Any]], count: int) -> NDArray[Any]:
    """Concatenate arrays with `count` rows in all, of which only one is needed at a time. There must be one."""
    whole, done = None, 0
    for part in parts:
        if whole is None:
            whole = part if len(part) == count else np.empty((count, *part.shape[1:]), part.dtype)
        if whole is not part:
            whole[done : done + len(part)] = part
        done += len(part)
    if whole is None or done != count:
        raise ValueError(f"The parts have {done} rows, not {count}.")
    return whole


def _totals(groups: Ints, values: NDArray[Any] | None, count: int, kind: DTypeLike) -> NDArray[Any]:
    totals = np.zeros(max(count, int(groups.max(initial=-1)) + 1) + 1, kind)  # the last is that of the label -1
    for part in chunks(len(groups)):
        np.add.at(
            totals, groups[part].astype(np.intp), totals.dtype.type(1) if values is None else values[part].astype(kind)
        )
    return totals[:-1]


def sums_by(groups: Ints, values: NDArray[Any], count: int = 0) -> Floats:
    """Sum the values by their group, into an array of at least `count` groups. The group -1 is left out."""
    if len(groups) <= CHUNK and groups.min(initial=0) >= 0:
        return np.bincount(groups, values, count).astype(np.float64, copy=False)
    return _totals(groups, values, count, np.float64)


def sums_by_key(keys: NDArray[Any], values: NDArray[Any]) -> tuple[NDArray[Any], Floats]:
    """Return the distinct keys in rising order, and the sum of each one's values."""
    distinct, places = np.unique(keys, return_inverse=True)
    return distinct, sums_by(places, values, len(distinct))


def sizes_of(labels: Ints, count: int = 0, kind: DTypeLike = np.int64) -> Ints:
    """Count the members of at least `count` groups. The label -1 is left out."""
    if (count := max(count, int(labels.max(initial=-1)) + 1)) > CHUNK:
        return _totals(labels, None, count, kind)
    sizes = np.zeros(count + 1, np.int64)
    for part in chunks(len(labels)):
        sizes += np.bincount(labels[part].astype(np.intp) + 1, minlength=count + 1)
    return sizes[1:].astype(kind, copy=False)


def standardize(values: Singles, labels: Ints, weights: Singles | None = None) -> Singles:
    """Change the values in place, so that in each group their weighted mean is 0 and their variance 1."""
    totals = np.maximum(sizes_of(labels) if weights is None else sums_by(labels, weights), 1)

    def means(power: int) -> Floats:
        sums = np.zeros(len(totals))
        for part in chunks(len(labels), len(totals)):
            own = values[part].astype(np.float64) ** power
            sums += np.bincount(labels[part], own if weights is None else own * weights[part], len(totals))
        return np.asarray(sums / totals)

    centres = means(1)
    for part in chunks(len(labels)):
        values[part] -= centres[labels[part]]
    spreads = np.maximum(np.sqrt(means(2)), 1e-30)
    for part in chunks(len(labels)):
        values[part] /= spreads[labels[part]]
    return values


def first_members(labels: Ints, count: int) -> Ints:
    """Return the first node of each of `count` groups, or the number of nodes for an empty one."""
    firsts = np.full(count, len(labels), np.int32)
    for part in chunks(len(labels)):
        np.minimum.at(firsts, labels[part].astype(np.intp), places_in(part).astype(np.int32))
    return firsts


def ranks_of(chosen: Flags) -> Ints:
    """Return for each chosen value how many chosen ones come before it."""
    ranks = chosen.astype(np.int32)
    np.cumsum(ranks, out=ranks)
    ranks -= 1
    return ranks


def lowest(count: int, keys: Callable[[slice], Floats], most: int) -> Ints:
    """Return the places of the `most` lowest of `count` keys, as a stable sort orders them. `keys` gives a slice."""
    places, held = np.empty(0, np.int64), np.empty(0)
    for part in chunks(count, most):
        own = keys(part)
        near = np.flatnonzero(own < held[-1]) if len(held) == most > 0 else np.arange(len(own))
        order = np.argsort(held := np.append(held, own[near]), kind="stable")[:most]
        places, held = np.append(places, part.start + near)[order], held[order]
    return places


def narrowed(counts: Ints) -> Ints:
    """Return whole numbers from 0 up in the narrowest type that holds them."""
    return counts.astype(np.min_scalar_type(counts.max(initial=0)), copy=False)


def label_type(groups: int) -> type[np.signedinteger[Any]]:
    """Return the narrowest type for labels that are shared with tasks."""
    return np.int16 if groups < 2**15 else np.int32


def count_pairs(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """Return the distinct pairs of two labellings in order, and how often each occurs. Negative labels are left out."""
    width = int(second.max(initial=0)) + 1
    space = (int(first.max(initial=0)) + 1) * width

    def cells_in(part: slice) -> Ints:
        both = (first[part] >= 0) & (second[part] >= 0)
        return np.asarray(first[part][both].astype(np.int64) * width + second[part][both])

    if space <= 4 * min(len(first), CHUNK):  # counting is faster than sorting
        counts = sum(np.bincount(cells_in(part), minlength=space) for part in chunks(len(first)))
        cells = np.flatnonzero(counts)
        return *np.divmod(cells, width), np.asarray(counts)[cells]
    cells = counts = np.empty(0, np.int64)
    for part in chunks(len(first), len(first) // 16):
        own, times = np.unique(cells_in(part), return_counts=True)
        places = np.searchsorted(cells, own)
        known = np.append(cells, -1)[places] == own
        counts[places[known]] += times[known]
        cells, counts = (np.insert(old, places[~known], new[~known]) for old, new in ((cells, own), (counts, times)))
    return *np.divmod(cells, width), counts


def order_by(*columns: Ints, stable: bool = False) -> Ints:
    """Return an order that sorts rows by these columns, the first one first. If `stable`, equal rows keep theirs."""
    if not len(columns[0]):
        return np.empty(0, np.int64)
    lows = [int(column.min()) for column in columns]
    widths = [(int(column.max()) - low).bit_length() for column, low in zip(columns, lows, strict=True)]
    if sum(widths) > 63:
        return np.lexsort(columns[::-1])
    keys, spare = np.zeros(len(columns[0]), np.int64), (len(columns[0]) - 1).bit_length()
    for column, low, width in zip(columns, lows, widths, strict=True):
        keys <<= width
        keys += column.astype(np.int64) - low
    if sum(widths) + spare > 63:
        return np.argsort(keys, kind="stable" if stable else None)
    keys = keys << spare | np.arange(len(keys))  # sorting values is three times as fast as sorting places
    keys.sort()
    return np.asarray(keys & (2**spare - 1))


def run_starts(*columns: Ints) -> Ints:
    """Return the rows that differ from the row before them in any of these columns."""
    fresh = np.arange(len(columns[0])) == 0
    for column in columns:
        fresh[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(fresh)
