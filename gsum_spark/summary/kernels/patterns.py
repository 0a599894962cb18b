"""Sums over the places of a small pattern in a graph, each place counting as the product of its links' values.

The vertices of a pattern are `a`, `b`, `c` and `d`, and lie on distinct nodes. Its link from `a` to `b` has the values
`ab`, one for each entry of the lists. A kernel returns the sums by the node at `a`. Terms are added and never
subtracted, so values of very different sizes do not cancel.

Nodes are numbered by rising degree, and no work passes through a hub from both sides (Chiba and Nishizeki 1985).
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.compiled import inner, kernel, wide

_LARGEST = 3  # one more than the values that a sum can leave out


class RankedLists(NamedTuple):
    """Sorted adjacency lists without loops, in which every link is listed at both ends."""

    offsets: Ints
    higher: Ints  # by node, its first entry whose neighbour has a higher number
    neighbours: Ints


@kernel
def sums_before(offsets: Ints, values: Floats) -> Floats:
    """Return for each value the sum of those before it in its list."""
    sums = np.empty(len(values))
    for row in range(len(offsets) - 1):
        total = 0.0
        for entry in range(offsets[row], offsets[row + 1]):
            sums[entry], total = total, total + values[entry]
    return sums


@kernel
def triangle_sums(lists: RankedLists, starts: Ints, ab: Floats, ac: Floats, bc: Floats) -> Floats:
    """Sum over the triangles with b < c, where `b` and `c` are among a's entries from `starts[a]` on."""
    offsets, higher, neighbours = lists
    sums, from_a = np.zeros(len(higher)), np.zeros(len(higher))
    for a in range(len(higher)):
        for entry in range(starts[a], offsets[a + 1]):
            from_a[neighbours[entry]] = ac[entry]
        for entry in range(starts[a], offsets[a + 1]):
            b, closing = neighbours[entry], 0.0
            for onward in range(higher[b], offsets[b + 1]):
                closing += bc[onward] * from_a[neighbours[onward]]
            sums[a] += ab[entry] * closing
        for entry in range(starts[a], offsets[a + 1]):
            from_a[neighbours[entry]] = 0.0
    return sums


@inner
def _set_largest_apart(values: Floats, start: int, end: int, largest: Ints) -> float:
    """Write the entries of a list's largest values to `largest`, and return the sum of the others."""
    rest = 0.0
    for place in range(_LARGEST):
        largest[place] = -1
    for entry in range(start, end):
        held = wide(entry)
        for place in range(_LARGEST):
            present = largest[place]
            if held >= 0 and (present < 0 or values[held] > values[present]):
                largest[place] = held
                held = present
        if held >= 0:
            rest += values[held]
    return rest


@inner
def _sum_without(values: Floats, largest: Ints, rest: float, one: int, other: int) -> float:
    """Return a list's sum without two entries. A value is subtracted only while one as large remains."""
    first, second, third = largest[0], largest[1], largest[2]
    for entry in (wide(one), wide(other)):
        if entry >= 0 and entry != first and entry != second and entry != third:
            rest -= values[entry]
    for entry in (first, second, third):
        if entry >= 0 and entry != one and entry != other:
            rest += values[entry]
    return rest


@kernel
def path_sums(lists: RankedLists, ab: Floats, ac: Floats, bd: Floats) -> Floats:
    """Sum over the paths c, a, b, d with b < a."""
    offsets, higher, neighbours = lists
    sums, entry_of, largest = np.zeros(len(higher)), np.full(len(higher), -1), np.empty(_LARGEST, np.int64)
    for a in range(len(higher)):
        rest = _set_largest_apart(ac, offsets[a], offsets[a + 1], largest)
        for entry in range(offsets[a], offsets[a + 1]):
            entry_of[neighbours[entry]] = entry
        for entry in range(offsets[a], higher[a]):
            b, ends = neighbours[entry], 0.0
            all_but_b = _sum_without(ac, largest, rest, entry, -1)
            for onward in range(offsets[b], offsets[b + 1]):
                if entry_of[neighbours[onward]] >= 0:
                    ends += bd[onward] * _sum_without(ac, largest, rest, entry, entry_of[neighbours[onward]])
                elif neighbours[onward] != a:
                    ends += bd[onward] * all_but_b
            sums[a] += ab[entry] * ends
        for entry in range(offsets[a], offsets[a + 1]):
            entry_of[neighbours[entry]] = -1
    return sums


@kernel
def cycle_sums(lists: RankedLists, ab: Floats, ac: Floats, bd: Floats, cd: Floats) -> Floats:
    """Sum over the cycles a, b, d, c with b < c, in which `a` is the highest."""
    offsets, higher, neighbours = lists
    sums, through_b, reached_from = np.zeros(len(higher)), np.zeros(len(higher)), np.full(len(higher), -1)
    for a in range(len(higher)):
        for entry in range(offsets[a], higher[a]):
            middle, total = neighbours[entry], 0.0
            for onward in range(offsets[middle], offsets[middle + 1]):
                d = neighbours[onward]
                if d == a:
                    break
                earlier = through_b[d] if reached_from[d] == a else 0.0
                total += earlier * cd[onward]
                through_b[d], reached_from[d] = earlier + ab[entry] * bd[onward], a
            sums[a] += ac[entry] * total
    return sums


@kernel
def clique_sums(lists: RankedLists, ab: Floats, ac: Floats, ad: Floats, bc: Floats, bd: Floats, cd: Floats) -> Floats:
    """Sum over the cliques with a < b < c < d."""
    offsets, higher, neighbours = lists
    sums, from_both, entry_of = np.zeros(len(higher)), np.zeros(len(higher)), np.full(len(higher), -1)
    for a in range(len(higher)):
        for entry in range(higher[a], offsets[a + 1]):
            entry_of[neighbours[entry]] = entry
        for entry in range(higher[a], offsets[a + 1]):
            b, total = neighbours[entry], 0.0
            for onward in range(offsets[b + 1] - 1, higher[b] - 1, -1):  # downwards, so that each `d` is set first
                c = neighbours[onward]
                if entry_of[c] >= 0:
                    closing = 0.0
                    for last in range(higher[c], offsets[c + 1]):
                        closing += cd[last] * from_both[neighbours[last]]
                    total += ac[entry_of[c]] * bc[onward] * closing
                    from_both[c] = ad[entry_of[c]] * bd[onward]
            for onward in range(higher[b], offsets[b + 1]):
                from_both[neighbours[onward]] = 0.0
            sums[a] += ab[entry] * total
        for entry in range(higher[a], offsets[a + 1]):
            entry_of[neighbours[entry]] = -1
    return sums
