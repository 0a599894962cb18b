"""Reference lists: earlier lists that may predict the present one. Each has a cursor, and is trusted by its hits."""

from typing import NamedTuple

import numpy as np

from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, routine

# Fixed places: the last two rows, the last one shifted by one node, and the rows that link to this one.
LAST, BEFORE_LAST, SHIFTED, INCOMING, FIXED = range(5)
PLACES = 16
_ROW, _AT, _END, _NEXT, _HITS, _MISSES, _TRUST, _SEEN = range(8)
_NOTHING = 1 << 40


class References(NamedTuple):
    cells: Ints  # by place
    used: Ints  # one number: the places in use
    targets: Ints  # all lists of the part, then room for the incoming one


class ReferenceVotes(NamedTuple):
    """What the references that are not fixed hold in a range, and in its sibling."""

    here: int  # their trust
    there: int
    either: int
    count_here: int
    count_there: int
    best: int  # the trust of the most trusted one that holds anything in the two
    best_sees: int


def no_references(targets: Ints) -> References:
    return References(np.zeros((PLACES, 8), np.int64), np.zeros(1, np.int64), targets)


@inner
def _settle(references: References, place: int, at: int) -> None:
    cells = references.cells
    cells[place, _AT] = at
    cells[place, _NEXT] = references.targets[at] + (place == SHIFTED) if at < cells[place, _END] else _NOTHING
    share = (cells[place, _HITS] * 128 + 64) // (cells[place, _HITS] + cells[place, _MISSES] + 2)
    cells[place, _TRUST] = share * share + 1


@inner
def first_from(targets: Ints, start: int, end: int, least: int) -> int:
    """Return the first position from `start` up to `end` whose target is at least `least`, by binary search."""
    while start < end:
        middle = (start + end) >> 1
        start, end = (middle + 1, end) if targets[middle] < least else (start, middle)
    return start


@inner
def open_at(references: References, place: int, row: int, start: int, end: int, hits: int, misses: int) -> None:
    cells = references.cells
    cells[place, _ROW], cells[place, _END], cells[place, _HITS], cells[place, _MISSES] = row, end, hits, misses
    _settle(references, place, start)


@routine
def adopt(references: References, row: int, start: int, end: int, least: int, hits: int) -> None:
    """Follow a row's list from the node `least` on, in a free place or in that of a finished or little trusted one."""
    cells, weakest, trust = references.cells, -1, 1200
    for place in range(FIXED, references.used[0]):
        if cells[place, _ROW] == row:
            return
        if cells[place, _NEXT] == _NOTHING or cells[place, _TRUST] < trust:
            weakest, trust = place, 0 if cells[place, _NEXT] == _NOTHING else cells[place, _TRUST]
    at = first_from(references.targets, start, end, least)
    if at < end and trust > 0 and references.used[0] < PLACES:
        weakest = references.used[0]
        references.used[0] += 1
    if at < end and weakest >= 0:
        open_at(references, weakest, row, at, end, hits, min(max(at - start - hits, 0), 8) // 2)


@routine
def look(references: References, low: int, middle: int, high: int, right: bool) -> ReferenceVotes:
    """Advance all cursors to the left half of a range, or to its `right` half, and count what both halves hold."""
    cells, start = references.cells, middle if right else low
    here = there = either = count_here = count_there = best = best_sees = 0
    for place in range(references.used[0]):
        shift = place == SHIFTED
        if cells[place, _NEXT] < start:
            at = first_from(references.targets, cells[place, _AT] + 1, cells[place, _END], start - shift)
            cells[place, _MISSES] += min(at - cells[place, _AT], 8)
            _settle(references, place, at)
        ahead, at = cells[place, _NEXT], cells[place, _AT]
        if right:
            sees = (ahead < high) + 2 * (at > 0 and low <= references.targets[at - 1] + shift < middle)
        elif ahead < middle:
            at = first_from(references.targets, at + 1, cells[place, _END], middle - shift)
            sees = 1 + 2 * (at < cells[place, _END] and references.targets[at] + shift < high)
        else:
            sees = 2 * (ahead < high)
        cells[place, _SEEN] = sees
        if place >= FIXED and (sees & 1 if right else sees):
            trust = cells[place, _TRUST]
            here, count_here, either = here + trust * (sees & 1), count_here + (sees & 1), either + trust
            there, count_there = there + trust * (sees >> 1), count_there + (sees >> 1)
            if trust > best:
                best, best_sees = trust, sees
        elif place >= FIXED and sees:
            there, count_there, either = there + cells[place, _TRUST], count_there + 1, either + cells[place, _TRUST]
    return ReferenceVotes(here, there, either, count_here, count_there, best, best_sees)


@inner
def sees(references: References, place: int) -> int:
    """Return 1 if the last `look` found a target of the reference in the half asked for, plus 2 if in the other."""
    return references.cells[place, _SEEN]  # type: ignore[no-any-return]


@inner
def trust_in(references: References, place: int) -> int:
    """Return a reference's share of hits, as a number from 0 to 7."""
    cells = references.cells
    return (cells[place, _HITS] * 8 + 3) // (cells[place, _HITS] + cells[place, _MISSES] + 1)  # type: ignore[no-any-return]


@routine
def confirm(references: References, target: int) -> None:
    """Count a hit or a miss for each reference, now that the present list holds `target`. Old counts fade."""
    cells = references.cells
    for place in range(references.used[0]):
        at = cells[place, _AT]
        if cells[place, _NEXT] == _NOTHING:
            cells[place, _MISSES] += 1
            continue
        if cells[place, _NEXT] < target:
            at = first_from(references.targets, at + 1, cells[place, _END], target - (place == SHIFTED))
            cells[place, _MISSES] += min(at - cells[place, _AT], 8)
        hit = at < cells[place, _END] and references.targets[at] + (place == SHIFTED) == target
        cells[place, _HITS if hit else _MISSES] += 1
        if cells[place, _HITS] + cells[place, _MISSES] > 64:
            cells[place, _HITS], cells[place, _MISSES] = cells[place, _HITS] * 3 >> 2, cells[place, _MISSES] * 3 >> 2
        _settle(references, place, at + hit)
